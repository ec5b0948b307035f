"""Other tools, set up generously: each is stopped the moment it has come near every true minimum.

They are not charged for telling minima apart, for false ones, or for knowing when to stop.
"""

import contextlib
import itertools
import multiprocessing
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import cKDTree
from scipy.stats import qmc

from fastadapt import problems, solve
from testbed.truth import score, true_minima

NEAR = 1e-3
TIME_LIMIT = 30.0
_TALLY_EVERY = 2000  # points


class Measured(NamedTuple):
    seconds: float
    evaluations: int
    found: int


def best(runs: Iterable[Measured]) -> Measured:
    return min(runs, key=lambda run: (run.seconds, -run.found))


class Referee:
    """Notes points with their times, and compares them with the truth while the clock stands still."""

    def __init__(self, name: str) -> None:
        self.problem, self._truth = problems.get(name), cKDTree(true_minima(name))
        self.evaluations, self._noted, self.is_finished = 0, [], False
        self._first_seen: dict[int, tuple[float, int]] = {}
        self._grad = np.zeros(len(self.problem.bounds))
        self.both(self.problem.bounds[:, 0].copy())
        self._began = time.perf_counter()

    def both(self, x: Any, scale: float = 1.0) -> tuple[float, Any]:
        self.evaluations += 1
        return scale * self.problem.func(x, self._grad), scale * self._grad

    def note(self, *points: Any, every: int = _TALLY_EVERY) -> None:
        paused = time.perf_counter()
        self._noted += [(x.copy(), paused - self._began, self.evaluations) for x in points]
        if len(self._noted) >= every:
            apart, nearest = self._truth.query([x for x, *_ in self._noted], distance_upper_bound=NEAR)
            for i in np.flatnonzero(apart < NEAR):
                self._first_seen.setdefault(nearest[i], self._noted[i][1:])
            self._noted.clear()
            self.is_finished = len(self._first_seen) == self._truth.n or paused - self._began > TIME_LIMIT
        self._began += time.perf_counter() - paused

    def measured(self) -> Measured:
        if len(self._first_seen) < self._truth.n:
            return Measured(TIME_LIMIT, self.evaluations, len(self._first_seen))
        return Measured(*max(self._first_seen.values()), self._truth.n)


def _lbfgsb_loop(name: str, seed: int, scale: float) -> Measured:
    box = problems.get(name).bounds
    starts = qmc.scale(qmc.Sobol(len(box), seed=seed).random(2**18), *box.T)
    referee, options = Referee(name), {"gtol": 1e-4 * scale, "ftol": 0}
    for start in itertools.takewhile(lambda _: not referee.is_finished, itertools.cycle(starts)):
        end = optimize.minimize(
            referee.both, start, (scale,), "L-BFGS-B", jac=True, bounds=box, options=options
        )
        referee.note(end.x, every=50)
    return referee.measured()


def lbfgsb(name: str, seed: int) -> Measured:
    """From Sobol points. The better of two scales: a small one shortens the first step, so it jumps less."""
    return best(_lbfgsb_loop(name, seed, scale) for scale in (1.0, 0.003))


def _mlsl_runs(name: str, seed: int, local_method: str) -> Measured:
    import nlopt

    referee = Referee(name)

    def objective(x: Any, grad: Any) -> float:
        referee.note(x)
        if referee.is_finished:
            solver.force_stop()
        referee.evaluations += 1
        return referee.problem.func(x.copy(), grad if grad.size else np.empty(len(x)))

    nlopt.srand(seed)
    box, rng = referee.problem.bounds, np.random.default_rng(seed)
    local, solver = nlopt.opt(getattr(nlopt, local_method), len(box)), nlopt.opt(nlopt.G_MLSL_LDS, len(box))
    local.set_xtol_abs(NEAR / 10)
    solver.set_local_optimizer(local)
    solver.set_lower_bounds(box[:, 0])
    solver.set_upper_bounds(box[:, 1])
    solver.set_min_objective(objective)
    solver.set_population(64)
    while not referee.is_finished:  # it starts again when a local search gives up
        with contextlib.suppress(nlopt.runtime_error, nlopt.RoundoffLimited, nlopt.ForcedStop):
            solver.optimize(rng.uniform(*box.T))
    return referee.measured()


def mlsl(name: str, seed: int) -> Measured:
    """NLopt's MLSL, with the best of three local methods. Every point that it evaluates counts."""
    return best(_mlsl_runs(name, seed, method) for method in ("LD_LBFGS", "LD_SLSQP", "LD_MMA"))


def _shgo_runs(name: str, pipe: Any) -> None:
    referee, truth = Referee(name), true_minima(name)
    pipe.send(Measured(0.0, 0, 0))
    for power in itertools.count(6):
        referee.evaluations, began = 0, time.perf_counter()
        result = optimize.shgo(
            lambda x: referee.both(x)[0],
            referee.problem.bounds,
            n=2**power,
            sampling_method="sobol",
            minimizer_kwargs={"method": "L-BFGS-B", "jac": lambda x: referee.both(x)[1]},
        )
        spent = time.perf_counter() - began
        pipe.send(Measured(spent, referee.evaluations, score(result.get("xl", []), truth, NEAR)[0]))


def shgo(name: str, seed: int) -> Measured:
    """With ever more points, charged for the last run alone. In a child process, as in 10-D it hangs."""
    context, most = multiprocessing.get_context("spawn"), Measured(0.0, 0, 0)
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_shgo_runs, args=(name, sender))
    child.start()
    sender.close()
    try:
        receiver.recv()
        while most.found < problems.get(name).n_minima and receiver.poll(TIME_LIMIT):
            most = max(most, receiver.recv(), key=lambda m: m.found)
    except EOFError:  # it ran out of memory
        pass
    finally:
        child.kill()
        child.join()
    return most if most.found == problems.get(name).n_minima else most._replace(seconds=TIME_LIMIT)


def compiled_multistart(name: str, seed: int) -> Measured:
    problem = problems.get(name)
    limits = {"stop": None, "max_minima": problem.n_minima, "max_time": TIME_LIMIT}
    result = solve(problem, method="multistart", rng=seed, **limits)
    return Measured(result.elapsed, result.nfev, score(result.xl, true_minima(name))[0])
