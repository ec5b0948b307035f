"""By the default rule, a run succeeds only once a tenth of the box at most is unexplored."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import fastadapt
from fastadapt import Status, problems
from fastadapt._driver.driver import Driver
from fastadapt._kinds import Minima
from fastadapt._runtime.options import Options
from fastadapt._runtime.state import State
from testbed.sampling import solve


def wells(x):
    return np.sum((x**2 - 1) ** 2, axis=0)


def _noisy():
    noise = np.random.default_rng(1)
    return lambda x: wells(x) + 1e-3 * noise.normal()


RUNS = {
    "compiled": lambda seed: solve(problems.get("rastrigin5"), rng=seed),
    "plain": lambda seed: solve(wells, [(-2, 2)] * 5, rng=seed),
    "noisy": lambda seed: solve(_noisy(), [(-2, 2)] * 4, rng=seed),
    "batches": lambda seed: solve(wells, [(-2, 2)] * 6, vectorized=True, rng=seed),
    "key": lambda seed: solve(wells, [(-2, 2)] * 4, key=np.sort, rng=seed),
    "within": lambda seed: solve(wells, [(-2, 2)] * 5, within=0.5, rng=seed),
    "many variables": lambda seed: solve(
        lambda x: np.arange(1, 41) @ (x - 0.1) ** 2, [(-2, 2)] * 40, rng=seed
    ),
    "constrained": lambda seed: solve(
        wells, [(-2, 2)] * 3, constraints=NonlinearConstraint(lambda x: x @ x, 0, 2), rng=seed
    ),
    "roots": lambda seed: fastadapt.roots(lambda x: x**3 - x, [(-2, 2)] * 4, rng=seed),
    "fit": lambda seed: fastadapt.least_squares(lambda x: x**2 - 1, [(-2, 2)] * 7, rng=seed),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_tenth_at_most_is_left(name):
    for result in map(RUNS[name], range(3)):
        assert (result.success, result.unexplored <= 0.1) == (True, True)


def test_a_looser_bound_of_the_users_takes_its_place():
    runs = [solve(problems.get("rastrigin5"), rng=seed, max_unexplored=0.9) for seed in range(5)]
    assert all(run.success for run in runs)
    assert max(run.unexplored for run in runs) > 0.1


@pytest.mark.parametrize("share", [0.4, 0.0999], ids=["far above", "just below"])
def test_a_run_ends_without_success_where_failed_searches_keep_the_bound_out_of_reach(share):
    def hold_share(_):
        state.run.n_failed_audits = int(share * state.run.n_audits)

    state = State(Minima.of(wells, [(-2, 2)] * 2), Options(rng=0, callback=hold_share, max_evals=200_000))
    assert Driver(state).drive().status == Status.SEARCHES_FAILED


@pytest.mark.parametrize("seed", range(12))
def test_no_small_orbit_is_lost_while_the_large_ones_are_listed(seed):
    """Two of its eight orbits are single points, which no large orbit makes easier to meet."""
    problem, grad = problems.get("shubert", 7), np.zeros(7)
    result = solve(lambda x: (problem.func(x, grad), grad), problem.bounds, jac=True, rng=seed)
    assert len(result.xl) == 2**7
