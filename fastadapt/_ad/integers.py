"""Integers as numba has them: 64 bits wide, whatever they were stored in, and closed under powers.

A traced copy of a compiled function computes with these, and is distrusted where Python would differ.
"""

import dis
import functools
import itertools
import types
from collections.abc import Callable, Iterator

import numpy as np

from .._compile.bytecode import inline_constant, steps
from .graph import Value, trace

_LIMIT = 2**63  # This is the first integer that an int64 cannot hold.
_WITHIN_A_BYTE = 256  # One instruction can name this many constants, without an EXTENDED_ARG before it.


def _checked(name: str) -> Callable[..., Value]:
    operation = getattr(int, name)

    def method(self: "Int64", *other: Value) -> Value:
        result = operation(self, *other)
        if result is NotImplemented:
            return result
        is_unsigned = type(self) is Unsigned and all(type(operand) is Unsigned for operand in other)
        if type(result) is not int:
            trace.graph.distrust(
                "func takes a negative power of an integer, which numba cuts to a whole number"
            )
            return result
        if not (0 if is_unsigned else -_LIMIT) <= result < _LIMIT:
            trace.graph.distrust("an integer in func overflows, and numba wraps it round")
            return result
        return Unsigned(result) if is_unsigned else Int64(result)

    return method


class Int64(int):
    __slots__ = ()


class Unsigned(Int64):
    __slots__ = ()


for _name in ("add", "sub", "mul", "floordiv", "mod", "pow", "lshift", "rshift", "and", "or", "xor"):
    for _form in (f"__{_name}__", f"__r{_name}__"):
        setattr(Int64, _form, _checked(_form))
for _name in ("neg", "pos", "abs", "invert"):
    setattr(Int64, f"__{_name}__", _checked(f"__{_name}__"))


def as_in_numba(value: Value) -> Value:
    """Turn an integer, or those in a tuple, into numba's. Anything else stays as it is."""
    if type(value) is tuple:
        return tuple(map(as_in_numba, value))
    if isinstance(value, np.unsignedinteger):
        return Unsigned(value)
    return Int64(value) if type(value) is int or isinstance(value, np.signedinteger) else value


def in_force(value: Value) -> Value:
    """Apply `as_in_numba` if the function that is being traced is a compiled one."""
    return as_in_numba(value) if vars(trace).get("is_compiled") else value


def giving_integers(function: Callable[..., Value]) -> Callable[..., Value]:
    """The stand-in for a function that may return an integer."""
    return lambda *args, **keywords: as_in_numba(function(*args, **keywords))


@functools.lru_cache(256)
def with_numba_constants(code: types.CodeType, filename: str) -> types.CodeType:
    """A copy of the code whose integers are all `Int64`.

    An integer that stands in an instruction moves to the constants, as far as there is room. `filename` is
    only part of the cache's key, since code objects from different files can compare equal.
    """
    constants = [
        with_numba_constants(entry, filename) if isinstance(entry, types.CodeType) else as_in_numba(entry)
        for entry in code.co_consts
    ]
    program, places = bytearray(code.co_code), dict[int, int]()
    for offset, number in inline_integers(code):
        if (place := places.setdefault(number, len(code.co_consts) + len(places))) < _WITHIN_A_BYTE:
            program[offset : offset + 2] = dis.opmap["LOAD_CONST"], place
    return code.replace(co_code=bytes(program), co_consts=(*constants, *map(Int64, places)))


def inline_integers(code: types.CodeType) -> list[tuple[int, int]]:
    """The offset and the number of each instruction that holds an integer, unless that is only an index."""
    return [
        (step.offset, number)
        for step, after in itertools.pairwise(steps(code))
        if type(number := inline_constant(step)) is int
        and (after.opname, after.argrepr) != ("BINARY_OP", "[]")
    ]


class Range:
    """The stand-in for `range`."""

    def __init__(self, *ends: Value) -> None:
        self._range = range(*ends)

    def __iter__(self) -> Iterator[Int64]:
        return map(Int64, self._range)

    def __len__(self) -> int:
        return len(self._range)

    def __getattr__(self, name: str) -> Value:
        return getattr(self._range, name)


class IntegerCast:
    """The stand-in for a type such as `np.int32`: a cast, and a dtype."""

    def __init__(self, kind: Value) -> None:
        self.kind, self.dtype = kind, np.dtype(kind)

    def __call__(self, value: Value) -> Value:
        cast = self.dtype.type(value)
        return trace.lift(cast) if isinstance(cast, np.ndarray) else as_in_numba(cast)
