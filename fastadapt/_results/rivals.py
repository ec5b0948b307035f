"""Which fits the data cannot tell from the best: those inside its likelihood region (Beale, 1960)."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .facts import Facts

CONFIDENCE = 0.95
_BY_CHANCE = 1e-3  # A model that is right is rejected with this probability.


class Rivals(NamedTuple):
    test: str  # The name of the statistical test.
    factor: float  # The highest value that passes is the best one times `factor`, plus `height`.
    height: float
    is_rival: Mask  # Which rows pass the test. The best row does.
    is_equal: Mask  # Which rows are as low as the best, to within the errors of their values.
    is_draining: Mask  # Which rows are flat sets that drain into a better fit. They are no rivals.

    def ceiling_over(self, best: float) -> float:
        return best * self.factor + self.height


def is_drained(result: Facts, values: Array) -> Mask:
    """Which of these values lie on the level of a flat set that drains into a better fit."""
    levels, errors = np.reshape(result._statistics.get("drained", []), (-1, 2)).T
    return np.asarray((np.abs(values[:, None] - levels) <= errors).any(axis=1))


def rivals_of(result: Facts) -> Rivals | None:
    """None if no test is possible: without fits, or without a degree of freedom."""
    from scipy.special import chdtri, fdtri  # This import is slow, and most runs do not need it.

    facts, dim = result._statistics, max(result._box.dim, 1)
    if not facts or not len(result.xl):
        return None
    if facts["absolute_sigma"]:
        test, share, height = "chi-squared test", 0.0, float(chdtri(dim, 1 - CONFIDENCE))
    elif (freedom := facts["freedom"]) > 0:
        test, share, height = "F-test", float(dim / freedom * fdtri(dim, freedom, CONFIDENCE)), 0.0
    else:
        return None
    with np.errstate(invalid="ignore"):  # A sum of squares may have overflowed.
        excess = result.funl - result.fun - result._errors - result._errors[0]
    is_draining = ~result.isolated & is_drained(result, result.funl)
    is_rival = ~(excess > share * result.fun + height) & ~is_draining
    return Rivals(test, 1 + share, height, is_rival, ~(excess > 0), is_draining)


def is_rejected(result: Facts) -> bool:
    """Whether even the best fit is too poor for an absolute sigma."""
    from scipy.special import chdtrc

    facts = result._statistics
    return bool(
        facts["absolute_sigma"] and facts["freedom"] > 0 and chdtrc(facts["freedom"], result.fun) < _BY_CHANCE
    )
