"""The tests of the user's functions before the first round.

Does the function keep to x, and to its periods? Does it keep the points of a batch apart? Do its tape and its
derivatives agree with its values? `budget` limits the calls, of which the tests take only a part.
"""

from collections.abc import Iterator

import numpy as np

from .._arrays import Array
from .._linalg.vectors import new_vectors
from .._local.solver import Searcher
from .._numerics.sampling import uniform_point, uniform_points
from .._objective.agreement import derivative_fault, tape_fault
from .._objective.answers import Answerer
from .._objective.constraints import Constraints
from .._objective.evaluator import Evaluator
from .._objective.instance import Instance
from .._objective.mixing import mixing_fault
from .._objective.noise.level import value_deviation
from .._objective.objective import Objective
from .._objective.units import READS_PAST_END
from .._objective.values import own_value
from .._tuning import inputs as tuned
from .._warn import warn
from .servers import Server, Tick
from .survey import Survey, survey_constraints

_FENCES = (-1e9, 1e9)  # these lie on either side of anything that x is compared with


def _affordable(budget: int, most: int) -> int:
    """The number of points for a test that takes two calls at each."""
    return min(most, budget // tuned.BUDGET_PARTS // 2)


def _check_fence(searcher: Searcher) -> None:
    """Refuse a compiled function that reads beyond the ends of x.

    The NaN that lies there shows in arithmetic, but not in a comparison. So other numbers are put there.
    """
    evaluator = searcher.evaluator

    def value_with(fence: float) -> float:
        evaluator.units.set_fence(fence)
        return own_value(evaluator, searcher.point.x)

    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    values = [value_with(fence) for fence in _FENCES]
    # A function with random noise also gives two values, but does not repeat them.
    if values[0] != values[1] and values * 2 == [value_with(fence) for fence in _FENCES * 2]:
        raise IndexError(READS_PAST_END)
    evaluator.units.set_fence()


def _check_periods(survey: Survey) -> None:
    """Refuse a function that differs at the two ends of a period, which lie at 1/4 and 3/4 of the cube."""
    objective, searcher = survey.objective, survey.searcher
    box, x = objective.box, searcher.point.x

    def value_at(axis: int, place: float) -> float:
        x[axis] = place
        return own_value(searcher.evaluator, x)

    for axis in np.flatnonzero(box.is_periodic).tolist():
        uniform_point(searcher.stream, searcher.dim, x)
        values = [value_at(axis, 0.25), value_at(axis, 0.75 - 1e-12)]
        gap = abs(values[0] - values[1]) if np.isfinite(values).all() else 0.0
        if gap <= 1e-9 * abs(values[0]):  # this much is rounding, even if the function hardly varies
            continue
        values += [value_at(axis, 0.37), value_at(axis, 0.58)]
        if not np.isfinite(values).all() or gap <= tuned.PERIOD_ERROR * np.ptp(values):
            continue
        deviation = survey.deviation_at(x, values[-1])
        noise = deviation and value_deviation(objective.count, deviation, max(values))
        if gap > tuned.DEVIATIONS * noise and not searcher.evaluator.stopped:
            raise ValueError(
                f"bounds[{box.label(box.axes[axis])}] is Periodic, but func is {values[0]:.9g} at one end "
                f"and {values[1]:.9g} at the other; give a whole period, or plain bounds"
            )


def one_point_budget(dim: int) -> int:
    """A budget with room to compare a derivative with the values, even variable by variable."""
    return tuned.BUDGET_PARTS * (2 * dim + 3)


def _jac_points(searcher: Searcher) -> Iterator[Array]:
    for _ in range(_affordable(searcher.evaluator.allowance, tuned.JAC_POINTS)):
        uniform_point(searcher.stream, searcher.dim, searcher.point.x)
        yield searcher.point.x


def _gradient_fault(survey: Survey) -> str:
    """Words if the objective's derivative is wrong; or nothing. Noise may be louder at the point at fault."""
    objective, searcher, evaluator = survey.objective, survey.searcher, survey.searcher.evaluator
    for x in _jac_points(searcher):
        fault = derivative_fault(objective, evaluator, x, searcher.stream, "func", survey.law.high)
        if fault and (louder := survey.deviation_at(x, own_value(evaluator, x))) > survey.law.high:
            fault = derivative_fault(objective, evaluator, x, searcher.stream, "func", louder)
        if fault:
            return fault
    return ""


def _wrong_constraints(constraints: Constraints, searcher: Searcher) -> list[int]:
    """Warn of each constraint whose derivative is wrong, and return their places."""
    gate, stream, wrong = searcher.evaluator, searcher.stream, []
    before, first_state = gate.ncev, stream.state
    for index, function in constraints.functions.items():
        if function.gradient == "user":
            evaluator, noise = function.new_evaluator(), constraints.deviation_of(index)
            evaluator.allowance, stream.state = gate.allowance, first_state
            try:
                for x in _jac_points(searcher):
                    if fault := derivative_fault(function, evaluator, x, stream, "its fun", noise):
                        warn(f"constraints[{index}], jac: {fault}; differences are used instead")
                        wrong.append(index)
                        break
            finally:
                gate.ncev = max(gate.ncev, before + evaluator.nfev)
    return wrong


def check_tape(objective: Objective, searcher: Searcher, stream_key: int, budget: int) -> None:
    """Give up a tape that disagrees with its function."""
    searcher.stream.state, searcher.evaluator.allowance = stream_key, budget
    points = new_vectors(max(_affordable(budget, tuned.TAPE_POINTS), 1), searcher.dim)
    uniform_points(searcher.stream, searcher.dim, points)
    if fault := tape_fault(objective, searcher.evaluator, points):
        objective.give_up_tape(fault)


def _mixing_fault(answerer: Answerer, rank: int, noise: float, allowance: int) -> tuple[str, int]:
    """A job for a server, since the function may be meant to run only on the workers."""
    return mixing_fault(answerer.functions[rank], noise, allowance)


def check_columns(
    instance: Instance, server: Server, gate: Evaluator, noise: float | None, budget: int, tick: Tick
) -> bool:
    """Refuse a function that mixes its points by more than the given noise. False if `tick` halted it."""
    before = gate.ncev
    for rank, name in enumerate(instance.functions):
        server.order(_mixing_fault, rank, noise if noise and not rank else 0.0, budget // tuned.BUDGET_PARTS)
        try:
            done = [answer() for answer in server.answers(tick)]
        finally:
            server.rest()
        if not done:
            return False
        words, points = done[0]
        gate.nfev += points * (not rank)
        gate.njev += points * (not rank) * instance.objective.gradients_a_call
        gate.ncev = max(gate.ncev, before + points * bool(rank))
        if words:
            raise ValueError(f"vectorized=True: {name} {words}")
    return True


def check_functions(instance: Instance, survey: Survey, stream_key: int, budget: int) -> None:
    """Refuse a box that does not fit the function, and give up any wrong derivative."""
    searcher, objective, allowance = survey.searcher, instance.objective, budget // tuned.BUDGET_PARTS
    searcher.stream.state, searcher.evaluator.allowance = stream_key, budget
    if objective.box.is_mapped and allowance >= 2 * objective.box.is_periodic.sum():
        _check_periods(survey)
    if objective.is_compiled and not objective.has_tape and allowance >= len(_FENCES):
        _check_fence(searcher)
    if objective.gradient == "user" and (fault := _gradient_fault(survey)):
        objective.give_up_jac()
        warn(f"jac: {fault}; differences are used instead")
    if instance.constraints is not None:
        instance.constraints = survey_constraints(instance.constraints, searcher)
        if wrong := _wrong_constraints(instance.constraints, searcher):
            instance.constraints = instance.constraints.without_jac(wrong)
