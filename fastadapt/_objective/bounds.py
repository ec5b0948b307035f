"""Logarithmic and periodic variables, and the errors for `bounds` that could be read in two ways."""

import contextlib
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array


@dataclass(frozen=True)
class _Range:
    low: float
    high: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))


class Log(_Range):
    """In `bounds`, a positive variable that is searched evenly in its logarithm.

    Use it for a rate or a size whose magnitude you do not know. Your function still gets the variable itself,
    and the result reports it so.

    Parameters
    ----------
    low, high : float
        The ends of the range, both positive.

    Examples
    --------
    >>> import math
    >>> import fastadapt
    >>> result = fastadapt.solve(lambda x: math.log(x[0] / 2e-7) ** 2, [fastadapt.Log(1e-9, 1e3)], rng=0)
    >>> print(f"{result.x[0]:.1e}")
    2.0e-07
    """


class Periodic(_Range):
    """In `bounds`, a variable whose two ends are one point, such as an angle.

    A search passes through the ends, so a minimum there is listed once and is never `on_boundary`. A function
    that differs at the two ends is refused.

    Parameters
    ----------
    low, high : float
        One whole period. Results lie in ``[low, high)``.

    Examples
    --------
    On a plain range, the two ends give a row each:

    >>> import math
    >>> import fastadapt
    >>> def torsion(x):
    ...     return -math.cos(math.radians(3 * x[0]))
    >>> len(fastadapt.solve(torsion, [(0, 360)], rng=0).xl)
    4
    >>> len(fastadapt.solve(torsion, [fastadapt.Periodic(0, 360)], rng=0).xl)
    3
    """


# What makes an entry of `bounds` from its two ends, for each kind of variable.
RANGES = {"plain": lambda *ends: ends, "log": Log, "periodic": Periodic}


def kind_of(entry: object) -> str:
    return "log" if isinstance(entry, Log) else "periodic" if isinstance(entry, Periodic) else "plain"


# NumPy might read one of these as a pair of ends, but they list choices or characters, or have no order.
_NO_PAIRS = (range, Set, Mapping, str, bytes, bytearray)


def check_pair(entry: object, name: str) -> None:
    if isinstance(entry, _NO_PAIRS):
        raise ValueError(
            f"{name} is the {type(entry).__name__} {entry!r:.80}, which could mean a list of choices or the "
            "ends of an interval. A variable takes every real value between two ends, so give (low, high); "
            "for choices, make a run for each"
        )


def is_written_as_pairs(bounds: Any) -> bool:
    """Whether the bounds are a list of tuples, which can only mean a pair for each variable."""
    return isinstance(bounds, list) and all(isinstance(part, tuple) for part in bounds)


def is_written_as_ends(bounds: Any) -> bool:
    """Whether the bounds are a tuple of lists or arrays, as SciPy's manual writes ``(lows, highs)``."""
    return isinstance(bounds, tuple) and not any(isinstance(part, tuple) for part in bounds)


def two_readings(pairs: Array, names: list[str] | None = None) -> ValueError:
    """The error for four numbers that may be two pairs, or two lows and two highs."""
    one, other = (list(map(tuple, reading.tolist())) for reading in (pairs, pairs.T))
    shown = [dict(zip(names, ends, strict=True)) if names else ends for ends in (one, other)]
    return ValueError(
        f"bounds is ambiguous for two variables: as pairs it means {shown[0]}, and as SciPy's (lows, highs) "
        f"{shown[1]}. Give the {'dict' if names else 'list of tuples'} that you mean, or a "
        "scipy.optimize.Bounds"
    )


def refuse_lows_and_highs(bounds: Any) -> None:
    """Raise if SciPy's `least_squares` would take these bounds, and search another box than their pairs."""
    pairs = np.zeros(0)
    with contextlib.suppress(TypeError, ValueError):  # `Log` and `Periodic` are no numbers
        pairs = np.array(bounds, float)
    if pairs.shape == (2, 2) and (pairs[0] < pairs[1]).all() and pairs[0, 1] != pairs[1, 0]:
        raise two_readings(pairs)
