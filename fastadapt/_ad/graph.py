"""A function as the operations that it performs, exactly as written: no constant is folded."""

import math
import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .operations import ARITY
from .ops import Op

# Whatever the user's code holds while it is traced: a number, a stand-in for one, an array, a function.
# The stand-ins take all that NumPy would, so only running the code can tell which it is.
Value: TypeAlias = Any
Column = NDArray[Any]  # It has an entry for each lane: a float in a DATA leaf, and a node in a GATHER leaf.
Node = tuple[Op, Any, int]  # A node has an operation, `left` and `right`. In a constant, `left` is a float.
_CONSTANT = Op.CONSTANT  # Tracing reads this very often, and a global is faster than a member of an enum.


class Untraceable(BaseException):
    """The reason why a function has no tape. No ``except Exception`` in that function can swallow it."""


class TooLarge(Untraceable):
    """The tape would cost more to make or to run than it saves."""


class Unmodelled(Untraceable):
    """The function runs on tracers, but may do otherwise on numbers."""


LEAKED = (
    "this is no number, but a stand-in that fastadapt passed to func to read its formula, for prove=True or "
    'jac="ad", and that func has kept; keep only what is a float, or pass prove=False'
)


class Graph:
    """Nodes are numbered as they arise, the inputs first. Equal operations share a node."""

    def __init__(self, n_inputs: int, room: float = math.inf) -> None:
        self.n_inputs, self.room = n_inputs, room
        self.nodes: list[Node] = []
        self.arrays: list[Column] = []
        self.tables: list[float] = []  # Each table is stored as its length, and then its entries.
        self.doubt = ""  # Why the graph may be another function. Only jac="ad" then uses it.
        self.caveat = ""  # Why the graph may differ slightly from the function. That rules out only a proof.
        self.staleness = ""  # Why the graph is not what numba runs. That rules out every use.
        self.may_be_complex = False  # An operation with no real result may then have a complex one.
        self.has_float_power = False  # Python's own power of a negative float is complex.
        self.has_lanes: dict[int, bool] = {}  # `lanes.varying` keeps its answers here.
        self._numbers: dict[Hashable, int] = {}
        for index in range(n_inputs):
            self.add(Op.INPUT, index)

    def distrust(self, reason: str) -> None:
        self.doubt = self.doubt or reason

    def check_for_tape(self, insist: bool) -> None:
        if reason := self.staleness or ("" if insist else self.doubt):
            raise Unmodelled(reason)

    def check_room(self, more: int) -> None:
        if len(self.nodes) + more > self.room:
            raise TooLarge("the tape of func would be too large to pay")

    def add(self, op: Op, left: Any, right: int = 0) -> int:
        node, count = (op, left, right), len(self.nodes)
        number = self._numbers.setdefault(node, count)
        if number == count:
            self.nodes.append(node)
            if count > self.room:
                self.check_room(0)
        return number

    def constant(self, value: float) -> int:
        return self.add(_CONSTANT, value, 0 if value else int(math.copysign(1, value) < 0))

    def column(self, op: Op, array: Column) -> int:
        """A DATA or GATHER leaf. It refers to the array, which nothing may change."""
        key = (array.ctypes.data, array.shape, array.strides, array.dtype)
        if key not in self._numbers:
            self._numbers[key] = self.add(op, len(self.arrays))
            self.arrays.append(array)
        return self._numbers[key]

    def table(self, entries: Array) -> float:
        """The offset of a table with these entries."""
        key = np.asarray(entries, float).tobytes()
        if key not in self._numbers:
            self._numbers[key] = len(self.tables)
            self.tables += [float(len(entries)), *map(float, entries)]
        return float(self._numbers[key])

    def operands(self, node: int) -> tuple[int, ...]:
        entry = self.nodes[node]
        return entry[1 : 1 + ARITY[entry[0]]]

    def order(
        self, roots: Iterable[int], operands: Callable[[int], Iterable[int]] | None = None
    ) -> list[int]:
        """List the nodes that the roots need, each after its operands."""
        operands, seen, ordered = operands or self.operands, set(), []
        stack = list(roots)[::-1]
        while stack:
            node = stack.pop()
            if node < 0:
                ordered.append(~node)
            elif node not in seen:
                seen.add(node)
                stack.append(~node)
                stack += tuple(operands(node))[::-1]
        return ordered


class Trace(threading.local):
    """What the stand-ins share while a function runs on them."""

    graph: Graph
    apply_ufunc: Callable[..., Value]  # It runs a ufunc on any stand-in.
    lift: Callable[[Value], Value]  # It is `arrays.lift`, which lower modules cannot import.
    decide: Callable[[int], bool]  # It says which way a branch on this node goes.
    is_wide: bool  # A long array becomes a single node.
    met_wide: bool  # The function has used such an array.
    is_compiled: bool  # The function follows numba's rules.
    has_overlap: bool  # An operation in place has read a shifted part of its own result.
    has_inverted: bool  # The operator ~ has been applied to a stand-in.

    def __getattr__(self, name: str) -> Any:
        raise (AttributeError(name) if name.startswith("__") else TypeError(LEAKED))

    @property
    def is_running(self) -> bool:
        return "graph" in vars(self)


trace = Trace()
