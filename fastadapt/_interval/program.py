"""From a graph to the code that encloses its values and two orders of derivatives."""

import functools

import numpy as np

from .._ad.derivatives import gradient, jacobian
from .._ad.graph import Graph, Node
from .._ad.operations import ARITY, OPERATIONS, STEPS
from .._ad.ops import Op
from .._ad.routine import Routine, Tables
from .._arrays import Array, Indices
from .._compile.simd import WIDTH
from .._linalg.vectors import new_vectors
from .enclosure import DIRECT, SLOT, Enclosure, Role, enclose


def _passes_nan(op: Op) -> bool:
    return op not in OPERATIONS or not (OPERATIONS[op].hides_nan or OPERATIONS[op].is_step)


def _roles(graph: Graph, values: list[int], order: list[int]) -> dict[int, int]:
    nodes, roles = graph.nodes, dict.fromkeys(order, 0)
    discrete: set[int] = set()
    for node in graph.order(values):
        roles[node] |= Role.IN_VALUE
    reals = [] if graph.may_be_complex else values
    for node in graph.order(reals, lambda n: graph.operands(n) if _passes_nan(nodes[n][0]) else ()):
        roles[node] |= Role.FATAL
    for node in order:
        if nodes[node][0] != Op.INPUT and discrete.issuperset(graph.operands(node)):
            roles[node] |= Role.DISCRETE
        if roles[node] & Role.DISCRETE or nodes[node][0] in STEPS:
            discrete.add(node)
    return roles


class Program:
    """The code has three parts: what is constant; the values and the equations; their derivatives.

    The equations are a function's gradient, or a system's own residuals.
    """

    def __init__(
        self, graph: Graph, values: list[int], equations: list[int], slopes: list[list[int]]
    ) -> None:
        self.dim, nodes = graph.n_inputs, graph.nodes
        first = graph.order([*values, *equations])
        order = graph.order([*values, *equations, *(node for row in slopes for node in row)])
        roles, varies = _roles(graph, values, order), set(range(self.dim))
        places = {node: SLOT * node for node in varies}
        self._constants: dict[int, float] = {}
        self._uses: dict[tuple[Op, bool], int] = {}  # the places of the routines
        parts: tuple[list[tuple[Op, int, int, int, int, int]], ...] = ([], [], [])
        waves: dict[int, int] = {}
        size = SLOT * self.dim
        for rank, node in enumerate(order):
            op, left, right = nodes[node]
            if op == Op.INPUT or (op in (Op.SIN, Op.COS) and left in waves):
                places[node] = places[node] if op == Op.INPUT else waves[left] + SLOT * (op == Op.COS)
                varies.update([node] * (left in varies))
                continue
            place, size = size, size + SLOT
            places[node] = place
            if op == Op.CONSTANT:
                self._constants[place] = left
                continue
            varies.update([node] * (not varies.isdisjoint(graph.operands(node))))
            second = places[right] if ARITY[op] == 2 else right if op == Op.WHOLE_POWER else places[left]
            if op in (Op.SIN, Op.COS):
                waves[left], places[node], op, size = (
                    place,
                    place + SLOT * (op == Op.COS),
                    Op.SIN,
                    size + SLOT,
                )
            op, second = (Op.WHOLE_POWER, 2) if op == Op.SQUARE else (op, second)
            part = 0 if node not in varies else 1 if rank < len(first) else 2
            use = op, roles[node] & Role.DISCRETE != 0
            routine = -1 if op in DIRECT else self._uses.setdefault(use, len(self._uses))
            parts[part].append((op, place, places[left], second, roles[node], routine))
        self.code = np.array([row for part in parts for row in part], np.int64).reshape(-1, 6)
        self.starts = np.cumsum([len(part) for part in parts]).tolist()
        self.values, self.equations = (
            np.array([places[n] for n in some], np.int64) for some in (values, equations)
        )
        self.slopes = np.array([[places[n] for n in row] for row in slopes], np.int64).reshape(
            len(slopes), self.dim
        )
        self.cost, self.slopes_cost = (sum(OPERATIONS[row[0]].cost for row in part) for part in parts[1:])
        self.has_steps = any(nodes[node][0] in STEPS for node in order)
        self._size, self._tables = size, np.array(graph.tables, float)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "routines"}

    @functools.cached_property
    def routines(self) -> tuple[Routine, ...]:
        """Asking for them compiles them."""
        tables = Tables(self._tables)
        return tuple(OPERATIONS[op].interval_routine(tables, is_discrete) for op, is_discrete in self._uses)

    def new_enclosure(self) -> Enclosure:
        enclosure = Enclosure()
        enclosure.code, enclosure.routines, enclosure.ends = (
            self.code,
            self.routines,
            new_vectors(1, self._size)[0],
        )
        slots = enclosure.ends[: self._size].reshape(-1, SLOT)
        slots[[place // SLOT for place in self._constants]] = np.array([*self._constants.values()])[:, None]
        enclose(enclosure, 0, self.starts[0])
        return enclosure

    def over(self, lows: Array, highs: Array, places: Indices) -> Array:
        """The ends of these slots over each box, as (box, slot, end); (inf, -inf) where it is undefined."""
        enclosure, found = self.new_enclosure(), np.empty((len(lows), len(places), 2))
        slots = enclosure.ends[: self._size].reshape(-1, 2, WIDTH)
        for first in range(0, len(lows), WIDTH):
            part, count = slice(first, first + WIDTH), min(WIDTH, len(lows) - first)
            slots[: self.dim, 0, :count], slots[: self.dim, 1, :count] = lows[part].T, highs[part].T
            enclosure.undefined = 0
            enclose(enclosure, self.starts[0], self.starts[2])
            found[part] = slots[places // SLOT, :, :count].transpose(2, 0, 1)
            if enclosure.undefined:
                found[part][enclosure.undefined >> np.arange(count) & 1 != 0] = np.inf, -np.inf
        return found


@functools.lru_cache(64)
def _cached(
    nodes: tuple[Node, ...],
    tables: tuple[float, ...],
    dim: int,
    roots: tuple[int, ...],
    kind: str,
    may_be_complex: bool,
) -> Program:
    graph, variables = Graph(dim), list(range(dim))
    graph.tables, graph.may_be_complex = list(tables), may_be_complex
    for node in nodes:
        graph.add(*node)
    if kind == "values":
        return Program(graph, list(roots), [], [])
    equations = list(roots) if kind == "roots" else gradient(graph, roots[0], variables)
    return Program(graph, list(roots), equations, jacobian(graph, equations, variables, kind == "minima"))


def program_for(graph: Graph, roots: list[int], kind: str) -> Program:
    """`kind` is "values", "minima" or "roots"."""
    return _cached(
        tuple(graph.nodes), tuple(graph.tables), graph.n_inputs, tuple(roots), kind, graph.may_be_complex
    )
