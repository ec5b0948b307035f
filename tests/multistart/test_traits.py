"""Each trait changes its own parts of the pipeline, and any mix of them gives the right rows."""

import itertools

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_identical, assert_rows, himmelblau

import fastadapt
from fastadapt._kinds import Minima
from fastadapt._objective.noise.level import NoiseLaw
from fastadapt._runtime.traits import Traits
from testbed.dear.models import HIMMELBLAU_MINIMA

MIXES = list(itertools.starmap(Traits, itertools.product((False, True), repeat=3)))


@numba.njit
def counted(x, calls):
    calls[0] += 1
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


@numba.njit
def rounded(x):
    return round((x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2, 3)


@numba.njit
def iterated(x):
    angle = x[0]
    while abs(angle - x[0] - 0.5 * np.sin(angle)) > 1e-3:
        angle = x[0] + 0.5 * np.sin(angle)
    return (angle - x[1]) ** 2


@pytest.fixture(
    params=MIXES, ids=lambda traits: "".join("dnp"[k] if on else "-" for k, on in enumerate(traits))
)
def traits(request, monkeypatch):
    monkeypatch.setattr(Traits, "of", lambda *_: request.param)
    monkeypatch.setattr("fastadapt._driver.spares._setup_of", lambda *_: None)
    return request.param


@pytest.mark.parametrize(
    ("func", "jac", "noise", "expected"),
    [
        (himmelblau, None, 0.0, Traits(is_dear=True, is_noisy=False, is_pausable=True)),
        (himmelblau, "ad", 0.0, Traits(is_dear=False, is_noisy=False, is_pausable=False)),
        (rounded, None, 1e-3, Traits(is_dear=False, is_noisy=True, is_pausable=False)),
        (iterated, None, 1e-3, Traits(is_dear=False, is_noisy=True, is_pausable=True)),
        (iterated, None, 0.0, Traits(is_dear=False, is_noisy=False, is_pausable=False)),
    ],
)
def test_the_traits_follow_from_the_function(func, jac, noise, expected):
    law = NoiseLaw()
    law.high = noise
    assert Traits.of(Minima.of(func, HIMMELBLAU_BOX, jac=jac), law) == expected


def test_any_mix_finds_the_minima_whatever_the_workers(traits):
    result = fastadapt.solve(himmelblau, HIMMELBLAU_BOX, rng=0)
    assert result.success
    assert_rows(result.xl, HIMMELBLAU_MINIMA)
    assert_identical(fastadapt.solve(himmelblau, HIMMELBLAU_BOX, rng=0, workers=2), result)


@pytest.mark.parametrize("budget", [7, 150, 1234])
def test_any_mix_spends_its_budget_to_the_last_call(traits, budget):
    calls = np.zeros(1, np.int64)
    result = fastadapt.solve(counted, HIMMELBLAU_BOX, args=(calls,), jac="fd", max_evals=budget, rng=0)
    assert (result.nfev, calls[0]) == (budget, budget)


def test_a_search_that_cannot_pause_gets_more_calls_until_it_ends():
    """At a cusp, the one search that makes the row costs a hundred times as much as the mean."""
    cusp = numba.njit(lambda x: min(np.sum(np.abs(x - 0.8)) ** 0.5 - 0.5, np.sum(x * x)))
    for seed in range(5):
        result = fastadapt.solve(cusp, [(-1, 1)] * 2, jac="fd", stop=None, max_evals=20_000, rng=seed)
        assert_rows(result.xl, [[0.8, 0.8], [0, 0]])
