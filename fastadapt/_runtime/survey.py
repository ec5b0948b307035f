"""Before the first round: is the function noisy?"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._arrays import Array
from .._linalg.vectors import new_vectors
from .._local.solver import Searcher
from .._numerics.sampling import Stream, random_direction, uniform_point
from .._objective.evaluator import ROUNDING
from .._objective.noise.level import Noise, NoiseLaw, assume_noise, hunt, measure_noise
from .._objective.objective import Objective, is_built_in
from .._objective.values import own_value
from .._tuning.noise import FAR, TYPICAL_WIDTH

TRIES = 4  # to draw a point at which the function is defined
_FINEST = 1e-11  # of the box: the spacing of a first glance
_LINES = 3  # along which a compiled model is searched for jumps
LEAST_BUDGET = 40  # calls: fewer are better spent on a descent


def looks_smooth(beside: Callable[[float], Any], values: Any, least_step: float) -> Any:
    """Near values must differ, and lie on a line. It judges a float, or each entry of an array."""
    spacing = max(_FINEST, 16 * least_step)
    near, middle, far = (beside(spacing * place) - values for place in (1.0, 2.3, 4.0))
    allowed = 0.01 * abs(far) + 25 * ROUNDING * abs(values)
    return (far != 0) & (abs(near - far / 4) <= allowed) & (abs(middle - 2.3 * far / 4) <= allowed)


class Survey:
    """It fills in the law. A function without noise pays four calls, and a compiled one no compiling."""

    def __init__(self, objective: Objective, searcher: Searcher, law: NoiseLaw) -> None:
        self.objective, self.searcher, self.law = objective, searcher, law

    @functools.cached_property
    def _stream(self) -> Stream:
        return Stream()

    @functools.cached_property
    def _x(self) -> Array:
        return new_vectors(1, self.searcher.dim)[0]

    @functools.cached_property
    def _way(self) -> Array:
        return np.zeros_like(self._x)

    @functools.cached_property
    def _noise(self) -> Noise:
        return Noise(self.searcher.evaluator, self.law, self.objective.is_ordered)

    def _value_beside(self, length: float) -> float:
        return own_value(self.searcher.evaluator, self._x + length * self._way)

    def _draw(self) -> float:
        """A point, with a direction that leads into the box. Returns its value."""
        dim, value = self.searcher.dim, math.inf
        for _ in range(TRIES):
            uniform_point(self._stream, dim, self._x)
            random_direction(self._stream, dim, self._way)
            np.copysign(self._way, 0.5 - self._x, self._way)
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
            for line in range(_LINES if objective.has_inner_solver and not law.is_given else 0):
                value = self._draw() if line else value
                if not law.is_noisy and value < math.inf:
                    self._take_scale(value)
                    hunt(self._noise, self._x, value, self._way, 2)
                    self._keep(value)
            if law.is_noisy and value < math.inf:
                self._take_scale(value)
                law.fall += 10 * assume_noise(self._noise, value)

    @contextlib.contextmanager
    def _evaluator_as_it_was(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.searcher.evaluator.noise = self.searcher.evaluator.least_noise = 0.0

    def deviation_at(self, x: Array, value: float) -> float:
        """For a check that is about to complain: measured afresh, jumps too, unless it was given."""
        noise, objective = self._noise, self.objective
        if self.law.is_given or is_exact(objective):
            return self.law.high
        with self._evaluator_as_it_was():
            self._x[:], noise.is_measured = x, False
            random_direction(self._stream, self.searcher.dim, self._way)
            np.copysign(self._way, 0.5 - x, self._way)
            measure_noise(noise, self._x, value, self._stream)
            if not noise.is_measured and (objective.has_inner_solver or not objective.is_compiled):
                self._take_scale(value)
                hunt(noise, self._x, value, self._way, 2)
        return max(noise.deviation if noise.is_measured else 0.0, self.law.high)


def is_exact(objective: Objective) -> bool:
    tape = objective.recording
    return is_built_in(objective.func) or (tape is not None and (objective.jac == "ad" or not tape.rounds))


def needs_survey(objective: Objective, law: NoiseLaw, budget: int) -> bool:
    """Noise that was given still needs the function's scale beside it."""
    is_open = law.is_noisy or not (law.is_given or is_exact(objective))
    return is_open and objective.box.dim > 0 and budget >= LEAST_BUDGET
