"""Which fits the data cannot tell from the best: those inside its likelihood region (Beale, 1960)."""

from typing import NamedTuple

import numpy as np

from .._arrays import Mask
from .facts import Facts

CONFIDENCE = 0.95


class Rivals(NamedTuple):
    test: str  # its name
    ceiling: float  # of the values that pass it
    is_rival: Mask  # for each row, the best included
    is_equal: Mask  # as low as the best, but for the errors of their values


def rivals_of(result: Facts) -> Rivals | None:
    """None if there is no test."""
    from scipy.special import chdtri, fdtri  # slow to import, and needed only here

    facts, dim = result._statistics, max(result._box.dim, 1)
    if not facts or not len(result.xl):
        return None
    if facts["absolute_sigma"]:
        test, height = "chi-squared test", chdtri(dim, 1 - CONFIDENCE)
    elif (freedom := facts["freedom"]) > 0:
        test, height = "F-test", result.fun * dim / freedom * fdtri(dim, freedom, CONFIDENCE)
    else:
        return None
    with np.errstate(invalid="ignore"):  # a sum of squares may overflow
        excess = result.funl - result.fun - result._errors - result._errors[0]
    return Rivals(test, result.fun + float(height), ~(excess > height), ~(excess > 0))
