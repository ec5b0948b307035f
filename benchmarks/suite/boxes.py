"""Sweeps of 10-D Griewank and Shubert over growing boxes, with symmetry, beside the true counts."""

import statistics

from fastadapt import Problem, SweepResult, problems, solve, sweep
from testbed import objectives, symmetric

_FUNCTIONS = {"griewank": symmetric.griewank, "shubert": objectives.shubert}


class Boxes:
    params = ("griewank -3:3", "griewank -5:5", "griewank -6:6", "shubert -1:1")
    param_names = ("box",)
    timeout, seeds = 600, 3

    def setup(self, box: str) -> None:
        name, side = box.split()
        listed = problems.get(name, 10, [*map(int, side.split(":"))])
        self.problem = Problem(name, _FUNCTIONS[name], listed.bounds, n_minima=listed.n_minima)
        sweep([self.problem], 1, max_evals=2000)

    def _sweep(self) -> SweepResult:
        return sweep([self.problem], self.seeds, max_minima=None)

    def time_sweep(self, box: str) -> None:
        self._sweep()

    def track_minima_missed(self, box: str) -> float:
        return statistics.mean(run["n_minima"] - run["found"] for run in self._sweep())

    def track_evaluations(self, box: str) -> float:
        return statistics.mean(run["nfev"] for run in self._sweep())

    track_minima_missed.unit = track_evaluations.unit = "count"


class SlowBoxes(Boxes):
    params = ("griewank -7:7", "griewank -10:10", "shubert -1:2")
    seeds, number, repeat, rounds, warmup_time = 1, 1, 3, 1, 0

    def peakmem_sweep(self, box: str) -> None:
        self._sweep()


class SlowProof:
    timeout, number, repeat, rounds, warmup_time = 600, 1, 3, 1, 0

    def setup(self) -> None:
        solve(symmetric.griewank, [(-3, 3)] * 10, prove=True)

    def time_griewank_911_minima(self) -> None:
        solve(symmetric.griewank, [(-5, 5)] * 10, prove=True, rng=0)
