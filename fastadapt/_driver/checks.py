"""Before the first round: does the function keep to x, and does its gradient agree with its values?"""

import math
import warnings

import numpy as np

from .._compile.hints import Vector
from .._compile.jit import kernel
from .._numerics.sampling import uniform_point
from .._numerics.vectors import new_vectors
from .._objective.evaluator import READS_PAST_END, ROUNDING, Source, exact_gradient, value_at
from .._objective.gradient import difference_gradient, use_differences
from .._objective.messages import WRONG_GRADIENT
from .._objective.objective import Objective, set_fence
from .._objective.values import own_value
from .._search.searcher import Searcher

_TAPE_POINTS, _GRADIENT_POINTS = 8, 3
_BUDGET_SHARE = 10  # the checks take one part in this many at most
_TAPE_SHARE_OF_VALUE, _TAPE_SHARE_OF_SPREAD = 1e-12, 1e-10  # a tape rounds differently, and no more
_STEPS = (1e-5, 1e-4)  # differences count as evidence only where they agree at both
_FENCES = (-1e9, 1e9)
_GRADIENT_ERROR, _PERIOD_ERROR = 1e-3, 1e-4


@kernel
def _draw_and_evaluate(searcher: Searcher) -> float:
    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    value = value_at(searcher.evaluator, searcher.point.x)
    if value < math.inf and searcher.evaluator.source != Source.TAPE:
        exact_gradient(searcher.evaluator, searcher.point.x, searcher.point.grad)
    return value


@kernel
def _differences(searcher: Searcher, value: float, step: float, out: Vector) -> None:
    use_differences(searcher.evaluator, True, step)
    difference_gradient(searcher.evaluator, searcher.point.x, value, out)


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


def _check_tape(objective: Objective, searcher: Searcher, points: int) -> None:
    pairs = []
    for _ in range(points):
        pair = _draw_and_evaluate(searcher), own_value(searcher.evaluator, searcher.point.x)
        if not searcher.evaluator.stopped:
            pairs.append(pair)
    finite = sorted(own for _, own in pairs if own < math.inf)
    spread = finite[len(finite) // 2] - finite[0] if finite else 0.0
    for taped, own in pairs:
        allowed = _TAPE_SHARE_OF_VALUE * abs(own) + _TAPE_SHARE_OF_SPREAD * spread
        if taped != own and not abs(taped - own) <= allowed < math.inf:
            objective.give_up_tape(f"the traced function gives {taped!r} where func gives {own!r}")
            return


def _check_gradient(objective: Objective, searcher: Searcher) -> bool:
    """Compare at one point; False after a warning."""
    evaluator, box = searcher.evaluator, objective.box
    value = _draw_and_evaluate(searcher)
    if evaluator.fenced_grad[len(box.low) :].any():
        raise ValueError(f"{WRONG_GRADIENT} (func writes past its end)")
    if value == math.inf:
        return True
    given = searcher.point.grad[: box.dim]
    rounding = 100 * ROUNDING * abs(value) / _STEPS[0]
    measured = None
    for step in _STEPS:
        (slopes,) = new_vectors(1, box.dim)
        _differences(searcher, value, step, slopes)
        latest = slopes[: box.dim]
        doubt = 0.0 if measured is None else 10 * np.abs(latest - measured)
        measured = latest if measured is None else measured
        allowed = (
            _GRADIENT_ERROR * (np.abs(measured) + 1e-3 * np.abs(measured).max(initial=0)) + rounding + doubt
        )
        wrong = np.flatnonzero(~(np.abs(given - measured) <= allowed))
        if evaluator.stopped or not len(wrong):
            return True
    assert measured is not None
    x = box.from_unit(searcher.point.x[None])[0]
    stretch = box.width * np.where(box.is_log, x[box.axes], 1.0)
    axis, others = wrong[0], ", ".join(map(box.label, box.axes[wrong[1:6]]))
    warnings.warn(
        f"jac: component {box.label(box.axes[axis])} of the gradient disagrees with the values of func"
        f"{f' (and so does component {others})' if others else ''}: "
        f"it is {given[axis] / stretch[axis]:.6g} "
        f"where differences give {measured[axis] / stretch[axis]:.6g}, at x = "
        f"{x.tolist()}; mend it, or leave jac out",
        RuntimeWarning,
        stacklevel=9,
    )
    return False


def _check_periods(objective: Objective, searcher: Searcher) -> None:
    box, x = objective.box, searcher.point.x
    for axis in np.flatnonzero(box.is_periodic):
        uniform_point(searcher.stream, searcher.dim, x)
        values = []
        for place in (0.25, 0.75 - 1e-12, 0.37, 0.58):  # the two ends, and two points between
            x[axis] = place
            values.append(own_value(searcher.evaluator, x))
        allowed = (
            _PERIOD_ERROR * np.ptp(values) + 1e-9 * abs(values[0]) if np.isfinite(values).all() else math.inf
        )
        if allowed < math.inf and abs(values[0] - values[1]) > allowed:
            raise ValueError(
                f"bounds[{box.label(box.axes[axis])}] is Periodic, but func is {values[0]:.9g} at one end "
                f"and {values[1]:.9g} at the other; give a whole period, or plain bounds"
            )


def check_objective(objective: Objective, searcher: Searcher, key: int, budget: int) -> None:
    """Give up a tape that is wrong, refuse a box that is too short, and warn of a wrong gradient."""
    searcher.stream.state = key
    searcher.evaluator.allowance = budget
    if budget >= _BUDGET_SHARE * 4 * objective.box.is_periodic.sum():
        _check_periods(objective, searcher)
    if objective.source == Source.TAPE:
        _check_tape(objective, searcher, max(min(_TAPE_POINTS, budget // _BUDGET_SHARE // 2), 1))
    if objective.is_compiled and objective.source != Source.TAPE and budget >= _BUDGET_SHARE * len(_FENCES):
        _check_fence(searcher)
    if objective.gradient == "user":
        for _ in range(min(_GRADIENT_POINTS, budget // _BUDGET_SHARE // (2 * searcher.dim + 1))):
            if not _check_gradient(objective, searcher):
                break
