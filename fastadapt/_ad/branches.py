"""Branches on x: run the function along every path, and select among the results."""

from collections.abc import Callable

import numpy as np

from .._tuning.tracing import FREE_GROWTH, MOST_BRANCHES_ON_A_PATH, MOST_GROWTH, MOST_PATHS
from .arrays import entrywise
from .complexes import select_any
from .graph import TooLarge, Untraceable, Value, trace
from .operations import ARITY
from .ops import Op
from .tracer import Tracer, select
from .wide import Wide


def _shared_steps(condition: Tracer, a: int, b: int) -> Tracer:
    """Select between two nodes, but keep the last operations that they share outside the selection.

    A row of independent branches then gives a graph that grows with their number, and not with their paths.
    """
    graph, steps = condition.graph, []
    nodes = graph.nodes
    while a != b and (op := nodes[a][0]) == nodes[b][0] and ARITY[op] and op != Op.REDUCE:
        if nodes[a][2] == nodes[b][2]:
            steps.append((op, None, nodes[a][2]))
            a, b = nodes[a][1], nodes[b][1]
        elif nodes[a][1] == nodes[b][1] and op in (Op.ADD, Op.SUBTRACT, Op.MULTIPLY):
            steps.append((op, nodes[a][1], 0))
            a, b = nodes[a][2], nodes[b][2]
        else:
            break
    if a == b:
        node = a
    elif nodes[a][0] in (Op.ADD, Op.SUBTRACT) and nodes[a][1] == b:
        node = graph.add(nodes[a][0], b, select(condition, Tracer(graph, nodes[a][2]), 0.0).node)
    elif nodes[b][0] in (Op.ADD, Op.SUBTRACT) and nodes[b][1] == a:
        node = graph.add(nodes[b][0], a, select(condition == 0.0, Tracer(graph, nodes[b][2]), 0.0).node)
    else:
        node = select(condition, Tracer(graph, a), Tracer(graph, b)).node
    for op, left, right in reversed(steps):
        node = graph.add(op, node, right) if left is None else graph.add(op, left, node)
    return Tracer(graph, node)


def _merged(condition: Tracer, a: Value, b: Value) -> Value:
    if type(a) is Tracer and type(b) is Tracer:
        return _shared_steps(condition, a.node, b.node)
    if isinstance(a, tuple | list) and type(a) is type(b) and len(a) == len(b):
        return (list if isinstance(a, list) else tuple)(
            _merged(condition, *pair) for pair in zip(a, b, strict=True)
        )
    if isinstance(a, np.ndarray | Wide) and np.shape(a) == np.shape(b):
        return entrywise(lambda one, other: _merged(condition, one, other), a, b)
    if not all(hasattr(value, "imag") and not hasattr(value, "__len__") for value in (a, b)):
        raise Untraceable("func has a branch on x whose two sides give different kinds of thing")
    return a if type(a) is type(b) is float and a == b else select_any(condition, a, b)


def along_every_path(run: Callable[[], Value]) -> Value:
    """Call `run` once for each path through its branches, and merge the results into one."""
    graph, outer = trace.graph, vars(trace).get("decide")
    began, paths, first_size = len(graph.nodes), 0, 0

    def explore(taken: dict[int, bool]) -> Value:
        nonlocal paths, first_size
        forks: list[int] = []
        choices = dict(taken)

        def decide(condition: int) -> bool:
            if condition not in choices:
                is_long = len(graph.nodes) - began > MOST_GROWTH * first_size + FREE_GROWTH
                if len(choices) >= MOST_BRANCHES_ON_A_PATH or (paths and (paths >= MOST_PATHS or is_long)):
                    raise TooLarge("func has too many branches that depend on x")
                choices[condition] = True
                forks.append(condition)
            return choices[condition]

        trace.decide = decide
        result = run()
        paths, first_size = paths + 1, first_size or len(graph.nodes) - began
        while forks:
            condition = forks.pop()
            other = explore(taken | dict.fromkeys(forks, True) | {condition: False})
            result = _merged(Tracer(graph, condition), result, other)
        return result

    try:
        return explore({})
    finally:
        trace.decide = outer  # type: ignore[assignment]
