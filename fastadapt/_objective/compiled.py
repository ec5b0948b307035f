"""Adapters that give every numba objective one native signature, so that the core is compiled once."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.errors import ForceLiteralArg, NumbaError
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, overload

from .._compile.exported import Exported
from .._compile.hints import Vector
from .._compile.intrinsics import Intrinsic
from .._compile.jit import native_slot
from .._compile.linker import wish
from .._compile.slots import Slot
from .returns import NOT_A_NUMBER, NOT_A_PAIR, WRONG_GRADIENT

Made = TypeVar("Made")

_VECTOR = types.float64[::1]
_REAL = (types.Float, types.Integer, types.Boolean)
KEPT = 256  # compiled adapters: more than a sweep has problems, yet a bound on their memory

# What owns the code to call, its slot, and whether that takes x and the gradient alone, as no adapter does.
EntryPoint = tuple[Dispatcher, Slot, bool]


def _generations(values: tuple[object, ...]) -> list[object]:
    """Of each compiled function, something that only `recompile` replaces."""
    versions = (
        next(iter(value.overloads.values()), None) for value in values if isinstance(value, Dispatcher)
    )
    return [version and version.library for version in versions]


def kept_until_recompiled(make: Callable[..., Made]) -> Callable[..., Made]:
    """Keep what is made of the user's compiled functions, for as long as their machine code stays."""
    shelf_for: Callable[..., list[Any]] = functools.lru_cache(KEPT)(lambda *_: [None, None])

    @functools.wraps(make)
    def kept(*arguments: object) -> Made:
        shelf = shelf_for(*arguments)
        if shelf[1] != _generations(arguments):
            shelf[:] = make(*arguments), _generations(arguments)
        return shelf[0]

    return kept


def _is_real(kind: types.Type) -> bool:
    return isinstance(kind, _REAL)


def holds_reals(kind: types.Type) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_real, kind))
    return _is_real(getattr(kind, "dtype", kind))


def _as_value(returned: Any) -> float:
    raise NotImplementedError("compiled only")


@overload(_as_value)
def _compile_as_value(returned: Any) -> Callable[..., object]:
    def from_array(returned: Any) -> float:
        if returned.size != 1:
            raise ValueError(NOT_A_NUMBER)
        return np.float64(returned.flat[0])

    def from_scalar(returned: Any) -> float:
        return np.float64(returned)

    return from_array if isinstance(returned, types.Array) else from_scalar


def _store_gradient(returned: Any, out: Vector) -> None:
    raise NotImplementedError("compiled only")


@overload(_store_gradient)
def _compile_store_gradient(returned: Any, out: Vector) -> Callable[..., object]:
    def from_array(returned: Any, out: Vector) -> None:
        if returned.size != len(out):
            raise ValueError(WRONG_GRADIENT)
        for i, entry in enumerate(returned.flat):
            out[i] = entry

    def from_other(returned: Any, out: Vector) -> None:
        _store_gradient(np.array(returned, np.float64), out)

    return from_array if isinstance(returned, types.Array) else from_other


def _args_pointer(
    context: BaseContext, builder: ir.IRBuilder, address: ir.Value, kind: types.Type
) -> ir.Value:
    return builder.inttoptr(address, context.get_value_type(kind).as_pointer())


@intrinsic
def _put(typing: Context, address: types.Type, args: types.Type) -> Intrinsic:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        context.nrt.incref(builder, args, values[1])
        builder.store(values[1], _args_pointer(context, builder, values[0], args), align=8)
        return context.get_dummy_value()

    return types.none(types.int64, args), emit


