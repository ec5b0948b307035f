"""Random formulas of one variable in plain Python, against a dense scan."""

from typing import Any

import numpy as np

import fastadapt

from .puzzle import Puzzle
from .scan import minima_by_scan, zeros_by_scan

_FORMS = (
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / (1.5 + np.cos({})))",
    "np.sin(3 * {})",
    "np.cos(2 * {})",
    "np.tanh({})",
    "np.arctan({})",
    "np.exp(-({}) ** 2)",
    "np.log1p(({}) ** 2)",
    "np.sqrt(0.1 + ({}) ** 2)",
    "np.hypot({}, 0.3)",
    "({}) ** 3",
    "np.abs({})",
    "np.abs({}) ** 1.5",
    "np.maximum({}, {})",
    "np.minimum({}, {})",
    "np.clip({}, -1, 1)",
    "np.nan_to_num(np.sqrt({}) ** 3)",
    "np.abs(({}) + 0.5j)",
    "np.real(np.exp(1j * {}))",
    "np.fmax(np.log(np.abs({}) + 0.2), {})",
)


def _formula(rng: Any, depth: int) -> str:
    if not depth:
        return f"({rng.uniform(1, 6):.3f} * y - {rng.uniform(0, 3):.3f})"
    form = _FORMS[rng.integers(len(_FORMS))]
    return form.format(*(_formula(rng, rng.integers(depth // 2, depth)) for _ in range(form.count("{}"))))


def _draw(rng: Any) -> Any:
    text = f"{_formula(rng, rng.integers(1, 5))} + {rng.normal():.3f} * y + {rng.normal(0, 0.5):.3f}"
    function = eval(f"lambda y: {text}", {"np": np})
    function.__doc__ = text
    return function


def formula(rng: Any) -> Puzzle:
    function = _draw(rng)
    answers = minima_by_scan(function)[:, None]
    return Puzzle(fastadapt.solve, lambda u: function(u[0]), (), answers, is_plain=True)


def equation(rng: Any) -> Puzzle:
    function = _draw(rng)
    return Puzzle(fastadapt.roots, function, (), zeros_by_scan(function)[:, None], is_plain=True)
