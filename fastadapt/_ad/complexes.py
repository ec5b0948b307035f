"""Complex numbers as pairs of tracers."""

import functools
import operator
from collections.abc import Callable

import numpy as np

from .graph import Value, trace
from .tracer import REALS, Tracer, operator_pair, select


def _is_zero(part: Value) -> bool:
    return type(part) is not Tracer and part == 0


def _times(a: Value, b: Value) -> Value:
    return 0.0 if _is_zero(a) or _is_zero(b) else a * b


def _product(a: Value, b: Value) -> "Complex":
    return Complex(
        _times(a.real, b.real) - _times(a.imag, b.imag), _times(a.real, b.imag) + _times(a.imag, b.real)
    )


def _quotient(a: Value, b: Value) -> "Complex":
    if _is_zero(b.imag):
        return Complex(a.real / b.real, a.imag / b.real)
    return _quotient(_product(a, b.conjugate()), b.real * b.real + b.imag * b.imag)


def _power(a: Value, b: Value) -> Value:
    if type(b) is Tracer or is_complex(b) or not float(b).is_integer():
        return _exp(_product(b, _log(a)))
    if b < 0:
        return _quotient(1.0, _power(a, -b))
    if b < 2:
        return a if b else Complex(1.0, 0.0)
    half = _power(a, b // 2)
    return half * half * a if b % 2 else half * half


_operators = functools.partial(operator_pair, others=(Tracer, complex, *REALS))


class Complex:
    __slots__ = ("imag", "real")

    def __init__(self, real: Value, imag: Value) -> None:
        self.real, self.imag = real, imag
        # Numba makes a variable complex if it is so anywhere, so no real value is sure to stay real.
        trace.graph.may_be_complex = True

    __add__, __radd__ = _operators(lambda a, b: Complex(a.real + b.real, a.imag + b.imag))
    __sub__, __rsub__ = _operators(lambda a, b: Complex(a.real - b.real, a.imag - b.imag))
    __mul__, __rmul__ = _operators(_product)
    __truediv__, __rtruediv__ = _operators(_quotient)
    __pow__, __rpow__ = _operators(_power)
    __eq__ = _operators(lambda a, b: (a.real == b.real) & (a.imag == b.imag))[0]

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __abs__(self) -> Value:
        return np.hypot(self.real, self.imag)

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def __bool__(self) -> bool:
        return not self == 0.0

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __float__(self) -> float:
        raise TypeError(f"the complex {complex(self)} stands where a real number must")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **keywords: Value) -> Value:
        return trace.apply_ufunc(ufunc, method, inputs, keywords)


def angle(z: Value) -> Value:
    return np.arctan2(z.imag, z.real)


def _exp(z: Value) -> Complex:
    size = np.exp(z.real)
    return Complex(size * np.cos(z.imag), size * np.sin(z.imag))


def _log(z: Value) -> Complex:
    return Complex(np.log(abs(z)), angle(z))


def _sqrt(z: Value) -> Complex:
    size, half = np.sqrt(abs(z)), angle(z) / 2
    return Complex(size * np.cos(half), size * np.sin(half))


def _sin(z: Value) -> Complex:
    return Complex(np.sin(z.real) * np.cosh(z.imag), np.cos(z.real) * np.sinh(z.imag))


def _cos(z: Value) -> Complex:
    return Complex(np.cos(z.real) * np.cosh(z.imag), -np.sin(z.real) * np.sinh(z.imag))


def select_any(condition: Value, a: Value, b: Value) -> Value:
    """As `select`, for real and complex values."""
    if is_complex(a) or is_complex(b):
        return Complex(select(condition, a.real, b.real), select(condition, a.imag, b.imag))
    return select(condition, a, b)


def is_complex(value: Value) -> bool:
    return isinstance(value, Complex | complex)


COMPLEX: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "absolute": abs,
    "conjugate": Complex.conjugate,
    "square": lambda z: z * z,
    "reciprocal": lambda z: 1.0 / z,
    "exp": _exp,
    "log": _log,
    "sqrt": _sqrt,
    "sin": _sin,
    "cos": _cos,
    "tan": lambda z: _sin(z) / _cos(z),
    "sinh": lambda z: _sin(z * 1j) * -1j,
    "cosh": lambda z: _cos(z * 1j),
    "tanh": lambda z: _sin(z * 1j) / _cos(z * 1j) * -1j,
}
