"""From a model ``f(x, *parameters)`` to the residuals of a curve fit. A compiled model gives compiled ones.

They are written out as source, since numba cannot spread an array over arguments. So they are as plain to the
tracer as a user's own, and hold no step that these data do not need.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.np.ufunc.dufunc import DUFunc

from .._compile.foreign import as_compiled
from .._objective.compiled import kept_until_recompiled
from .curve import Curve

Function = Callable[..., Any]


class WrongLength(ValueError):
    """The model's values do not match the data."""


class Form(NamedTuple):
    """All that the source depends on."""

    n_parameters: int
    keywords: tuple[str, ...]
    selects: bool
    weighs: str  # a key of `_WEIGHED`
    is_complex: bool
    is_vectorized: bool

    @classmethod
    def of(cls, curve: Curve, count: int, keywords: tuple[str, ...], is_vectorized: bool) -> "Form":
        weights, weighs = curve.weights, "none"
        if weights is not None:
            weighs = "parts" if weights.dtype.kind == "c" else "points"
            weighs = weighs if weights.ndim == 1 else "tensor" if is_vectorized else "matrix"
        return cls(count, keywords, curve.kept is not None, weighs, curve.y.dtype.kind == "c", is_vectorized)

    def call(self, name: str) -> str:
        first = self.n_parameters - len(self.keywords)
        names = [""] * first + [f"{keyword}=" for keyword in self.keywords]
        return f"{name}(xdata, {', '.join(f'{keyword}p[{k}]' for k, keyword in enumerate(names))})"


_ARGS = "p, xdata, ydata, weights, kept, size"
# Of `a`, which has a row for each point, by the weights `w`, which have as many axes.
_WEIGHED = {
    "none": "{a}",
    "points": "{a} * {w}",
    "parts": "{a}.real * {w}.real + 1j * ({a}.imag * {w}.imag)",
    "matrix": "weights @ {a}",
    "tensor": "np.tensordot(weights, {a}, 1)",
}
_VALUES = """
    if values.size != size and values.size != 1:
        raise WrongLength("f must return one value for each point of ydata")
"""
_COLUMNS = """
    if values.size != size * p.shape[1] and values.size != p.shape[1]:
        raise WrongLength("f must return a row for each point, and a column for each set of parameters")
    values = values.reshape(-1, p.shape[1])
"""
_MUST_BE_REAL = """
    if np.iscomplexobj(values):
        raise TypeError("f is complex and ydata is real; return the part that was measured")
"""
_MUST_BE_COMPLEX = """
    if not np.iscomplexobj(values):
        raise TypeError("ydata is complex and f is real; return complex values, or fit one part")
"""
_SLOPES = """
    if slopes.size != size * p.size or (slopes.ndim > 1 and len(slopes) != size):
        raise ValueError("jac must return a row for each point of ydata, and a column for each parameter")
    slopes = slopes.copy().reshape((size,) + p.shape)
"""


def _residual_lines(form: Form, returned: str) -> str:
    each = "[:, None]" * form.is_vectorized
    lines = f"    values = np.ravel(as_array({returned}))" + (_COLUMNS if form.is_vectorized else _VALUES)
    lines += _MUST_BE_COMPLEX if form.is_complex else _MUST_BE_REAL
    lines += "    values = values[kept % len(values)]\n" * form.selects
    lines += f"    misses = values - ydata{each}\n"
    return lines + f"    misses = {_WEIGHED[form.weighs].format(a='misses', w=f'weights{each}')}\n"


def _slope_lines(form: Form, returned: str) -> str:
    each = "[:, None, None]" if form.is_vectorized else ".reshape(-1, 1)"
    lines = f"    slopes = np.asarray({returned})" + _SLOPES + "    slopes = slopes[kept]\n" * form.selects
    return lines + f"    slopes = {_WEIGHED[form.weighs].format(a='slopes', w=f'weights{each}')}\n"


def is_compiled(function: object) -> bool:
    return isinstance(function, DUFunc) or as_compiled(function) is not None


def _defined(name: str, body: str, compiles: bool, **known: object) -> Function:
    names: dict[str, Any] = {"np": np, "WrongLength": WrongLength} | known
    names["as_array"] = np.asarray if compiles else np.asanyarray  # numba has no masks
    exec(compile(f"def {name}({_ARGS}):\n{body}", "<curve_fit>", "exec"), names)
    return numba.njit(names[name]) if compiles else names[name]


def _functions(f: Function, jac: Any, form: Form) -> tuple[Function, Any]:
    compiles = not form.is_vectorized and all(is_compiled(g) for g in (f, jac) if callable(g))
    if jac is True:
        body = (
            f"    both = {form.call('f')}\n{_residual_lines(form, 'both[0]')}{_slope_lines(form, 'both[1]')}"
        )
        return _defined("residuals", body + "    return misses, slopes", compiles, f=f), True
    residuals = _defined(
        "residuals", _residual_lines(form, form.call("f")) + "    return misses", compiles, f=f
    )
    if callable(jac):
        jac = _defined(
            "jacobian", _slope_lines(form, form.call("jac")) + "    return slopes", compiles, jac=jac
        )
    return residuals, jac


_compiled_functions = kept_until_recompiled(_functions)


def functions_for(f: Function, jac: Any, form: Form) -> tuple[Function, Any]:
    """The residuals and their `jac`. Both take `arguments_for`."""
    is_kept = is_compiled(f) and (is_compiled(jac) or isinstance(jac, str | bool | None))
    return (_compiled_functions if is_kept else _functions)(f, jac, form)


def arguments_for(curve: Curve, form: Form) -> tuple[object, ...]:
    x = curve.x[..., None] if form.is_vectorized and isinstance(curve.x, np.ndarray) else curve.x
    return x, curve.y, curve.weights, curve.kept, curve.size


@dataclass(frozen=True)
class Model:
    """``f`` for one vector of parameters, which gives a flat array."""

    f: Function
    form: Form

    def __call__(self, x: Any, parameters: Any) -> Any:
        if self.form.is_vectorized:
            x, parameters = x[..., None] if isinstance(x, np.ndarray) else x, parameters[:, None]
        first = self.form.n_parameters - len(self.form.keywords)
        return self.f(
            x, *parameters[:first], **dict(zip(self.form.keywords, parameters[first:], strict=True))
        )
