"""The part of an image's check that compares equations, or the constraints that may hold, one by one."""

import numpy as np

from ..._compile.callbacks import bound
from ..._compile.hints import Integers, Matrix, Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._local.searcher import Searcher
from ..._objective.evaluator import ROUNDING
from ..._objective.noise.level import DEVIATIONS
from ..run import Outcome
from .check import AT_IMAGE, AT_PARENT, BESIDE_IMAGE, BESIDE_PARENT, ImageCheck

# An entry is a difference of terms, which are taken to be up to so many times its change over the probe's
# way.
_TERMS = 1e6
_NEAR = 0.1  # of that change: a constraint with less slack may hold the point
_INFEASIBLE = 1e-3  # and one that is broken by more rules it out
_RESIDUALS = 4  # times the parent's: what an equation may leave at the image


class _Entries(Struct):
    STATE = ()

    searcher: Searcher
    places: Matrix
    values: Matrix  # at those
    errors: Vector  # of each entry at the image
    partners: Integers  # for each entry at the image, the parent's that it is like, from 1; or 0
    is_taken: Integers  # each of the parent's


@inlined
def _change(entries: _Entries, at: int, k: int) -> float:
    return abs(entries.values[at + 1, k] - entries.values[at, k])


@kernel
def _find_partner(entries: _Entries, k: int, drift: float) -> bool:
    """An entry that is as large at the parent, and changes as much beside it. Most keep their places."""
    values, count, change = entries.values, len(entries.partners), _change(entries, AT_IMAGE, k)
    error = entries.errors[k] + (4 * drift + _TERMS * ROUNDING) * change
    for turn in range(count):
        other = (k + turn) % count
        is_as_small = abs(values[AT_IMAGE, k]) <= _RESIDUALS * abs(values[AT_PARENT, other]) + error
        if is_as_small and abs(_change(entries, AT_PARENT, other) - change) <= 2 * error:
            if not entries.is_taken[other]:
                entries.partners[k], entries.is_taken[other] = other + 1, True
                return True
    return False


@kernel
def _compare_equations(drift: float, entries: _Entries) -> Outcome:
    evaluator, count = entries.searcher.evaluator, len(entries.partners)
    for k in range(count):
        entries.is_taken[k] = False
        entries.errors[k] = DEVIATIONS * evaluator.residuals.deviations[k] if evaluator.least_noise else 0.0
    for k in range(count):
        if not _find_partner(entries, k, drift):
            return Outcome.UNLIKE
    return Outcome.FOUND


@inlined
def _is_near(entries: _Entries, at: int, k: int) -> bool:
    return entries.values[at, k] <= _NEAR * _change(entries, at, k)


@kernel
def _compare_constraints(drift: float, entries: _Entries) -> Outcome:
    """It leaves the partners in the searcher's `active`, and the merge looks up which of them hold."""
    searcher, count = entries.searcher, len(entries.partners)
    assert searcher.read_slacks is not None
    for where in (AT_IMAGE, BESIDE_IMAGE):
        if not searcher.read_slacks(entries.places[where], entries.values[where]):
            return Outcome.UNDEFINED
    for k in range(count):
        if entries.values[AT_IMAGE, k] < -_INFEASIBLE * _change(entries, AT_IMAGE, k):
            return Outcome.UNDEFINED
    for where in (AT_PARENT, BESIDE_PARENT):
        if not searcher.read_slacks(entries.places[where], entries.values[where]):
            return Outcome.UNLIKE
    for k in range(count):
        entries.partners[k], entries.is_taken[k] = 0, not _is_near(entries, AT_PARENT, k)
    for k in range(count):
        if _is_near(entries, AT_IMAGE, k) and not _find_partner(entries, k, drift):
            return Outcome.UNLIKE
    for k in range(count):
        if not entries.is_taken[k]:
            return Outcome.UNLIKE
    return Outcome.FOUND


def _entries(check: ImageCheck, count: int) -> _Entries:
    entries = _Entries()
    entries.searcher, entries.places, entries.values = check.searcher, check.places, np.zeros((4, count))
    entries.errors, (entries.partners, entries.is_taken) = np.zeros(count), np.zeros((2, count), np.int64)
    return entries


def compare_equations(check: ImageCheck) -> None:
    entries = _entries(check, check.searcher.evaluator.residuals.count)
    check.entries, check.compare_equations = entries.values, bound(_compare_equations, entries)


def compare_constraints(check: ImageCheck) -> None:
    entries = _entries(check, len(check.searcher.active))
    entries.partners, check.compare_constraints = check.searcher.active, bound(_compare_constraints, entries)
