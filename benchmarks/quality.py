"""What the default method finds and spends: ``python -m benchmarks.quality [TABLE ...]``."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastadapt import local_search, problems
from fastadapt._multistart.methods.default.shares import Part
from fastadapt.problems._catalogue import SUITE
from testbed import generated
from testbed import landscapes as others
from testbed.paper_suite import run_without, suite_figures
from testbed.sampling import solve
from testbed.unexplored import bounds_and_truths, reference_run

from .shared.report import digits, run_sections

Rows = Iterator[dict[str, Any]]

SEEDS = range(30)


def _complete_elsewhere(part: int) -> float:
    runs = ((name, run_without(part, others.get(name), seed)) for name in others.NAMES for seed in SEEDS)
    return round(100 * np.mean([others.missed(name, result) == 0 for name, result in runs]), 1)


def parts() -> Rows:
    for name, part in {"nothing": 0, **{part.name.lower(): part for part in Part}}.items():
        elsewhere = {"complete runs elsewhere, %": _complete_elsewhere(part)}
        yield {"without": name} | suite_figures(SEEDS, part) | elsewhere


def landscapes() -> Rows:
    for name in others.NAMES:
        problem = others.get(name)
        results = [solve(problem, rng=seed) for seed in SEEDS]
        missed = np.array([others.missed(name, result) for result in results])
        harder = [others.missed(name, solve(problem, rng=seed, max_unexplored=3e-4)) for seed in SEEDS]
        yield {
            "landscape": name,
            "minima": len(others.true_minima(name)),
            "false rows": sum(not others.is_minimum(problem, x) for result in results for x in result.xl),
            "found, %": round(100 - 100 * missed.mean() / len(others.true_minima(name)), 1),
            "complete runs": int(np.count_nonzero(missed == 0)),
            "evaluations": round(np.mean([result.nfev for result in results])),
            "complete at 3e-4": harder.count(0),
        }


def unexplored() -> Rows:
    chosen = [*map(problems.get, SUITE), *map(others.get, others.NAMES)]
    references = [reference_run(problem, 2_000_000) for problem in chosen]
    for budget in (300, 1000, 3000, 10_000, 30_000, None):
        pairs = [bounds_and_truths(p, budget, SEEDS, r) for p, r in zip(chosen, references, strict=True)]
        bound, truth, claimed = np.concatenate(pairs).T
        incomplete = truth > 0
        yield {
            "max_evals": budget or "stops by itself",
            "runs that missed some": int(incomplete.sum()),
            "bound holds, %": round(100 * np.mean(bound >= truth), 1),
            "on the worst problem, %": round(100 * min(np.mean(p[:, 0] >= p[:, 1]) for p in pairs), 1),
            "median bound": digits(np.median(bound), 2),
            "median bound over truth": digits(np.median(bound[incomplete] / truth[incomplete]), 2),
            "complete runs": int((~incomplete).sum()),
            "of which claim 5% more": int((claimed[~incomplete] > 0.05).sum()),
        }


def verdicts() -> Rows:
    for kind in generated.KINDS:
        judged = [generated.judge(kind, seed) for seed in range(200)]
        missed = [verdict.result for verdict in judged if not verdict.has_lowest]
        yield {
            "kind": kind.__name__,
            "false rows": sum(verdict.false_rows for verdict in judged),
            "lowest missed": len(missed),
            "of which with success": sum(result.success for result in missed),
            "evaluations a search": round(np.median([v.result.nfev / v.result.nlocal for v in judged])),
        }


def kinks() -> Rows:
    """The cost of a search to the tip of a rotated, lopsided cone, over that to the bottom of a like bowl."""
    for dim in (1, 2, 5, 10):
        rng = np.random.default_rng(dim)
        args = np.linalg.qr(rng.normal(size=(dim, dim)))[0], rng.uniform(-0.5, 0.5, dim)
        row: dict[str, Any] = {"variables": dim}
        for jac in ("ad", "fd"):
            starts = rng.uniform(-1, 1, (20, dim))
            rough, smooth = (
                np.mean([local_search(func, x0, [(-1, 1)] * dim, args, jac).nfev for x0 in starts])
                for func in (generated.cone, generated.bowl)
            )
            row[jac] = digits(rough / smooth, 2)
        yield row


if __name__ == "__main__":
    run_sections(parts, landscapes, unexplored, verdicts, kinks)
