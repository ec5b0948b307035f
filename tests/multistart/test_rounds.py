"""How rounds grow where calls are spared, in counts of calls."""

import functools

import numpy as np
import pytest
from common import HIMMELBLAU_BOX, himmelblau

import fastadapt
from fastadapt._runtime import serial, servers
from testbed.symmetric import CASES


def ripples(x):
    return np.sum(x * x - 10 * np.cos(2 * np.pi * x))


@pytest.mark.parametrize(
    ("func", "bounds", "options"),
    [
        (himmelblau, HIMMELBLAU_BOX, {}),
        (ripples, [(-2.4, 2.4)] * 2, {}),
        (himmelblau, HIMMELBLAU_BOX, {"stop": None, "max_evals": 10_000}),
    ],
)
def test_sixteen_workers_would_be_busy_three_quarters_of_the_time(func, bounds, options, monkeypatch):
    widths = []

    class Pool(servers.Server):
        """Every call takes one beat."""

        capacity = 16

        def answers(self, tick):
            while self._waiting:
                widths.append(min(len(self._waiting), self.capacity))
                done = [self._do_next() for _ in range(widths[-1])]
                yield from (functools.partial(tuple, returned) for returned in done)

    monkeypatch.setattr(serial, "Server", Pool)
    monkeypatch.setattr(serial.Serial, "_deals_out_calls", lambda _: True)
    calls = sum(fastadapt.solve(func, bounds, rng=seed, **options).nfev for seed in range(5))
    assert calls / (len(widths) + calls - sum(widths)) >= 12


def test_a_large_round_searches_each_vacancy_once(monkeypatch):
    def calls():
        results = [
            fastadapt.solve(ripples, [(-10.4, 10.4)] * 2, rng=seed, symmetry=False) for seed in range(3)
        ]
        assert [len(result.xl) for result in results] == [441] * 3
        return sum(result.nfev for result in results)

    thinned = calls()
    monkeypatch.setattr("fastadapt._multistart.methods.default.method.Default.thin_out", lambda *_: None)
    assert thinned < 0.9 * calls()


def test_a_run_that_wants_few_minima_does_not_overshoot():
    calls = [fastadapt.solve(himmelblau, HIMMELBLAU_BOX, max_minima=4, rng=seed).nfev for seed in range(5)]
    assert max(calls) < 300


def test_rounds_stay_small_while_patterns_still_discover():
    """In rounds of hundreds, many starts lead to the same new minima, and a run takes 80,000 calls."""
    _, func, bounds = CASES["eight soft spins"]
    runs = [fastadapt.solve(func, bounds, symmetry=False, rng=seed) for seed in range(3)]
    assert [len(run.xl) for run in runs] == [256] * 3
    assert np.mean([run.nfev for run in runs]) < 70_000
