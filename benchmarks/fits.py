"""`curve_fit` on NIST's problems, beside SciPy and lmfit, and on long data: ``python -m benchmarks.fits``.

The table beside other tools needs lmfit, from the `models` extra.
"""

import contextlib
import functools
import itertools
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
import scipy.optimize

import fastadapt
from testbed import curves, nist

from .shared.report import digits, run_sections, seconds

Rows = Iterator[dict[str, Any]]

BUDGET, _SEEDS = 20_000, range(10)  # calls, for each tool and seed
_REACHED = 1e-4  # of the best sum of squares
_MOST_CALLS = 1_000_000  # for a whole run: ENSO and the rational models have thousands of fits


def _bounds(box: list[Any]) -> Any:
    """Two pairs would be ambiguous."""
    return scipy.optimize.Bounds(*np.transpose(box))


def certified() -> Rows:
    """Digits of the first row, in the worst parameter and the worst error."""
    for name in nist.NAMES:
        data, row = nist.dataset(name), {"problem": name}
        for way, model in (("compiled", numba.njit(data.model)), ("plain", data.model)):
            result = fastadapt.curve_fit(
                model, data.x, data.y, _bounds(data.box()), rng=0, max_evals=_MOST_CALLS
            )
            row[way] = "{:.1f}, {:.1f}".format(*data.digits(result.x, result.stderr[0]))
            row[f"{way}: rows"] = f"{len(result.xl)}{'' if result.success else '+'}"
        yield row


class _Stop(BaseException):
    """No tool catches it."""


def _ours(model: Callable[..., Any], curve: curves.Curve, rng: Any) -> None:
    fastadapt.curve_fit(model, curve.x, curve.y, _bounds(curve.box), rng=rng, progress=False)


def _guesses(is_bounded: bool, model: Callable[..., Any], curve: curves.Curve, rng: Any) -> None:
    ends = np.transpose(curve.box)
    while True:
        with contextlib.suppress(RuntimeError, ValueError):
            options = {"bounds": ends} if is_bounded else {}
            scipy.optimize.curve_fit(model, curve.x, curve.y, rng.uniform(*ends), **options)


def _evolution(model: Callable[..., Any], curve: curves.Curve, rng: Any) -> None:
    import lmfit

    def residuals(given: Any) -> Any:
        values = model(curve.x, *given.valuesdict().values())
        return np.nan_to_num(values - curve.y, nan=1e100).clip(-1e100, 1e100)

    parameters = lmfit.Parameters()
    for k, (low, high) in enumerate(curve.box):
        parameters.add(f"b{k}", (low + high) / 2, min=low, max=high)
    while True:
        lmfit.minimize(residuals, parameters, "differential_evolution", seed=int(rng.integers(2**31)))


# All but the first start again until the budget is spent.
TOOLS = {
    "fastadapt": _ours,
    "curve_fit, bounds": functools.partial(_guesses, True),
    "curve_fit, none": functools.partial(_guesses, False),
    "lmfit": _evolution,
}


def race(tool: str, curve: curves.Curve, seed: int) -> tuple[bool, int, float]:
    """Whether a call reached the best sum of squares, and the calls and seconds up to that, or to the end."""
    calls, has_reached = 0, False
    goal = curve.best * (1 + _REACHED) + 1e-20 * (curve.y @ curve.y)

    def model(x: Any, *parameters: float) -> Any:
        nonlocal calls, has_reached
        values, calls = curve.model(x, *parameters), calls + 1
        has_reached = bool(np.sum((values - curve.y) ** 2) <= goal)
        if has_reached or calls == BUDGET:
            raise _Stop
        return values

    began = time.perf_counter()
    with contextlib.suppress(_Stop):
        TOOLS[tool](model, curve, np.random.default_rng(seed))
    return has_reached, calls if has_reached else BUDGET, time.perf_counter() - began


def _cell(runs: list[tuple[bool, int, float]]) -> str:
    reached, calls, times = zip(*runs, strict=True)
    milliseconds = digits(1e3 * statistics.geometric_mean(times), 2)
    return f"{np.mean(reached):.0%}, {statistics.geometric_mean(calls):.0f}, {milliseconds:g}"


def rivals() -> Rows:
    """The share of runs that reach the best fit, and geometric means of the calls and the milliseconds."""
    groups = {"NIST": {name: curves.of_nist(name) for name in nist.NAMES}, "others": curves.others()}
    for tool in TOOLS:  # to compile and to import
        race(tool, groups["NIST"]["Misra1a"], 0)
    for group, problems in groups.items():
        totals: dict[str, list[Any]] = {tool: [] for tool in TOOLS}
        for name, curve in problems.items():
            for seed, tool in itertools.product(_SEEDS, TOOLS):
                totals[tool].append(race(tool, curve, seed))
            yield {"problem": name} | {tool: _cell(runs[-len(_SEEDS) :]) for tool, runs in totals.items()}
        yield {"problem": f"**{group}**"} | {tool: _cell(runs) for tool, runs in totals.items()}


def long_data() -> Rows:
    """Whole runs, with their errors. The memory is the peak of Python's and NumPy's, in a run of its own."""
    for way, model in (("compiled", numba.njit(curves.decay)), ("plain", curves.decay)):
        curves.fit_decay(model, 1000)
        for count in (100_000, 1_000_000):
            results: list[Any] = []
            taken = seconds(lambda: results.append(curves.fit_decay(model, count)))  # noqa: B023
            tracemalloc.start()
            curves.fit_decay(model, count, max_evals=500)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield {
                "model": way,
                "points": count,
                "calls": results[0].nfev,
                "s": digits(taken),
                "MiB": peak >> 20,
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the models overflow in parts of their boxes
    run_sections(certified, rivals, long_data)
