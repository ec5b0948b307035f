"""From a graph to the arrays of a tape."""

import functools
from collections.abc import Iterable

import numpy as np

from .._arrays import Arrays
from .._compile.callbacks import machine_code
from .._compile.simd import WIDTH
from .._linalg.vectors import new_vectors
from .._tuning.tracing import MOST_SLOTS_IN_LANES
from .fusion import Form, Step, Steps
from .graph import Graph
from .interpreter import INLINED
from .loops import Loop, cut_out
from .machine import loop_slot
from .operations import ARITY, OPERATIONS
from .ops import Op
from .rolling import Roller
from .routine import Tables
from .tape import END, Flow, LoopCode, Tape

_ROUNDINGS = frozenset({Op.FLOOR, Op.RINT})


def rounds(graph: Graph) -> bool:
    """Whether the function rounds a value to a whole number, which its derivative does not show."""
    return any(node[0] in _ROUNDINGS for node in graph.nodes)


def _schedule(steps: Steps, outputs: list[int]) -> list[tuple[int, int, int, Step]]:
    """The steps that the outputs need, as (depth, operation, number, step), in the order of their slots."""
    needed, kept = set(outputs), []
    for step, number in reversed(steps.numbers.items()):
        if number in needed:
            needed.update(operand for operand, _ in step.terms)
            kept.append((number, step))
    depths = dict.fromkeys(range(steps.one + 1), 0)
    for number, step in reversed(kept):
        depths[number] = 1 + max((depths[operand] for operand, _ in step.terms), default=0)
    return sorted((depths[number], step.op, number, step) for number, step in kept)


def _flow(op: Op) -> Flow:
    if op not in OPERATIONS:
        return Flow.TERMS
    return Flow.NONE if OPERATIONS[op].is_step else Flow.BINARY if ARITY[op] == 2 else Flow.UNARY


