"""Before the first round: does the function keep to x, and does each derivative agree with the values?"""

from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Array
from .._linalg.vectors import new_vectors
from .._local.searcher import Searcher
from .._numerics.sampling import uniform_point, uniform_points
from .._objective.agreement import TAPE_POINTS, agrees_on_a_step, derivative_fault, tape_fault
from .._objective.answers import Answerer
from .._objective.constraints import Constraints
from .._objective.evaluator import READS_PAST_END, Evaluator, Source
from .._objective.instance import Instance
from .._objective.mixing import Mixing, mixing
from .._objective.noise.level import value_deviation
from .._objective.objective import Objective, set_fence
from .._objective.values import own_value
from .._warn import warn
from .constraint_survey import with_their_noise
from .servers import Server
from .survey import Survey

_GRADIENT_POINTS = 3  # one alone may lie where a wrong term vanishes
_BUDGET_SHARE = 10  # the checks take one part in this many at most
# Budgets for the test of columns; for trying it so many times; and for batches of eight points, and not two.
_LEAST_FOR_COLUMNS, _LEAST_FOR_TRIES, _TRIES, _LEAST_FOR_EIGHT = 60, 100, 8, 800
_FENCES = (-1e9, 1e9)  # on either side of anything that x is compared with
_PERIOD_ERROR = 1e-4  # of the range of the values: a period typed with five digits passes
_DEVIATIONS = 10  # of the noise, which one table may underestimate twice over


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


def _check_periods(survey: Survey) -> None:
    objective, searcher = survey.objective, survey.searcher
    box, x = objective.box, searcher.point.x

    def value_at(axis: int, place: float) -> float:
        x[axis] = place
        return own_value(searcher.evaluator, x)

    for axis in np.flatnonzero(box.is_periodic).tolist():
        uniform_point(searcher.stream, searcher.dim, x)
        values = [value_at(axis, 0.25), value_at(axis, 0.75 - 1e-12)]
        gap = abs(values[0] - values[1]) if np.isfinite(values).all() else 0.0
        if gap <= 1e-9 * abs(values[0]):  # the rounding of a function that hardly varies
            continue
        values += [value_at(axis, 0.37), value_at(axis, 0.58)]
        if not np.isfinite(values).all() or gap <= _PERIOD_ERROR * np.ptp(values):
            continue
        deviation = survey.deviation_at(x, values[-1])
        noise = deviation and value_deviation(objective.count, deviation, max(values))
        if gap > _DEVIATIONS * noise and not searcher.evaluator.stopped:
            raise ValueError(
                f"bounds[{box.label(box.axes[axis])}] is Periodic, but func is {values[0]:.9g} at one end "
                f"and {values[1]:.9g} at the other; give a whole period, or plain bounds"
            )


def one_point_budget(dim: int) -> int:
    """With this, derivatives are checked at one point."""
    return _BUDGET_SHARE * (2 * dim + 1) + 2 * _BUDGET_SHARE - 1


