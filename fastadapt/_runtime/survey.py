"""A survey before the first round, of whether the function or any constraint is noisy."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._arrays import Array, Mask
from .._linalg.vectors import new_vectors
from .._local.noisy.constraints import ConstraintNoise, measure_deviations
from .._local.solver import Searcher
from .._local.sqp.restoration import restore
from .._local.sqp.subproblem import Sqp
from .._numerics.sampling import Stream, random_direction, uniform_point
from .._objective.constraint_rows import ConstraintRows, measure
from .._objective.constraints import Constraints
from .._objective.evaluator import ROUNDING
from .._objective.noise.level import Noise, NoiseLaw, assume_noise, hunt, measure_noise
from .._objective.objective import Objective, is_built_in
from .._objective.values import own_value
from .._tuning import survey as tuned
from .._tuning.noise import FAR, FINEST_SPACING, ROUNDINGS, SMOOTH_SHARE, TYPICAL_WIDTH
from .._tuning.restoration import RETURNS


def looks_smooth(beside: Callable[[float], Any], values: Any, least_step: float) -> Any:
    """Whether values close by differ and lie on a line. It judges a float, or each entry of an array."""
    spacing = max(FINEST_SPACING, tuned.LEAST_STEPS * least_step)
    near, middle, far = (beside(spacing * place) - values for place in (1.0, 2.3, 4.0))
    allowed = SMOOTH_SHARE * abs(far) + ROUNDINGS * ROUNDING * abs(values)
    return (far != 0) & (abs(near - far / 4) <= allowed) & (abs(middle - 2.3 * far / 4) <= allowed)


def _draw_inward_direction(stream: Stream, dim: int, x: Array, out: Array) -> None:
    random_direction(stream, dim, out)
    np.copysign(out, 0.5 - x, out)


class Survey:
    """Fills in the noise law. A function without noise pays four calls, and no kernel is compiled for it."""

    def __init__(self, objective: Objective, searcher: Searcher, law: NoiseLaw) -> None:
        self.objective, self.searcher, self.law = objective, searcher, law
        self._stream, (self._x, self._way) = Stream(), new_vectors(2, searcher.dim)

    @functools.cached_property
    def _noise(self) -> Noise:
        return Noise(self.searcher.evaluator, self.law, self.objective.is_ordered)

    def _value_beside(self, length: float) -> float:
        return own_value(self.searcher.evaluator, self._x + length * self._way)

    def _draw(self) -> float:
        """Draw a point, and a direction that leads into the box. Returns the point's value."""
        dim, value = self.searcher.dim, math.inf
        for _ in range(tuned.TRIES):
            uniform_point(self._stream, dim, self._x)
            _draw_inward_direction(self._stream, dim, self._x, self._way)
            if (value := self._value_beside(0.0)) < math.inf:
                break
        return value

    def _take_scale(self, value: float) -> None:
        change = abs(self._value_beside(FAR) - value) * TYPICAL_WIDTH / FAR
        self.law.fall = max(self.law.fall, change if change < math.inf else 0.0)

    def _keep(self, value: float) -> None:
        noise, law = self._noise, self.law
        if noise.is_measured and noise.deviation > law.high:
            law.high_value, law.high, law.is_rough = value, noise.deviation, noise.is_rough
            law.shape[:] = noise.shape[: len(law.shape)]

    def take(self, stream_key: int) -> None:
        objective, law, least_step = self.objective, self.law, self.searcher.evaluator.least_step
        self._stream.state = ~stream_key
        if (value := self._draw()) == math.inf:
            return
        with self._evaluator_as_it_was():
            if not law.is_given and not looks_smooth(self._value_beside, value, least_step):
                measure_noise(self._noise, self._x, value, self._stream)
                self._keep(value)
            for line in range(tuned.LINES if objective.has_inner_solver and not law.is_given else 0):
                value = self._draw() if line else value
                if not law.is_noisy and value < math.inf:
                    self._take_scale(value)
                    hunt(self._noise, self._x, value, self._way, 2)
                    self._keep(value)
            if law.is_noisy and value < math.inf:
                self._take_scale(value)
                law.fall += tuned.FALL_IN_NOISE * assume_noise(self._noise, value)

    @contextlib.contextmanager
    def _evaluator_as_it_was(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.searcher.evaluator.noise = self.searcher.evaluator.least_noise = 0.0

    def deviation_at(self, x: Array, value: float) -> float:
        """The noise at x, jumps included, for a test that is about to fail. Given noise is not measured."""
        noise, objective = self._noise, self.objective
        if self.law.is_given or is_exact(objective):
            return self.law.high
        with self._evaluator_as_it_was():
            self._x[:], noise.is_measured = x, False
            _draw_inward_direction(self._stream, self.searcher.dim, x, self._way)
            measure_noise(noise, self._x, value, self._stream)
            if not noise.is_measured and (objective.has_inner_solver or not objective.is_compiled):
                self._take_scale(value)
                hunt(noise, self._x, value, self._way, 2)
        return max(noise.deviation if noise.is_measured else 0.0, self.law.high)


def is_exact(objective: Objective) -> bool:
    tape = objective.recording
    return is_built_in(objective.func) or (tape is not None and (objective.jac == "ad" or not tape.rounds))


def needs_survey(objective: Objective, law: NoiseLaw) -> bool:
    """Whether to survey the function. Even with noise that was given, its scale must be measured."""
    is_open = law.is_noisy or not (law.is_given or is_exact(objective))
    return is_open and objective.box.dim > 0


def _draw(rows: ConstraintRows, searcher: Searcher, x: Array) -> bool:
    """Draw a point at which the constraints are defined; False if none turns up."""
    for _ in range(tuned.TRIES):
        uniform_point(searcher.stream, rows.dim, x)
        if measure(rows, x, False):
            return True
    return False


def _approach(rows: ConstraintRows, x: Array) -> bool:
    """Move x to the feasible set, if the budget allows. Far from it, a huge value hides its last digits."""
    gate, budget = rows.gate, rows.gate.allowance
    if budget < tuned.LEAST_FOR_APPROACH:
        return True
    gate.allowance = int(tuned.CONSTRAINT_SHARE * budget)
    restore(Sqp(rows), x, RETURNS)
    gate.allowance, gate.stopped = budget, False
    return measure(rows, x, False)


def _suspects(rows: ConstraintRows, searcher: Searcher, x: Array) -> Mask:
    """The constraints that do not look smooth at x, where they were last measured."""

    def values_beside(length: float) -> Array:
        return rows.values.copy() if measure(rows, x + length * way, False) else np.full(rows.count, np.nan)

    (way,) = new_vectors(1, rows.dim)
    _draw_inward_direction(searcher.stream, rows.dim, x, way)
    is_smooth = looks_smooth(values_beside, rows.values.copy(), rows.gate.least_step)
    return ~is_smooth & (np.arange(rows.count) >= len(rows.matrix))


def _measure_noise_at(gauge: ConstraintNoise, x: Array) -> None:
    """Measure the noise of the wanted constraints; and then again, with their normals, of all noisy ones.

    The largest deviation counts. A search can correct one that is too large, but not one that is too small.
    """
    rows, known = gauge.rows, gauge.rows.deviations.copy()
    rows.normals[:] = 0.0
    measure_deviations(gauge, x)
    gauge.is_wanted[:] = (first := np.maximum(rows.deviations, known)) > 0
    if first.any():
        if measure(rows, x, True):
            measure_deviations(gauge, x)
        np.maximum(rows.deviations, first, out=rows.deviations)
        gauge.is_wanted[:] = first == 0


def _measure_constraints(rows: ConstraintRows, searcher: Searcher) -> None:
    """Try several places, as a constraint may be level at the first and show its noise elsewhere."""
    (x,) = new_vectors(1, rows.dim)
    has_place = _draw(rows, searcher, x) and _approach(rows, x)
    if not (has_place and (suspects := _suspects(rows, searcher, x)).any()):
        return
    gauge = ConstraintNoise(rows)
    for tried in range(1, tuned.PLACES_IN_NOISE + 1):
        if not rows.deviations.any():
            gauge.is_wanted[:] = suspects
        _measure_noise_at(gauge, x)
        is_open = tried < tuned.PLACES or rows.deviations.any()
        has_calls = rows.gate.ncev < tuned.CONSTRAINT_SHARE * rows.gate.allowance
        if not (is_open and has_calls and _draw(rows, searcher, x)):
            break


def survey_constraints(constraints: Constraints, searcher: Searcher) -> Constraints:
    """A copy of the constraints that knows their noise; or the same ones, if they have none."""
    gate, are_exact = searcher.evaluator, all(map(is_exact, constraints.functions.values()))
    if are_exact or not gate.dim or gate.allowance < tuned.LEAST_BUDGET:
        return constraints
    rows = constraints.new_rows()
    rows.gate, own, gate.inner = gate, gate.inner, rows.functions
    _measure_constraints(rows, searcher)
    gate.inner = own  # an exception skips this, so that its note can say which call raised it
    noise = [*rows.deviations.tolist(), *(function.step for function in rows.functions)]
    return constraints.in_noise(noise) if rows.deviations.any() else constraints
