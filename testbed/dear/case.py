"""A dear objective, how its answers are recognised, and SciPy on the same job."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

import fastadapt
from fastadapt import Log, Periodic, Result

_TIGHT = {"L-BFGS-B": {"ftol": 1e-15, "gtol": 1e-9}, "SLSQP": {"ftol": 1e-12, "maxiter": 500}}
_SAME_PLACE = 0.02  # of the box: a row from which a tight search stays this near is true,
_LEAST_GAIN = 1e-9  # and so is one from which it gains no more than this share
_SAME_END = 1e-3  # of the box: tight searches that end this near have reached one minimum
_DEVIATIONS = 10  # of the noise: two values that differ by more are plainly not level


@dataclass
class Case:
    """The known answers are `levels`, which are values of `exact`; or else `places`."""

    func: Callable[..., Any]
    bounds: list[Any]
    rival: str  # a method of `minimize`; "trf" for a fit; or "hybr" for roots
    tolerance: float
    levels: Sequence[float] = ()
    places: Sequence[Sequence[float]] = ()
    exact: Callable[..., Any] | None = None  # the function without its noise
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.is_log = np.array([isinstance(side, Log) for side in self.bounds])
        self.is_periodic = np.array([isinstance(side, Periodic) for side in self.bounds])
        self.low, self.high = map(self.to_scaled, np.array([tuple(side) for side in self.bounds], float).T)

    @property
    def count(self) -> int:
        return len(self.levels) or len(self.places)

    def to_scaled(self, x: Any) -> Any:
        return np.log(x, out=np.array(x, float), where=self.is_log)

    def from_scaled(self, u: Any) -> Any:
        return np.exp(u, out=np.array(u, float), where=self.is_log)

    def value_of(self, returned: Any) -> float:
        if self.rival in ("trf", "hybr"):
            return float(np.sum(np.square(returned)))
        return float(returned[0] if self.options.get("jac") else returned)

    def true_value(self, x: Any) -> float:
        return self.value_of((self.exact or self.func)(np.array(x, float)))

    def reached(self, points: Iterable[Any]) -> int:
        """How many of the known answers are among these."""
        found = set()
        for x in points:
            if len(self.levels):
                gaps = np.abs(np.subtract(self.levels, self.true_value(x)))
            else:
                gaps = np.abs(np.subtract(self.places, x)).max(axis=1)
            found |= {int(gaps.argmin())} if gaps.min() <= self.tolerance else set()
        return len(found)

    def run(self, seed: int, **options: Any) -> Result:
        call = {"trf": fastadapt.least_squares, "hybr": fastadapt.roots}.get(self.rival, fastadapt.solve)
        return call(self.func, self.bounds, rng=seed, progress=False, **self.options, **options)

    def search(self, func: Callable[..., Any], start: Any, is_tight: bool = False) -> Any:
        """One of SciPy's, in scaled variables. Returns its end."""
        has_gradient, box = bool(self.options.get("jac")), (self.low, self.high)

        def scaled(u: Any) -> Any:
            returned = func(x := self.from_scaled(u))
            return (returned[0], returned[1] * np.where(self.is_log, x, 1.0)) if has_gradient else returned

        if self.rival == "hybr":
            return optimize.root(scaled, start, method="hybr").x
        if self.rival == "trf":
            tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-13) if is_tight else {}
            return optimize.least_squares(scaled, start, bounds=box, x_scale=self.high - self.low, **tight).x
        limits = self.options.get("constraints", ())
        method = self.rival if not is_tight else "SLSQP" if limits else "L-BFGS-B"
        free = optimize.Bounds(*np.where(self.is_periodic, [[-np.inf], [np.inf]], box))
        more = {
            "jac": has_gradient or None,
            "constraints": limits,
            "options": _TIGHT[method] if is_tight else {},
        }
        return optimize.minimize(scaled, start, method=method, bounds=free, **more).x

    def _settle(self, x: Any) -> tuple[Any, bool]:
        """A tight search on the exact function in a small box. Returns its end, and whether it goes on."""
        start, room = self.to_scaled(x), _SAME_PLACE * (self.high - self.low)
        near = copy.copy(self)
        near.low = np.where(self.is_periodic, start - room, np.maximum(start - room, self.low))
        near.high = np.where(self.is_periodic, start + room, np.minimum(start + room, self.high))
        near.is_periodic = np.zeros(len(start), bool)
        end = near.search(self.exact or self.func, start.clip(near.low, near.high), is_tight=True)
        gain = self.true_value(x) - self.true_value(self.from_scaled(end))
        has_gained = gain > _LEAST_GAIN * abs(self.true_value(x))
        return self.from_scaled(end), bool((np.abs(end - start) > 0.99 * room).any() and has_gained)

    def _error_near(self, x: Any) -> float:
        """The root mean square of the true error of the values, in that small box."""
        shares = np.random.default_rng(0).uniform(-_SAME_PLACE, _SAME_PLACE, (50, len(x)))
        points = self.from_scaled(
            (self.to_scaled(x) + shares * (self.high - self.low)).clip(self.low, self.high)
        )
        return float(
            np.sqrt(np.mean([(self.value_of(self.func(y)) - self.true_value(y)) ** 2 for y in points]))
        )

    def false_rows(self, result: Result) -> int:
        """Those that descend, on the exact function, to the minimum of another or to one plainly lower."""
        if self.rival == "hybr":
            return sum(not self.reached([x]) for x in result.xl)
        false, ends = 0, np.zeros((0, len(self.low)))
        for x in result.xl:
            end, is_far = self._settle(x)
            goes_on = is_far
            while goes_on:
                end, goes_on = self._settle(end)
            fall = self.true_value(x) - self.true_value(end)
            is_lower = is_far and (self.exact is None or fall > _DEVIATIONS * self._error_near(x))
            gaps = np.abs(ends - self.to_scaled(end)) / (self.high - self.low)
            false += is_lower or bool((gaps.max(axis=1) < _SAME_END).any())
            ends = np.vstack([ends, self.to_scaled(end)])
        return false

    def is_feasible(self, x: Any) -> bool:
        return all(np.all(limit["fun"](x) >= -1e-4) for limit in self.options.get("constraints", ()))

    def loop(self, budget: int, seed: int) -> list[Any]:
        """Searches from uniform starts until the calls are spent. Returns the best point of each."""
        rng, bests, calls = np.random.default_rng(seed), [], iter(range(budget))

        def counted(x: Any) -> Any:
            if next(calls, None) is None:
                raise _SpentError
            returned = self.func(x.copy())
            if self.value_of(returned) < bests[-1][0] and self.is_feasible(x):
                bests[-1] = self.value_of(returned), x.copy()
            return returned

        with contextlib.suppress(_SpentError):
            while True:
                bests.append((math.inf, None))
                self.search(counted, rng.uniform(self.low, self.high))
        return [x for _, x in bests if x is not None]


class _SpentError(Exception):
    pass