def _derivative_fault(function: Objective, evaluator: Evaluator, searcher: Searcher, noise: float) -> str:
    count = min(_GRADIENT_POINTS, evaluator.allowance // _BUDGET_SHARE // (2 * searcher.dim + 1))
    faults = (derivative_fault(function, evaluator, x, "its fun", noise) for x in _points(searcher, count))
    return next(filter(None, faults), "")


def _gradient_fault(survey: Survey) -> str:
    """A dear function is compared along one step, and variable by variable only if that fails."""
    objective, searcher, evaluator = survey.objective, survey.searcher, survey.searcher.evaluator
    price = 2 * searcher.dim + 1 if objective.is_compiled else 2
    for x in _points(searcher, min(_GRADIENT_POINTS, evaluator.allowance // _BUDGET_SHARE // price)):
        deviation = survey.law.high
        if not objective.is_compiled and agrees_on_a_step(
            objective, evaluator, x, searcher.stream, deviation
        ):
            continue
        fault = derivative_fault(objective, evaluator, x, "func", deviation)
        if fault and (louder := survey.deviation_at(x, own_value(evaluator, x))) > deviation:
            fault = derivative_fault(objective, evaluator, x, "func", louder)
        if fault:
            return fault
    return ""


def _check_constraints(constraints: Constraints, searcher: Searcher) -> list[int]:
    """A wrong gradient would make rows of points that are no minima, so differences take its place.

    Returns the places of those constraints.
    """
    gate, stream, wrong = searcher.evaluator, searcher.stream.state, []
    before = gate.ncev
    for index, function in constraints.functions.items():
        if function.gradient == "user":
            evaluator, searcher.stream.state = function.new_evaluator(), stream
            evaluator.allowance = gate.allowance
            try:
                fault = _derivative_fault(function, evaluator, searcher, constraints.deviation_of(index))
            finally:
                gate.ncev = max(gate.ncev, before + evaluator.nfev)
            if fault:
                words = f"constraints[{index}], jac: {fault}; differences are used instead"
                warn(words)
                wrong.append(index)
    return wrong


def check_tape(objective: Objective, searcher: Searcher, stream_key: int, budget: int) -> None:
    """Give up a wrong one."""
    searcher.stream.state, searcher.evaluator.allowance = stream_key, budget
    count = max(min(TAPE_POINTS, budget // _BUDGET_SHARE // 2), 1)
    points = new_vectors(count, searcher.dim)
    uniform_points(searcher.stream, searcher.dim, points)
    if fault := tape_fault(objective, searcher.evaluator, points):
        objective.give_up_tape(fault)


def _mixing(answerer: Answerer, rank: int, noise: float, budget: int) -> Mixing:
    tries, most = _TRIES if budget >= _LEAST_FOR_TRIES else 1, 8 if budget >= _LEAST_FOR_EIGHT else 2
    return mixing(answerer.functions[rank], noise, tries, most)


def check_columns(
    model: Instance,
    server: Server,
    gate: Evaluator,
    noise: float | None,
    budget: int,
    tick: Callable[[], bool],
) -> bool:
    """Refuse a function that mixes its points by more than the given noise. False if it was halted."""
    names, before = list(model.functions) * (budget >= _LEAST_FOR_COLUMNS), gate.ncev
    for rank, name in enumerate(names):
        server.order(_mixing, rank, noise if noise and not rank else 0.0, budget)
        try:
            done = [answer() for answer in server.answers(tick)]
        finally:
            server.rest()
        if not done:
            return False
        points, words = done[0]
        gate.nfev += points * (not rank)
        gate.njev += points * (not rank and gate.source == Source.WITH_VALUE)
        gate.ncev = max(gate.ncev, before + points * bool(rank))
        if words:
            raise ValueError(f"vectorized=True: {name} {words}")
    return True


def check_functions(model: Instance, survey: Survey, stream_key: int, budget: int) -> None:
    """Refuse a box that is too short, and give up a wrong derivative."""
    searcher, evaluator, objective = survey.searcher, survey.searcher.evaluator, model.objective
    searcher.stream.state, evaluator.allowance = stream_key, budget
    if objective.box.is_mapped and budget >= _BUDGET_SHARE * 2 * objective.box.is_periodic.sum():
        _check_periods(survey)
    if objective.is_compiled and objective.source != Source.TAPE and budget >= _BUDGET_SHARE * len(_FENCES):
        _check_fence(searcher)
    fault = _gradient_fault(survey) if objective.gradient == "user" else ""
    if fault:
        objective.give_up_jac()
        warn(f"jac: {fault}; differences are used instead")
    if model.constraints is not None:
        model.constraints = with_their_noise(model.constraints, searcher)
        if wrong := _check_constraints(model.constraints, searcher):
            model.constraints = model.constraints.without_jac(wrong)
