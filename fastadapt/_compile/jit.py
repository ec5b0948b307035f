"""The decorators that make kernels. The annotations of a kernel are its one signature."""

import inspect
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import numba

from .backend import Kernel
from .declarations import Declaration, Linkage
from .numba_cache import with_cache

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """As ``@njit(nogil=True, cache=True)``, for the annotated signature, and compiled when first needed."""
    return cast(Function, Kernel(function, Linkage.EARLY))


def rare(function: Function) -> Function:
    """A kernel that many runs never reach. The linker compiles it, with its callees, when one first does."""
    return cast(Function, Kernel(function, Linkage.LATE))


def inlined(function: Function) -> Function:
    """A kernel that is copied into its callers: one so short that a call would cost more than its body."""
    return cast(Function, Kernel(function, Linkage.INLINE))


def inlined_as(function: Function, name: str, takes: Sequence[object], gives: object) -> Function:
    """`inlined`, for a lambda, which has neither a name nor annotations. A kernel stays as it is."""
    if isinstance(function, Kernel):
        return function
    function.__name__ = function.__qualname__ = name
    function.__annotations__ = dict(zip(inspect.signature(function).parameters, takes, strict=True))
    function.__annotations__["return"] = gives
    return inlined(function)


def exported(function: Function) -> Function:
    """An ordinary ``@njit`` function, for users. A run calls its attribute `kernel`, from the same source."""
    inner = Kernel(function, Linkage.EARLY)
    # A signature would compile it at once. The types of its parameters serve as well to refuse other arrays.
    takes = dict(zip(function.__code__.co_varnames, inner.signature.args, strict=False))
    compiled = with_cache(
        numba.njit, function, locals=takes, nogil=True, error_model="numpy", forceinline=True
    )
    compiled.kernel = inner
    compiled.__reduce_ex__ = lambda protocol: function.__name__  # so that another process finds the cache
    return compiled


def as_kernel(function: Callable[..., object]) -> Declaration:
    """What the decorators return, which they tell mypy is the function itself."""
    return cast(Declaration, function)


def wish_for(*functions: Callable[..., object]) -> None:
    """Say that a run will call these kernels, so that the linker can compile them side by side."""
    for function in functions:
        as_kernel(function).wish()
