"""From a graph to the arrays of a tape."""

from typing import Any

import numpy as np

from .._compile.simd import WIDTH
from .graph import Graph, Node
from .tape import Op, Tape


def _schedule(graph: Graph, output: int) -> list[tuple[int, int, int, Node]]:
    """The nodes that the output needs, as (depth, operation, number, node), in the order of their slots."""
    needed, nodes = {output}, []
    for node, number in reversed(graph.numbers.items()):
        if number in needed:
            needed.update(operand for operand, _ in node.terms)
            nodes.append((number, node))
    depths = dict.fromkeys(range(graph.one + 1), 0)
    for number, node in reversed(nodes):
        depths[number] = 1 + max(depths[operand] for operand, _ in node.terms)
    return sorted((depths[number], node.op, number, node) for number, node in nodes)


class Recording:
    """The constant arrays of a tape, which threads share and other processes are sent."""

    def __init__(self, graph: Graph, output: int) -> None:
        schedule, first = _schedule(graph, output), graph.one + 1
        slots = {number: number for number in range(first)}
        slots |= {number: slot for slot, (_, _, number, _) in enumerate(schedule, first)}
        self._one, self._output = graph.one, slots[output]
        groups: dict[tuple[int, int], list[int]] = {}
        links, reals = [(0, 0)] * first, [(0.0, 0.0, 0.0)] * first
        term_slots: list[int] = []
        term_weights: list[float] = []
        for slot, (depth, op, _, node) in enumerate(schedule, first):
            groups.setdefault((depth, op), [op, slot, 0])[2] = slot + 1
            if op == Op.SUM:
                links.append((len(term_slots), len(term_slots) + len(node.terms)))
                term_slots.extend(slots[operand] for operand, _ in node.terms)
                term_weights.extend(weight for _, weight in node.terms)
            else:
                links.append((slots[node.terms[0][0]], slots[node.terms[-1][0]]))
            reals.append((node.terms[0][1], node.offset, node.exponent))
        self._arrays: dict[str, Any] = {
            "groups": np.array(list(groups.values()), np.int64).reshape(-1, 3),
            "term_slot": np.array(term_slots, np.int64),
            "term_weight": np.array(term_weights, float),
            **dict(zip(("left", "right"), np.array(links, np.int64).T.copy(), strict=True)),
            **dict(zip(("scale", "offset", "exponent"), np.array(reals).T.copy(), strict=True)),
        }

    def new_tape(self) -> Tape:
        """A tape with work space for one thread."""
        tape = Tape()
        for name, array in self._arrays.items():
            setattr(tape, name, array)
        tape.value, tape.by_left, tape.by_right, tape.adjoint = np.zeros((4, len(tape.left) + WIDTH))
        tape.output, tape.value[self._one] = self._output, 1.0
        return tape