def args_getter(kind: types.Type, owned: bool) -> Callable[[int], tuple[Vector, ...]]:
    """``get(address)`` for a tuple of this type. If not `owned`, it takes over the stored reference."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        args = builder.load(_args_pointer(context, builder, values[0], kind), align=8)
        if owned:
            context.nrt.incref(builder, kind, args)
        return args

    return intrinsic(lambda typing, address: (kind(types.int64), emit))


@functools.lru_cache(KEPT)
def _keeper(kind: types.Type) -> tuple[Dispatcher, Dispatcher, int]:
    take = args_getter(kind, owned=False)

    def release(address: int) -> None:
        take(address)

    context = numba.core.registry.cpu_target.target_context
    size = context.get_abi_sizeof(context.get_value_type(kind))
    return numba.njit(lambda address, args: _put(address, args)), numba.njit("void(int64)")(release), size


class NativeArgs:
    """`args` in numba's own layout. Each thread has its own, or they would contend for reference counts."""

    def __init__(self, args: tuple[object, ...], kind: types.Type) -> None:
        hold, release, size = _keeper(kind)
        self._block = np.zeros(size // 8 + 1, np.int64)
        self.address = self._block.ctypes.data
        hold(self.address, args)
        self._release = release

    def __del__(self) -> None:
        if hasattr(self, "_release"):
            self._release(self.address)


def args_type(args: tuple[object, ...]) -> types.Type:
    kinds = []
    for i, value in enumerate(args):
        try:
            kinds.append(numba.typeof(value))
        except (ValueError, NumbaError):
            raise TypeError(
                f"args[{i}] is a {type(value).__name__}, which a numba function cannot take; "
                "pass numbers, arrays or tuples, or use a plain Python func"
            ) from None
    return _tuple_type(*kinds)


@functools.lru_cache(KEPT)
def _tuple_type(*kinds: types.Type) -> types.Type:
    return types.BaseTuple.from_types(kinds)


def checked_signature(function: Dispatcher, name: str, takes: tuple[types.Type, ...]) -> Signature:
    """Compile the user's function, and return the signature that serves these arguments."""
    context = function.typingctx
    try:
        template, _, folded, _ = function.get_call_template(takes, {})
        signature = context.resolve_overload(template.key, template.cases, folded, {})
        if signature is None:
            raise TypeError(f"it takes only {function.signatures}")
    except TypeError as error:
        given = ", ".join(map(str, takes))
        raise TypeError(f"{name} cannot be called with ({given}): {error}; check args and jac") from None
    return signature


def _check_returns(
    func: Dispatcher, jac: Dispatcher | bool | str | None, takes: tuple[types.Type, ...], extra: types.Type
) -> Signature:
    signature = checked_signature(func, "func", takes)
    value, gradient = signature.return_type, None
    if jac is True:
        if not isinstance(value, types.BaseTuple) or len(value) != 2:
            raise TypeError(NOT_A_PAIR)
        value, gradient = value
    elif callable(jac):
        gradient = checked_signature(jac, "jac", (_VECTOR, *extra)).return_type
    if not _is_real(value.dtype if isinstance(value, types.Array) else value):
        raise TypeError(f"{NOT_A_NUMBER} (it returns {value})")
    if gradient is not None and not holds_reals(gradient):
        raise TypeError(f"{WRONG_GRADIENT} (it is {gradient})")
    return signature


@kept_until_recompiled
def _with_literals(
    function: Dispatcher, n_leading: int, literals: tuple[tuple[int, object], ...], n_args: int
) -> Dispatcher:
    """A wrapper that passes constants in place of some of `args`, as `numba.literally` demands."""
    names = [f"a{k}" for k in range(n_leading + n_args)]
    constants = {f"c{n_leading + k}": value for k, value in literals}
    passed = [f"c{k}" if f"c{k}" in constants else name for k, name in enumerate(names)]
    return numba.njit(eval(f"lambda {', '.join(names)}: f({', '.join(passed)})", {"f": function} | constants))


def entry_point_for(
    func: Dispatcher, jac: Dispatcher | bool | str | None, args: tuple[object, ...]
) -> EntryPoint:
    if isinstance(func, Exported) and jac == "inplace" and not args:
        return func, wish(func.kernel), True
    try:
        return entry_point(func, jac, args_type(args))
    except ForceLiteralArg:
        literals = tuple((k, value) for k, value in enumerate(args) if type(value) in (int, bool, str))
    func = _with_literals(func, 2 if jac == "inplace" else 1, literals, len(args))
    jac = _with_literals(jac, 1, literals, len(args)) if callable(jac) else jac
    return entry_point(func, jac, args_type(args))


@kept_until_recompiled
def entry_point(func: Dispatcher, jac: Any, extra: types.Type) -> EntryPoint:
    """`jac` is a compiled function, True, "inplace" or None; `extra` is the numba type of `args`."""
    takes = (_VECTOR, _VECTOR, *extra) if jac == "inplace" else (_VECTOR, *extra)
    signature = _check_returns(func, jac, takes, extra)
    if signature == types.float64(*takes) and jac in (None, "inplace") and not len(extra):
        return func, native_slot(func.overloads[takes]), jac == "inplace"  # f(x) serves as its own adapter
    get = args_getter(extra, owned=True) if len(extra) else numba.njit(inline="always")(lambda data: ())

    def value(x: Vector, grad: Vector, gradient_only: bool, data: int) -> float:
        return _as_value(func(x, *get(data)))

    def in_place(x: Vector, grad: Vector, gradient_only: bool, data: int) -> float:
        return _as_value(func(x, grad, *get(data)))

    def pair(x: Vector, grad: Vector, gradient_only: bool, data: int) -> float:
        returned, gradient = func(x, *get(data))
        _store_gradient(gradient, grad)
        return _as_value(returned)

    def separate(x: Vector, grad: Vector, gradient_only: bool, data: int) -> float:
        if not gradient_only:
            return _as_value(func(x, *get(data)))
        _store_gradient(jac(x, *get(data)), grad)
        return 0.0

    body = separate if callable(jac) else {None: value, True: pair, "inplace": in_place}[jac]
    signature = types.float64(_VECTOR, _VECTOR, types.boolean, types.int64)
    adapter = numba.njit(signature, no_cpython_wrapper=True, no_cfunc_wrapper=True)(body)
    return adapter, native_slot(adapter.overloads[signature.args]), False
