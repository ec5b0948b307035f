"""The casts that numba makes for a declared signature, or for `locals`. No source shows them."""

import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher

from .complexes import is_complex
from .graph import Value, trace
from .tracer import is_boolean


def _keeps(kind: types.Type, value: Value) -> bool:
    """Whether a cast to this type leaves the value as it is."""
    if isinstance(kind, types.BaseTuple) and isinstance(value, tuple):
        return all(map(_keeps, kind, value))
    if isinstance(kind, types.Integer):
        return isinstance(value, int | np.integer) and kind.minval <= value <= kind.maxval
    if isinstance(kind, types.Boolean):
        return is_boolean(value)
    if isinstance(kind, types.Array) and kind.dtype in (types.float32, types.complex64):
        return False
    if isinstance(kind, types.Complex):
        trace.graph.may_be_complex = True
        return kind == types.complex128 and is_complex(value)
    return kind == types.float64 or not isinstance(kind, types.Float)


def note_cfunc_casts(function: Value) -> None:
    kinds = (function._sig.return_type, *function._sig.args)
    if any(kind != types.float64 for kind in kinds if isinstance(kind, types.Number | types.Boolean)):
        trace.graph.distrust(f"the signature of {function.__name__} may cast its arguments or its result")


def with_declared_types(dispatcher: Dispatcher, function: Value, is_frozen: bool = False) -> Value:
    """`function` stands in for the dispatcher's source. `is_frozen` is for a ufunc with signatures."""
    name = dispatcher.py_func.__name__
    if any(kind != types.float64 for kind in dispatcher.locals.values()):
        trace.graph.distrust(f"{name} declares the types of its locals, which casts them")
    is_open = getattr(dispatcher, "_can_compile", not is_frozen)
    signatures = [] if is_open else [version.signature for version in dispatcher.overloads.values()]
    if not signatures:
        return function

    def call(*args: Value, **keywords: Value) -> Value:
        result = function(*args, **keywords)
        fitting = [one for one in signatures if all(map(_keeps, one.args, args))]
        if keywords or not fitting or not all(_keeps(one.return_type, result) for one in fitting):
            trace.graph.distrust(f"the signature of {name} casts what it is given, or what it returns")
        return result

    return call
