"""Before the first round: does the function keep to x, and does each derivative agree with the values?"""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from .._arrays import Array
from .._local.searcher import Searcher
from .._numerics.sampling import uniform_point
from .._objective.agreement import TAPE_POINTS, derivative_fault, tape_fault
from .._objective.constraints import Constraints
from .._objective.evaluator import READS_PAST_END, Evaluator, Source
from .._objective.model import Model
from .._objective.objective import Objective, set_fence
from .._objective.values import own_value

_GRADIENT_POINTS = 3  # one alone may lie where a wrong term vanishes
_BUDGET_SHARE = 10  # the checks take one part in this many at most
_FENCES = (-1e9, 1e9)  # on either side of anything that x is compared with
_PERIOD_ERROR = 1e-4  # of the range of the values: a period typed with five digits passes
_WRONG_JAC = "But jac disagrees with the values of func, so rows may be false; mend it, or leave it out."


def _points(searcher: Searcher, count: int) -> Iterator[Array]:
    for _ in range(count):
        uniform_point(searcher.stream, searcher.dim, searcher.point.x)
        yield searcher.point.x


def _check_fence(searcher: Searcher) -> None:
    """A comparison swallows the NaN beyond x, so see whether other numbers there change the value."""
    evaluator = searcher.evaluator

    def value_with(fence: float) -> float:
        set_fence(evaluator, fence)
        return own_value(evaluator, searcher.point.x)

    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    values = [value_with(fence) for fence in _FENCES]
    if values[0] != values[1] and values * 2 == [value_with(fence) for fence in _FENCES * 2]:  # not by chance
        raise IndexError(READS_PAST_END)
    set_fence(evaluator)


def _check_periods(objective: Objective, searcher: Searcher) -> None:
    box, x = objective.box, searcher.point.x
    for axis in np.flatnonzero(box.is_periodic):
        uniform_point(searcher.stream, searcher.dim, x)
        values = []
        for place in (0.25, 0.75 - 1e-12, 0.37, 0.58):  # the two ends, and two points between
            x[axis] = place
            values.append(own_value(searcher.evaluator, x))
        # The second term allows for the rounding of a function that hardly varies.
        allowed = (
            _PERIOD_ERROR * np.ptp(values) + 1e-9 * abs(values[0]) if np.isfinite(values).all() else math.inf
        )
        if allowed < math.inf and abs(values[0] - values[1]) > allowed:
            raise ValueError(
                f"bounds[{box.label(box.axes[axis])}] is Periodic, but func is {values[0]:.9g} at one end "
                f"and {values[1]:.9g} at the other; give a whole period, or plain bounds"
            )


def one_point_budget(dim: int) -> int:
    """With this, derivatives are checked at one point."""
    return _BUDGET_SHARE * (2 * dim + 1) + 2 * _BUDGET_SHARE - 1


def _derivative_fault(function: Objective, evaluator: Evaluator, searcher: Searcher, name: str) -> str:
    count = min(_GRADIENT_POINTS, evaluator.allowance // _BUDGET_SHARE // (2 * searcher.dim + 1))
    faults = (derivative_fault(function, evaluator, x, name) for x in _points(searcher, count))
    return next(filter(None, faults), "")


def _check_constraints(constraints: Constraints, searcher: Searcher) -> list[int]:
    """A wrong gradient would make rows of points that are no minima, so differences take its place.

    Returns the places of those constraints.
    """
    gate, stream, wrong = searcher.evaluator, searcher.stream.state, []
    for index, function in constraints.functions.items():
        if function.gradient == "user":
            evaluator, searcher.stream.state = function.new_evaluator(), stream
            evaluator.allowance = gate.allowance
            try:
                fault = _derivative_fault(function, evaluator, searcher, "its fun")
            finally:
                gate.ncev = max(gate.ncev, evaluator.nfev)
            if fault:
                words = f"constraints[{index}], jac: {fault}; differences are used instead"
                warnings.warn(words, RuntimeWarning, stacklevel=12)
                wrong.append(index)
    return wrong


def check_functions(model: Model, searcher: Searcher, stream_key: int, budget: int) -> str:
    """Give up a wrong tape, refuse a box that is too short, and warn of a wrong derivative.

    Returns what the result must say of that.
    """
    searcher.stream.state, evaluator, objective = stream_key, searcher.evaluator, model.objective
    evaluator.allowance = budget
    if budget >= _BUDGET_SHARE * 4 * objective.box.is_periodic.sum():
        _check_periods(objective, searcher)
    if objective.source == Source.TAPE:
        count = max(min(TAPE_POINTS, budget // _BUDGET_SHARE // 2), 1)
        if fault := tape_fault(objective, evaluator, _points(searcher, count)):
            objective.give_up_tape(fault)
    if objective.is_compiled and objective.source != Source.TAPE and budget >= _BUDGET_SHARE * len(_FENCES):
        _check_fence(searcher)
    fault = _derivative_fault(objective, evaluator, searcher, "func") if objective.gradient == "user" else ""
    if fault:
        warnings.warn(f"jac: {fault}; mend it, or leave jac out", RuntimeWarning, stacklevel=11)
    if model.constraints is not None and (wrong := _check_constraints(model.constraints, searcher)):
        model.constraints = model.constraints.without_jac(wrong)
    return fault and _WRONG_JAC