class Recording:
    """The constant arrays of a tape, which threads share and other processes are sent.

    Each output is a node, with its number of lanes or 0. They come out in no particular order.
    """

    def __init__(
        self, graph: Graph, outputs: list[tuple[int, int]], room: int, may_reorder: bool = False
    ) -> None:
        graph.room = np.inf
        self.rounds = rounds(graph)
        roller = Roller(graph, [node for node, _ in outputs])
        scalars = [(1, node) for node, lanes in outputs if not lanes]
        groups, scalars = roller.groups(scalars) if may_reorder else ([], scalars)
        maps = [output for output in outputs if output[1]] + [(node, lanes) for _, node, lanes in groups]
        self.loops: list[Loop] = []
        self._called: list[Op] = []  # The operations that are called as a `Routine`.
        steps = Steps(graph.n_inputs, room)
        cut_maps = [cut_out(graph, *output) for output in maps]
        roots = [node for _, node in scalars] + [node for _, operands in cut_maps for node in operands]
        values = self._lower(graph, roller, steps, roots)
        numbers = [steps.number(values[node]) for _, node in scalars]
        self.maps = [loop for loop, _ in cut_maps]
        map_numbers = [[steps.number(values[node]) for node in operands] for _, operands in cut_maps]
        slots = self._lay_out(steps, numbers + [number for row in map_numbers for number in row])
        self.map_slots = [np.array([slots[number] for number in row], np.int64) for row in map_numbers]
        self._arrays["outputs"] = np.array([slots[number] for number in numbers], np.int64)
        self._tables = np.array(graph.tables, float)

    def _lower(self, graph: Graph, roller: Roller, steps: Steps, roots: list[int]) -> dict[int, Form | float]:
        # The operands of each loop, and the node that replaces each rolled sum.
        inner: dict[int, list[int]] = {}
        loops: dict[int, Loop] = {}

        def operands(node: int) -> Iterable[int]:
            op, left, right = graph.nodes[node]
            if op == Op.REDUCE:
                loops[node], inner[node] = cut_out(graph, left, right)
            elif (rolled := roller.rolled(node)) != node:
                inner[node] = [rolled]
            return inner[node] if node in inner else graph.operands(node)

        values: dict[int, Form | float] = {}
        for node in graph.order(roots, operands):
            op, left, right = graph.nodes[node]
            if node in loops:
                terms = tuple((steps.number(values[operand]), 0.0) for operand in inner[node])
                values[node] = steps.add(Step(Op.LOOP, terms, 0.0, len(self.loops)))
                self.loops.append(loops[node])
            elif node in inner:
                values[node] = values[inner[node][0]]
            elif ARITY[op]:
                values[node] = steps.apply(op, values[left], values[right] if ARITY[op] == 2 else right)
            else:
                values[node] = left if op == Op.CONSTANT else Form(left)
        return values

    def _place_of_routine(self, op: Op) -> int:
        if op not in OPERATIONS or op in INLINED:
            return -1
        self._called += [op] * (op not in self._called)
        return self._called.index(op)

    def _lay_out(self, steps: Steps, outputs: list[int]) -> dict[int, int]:
        """Make the arrays, and return the slot of each step."""
        schedule, first = _schedule(steps, outputs), steps.one + 1
        slots = {number: number for number in range(first)}
        slots |= {number: slot for slot, (_, _, number, _) in enumerate(schedule, first)}
        groups: dict[tuple[int, int], list[int]] = {}
        links, reals = [(0, 0)] * first, [(0.0, 0.0, 0.0)] * first
        term_slots: list[int] = []
        term_weights: list[float] = []
        for slot, (depth, op, _, step) in enumerate(schedule, first):
            if (depth, op) not in groups:
                groups[depth, op] = [op, slot, 0, _flow(step.op), self._place_of_routine(step.op)]
            groups[depth, op][END] = slot + 1
            if op in (Op.SUM, Op.LOOP):
                links.append((len(term_slots), len(term_slots) + len(step.terms)))
                term_slots.extend(slots[operand] for operand, _ in step.terms)
                term_weights.extend(weight for _, weight in step.terms)
            else:
                links.append((slots[step.terms[0][0]], slots[step.terms[-1][0]]))
            reals.append((step.terms[0][1] if step.terms else 0.0, step.offset, step.exponent))
        self._one = steps.one
        self._arrays: Arrays = {
            "groups": np.array(list(groups.values()), np.int64).reshape(-1, 5),
            "term_slot": np.array(term_slots, np.int64),
            "term_weight": np.array(term_weights, float),
            **dict(zip(("left", "right"), np.array(links, np.int64).T.copy(), strict=True)),
            **dict(zip(("scale", "offset", "exponent"), np.array(reals).T.copy(), strict=True)),
        }
        return slots

    def compile_loops(self) -> None:
        for loop in self.loops:
            loop_slot(loop.body, False)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_bare_tape"}

    @functools.cached_property
    def _bare_tape(self) -> Tape:
        tape = Tape()
        for name, array in self._arrays.items():
            setattr(tape, name, array)
        tape.output = tape.outputs[0] if len(tape.outputs) else self._one
        tape.tables, tape.loops = Tables(self._tables), loop_codes(self.loops, is_map=False)
        tape.routines = tuple(OPERATIONS[op].tape_routine(tape.tables) for op in self._called)
        return tape

    @property
    def suits_lanes(self) -> bool:
        """Whether to run eight points at once. A loop fills its packs anyway; a long tape is too large."""
        return not self.loops and len(self._arrays["left"]) <= MOST_SLOTS_IN_LANES

    def new_tape(self, with_lanes: bool = False) -> Tape:
        """A tape with work space for one thread."""
        tape = self._bare_tape.twin()
        tape.value, tape.by_left, tape.by_right, tape.adjoint = np.zeros((4, len(tape.left) + WIDTH))
        tape.value[self._one] = 1.0
        if with_lanes:
            work = new_vectors(4, WIDTH * len(tape.left))
            tape.lane_value, tape.lane_by_left, tape.lane_by_right, tape.lane_adjoint = work
            work[0, WIDTH * self._one : WIDTH * (self._one + 1)] = 1.0
        if self.loops:
            tape.term_weight, tape.term_value = tape.term_weight.copy(), tape.term_weight.copy()
        return tape


def loop_codes(loops: list[Loop], is_map: bool) -> tuple[LoopCode, ...]:
    codes = tuple(LoopCode() for _ in loops)
    for code, loop in zip(codes, loops, strict=True):
        code.run, code.lanes = machine_code(loop_slot(loop.body, is_map), owner=loop), loop.lanes
        code.columns = np.array([column.ctypes.data for column in loop.columns], np.int64)
    return codes
