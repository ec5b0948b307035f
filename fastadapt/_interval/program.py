"""From a graph to the code that encloses its values and two orders of derivatives."""

import functools
from collections.abc import Callable

import numpy as np

from .._ad.graph import Graph, Node
from .._ad.operations import ARITY, OPERATIONS, STEPS
from .._ad.ops import Op
from .._ad.routine import Routine, Tables
from .._arrays import Array, Indices
from .._compile.simd import WIDTH
from .._linalg.vectors import new_vectors
from .enclosure import DIRECT, SLOT, Enclosure, Role, enclose

# It adds equations and their slopes to a graph with these values, and returns their nodes.
Derive = Callable[[Graph, list[int]], tuple[list[int], list[list[int]]]]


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
    """The code has three parts: what is constant; the values and the equations; the equations' slopes.

    The values are the function's own. The equations are what a claim sets to zero, such as the gradient.
    The attributes `values`, `equations` and `slopes` say where the slot of each begins.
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
        self._uses: dict[tuple[Op, bool], int] = {}  # The place of each in `routines`.
        parts: tuple[list[tuple[Op, int, int, int, int, int]], ...] = ([], [], [])
        waves: dict[int, int] = {}  # A sine and a cosine of one operand share an instruction.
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
        self.values_start, self.slopes_start = len(parts[0]), len(parts[0]) + len(parts[1])
        self.values, self.equations = (
            np.array([places[n] for n in some], np.int64) for some in (values, equations)
        )
        self.slopes = np.array([[places[n] for n in row] for row in slopes], np.int64).reshape(
            len(slopes), self.dim
        )
        self.cost, self.slopes_cost = (sum(OPERATIONS[row[0]].cost for row in part) for part in parts[1:])
        self.has_steps = any(nodes[node][0] in STEPS for node in order)
        self.size, self._tables = size, np.array(graph.tables, float)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "routines"}

    @functools.cached_property
    def routines(self) -> tuple[Routine, ...]:
        """The operations that are not `DIRECT`. They are compiled when this is first read."""
        tables = Tables(self._tables)
        return tuple(OPERATIONS[op].interval_routine(tables, is_discrete) for op, is_discrete in self._uses)

    def new_enclosure(self) -> Enclosure:
        enclosure = Enclosure()
        enclosure.code, enclosure.routines = self.code, self.routines
        enclosure.values_start, enclosure.slopes_start = self.values_start, self.slopes_start
        enclosure.ends = new_vectors(1, self.size)[0]
        slots = enclosure.ends[: self.size].reshape(-1, SLOT)
        slots[[place // SLOT for place in self._constants]] = np.array([*self._constants.values()])[:, None]
        enclose(enclosure, 0, self.values_start)
        return enclosure

    def over(self, lows: Array, highs: Array, places: Indices) -> Array:
        """The ends of these slots over each box, as (box, slot, end); (inf, -inf) where it is undefined."""
        enclosure, found = self.new_enclosure(), np.empty((len(lows), len(places), 2))
        slots = enclosure.ends[: self.size].reshape(-1, 2, WIDTH)
        for first in range(0, len(lows), WIDTH):
            part, count = slice(first, first + WIDTH), min(WIDTH, len(lows) - first)
            slots[: self.dim, 0, :count], slots[: self.dim, 1, :count] = lows[part].T, highs[part].T
            enclosure.undefined = 0
            enclose(enclosure, self.values_start, len(self.code))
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
    derive: Derive | None,
    may_be_complex: bool,
) -> Program:
    graph = Graph(dim)
    graph.tables, graph.may_be_complex = list(tables), may_be_complex
    for node in nodes:
        graph.add(*node)
    equations, slopes = ([], []) if derive is None else derive(graph, list(roots))
    return Program(graph, list(roots), equations, slopes)


def program_for(graph: Graph, roots: list[int], derive: Derive | None = None) -> Program:
    """Without `derive`, the program encloses only the values. Equal graphs share one program."""
    return _cached(
        tuple(graph.nodes), tuple(graph.tables), graph.n_inputs, tuple(roots), derive, graph.may_be_complex
    )
