"""One run of the objective on tracers."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._compile.foreign import as_compiled
from .arrays import apply_ufunc, lift
from .graph import Graph, Tracer, Untraceable
from .namespace import Namespace
from .recording import Recording

# Beyond these, tracing takes over half a second and the tape outgrows the cache, so differences pay better.
_MAX_OPERANDS, _MAX_LINES = 200_000, 1_000_000
_INSISTENCE = 25  # times as much for jac="ad"


@contextlib.contextmanager
def _line_limit(files: set[str], limit: int) -> Iterator[None]:
    """Loops that do not involve x leave no tape, but Python runs them a hundred times slower than numba."""

    def count(frame: Any, event: str, _: Any) -> Any:
        nonlocal limit
        limit -= 1
        if limit < 0:
            raise Untraceable("func runs too long for a tape to pay")
        return count

    before = sys.gettrace()
    sys.settrace(lambda frame, *_: count if frame.f_code.co_filename in files else None)
    try:
        yield
    finally:
        sys.settrace(before)


def _obstacle(error: Exception) -> BaseException:
    text = str(error).partition("\n")[0]
    if "read-only" in text or "does not support item assignment" in text:
        return Untraceable("func writes to args or to a global array")
    return Untraceable(f"tracing func raised {type(error).__name__}: {text:.200}")


def record(func: Any, args: tuple[Any, ...], size: int, insist: bool) -> Recording:
    """Trace ``func(x, *args)`` for an x of this size, or raise `Untraceable`."""
    scale = _INSISTENCE if insist else 1
    graph = Graph(size, scale * _MAX_OPERANDS, apply_ufunc)
    namespace = Namespace(is_strict=as_compiled(func) is not None)
    x = lift(np.array([Tracer(graph, i) for i in range(size)], object))
    try:
        function, extra = namespace.entry(func), namespace.stand_in(args, "an object in args")
        with np.errstate(all="ignore"), _line_limit(namespace.codes, scale * _MAX_LINES):
            value = np.asarray(function(x, *extra), object).item()
        output = value if type(value) is Tracer else Tracer(graph, graph.one, float(value))
    except Exception as error:
        raise _obstacle(error) from error
    return Recording(graph, output.as_node())
