"""NIST's nonlinear regression problems, with their certified answers. See tests/data/nist for the credit."""

import functools
import itertools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fastadapt

from .truth import DATA


def _cubics(x: Any, *b: float) -> Any:
    return (b[0] + b[1] * x + b[2] * x**2 + b[3] * x**3) / (1 + b[4] * x + b[5] * x**2 + b[6] * x**3)


def _decays(x: Any, *b: float) -> Any:
    return b[0] * np.exp(-b[1] * x) + b[2] * np.exp(-b[3] * x) + b[4] * np.exp(-b[5] * x)


def _peaks(x: Any, *b: float) -> Any:
    first, second = np.exp(-(((x - b[3]) / b[4]) ** 2)), np.exp(-(((x - b[6]) / b[7]) ** 2))
    return b[0] * np.exp(-b[1] * x) + b[2] * first + b[5] * second


def _cycles(x: Any, *b: float) -> Any:
    angle = 2 * np.pi * x
    yearly = b[0] + b[1] * np.cos(angle / 12) + b[2] * np.sin(angle / 12)
    slow = b[4] * np.cos(angle / b[3]) + b[5] * np.sin(angle / b[3])
    return yearly + slow + b[7] * np.cos(angle / b[6]) + b[8] * np.sin(angle / b[6])


MODELS: dict[str, Callable[..., Any]] = {
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
    **dict.fromkeys(("BoxBOD", "Misra1a"), lambda x, a, b: a * (1 - np.exp(-b * x))),
    **dict.fromkeys(("Chwirut1", "Chwirut2"), lambda x, a, b, c: np.exp(-a * x) / (b + c * x)),
    "DanWood": lambda x, a, b: a * x**b,
    "ENSO": _cycles,
    "Eckerle4": lambda x, a, b, c: a / b * np.exp(-0.5 * ((x - c) / b) ** 2),
    **dict.fromkeys(("Gauss1", "Gauss2", "Gauss3"), _peaks),
    **dict.fromkeys(("Hahn1", "Thurber"), _cubics),
    "Kirby2": lambda x, a, b, c, d, e: (a + b * x + c * x**2) / (1 + d * x + e * x**2),
    **dict.fromkeys(("Lanczos1", "Lanczos2", "Lanczos3"), _decays),
    "MGH09": lambda x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
    "MGH10": lambda x, a, b, c: a * np.exp(b / (x + c)),
    "MGH17": lambda x, a, b, c, d, e: a + b * np.exp(-x * d) + c * np.exp(-x * e),
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, a, b, c: a - b * x[0] * np.exp(-c * x[1]),
    "Rat42": lambda x, a, b, c: a / (1 + np.exp(b - c * x)),
    "Rat43": lambda x, a, b, c, d: a / (1 + np.exp(b - c * x)) ** (1 / d),
    "Roszman1": lambda x, a, b, c, d: a - b * x - np.arctan(c / (x - d)) / np.pi,
}
NAMES = sorted(MODELS)
# The places of the parameters of terms that may trade places.
_TERMS = {_decays: [(0, 1), (2, 3), (4, 5)], _peaks: [(2, 3, 4), (5, 6, 7)], _cycles: [(3, 4, 5), (6, 7, 8)]}


def _digits(found: Any, certified: Any) -> float:
    """The log relative error of the worst entry, as NIST counts; its values have 11."""
    with np.errstate(all="ignore"):
        error = np.nan_to_num(np.abs(found / certified - 1), nan=1.0).max()
    return float(-np.log10(np.clip(error, 1e-11, 1.0)))


class Dataset(NamedTuple):
    model: Callable[..., Any]
    x: Any
    y: Any
    parameters: Any
    errors: Any
    sum_of_squares: float

    def box(self, factor: float = 10, is_log: bool = False) -> list[Any]:
        """From each certified value over this factor to that value times it. Logs are for positive ones."""
        ends = np.sort(np.outer(self.parameters, [1 / factor, factor])).tolist()
        return [fastadapt.Log(low, high) if is_log and low > 0 else (low, high) for low, high in ends]

    def digits(self, x: Any, stderr: Any) -> tuple[float, float]:
        """Of the parameters and of their errors, with like terms in whichever order fits."""
        terms, scores = _TERMS.get(self.model, []), []
        for shuffled in itertools.permutations(terms):
            order = np.arange(len(x))
            order[[*itertools.chain(*terms)]] = [*itertools.chain(*shuffled)]
            scores.append((_digits(x[order], self.parameters), _digits(stderr[order], self.errors)))
        return max(scores)


@functools.cache
def dataset(name: str) -> Dataset:
    text = (DATA / "nist" / f"{name}.dat").read_text()
    certified = np.array(re.findall(r"^ *b\d+ *= *\S+ +\S+ +(\S+) +(\S+)", text, re.M), float)
    (total,) = re.findall(r"Residual Sum of Squares: *(\S+)", text)
    y, *x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T.copy()
    y = np.log(y) if name == "Nelson" else y  # its model is of the logarithm
    return Dataset(MODELS[name], np.squeeze(x), y, *certified.T, float(total))
