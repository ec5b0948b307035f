"""Finding the repetition in a graph: terms of one shape become a single expression over lanes."""

import collections
from typing import Any

import numpy as np

from .._arrays import Indices
from .._tuning import tracing as tuned
from .graph import Graph
from .lanes import leaf
from .operations import ARITY
from .ops import Op

_SUMS = (Op.ADD, Op.SUBTRACT)


class Roller:
    def __init__(self, graph: Graph, roots: list[int]) -> None:
        self.graph, self.count = graph, len(graph.nodes)
        self.shapes: list[int] = []  # A hash that is equal for nodes which differ only in their leaves.
        self.sizes: list[int] = []  # The operations under each node, counted as in a tree, up to a cap.
        self.uses = [0] * self.count
        self._settled: set[int] = set()
        self._table: Any = None
        for root in roots:
            self.uses[root] += 1
        if self.count >= tuned.LEAST_LOOP_WORK // 2:
            self._survey()

    def _survey(self) -> None:
        shapes, sizes, uses = self.shapes, self.sizes, self.uses
        for number, (op, left, right) in enumerate(self.graph.nodes):
            arity = ARITY[op]
            if arity == 2:
                shapes.append(hash((op, shapes[left], shapes[right])))
                sizes.append(min(sizes[left] + sizes[right] + 1, self.count))
            elif arity and op != Op.REDUCE:
                shapes.append(hash((op, shapes[left], right)))
                sizes.append(sizes[left] + 1)
            else:
                shapes.append(op if op in (Op.INPUT, Op.CONSTANT) else ~number)
                sizes.append(0)
        for number in range(self.count - 1, -1, -1):
            if uses[number]:
                for operand in self.graph.operands(number):
                    uses[operand] += 1

    def _terms(self, node: int) -> list[tuple[int, int]]:
        """The signs and nodes along a running sum."""
        nodes, terms, head = self.graph.nodes, [], node
        while nodes[node][0] in _SUMS and (node == head or self.uses[node] == 1):
            self._settled.add(node)
            op, left, right = nodes[node]
            if op == Op.ADD and self.sizes[right] > 2 * self.sizes[left] and nodes[right][0] in _SUMS:
                left, right = right, left
            terms.append((1 if op == Op.ADD else -1, right))
            node = left
        return [(1, node), *reversed(terms)]

    def _as_lanes(self, roots: Indices) -> int | None:
        """One node with a lane for each of these, which have one shape. None if it would be too long."""
        if self._table is None:
            self._table = np.array(self.graph.nodes[: self.count], float)
        graph, table = self.graph, self._table
        made: dict[bytes, int] = {}
        stack = [roots]
        while stack:
            nodes = stack[-1]
            op, _, right = graph.nodes[nodes[0]]
            if len(made) + len(stack) > tuned.LARGEST_BODY:
                return None
            if op == Op.CONSTANT and np.ptp(nodes):
                node = leaf(graph, Op.DATA, table[nodes, 1])
            elif not ARITY[op] or not np.ptp(nodes) or self._is_reused(nodes):
                node = leaf(graph, Op.GATHER, nodes)
            else:
                operands = [table[nodes, 1 + side].astype(np.int64) for side in range(ARITY[op])]
                if missing := [part for part in operands if part.tobytes() not in made]:
                    stack.append(missing[0])
                    continue
                node = graph.add(
                    op, *(made[part.tobytes()] for part in operands), *[right] * (ARITY[op] == 1)
                )
            made[stack.pop().tobytes()] = node
        return made[roots.tobytes()]

    def _is_reused(self, nodes: Indices) -> bool:
        """Whether so many lanes share these nodes that they are better computed outside the loop."""
        is_costly = self.sizes[nodes[0]] > tuned.CHEAPER_THAN_GATHER
        return is_costly and tuned.REUSE * len(np.unique(nodes)) <= len(nodes) < tuned.MOST_LANES_FOR_REUSE

    def groups(
        self, terms: list[tuple[int, int]]
    ) -> tuple[list[tuple[int, int, int]], list[tuple[int, int]]]:
        """Returns each repeated term as (sign, node, lanes), and the terms that are left."""
        if not self.shapes or len(terms) < tuned.LEAST_LANES:
            return [], terms
        alike = collections.defaultdict(list)
        for sign, node in terms:
            alike[sign, self.shapes[node]].append(node)
        rolled = {}
        for key, nodes in alike.items():
            if len(nodes) >= tuned.LEAST_LANES and len(nodes) * self.sizes[nodes[0]] >= tuned.LEAST_LOOP_WORK:
                if (body := self._as_lanes(np.array(nodes))) is not None:
                    rolled[key] = key[0], body, len(nodes)
        rest = [(sign, node) for sign, node in terms if (sign, self.shapes[node]) not in rolled]
        return list(rolled.values()), rest

    def rolled(self, node: int) -> int:
        """A node of the same value, in which a long sum has become loops."""
        graph = self.graph
        if node >= len(self.shapes) or graph.nodes[node][0] not in _SUMS or node in self._settled:
            return node
        groups, terms = self.groups(self._terms(node))
        if not groups:
            return node
        bodies: dict[int, int] = {}  # Loops of one length are joined, since they often share work.
        for sign, body, lanes in groups:
            body = body if sign > 0 else graph.add(Op.NEGATE, body)
            bodies[lanes] = graph.add(Op.ADD, bodies[lanes], body) if lanes in bodies else body
        total, *loops = (graph.add(Op.REDUCE, body, lanes) for lanes, body in bodies.items())
        for sign, term in [*((1, loop) for loop in loops), *terms]:
            total = graph.add(Op.ADD if sign > 0 else Op.SUBTRACT, total, term)
        return total
