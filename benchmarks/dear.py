"""Dear and noisy objectives beside a SciPy loop: ``python -m benchmarks.dear [TABLE ...]``.

It needs the `models` extra. Every figure is a count, so the load of the machine does not matter.
"""

import functools
import statistics
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

import fastadapt
from fastadapt.problems._catalogue import SUITE
from testbed.dear.case import Case
from testbed.dear.limits import TARGETS, nearest_in_l1_ball, within_l1_ball
from testbed.dear.models import MODELS
from testbed.truth import score, true_minima
from testbed.unexplored import reference_run

from .shared.libraries import LIBRARIES
from .shared.report import digits, run_sections

Rows = Iterator[dict[str, Any]]
Maker = Callable[[], Case]

BUDGETS, MOST_CALLS = (300, 1000, 3000), 40_000
_SEEDS, _SEEDS_ALONE = range(20), range(5)


def _each(work: Callable[[int], Any], seeds: Iterable[int]) -> Any:
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        return np.array(list(pool.map(work, seeds)))


def _answers(make: Maker, seed: int) -> list[list[int]]:
    """For each budget: ours, ours in half of it, and the loop's."""
    case = make()

    def ours(budget: int) -> int:
        result = case.run(seed, max_evals=budget)
        return case.reached([*result.xl, *result.candidates])

    return [[ours(budget), ours(budget // 2), case.reached(case.loop(budget, seed))] for budget in BUDGETS]


def budgets() -> Rows:
    """Known answers that were reached: ours, (ours in half the calls) and the loop's."""
    shares = []
    for make in MODELS + LIBRARIES:
        count, means = make().count, _each(functools.partial(_answers, make), _SEEDS).mean(axis=0)
        shares.append(100 * means / count)
        cells = ("{:.2f} ({:.2f}) : {:.2f}".format(*row) for row in means)
        yield {"case": make.__name__, "answers": count} | dict(zip(map(str, BUDGETS), cells, strict=True))
    cells = ("{:.0f}% ({:.0f}%) : {:.0f}%".format(*row) for row in np.mean(shares, axis=0))
    yield {"case": "mean share", "answers": ""} | dict(zip(map(str, BUDGETS), cells, strict=True))


def _run_alone(make: Maker, seed: int) -> tuple[float, ...]:
    case = make()
    result = case.run(seed, max_evals=MOST_CALLS)
    is_right = result.success and case.reached(result.xl) == case.count
    return (
        is_right,
        case.false_rows(result),
        len(result.xl),
        (~result.isolated).sum(),
        result.nfev,
        result.noise,
    )


def alone() -> Rows:
    means = []
    for make in MODELS + LIBRARIES:
        right, false, rows, flat, calls, noise = _each(functools.partial(_run_alone, make), _SEEDS_ALONE).T
        means.append(calls.mean())
        row = {
            "case": make.__name__,
            f"success with all answers, of {len(_SEEDS_ALONE)}": int(right.sum()),
            "false rows": int(false.sum()),
            "rows": digits(rows.mean()),
            "of which flat": digits(flat.mean()),
            "noise": digits(np.median(noise), 1),
            "most calls": int(calls.max()),
            "mean calls": round(means[-1]),
        }
        yield row
    yield dict.fromkeys(row, "") | {
        "case": "geometric mean",
        "mean calls": round(statistics.geometric_mean(means)),
    }


def _as_plain_python(name: str, jac: bool, ends: Any, shares: Any, seed: int) -> tuple[float, ...]:
    problem, truth = fastadapt.problems.get(name), true_minima(name)
    grad = np.zeros(len(problem.bounds))

    def func(x: Any) -> Any:
        value = problem.func(x, grad)
        return (value, grad) if jac else value

    result = fastadapt.solve(func, problem.bounds, jac=jac or None, rng=seed, progress=False)
    found, false = score(result.xl, truth)
    lacking = shares[cKDTree(result.xl).query(ends)[0] > 1e-4].sum()
    waited = 1 - result.found_at.max() / result.nfev
    return found / len(truth), false, lacking <= result.unexplored, result.nfev, waited


def suite() -> Rows:
    """The paper's problems, called as plain Python."""
    references = {name: reference_run(fastadapt.problems.get(name), 2_000_000) for name in SUITE}
    for jac in (False, True):
        runs = [
            _each(functools.partial(_as_plain_python, name, jac, run.xl, run.hits / run.nit), _SEEDS)
            for name, run in references.items()
        ]
        found, false, holds, calls, waited = np.moveaxis(np.array(runs), 2, 0)
        yield {
            "gradient": "given" if jac else "differences",
            "found, %": round(100 * found.mean(), 2),
            "worst problem, %": round(100 * found.mean(axis=1).min(), 1),
            "false rows": int(false.sum()),
            "bound holds, %": round(100 * holds.mean(), 1),
            "calls": round(statistics.geometric_mean(calls.mean(axis=1))),
            "after the last discovery, %": round(100 * waited.mean()),
        }


def _under_the_limit(target: tuple[float, ...], seed: int) -> tuple[float, ...]:
    result = within_l1_ball(target, rng=seed)
    is_right = len(result.xl) == 1 and np.allclose(result.x, nearest_in_l1_ball(target), atol=1e-5)
    return result.success and is_right, result.nfev, result.ncev


def corners() -> Rows:
    """The nearest point of the L1 ball in three variables."""
    for place, target in TARGETS.items():
        right, calls, constraint_calls = _each(functools.partial(_under_the_limit, target), _SEEDS).T
        yield {
            "answer on": place,
            f"right, of {len(_SEEDS)}": int(right.sum()),
            "most nfev": int(calls.max()),
            "most ncev": int(constraint_calls.max()),
        }


if __name__ == "__main__":
    run_sections(budgets, alone, suite, corners)
