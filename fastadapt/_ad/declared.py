"""The casts that numba makes for a declared signature, or for `locals`. No source shows them."""

import numba
import numpy as np
from numba import types

from .._compile.undocumented import declared_types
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
    signature = numba.typeof(function).signature
    kinds = (signature.return_type, *signature.args)
    if any(kind != types.float64 for kind in kinds if isinstance(kind, types.Number | types.Boolean)):
        trace.graph.distrust(f"the signature of {function.__name__} may cast its arguments or its result")


def with_declared_types(compiled: Value, function: Value) -> Value:
    """`function` stands in for the source of a jitted function or of a ufunc."""
    name = compiled.__name__
    if (declared := declared_types(compiled)) is None:
        trace.graph.distrust(f"this release of numba does not show which types {name} declares")
    of_locals, signatures = declared or ([], [])
    if any(kind not in (types.float64, types.float64[::1]) for kind in of_locals):
        trace.graph.distrust(f"{name} declares the types of its locals, which casts them")
    if not signatures:
        return function

    def call(*args: Value, **keywords: Value) -> Value:
        result = function(*args, **keywords)
        fitting = [one for one in signatures if all(map(_keeps, one.args, args))]
        if keywords or not fitting or not all(_keeps(one.return_type, result) for one in fitting):
            trace.graph.distrust(f"the signature of {name} casts what it is given, or what it returns")
        return result

    return call
