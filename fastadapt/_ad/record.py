"""Running a function on tracers."""

import contextlib
import os
import traceback
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compile.foreign import as_compiled
from .._compile.frozen import stale_function
from .._tuning.tracing import MOST_OPERANDS, MOST_STEPS
from .arrays import apply_ufunc, lift
from .branches import along_every_path
from .complexes import is_complex
from .graph import Graph, TooLarge, Unmodelled, Untraceable, Value, trace
from .lanes import rearranged
from .namespace import Namespace
from .ops import Op
from .recording import Recording
from .tracer import Tracer, node_of
from .watch import Watch
from .wide import Narrow, Wide


class Limits(NamedTuple):
    nodes: int  # The graph may have this many nodes.
    lines: int  # The function may run this many lines of Python.
    operands: int  # The tape may have this many operands outside its loops.


USUAL = Limits(MOST_STEPS, MOST_STEPS, MOST_OPERANDS)
INSISTENT = Limits(15_000_000, 25_000_000, 5_000_000)  # With jac="ad", only memory limits a trace.


class Traced(NamedTuple):
    """A function's graph. An output is a node, and its number of lanes or 0."""

    graph: Graph
    outputs: list[tuple[int, int]]


def _obstacle(error: BaseException, files: set[str]) -> Untraceable:
    """Say why tracing failed, and at which line of the user's code."""
    text = str(error).partition("\n")[0]
    if "read-only" in text or "does not support item assignment" in text:
        text = "func writes to args or to a global array"
    elif not isinstance(error, Untraceable):
        text = f"tracing func raised {type(error).__name__}: {text:.200}"
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
    for frame in own[-1:]:
        text += (
            f", at {os.path.basename(frame.filename)}, line {frame.lineno}"
            + f": {frame.line:.80}" * bool(frame.line)
        )
    return Unmodelled(text) if isinstance(error, Unmodelled) else Untraceable(text)


def _outputs(graph: Graph, value: Value) -> list[tuple[int, int]]:
    if isinstance(value, Wide):
        content = (
            value.content if not value.is_constant else Tracer(graph, graph.column(Op.DATA, value.content))
        )
        flat = rearranged(graph, content.node, lambda array: np.broadcast_to(array, value.shape).ravel())
        return [(flat, value.size)]
    if isinstance(value, tuple | list | np.ndarray):
        parts = list(value.flat if isinstance(value, np.ndarray) else value)
        if any(map(is_complex, parts)):
            parts = [half for part in parts for half in (part.real, part.imag)]
        return [output for part in parts for output in _outputs(graph, part)]
    if is_complex(value):
        return _outputs(graph, [value])
    return [(node_of(graph, value), 0)]


def _attempt(
    call: Callable[..., Value], func: Value, args: tuple[Value, ...], size: int, limits: Limits
) -> Traced:
    graph = trace.graph = Graph(size, limits.nodes)
    trace.has_overlap = False
    namespace = Namespace(is_strict=trace.is_compiled, is_compiled=trace.is_compiled)
    try:
        function, extra = namespace.entry(func), namespace.stand_in(args, "an object in args")

        def run() -> Value:
            return call(function, lift(np.array([Tracer(graph, i) for i in range(size)], object)), extra)

        with (
            np.errstate(all="ignore"),
            Watch(graph, namespace.copied, namespace.codes, limits.lines).running(),
        ):
            outputs = _outputs(graph, along_every_path(run))
    except (Exception, Untraceable) as error:
        if trace.met_wide and not isinstance(error, TooLarge):
            raise Narrow from None
        raise _obstacle(error, namespace.codes) from None
    if trace.has_overlap and namespace.compiled:
        graph.distrust("func updates an array in place from a part of itself, where numba and NumPy differ")
    if name := stale_function(tuple(namespace.compiled)):
        graph.staleness = (
            f"what {name} reads has changed since numba compiled it, so its source may disagree with it at a "
            "minimum; compile it anew, or pass such values in args"
        )
    return Traced(graph, outputs)


def _value_alone(form: Value) -> Callable[..., Value]:
    if form == "inplace":
        return lambda function, x, extra: function(x, lift(np.zeros(len(x))), *extra)
    return lambda function, x, extra: function(x, *extra)[0] if form is True else function(x, *extra)


def traced(func: Value, args: tuple[Value, ...], size: int, limits: Limits, form: Value = None) -> Traced:
    """Trace ``func(x, *args)`` for an x of this size, or raise `Untraceable`.

    `form` is True or "inplace" for a function that gives its own gradient too.
    """
    outer = dict(vars(trace))
    trace.apply_ufunc, trace.lift, trace.is_compiled = apply_ufunc, lift, as_compiled(func) is not None
    try:
        with contextlib.suppress(Narrow):
            trace.is_wide, trace.met_wide = True, False
            return _attempt(_value_alone(form), func, args, size, limits)
        trace.is_wide = trace.met_wide = False
        return _attempt(_value_alone(form), func, args, size, limits)
    finally:
        vars(trace).clear()
        vars(trace).update(outer)


def record(func: Value, args: tuple[Value, ...], size: int, insist: bool) -> Recording:
    """The tape of a function that returns one number."""
    limits = INSISTENT if insist else USUAL
    graph, outputs = traced(func, args, size, limits)
    graph.check_for_tape(insist)
    if len(outputs) != 1 or outputs[0][1]:
        raise Untraceable("func must return one real number")
    return Recording(graph, outputs, limits.operands)
