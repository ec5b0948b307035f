"""Adapters that give every numba objective one native signature, so that the core is compiled once."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, is_jitted, overload

from .._compile import Vector
from .._compile.backend import Kernel, slot_of_compiled, slot_of_source
from .._compile.emitting import WORD, Context, Intrinsic, Signature, Values, call_symbol
from .._compile.slots import Slot
from .._compile.undocumented import call_signature, generation
from .returns import NOT_A_NUMBER, NOT_A_PAIR, WRONG_GRADIENT

Dispatcher = Any  # what ``numba.njit`` returns
Made = TypeVar("Made")

VECTOR = types.float64[::1]
ADAPTER = types.float64(VECTOR, VECTOR, types.boolean, types.int64)
_REAL = (types.Float, types.Integer, types.Boolean)
_KEPT = 256  # compiled adapters: more than a sweep has problems, yet a bound on their memory

# The slot of the code to call, and whether that is the user's own ``func(x, grad)`` and no adapter.
EntryPoint = tuple[Slot, bool]


def _generations(values: tuple[object, ...]) -> list[object]:
    return [generation(value) for value in values if is_jitted(value)]


def kept_until_recompiled(make: Callable[..., Made]) -> Callable[..., Made]:
    """Keep what is made of the user's compiled functions, for as long as their machine code stays."""
    record_for: Callable[..., list[Any]] = functools.lru_cache(_KEPT)(lambda *_: [None, None])

    @functools.wraps(make)
    def kept(*arguments: object) -> Made:
        record = record_for(*arguments)
        if record[1] != _generations(arguments):
            record[:] = make(*arguments), _generations(arguments)
        return record[0]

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


@intrinsic
def _to_heap(typing: Context, args: types.Type) -> Intrinsic:
    """Copy a tuple to new memory, with a reference of its own to each array. Gives the address."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        pointer = values[0].type.as_pointer()
        size = builder.ptrtoint(builder.gep(pointer(None), [WORD(1)]), WORD)
        address = call_symbol(builder, "PyMem_RawMalloc", WORD, size)
        context.nrt.incref(builder, args, values[0])
        builder.store(values[0], builder.inttoptr(address, pointer), align=8)
        return address

    return types.int64(args), emit


def args_getter(kind: types.Type, frees: bool = False) -> Callable[[int], tuple[Vector, ...]]:
    """``get(address)``, for a tuple of this type that `_to_heap` has stored."""

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        args = builder.load(builder.inttoptr(values[0], context.get_value_type(kind).as_pointer()), align=8)
        if frees:  # the caller takes over the stored references
            call_symbol(builder, "PyMem_RawFree", ir.VoidType(), values[0])
        else:
            context.nrt.incref(builder, kind, args)
        return args

    return intrinsic(lambda typing, address: (kind(types.int64), emit))


@functools.lru_cache(_KEPT)
def _store_and_release(kind: types.Type) -> tuple[Dispatcher, Dispatcher]:
    take = args_getter(kind, frees=True)

    def release(address: int) -> None:
        take(address)

    return numba.njit(lambda args: _to_heap(args)), numba.njit("void(int64)")(release)


class NativeArgs:
    """`args` in numba's own layout. Each thread has its own, or they would contend for reference counts."""

    def __init__(self, args: tuple[object, ...], kind: types.Type) -> None:
        store, self._release = _store_and_release(kind)
        self.address = store(args)

    def __del__(self) -> None:
        if hasattr(self, "address"):
            self._release(self.address)


def args_type(args: tuple[object, ...]) -> types.Type:
    kinds = []
    for i, value in enumerate(args):
        try:
            kinds.append(numba.typeof(value))
        except (ValueError, numba.NumbaError):
            raise TypeError(
                f"args[{i}] is a {type(value).__name__}, which a numba function cannot take; "
                "pass numbers, arrays or tuples, or use a plain Python func"
            ) from None
    return _tuple_type(*kinds)


@functools.lru_cache(_KEPT)
def _tuple_type(*kinds: types.Type) -> types.Type:
    return types.BaseTuple.from_types(kinds)


def checked_signature(function: Dispatcher, name: str, takes: tuple[types.Type, ...]) -> Signature:
    """Compile the user's function, and return the signature that serves these arguments."""
    try:
        inspect.signature(function.py_func).bind(*takes)
        if (signature := call_signature(function, takes)) is None:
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
        gradient = checked_signature(jac, "jac", (VECTOR, *extra)).return_type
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
    if isinstance(getattr(func, "kernel", None), Kernel) and jac == "inplace" and not args:
        return func.kernel.wish(), True
    try:
        return entry_point(func, jac, args_type(args))
    except numba.ForceLiteralArg:
        literals = tuple((k, value) for k, value in enumerate(args) if type(value) in (int, bool, str))
    func = _with_literals(func, 2 if jac == "inplace" else 1, literals, len(args))
    jac = _with_literals(jac, 1, literals, len(args)) if callable(jac) else jac
    return entry_point(func, jac, args_type(args))


@kept_until_recompiled
def entry_point(func: Dispatcher, jac: Any, extra: types.Type) -> EntryPoint:
    """`jac` is a compiled function, True, "inplace" or None; `extra` is the numba type of `args`."""
    takes = (VECTOR, VECTOR, *extra) if jac == "inplace" else (VECTOR, *extra)
    signature = _check_returns(func, jac, takes, extra)
    is_exact = signature == types.float64(*takes) and takes in func.signatures
    if is_exact and jac in (None, "inplace") and not len(extra):
        return slot_of_compiled(func, signature), jac == "inplace"  # f(x) serves as its own adapter
    get = args_getter(extra) if len(extra) else numba.njit(inline="always")(lambda data: ())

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
    return slot_of_source(body, ADAPTER), False
