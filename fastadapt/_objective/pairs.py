"""Bounds that NumPy would turn into pairs of ends, though the user may mean something else by them."""

import contextlib
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from .._arrays import Array

# These can hold two items, but list choices or characters, or have no order.
_NO_PAIRS = (range, Set, Mapping, str, bytes, bytearray)


def check_pair(entry: object, name: str) -> None:
    if isinstance(entry, _NO_PAIRS):
        raise ValueError(
            f"{name} is the {type(entry).__name__} {entry!r:.80}, which could mean a list of choices or the "
            "ends of an interval. A variable takes every real value between two ends, so give (low, high); "
            "for choices, make a run for each"
        )


def is_written_as_pairs(bounds: Any) -> bool:
    """Whether it is a list of tuples."""
    return isinstance(bounds, list) and all(isinstance(part, tuple) for part in bounds)


def is_written_as_ends(bounds: Any) -> bool:
    """Whether it is a tuple of lists or arrays, as SciPy's manual writes ``(lows, highs)``."""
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
