"""Whole runs, without symmetry. Lower is better on a dashboard, so throughput is time for an evaluation."""

from functools import partial

from fastadapt import problems, sweep
from testbed import objectives
from testbed.objectives import SHUBERT_BOX, large_shubert
from testbed.sampling import solve_by_searches as solve

from ..shared.loops import call_loop
from ..shared.report import medians
from ..shared.rivals import FORMULAS, formula

_COMPILING = 600  # seconds: the first benchmark of a commit compiles the core


class Solve:
    params = ("shubert", "griewank", "rastrigin5", "griewank5", "griewank10", "shubert10")
    param_names = ("problem",)
    timeout = _COMPILING

    def setup(self, name: str) -> None:
        self.runs = lambda: [solve(problems.get(name), rng=seed) for seed in range(5)]
        self.runs()

    def time_five_seeds(self, name: str) -> None:
        self.runs()

    def track_seconds_per_million_evaluations(self, name: str) -> float:
        results = self.runs()
        return 1e6 * sum(result.elapsed for result in results) / sum(result.nfev for result in results)

    track_seconds_per_million_evaluations.unit = "seconds"


class Formula:
    """As a user writes it, and as the peers get it."""

    params = FORMULAS
    param_names = ("problem",)
    timeout = _COMPILING

    def setup(self, name: str) -> None:
        self.runs = lambda: [solve(formula(name), problems.get(name).bounds, rng=seed) for seed in range(5)]
        self.runs()

    def time_five_seeds(self, name: str) -> None:
        self.runs()


class Overhead:
    timeout = _COMPILING

    def track_a_run_over_its_bare_calls(self) -> float:
        run = partial(solve, objectives.shubert_with_gradient, SHUBERT_BOX, jac="inplace", rng=0)
        whole, bare = medians(run, call_loop(objectives.shubert_with_gradient, SHUBERT_BOX, run().nfev))
        return whole / bare

    track_a_run_over_its_bare_calls.unit = "ratio"


class Method:
    params = ("fastadapt", "adapt", "multistart", "minfinder", "tml")
    param_names = ("method",)
    timeout = _COMPILING

    def setup(self, method: str) -> None:
        self.run = partial(solve, problems.get("shubert"), method=method, stop=None, max_evals=50_000, rng=0)
        self.run()

    def time_50_000_evaluations(self, method: str) -> None:
        self.run()


class Gradient:
    params = ("inplace", "ad", "fd", "python")
    param_names = ("kind",)
    timeout = _COMPILING

    def setup(self, kind: str) -> None:
        func, jac = {
            "inplace": (objectives.shubert_with_gradient, "inplace"),
            "python": (lambda x, grad: objectives.shubert_with_gradient(x, grad), "inplace"),
        }.get(kind, (objectives.shubert, kind))
        self.run = partial(solve, func, SHUBERT_BOX, jac=jac, rng=0)
        self.run()

    def time_shubert10(self, kind: str) -> None:
        self.run()


class Threads:
    params = (1, 2)
    param_names = ("workers",)
    timeout = _COMPILING

    def setup(self, workers: int) -> None:
        sweep(["griewank10", "shubert10"], 1, symmetry=False)

    def time_solve(self, workers: int) -> None:
        solve(problems.get("shubert", 8, (-1, 2)), rng=0, workers=workers)

    def time_sweep(self, workers: int) -> None:
        sweep(["griewank10", "shubert10"], 10, workers=workers, symmetry=False)

    def peakmem_solve(self, workers: int) -> None:
        self.time_solve(workers)


class SlowTeam:
    timeout = _COMPILING

    def track_two_threads_over_one(self) -> float:
        run = partial(solve, formula("griewank"), [(-5, 5)] * 10, rng=0)
        shared, alone = medians(partial(run, workers=2), run, repeats=3)
        return shared / alone

    track_two_threads_over_one.unit = "ratio"


class SlowLarge:
    """59,049 minima."""

    params = (1, 2)
    param_names = ("workers",)
    timeout, number, repeat, rounds, warmup_time = _COMPILING, 1, 3, 1, 0

    def setup(self, workers: int) -> None:
        solve(large_shubert(1), rng=0)

    def time_solve(self, workers: int) -> None:
        solve(large_shubert(2), rng=0, workers=workers)

    def peakmem_solve(self, workers: int) -> None:
        self.time_solve(workers)
