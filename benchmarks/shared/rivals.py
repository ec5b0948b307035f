"""Other tools, set up generously: each is stopped the moment it has come near every true minimum.

They are not charged for telling minima apart, for false ones, or for knowing when to stop.
"""

import contextlib
import itertools
import multiprocessing
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import cKDTree
from scipy.stats import qmc

from fastadapt import problems, solve
from testbed import objectives, symmetric
from testbed.truth import score, true_minima

FORMULAS = ("shubert", "griewank", "griewank10", "shubert10")
NEAR = 1e-3
TIME_LIMIT, _SHORT_LIMIT = 30.0, 4.0
_TALLY_EVERY = 2000  # points


class Measured(NamedTuple):
    seconds: float
    evaluations: int
    found: int


def formula(name: str) -> Any:
    """Plain loops under ``@njit``, without a gradient."""
    return objectives.shubert if name.startswith("shubert") else symmetric.griewank


def best(run: Callable[[Any, float], Measured], settings: Sequence[Any]) -> Measured:
    """All get a short time first, and none gets longer than the best before it took."""
    runs: list[Measured] = []
    for limit in (_SHORT_LIMIT, TIME_LIMIT):
        if all(one.seconds >= TIME_LIMIT for one in runs):
            for setting in settings:
                runs.append(run(setting, min([limit, *(one.seconds for one in runs)])))
    return min(runs, key=lambda one: (one.seconds, -one.found))


class Referee:
    """Notes points with their times, and compares them with the truth while the clock stands still."""

    def __init__(self, name: str, limit: float = TIME_LIMIT) -> None:
        self.problem, self._truth = problems.get(name), cKDTree(true_minima(name))
        self.evaluations, self._noted, self.is_finished = 0, [], False
        self._first_seen: dict[int, tuple[float, int]] = {}
        self._formula, self._limit = formula(name), limit
        self.value(self.problem.bounds[:, 0].copy())
        self._began = time.perf_counter()

    def value(self, x: Any, scale: float = 1.0) -> float:
        self.evaluations += 1
        return scale * self._formula(x)

    def note(self, *points: Any, every: int = _TALLY_EVERY) -> None:
        paused = time.perf_counter()
        self._noted += [(x.copy(), paused - self._began, self.evaluations) for x in points]
        if len(self._noted) >= every:
            apart, nearest = self._truth.query([x for x, *_ in self._noted], distance_upper_bound=NEAR)
            for i in np.flatnonzero(apart < NEAR):
                self._first_seen.setdefault(nearest[i], self._noted[i][1:])
            self._noted.clear()
            self.is_finished = len(self._first_seen) == self._truth.n or paused - self._began > self._limit
        self._began += time.perf_counter() - paused

    def measured(self) -> Measured:
        if len(self._first_seen) < self._truth.n:
            return Measured(TIME_LIMIT, self.evaluations, len(self._first_seen))
        return Measured(*max(self._first_seen.values()), self._truth.n)


def _lbfgsb_loop(name: str, seed: int, scale: float, limit: float) -> Measured:
    box = problems.get(name).bounds
    starts = qmc.scale(qmc.Sobol(len(box), seed=seed).random(2**18), *box.T)
    referee, options = Referee(name, limit), {"gtol": 1e-4 * scale, "ftol": 0}
    for start in itertools.takewhile(lambda _: not referee.is_finished, itertools.cycle(starts)):
        end = optimize.minimize(referee.value, start, (scale,), "L-BFGS-B", bounds=box, options=options)
        referee.note(end.x, every=50)
    return referee.measured()


def lbfgsb(name: str, seed: int) -> Measured:
    """From Sobol points. The better of two scales: a small one shortens the first step, so it jumps less."""
    return best(partial(_lbfgsb_loop, name, seed), (1.0, 0.003))


def _mlsl_runs(name: str, seed: int, local_method: str, limit: float) -> Measured:
    import nlopt

    referee = Referee(name, limit)

    def objective(x: Any, _: Any) -> float:
        referee.note(x)
        if referee.is_finished:
            solver.force_stop()
        return referee.value(x)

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
    """NLopt's MLSL, with the better of two local methods without gradients. Every point of it counts."""
    return best(partial(_mlsl_runs, name, seed), ("LN_BOBYQA", "LN_SBPLX"))


def _shgo_runs(name: str, pipe: Any) -> None:
    referee, truth = Referee(name), true_minima(name)
    pipe.send(Measured(0.0, 0, 0))
    for power in itertools.count(6):
        referee.evaluations, began = 0, time.perf_counter()
        result = optimize.shgo(
            referee.value,
            referee.problem.bounds,
            n=2**power,
            sampling_method="sobol",
            minimizer_kwargs={"method": "L-BFGS-B"},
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
    result = solve(formula(name), problem.bounds, method="multistart", prove=False, rng=seed, **limits)
    return Measured(result.elapsed, result.nfev, score(result.xl, true_minima(name))[0])
