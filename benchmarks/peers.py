"""fastadapt beside other tools: ``python -m benchmarks.peers [CHART.png]``. It takes a quarter of an hour."""

import statistics
import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from fastadapt import problems, solve
from testbed.truth import score, true_minima

from .shared import rivals, vectorised
from .shared.report import digits, seconds, show
from .shared.rivals import FORMULAS, TIME_LIMIT, Measured, formula

OURS = {
    "fastadapt, search alone": {"symmetry": False, "prove": False},
    "fastadapt, with symmetry": {"prove": False},
    "fastadapt, with its proof": {"symmetry": False, "prove": True},
    "fastadapt, with both": {"prove": True},
}
FASTEST = "optimistix BFGS, vmap"
OTHERS = {
    "fastadapt's multistart": rivals.compiled_multistart,
    "SciPy L-BFGS-B loop": rivals.lbfgsb,
    "NLopt MLSL": rivals.mlsl,
    "SciPy shgo": rivals.shgo,
}
_QUICK, _SEEDS = 2.0, 5  # another tool that takes fewer seconds than this gets more seeds
_TURNS, _SEEDS_A_TURN = 9, 5

Table = dict[str, dict[str, Measured]]


def ours(tool: str, name: str, seed: int) -> Measured:
    run, results = partial(solve, formula(name), problems.get(name).bounds, rng=seed, **OURS[tool]), []
    spent = seconds(lambda: results.append(run()))
    if OURS[tool]["prove"] and not results[0].proven:
        raise RuntimeError(f"{name} was not proven")
    return Measured(spent, results[0].nfev, score(results[0].xl, true_minima(name))[0])


def _mean(runs: list[Measured]) -> Measured:
    return Measured(*np.mean(runs, axis=0))


def beside_the_fastest(name: str) -> dict[str, Measured]:
    """They take turns, so that both see the same machine. A first pass compiles all that any seed needs."""
    runs: dict[str, list[Measured]] = {tool: [] for tool in (*OURS, FASTEST)}
    seeds = np.arange(_TURNS * _SEEDS_A_TURN).reshape(_TURNS, -1).tolist()
    for tool, options in OURS.items():
        for seed in range(2 if options["prove"] else _TURNS * _SEEDS_A_TURN):
            ours(tool, name, seed)
    for turn in range(_TURNS):
        runs[FASTEST].append(vectorised.optimistix_bfgs(name, turn))
        for tool, options in OURS.items():
            runs[tool] += [ours(tool, name, seed) for seed in seeds[turn][: 1 if options["prove"] else None]]
    return {tool: _mean(measured) for tool, measured in runs.items()}


def _other(run: Callable[[str, int], Measured], name: str) -> Measured:
    runs = [run(name, 0)]
    runs += [run(name, seed) for seed in range(1, _SEEDS if runs[0].seconds < _QUICK else 0)]
    return sorted(runs)[len(runs) // 2]


def _show_ratios(table: Table) -> None:
    rows = []
    for tool in OURS:
        ratios = {name: row[FASTEST].seconds / row[tool].seconds for name, row in table.items()}
        ratios["geometric mean"] = statistics.geometric_mean(ratios.values())
        rows.append({"optimistix over": tool} | {name: digits(ratio) for name, ratio in ratios.items()})
    show(rows)
    show([{"compiling, s": "optimistix"} | {name: digits(s, 2) for name, s in vectorised.COMPILING.items()}])


def _chart(table: Table, path: str) -> None:
    from matplotlib.figure import Figure

    figure, tools = Figure((8, 5.5), layout="constrained"), [*OURS, FASTEST, *OTHERS]
    ax, height = figure.subplots(), 1 / (len(tools) + 1)
    for k, tool in enumerate(tools):
        times = [row[tool].seconds for row in table.values()]
        bars = ax.barh(np.arange(len(table)) + (k + 1) * height - 0.5, times, height, label=tool)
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
    table = {name: beside_the_fastest(name) for name in FORMULAS}
    _show_ratios(table)
    for name in FORMULAS:
        table[name] |= {tool: _other(run, name) for tool, run in OTHERS.items()}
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
    if len(sys.argv) > 1:
        _chart(table, sys.argv[1])


if __name__ == "__main__":
    main()
