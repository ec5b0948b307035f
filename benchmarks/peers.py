"""fastadapt beside other tools: ``python -m benchmarks.peers [CHART.png]``. It takes a quarter of an hour."""

import statistics
import sys
from functools import partial
from typing import Any

import numpy as np

from fastadapt import problems
from testbed.sampling import solve_by_searches as solve
from testbed.truth import score, true_minima

from .shared import rivals, vectorised
from .shared.report import digits, seconds, show
from .shared.rivals import TIME_LIMIT, Measured

PROBLEMS = ("shubert", "griewank", "griewank10", "shubert10")
PEERS = {"optimistix BFGS, vmap": vectorised.optimistix_bfgs} | {
    "SciPy L-BFGS-B loop": rivals.lbfgsb,
    "NLopt MLSL": rivals.mlsl,
    "SciPy shgo": rivals.shgo,
}
OURS, OURS_ON_TWO, MULTISTART = "fastadapt", "fastadapt, 2 threads", "fastadapt's multistart"
_QUICK, _SEEDS = 2.0, 5  # a tool that takes fewer seconds than this gets the median of more seeds


def _ours(name: str, seeds: range, workers: int) -> list[Measured]:
    problem, truth, runs, results = problems.get(name), true_minima(name), [], []
    for seed in seeds:
        spent = seconds(lambda seed=seed: results.append(solve(problem, rng=seed, workers=workers)))
        runs.append(Measured(spent, results[-1].nfev, score(results[-1].xl, truth)[0]))
    return runs


def measure(name: str) -> dict[str, Measured]:
    """Our runs are spread between the peers', so that both see the same machine."""
    measured, alone, paired = {}, [], []
    for turn, (tool, run) in enumerate(({MULTISTART: rivals.compiled_multistart} | PEERS).items()):
        alone += _ours(name, range(8 * turn, 8 * turn + 8), 1)
        paired += _ours(name, range(8 * turn, 8 * turn + 8), 2)
        runs = [run(name, 0)]
        runs += [run(name, seed) for seed in range(1, _SEEDS if runs[0].seconds < _QUICK else 0)]
        measured[tool] = sorted(runs)[len(runs) // 2]
    return {
        OURS: Measured(*np.mean(alone, axis=0)),
        OURS_ON_TWO: Measured(*np.mean(paired, axis=0)),
    } | measured


def _ratios(table: dict[str, dict[str, Measured]], ours: str, threads: int) -> dict[str, Any]:
    """The peers hold the GIL, so on two threads they are credited with a perfect speed-up."""
    ratios = {
        name: min(row[p].seconds for p in PEERS) / threads / row[ours].seconds for name, row in table.items()
    }
    ratios["geometric mean"] = statistics.geometric_mean(ratios.values())
    return {"threads": threads} | {name: digits(ratio) for name, ratio in ratios.items()}


def _chart(table: dict[str, dict[str, Measured]], path: str) -> None:
    from matplotlib.figure import Figure

    figure, tools = Figure((8, 4), layout="constrained"), [OURS, MULTISTART, *PEERS]
    ax = figure.subplots()
    for k, tool in enumerate(tools):
        times = [row[tool].seconds for row in table.values()]
        bars = ax.barh(np.arange(len(table)) + (k - 2.5) / 7, times, 1 / 7, label=tool)
        ax.bar_label(
            bars, ["unfinished" if t >= TIME_LIMIT else f"{t:.2g} s" for t in times], padding=2, size=7
        )
    ax.set_yticks(range(len(table)), table)
    ax.set(
        xscale="log",
        xlabel="seconds on one thread",
        xlim=(1e-3, 5 * TIME_LIMIT),
        ylim=(len(table) - 0.5, -0.5),
    )
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    warm_up = [
        partial(solve, problems.get(n), method=m, max_evals=999)
        for n in PROBLEMS
        for m in (OURS, "multistart")
    ]
    print(f"Compiling or loading, not counted below: {sum(map(seconds, warm_up)):.1f} s\n")
    table = {name: measure(name) for name in PROBLEMS}
    show(
        {
            "problem": name,
            "tool": tool,
            "seconds": f"over {TIME_LIMIT:g}" if m.seconds >= TIME_LIMIT else digits(m.seconds),
            "evaluations": round(m.evaluations),
            "minima": f"{m.found:.5g} of {problems.get(name).n_minima}",
        }
        for name, row in table.items()
        for tool, m in row.items()
    )
    show([{"compiling, s": "optimistix"} | {name: digits(s, 2) for name, s in vectorised.COMPILING.items()}])
    show([_ratios(table, OURS, 1), _ratios(table, OURS_ON_TWO, 2)])
    if len(sys.argv) > 1:
        _chart(table, sys.argv[1])


if __name__ == "__main__":
    main()
