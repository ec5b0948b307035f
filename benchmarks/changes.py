"""What a change to the search does. Run ``python -m benchmarks.changes record FILE [PATTERN [SEEDS]]`` before
and after it, and then ``python -m benchmarks.changes compare BEFORE AFTER``.

It solves the paper's problems, the known systems, and the random families of `testbed.families` in each of
their forms. PATTERN is a regular expression for names such as "fit, python 300". Every figure is a count.
"""

import functools
import json
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fastadapt
from fastadapt.problems._catalogue import SUITE
from testbed import families, systems
from testbed.truth import score, true_minima

from .shared.report import show

Record = dict[str, list[dict[str, float]]]

# A row matches a known one within these shares of the box, or a flat one within these heights.
_NEAR, _NEAR_IN_NOISE, _NEAR_IF_UNCHECKED = 1e-4, 0.04, 2e-3
_LEVEL, _LEVEL_IN_NOISE = 1e-6, 0.02


def _member(family: Any, seed: int) -> families.Member:
    return family(np.random.default_rng([seed, *family.__name__.encode()]))


@functools.cache
def _reference(family: Any, seed: int) -> tuple[Any, Any, Any]:
    """The places and values of a far longer run on the compiled function, and which rows go by value."""
    call, func, bounds, args, options = _member(family, seed)
    known = call(func, bounds, args=args, rng=seed + 1000, max_unexplored=2e-3, max_evals=10**6, **options)
    count = 1 if family is families.ring else None
    return known.xl[:count], known.funl[:count], ~known.isolated[:count] | ("key" in options)


def _matches(result: fastadapt.Result, known: tuple[Any, Any, Any], is_noisy: bool) -> int:
    """The number of known rows that a result has."""
    near, level = (_NEAR_IN_NOISE, _LEVEL_IN_NOISE) if is_noisy else (_NEAR, _LEVEL)
    (places, values, goes_by_value), is_free = known, np.ones(len(known[0]), bool)
    for x, value, is_isolated in zip(result.xl, result.funl, result.isolated, strict=True):
        gaps = np.abs((places - x) / np.ptp(result.bounds, axis=1)).max(axis=1) / near
        gaps = np.where(goes_by_value | ~is_isolated, np.abs(values - value) / level, gaps)
        gaps[~is_free] = np.inf
        if gaps.min(initial=np.inf) <= 1:
            is_free[gaps.argmin()] = False
    return int(np.count_nonzero(~is_free))


def _counts(result: fastadapt.Result, found: int, known: int, batches: int = 0) -> dict[str, float]:
    return {
        "recall": found / known if known else 1.0,
        "reached": found / known if known else 1.0,  # by a row or by a candidate
        "other rows": len(result.xl) - found,
        "success": int(result.success),
        "proven": int(result.proven),
        "calls": result.nfev + result.ncev,
        "batches": batches,
    }


def _of_family(family: Any, form: str, seed: int) -> dict[str, float]:
    known, (result, batches) = _reference(family, seed), families.run(_member(family, seed), form, seed)
    is_noisy = form.split()[0] in (*families.NOISES, "noisy")
    counts = _counts(result, _matches(result, known, is_noisy), len(known[0]), batches)
    if len(result.candidates) and len(known[0]):
        moves = np.vstack([result.xl, result.candidates])[:, None] - known[0]
        gaps = np.abs(moves / np.ptp(result.bounds, axis=1)).max(axis=2).min(axis=0)
        counts["reached"] = max(counts["recall"], float(np.mean(gaps <= _NEAR_IF_UNCHECKED)))
    return counts


def _of_paper(is_plain: bool, seed: int) -> dict[str, float]:
    name = SUITE[seed % len(SUITE)]
    problem, truth = fastadapt.problems.get(name), true_minima(name)
    grad = np.zeros(len(problem.bounds))
    func = (lambda x: problem.func(x, grad)) if is_plain else problem
    result = fastadapt.solve(func, problem.bounds, rng=seed, progress=False)
    return _counts(result, score(result.xl, truth)[0], len(truth))


def _of_system(seed: int) -> dict[str, float]:
    problem = systems.SYSTEMS[seed % len(systems.SYSTEMS)]
    result = fastadapt.roots(problem, rng=seed, progress=False)
    return _counts(result, min(len(result.xl), problem.n_minima), problem.n_minima)


def _groups() -> Iterator[tuple[str, Any]]:
    yield "paper, compiled", functools.partial(_of_paper, False)
    yield "paper, python", functools.partial(_of_paper, True)
    yield "systems, compiled", _of_system
    for family, forms in families.FORMS.items():
        for form in forms:
            yield f"{family.__name__}, {form}", functools.partial(_of_family, family, form)


def record(path: str, pattern: str = "", seeds: str = "36") -> None:
    warnings.simplefilter("ignore")
    chosen = ((name, run) for name, run in _groups() if re.search(pattern, name))
    Path(path).write_text(json.dumps({name: [*map(run, range(int(seeds)))] for name, run in chosen}))


def _compared(name: str, before: list[dict[str, float]], after: list[dict[str, float]]) -> dict[str, Any]:
    old, new = ({key: np.array([run[key] for run in runs]) for key in runs[0]} for runs in (before, after))
    row: dict[str, Any] = {"group": name, "runs": len(before)}
    for key in ("recall", "reached"):
        row[f"{key}, %"] = f"{100 * old[key].mean():.2f} : {100 * new[key].mean():.2f}"
    for key in ("other rows", "success", "proven"):
        row[key] = f"{old[key].sum()} : {new[key].sum()}"
    for key in ("calls", "batches"):
        ratios = (new[key] / np.maximum(old[key], 1))[old[key] > 0]
        row[f"{key}, after over before"] = (
            round(float(np.exp(np.log(ratios).mean())), 3) if len(ratios) else ""
        )
    return row


def compare(*paths: str) -> None:
    """By family, by form, and in all. Ratios are geometric means."""
    before, after = (json.loads(Path(path).read_text()) for path in paths)
    for part in (0, 1, None):
        pools: tuple[Record, Record] = {}, {}
        for name in filter(after.__contains__, before):
            label, count = "all" if part is None else name.split(", ")[part], len(after[name])
            for pool, runs in zip(pools, (before[name][:count], after[name]), strict=True):
                pool.setdefault(label, []).extend(runs)
        show(_compared(label, runs, pools[1][label]) for label, runs in pools[0].items())


if __name__ == "__main__":
    {"record": record, "compare": compare}[sys.argv[1]](*sys.argv[2:])
