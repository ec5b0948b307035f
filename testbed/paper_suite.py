"""What the default method finds and spends on the paper's problems, whole or without one of its parts."""

import statistics

import numpy as np

from fastadapt import Problem, Result, problems
from fastadapt._driver.driver import Driver
from fastadapt._kinds import Minima
from fastadapt._runtime.options import Options
from fastadapt._runtime.state import State
from fastadapt.problems._catalogue import CATALOGUE, SUITE

from .truth import score, true_minima


def run_without(part: int, problem: Problem, seed: int) -> Result:
    begun = State(Minima.of(problem), Options(rng=seed, progress=False))
    begun.method.memory.left_out = part
    return Driver(begun).drive()


def _rounded_mean(values: list[float]) -> float:
    return float(f"{statistics.geometric_mean(values):.3g}")


def suite_figures(seeds: range, part: int = 0) -> dict[str, float]:
    shares, ratios, evaluations, searches, false = [], [], [], [], 0
    for name in SUITE:
        truth, published = true_minima(name), CATALOGUE[name].published
        results = [run_without(part, problems.get(name), seed) for seed in seeds]
        scores = np.array([score(result.xl, truth) for result in results])
        shares.append(scores[:, 0] / len(truth))
        false += scores[:, 1].sum()
        ratios.append((published.nfev + published.njev) / np.mean([r.nfev + r.njev for r in results]))
        evaluations.append(np.mean([r.nfev for r in results]) / len(truth))
        searches.append(np.mean([r.nlocal for r in results]) / len(truth))
    return {
        "false rows": int(false),
        "found, %": round(100 * np.mean(shares), 3),
        "worst problem, %": round(100 * np.mean(shares, axis=1).min(), 2),
        "complete runs, %": round(100 * np.mean(np.equal(shares, 1)), 1),
        "paper's cost over ours": round(statistics.geometric_mean(ratios), 2),
        "evaluations a minimum": _rounded_mean(evaluations),
        "searches a minimum": _rounded_mean(searches),
    }
