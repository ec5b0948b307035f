"""A vectorized run goes on from its checkpoint or store."""

import math

import numpy as np
import pytest
from batched import BATCHES, Logged, gradient, ripples
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_identical, assert_rows, himmelblau

from fastadapt import Problem, solve, sweep


@pytest.mark.parametrize("error", [KeyboardInterrupt, StopIteration])
@pytest.mark.parametrize("fails_at", [1, 20, 55, 90])
def test_a_run_that_is_broken_off_keeps_its_finds_and_goes_on(error, fails_at, tmp_path):
    def fragile(x):
        if len(logged.batches) == fails_at:
            raise error
        return ripples(x)

    call, logged = {"bounds": [(-2.4, 2.4)] * 2, **BATCHES}, Logged(fragile)
    with pytest.raises(error) as caught:
        solve(logged, checkpoint=tmp_path / "run.npz", **call)
    partial = caught.value.partial_result
    assert partial.nfev <= sum(logged.sizes[:-1])
    assert ripples(partial.candidates.T) == pytest.approx(partial.candidate_values)
    assert len(partial.xl) + len(partial.candidates) > 0 or fails_at == 1
    assert_identical(solve(ripples, checkpoint=tmp_path / "run.npz", **call), solve(ripples, **call))


def test_a_checkpoint_taken_between_two_batches_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr("fastadapt._driver.checkpoint._INTERVAL", 0.0)
    monkeypatch.setattr("fastadapt._driver.checkpoint._COST_SHARE", math.inf)
    path, copies, call = tmp_path / "run.npz", [], {"bounds": HIMMELBLAU_BOX, **BATCHES}

    def watched(x):
        copies.append(path.read_bytes() if path.exists() else b"")
        return himmelblau(x)

    whole = solve(watched, checkpoint=path, **call)
    for stored in copies[12::17]:
        path.write_bytes(stored)
        assert_identical(solve(watched, checkpoint=path, **call), whole)


def test_a_budget_stays_exact_after_a_kill_between_two_batches(tmp_path, monkeypatch):
    monkeypatch.setattr("fastadapt._driver.checkpoint._INTERVAL", 0.0)
    monkeypatch.setattr("fastadapt._driver.checkpoint._COST_SHARE", math.inf)
    path, copies = tmp_path / "run.npz", []
    call = {"bounds": [(-3, 3)] * 6, "max_evals": 3500, "stop": None, "checkpoint": path, **BATCHES}

    def watched(x):
        copies.append(path.read_bytes() if path.exists() else b"")
        return ripples(x)

    solve(watched, **call)
    monkeypatch.undo()
    for stored in copies[-60::2]:
        path.write_bytes(stored)
        assert solve(watched, **call).nfev == 3500


def test_a_larger_budget_goes_on_without_repeating_a_point(tmp_path):
    call, logged = {"bounds": HIMMELBLAU_BOX, **BATCHES}, Logged(himmelblau)
    for max_evals in (150, 700, 2000):
        result = solve(logged, checkpoint=tmp_path / "run.npz", max_evals=max_evals, **call)
    assert_rows(result.xl, HIMMELBLAU_MINIMA)
    assert result.nfev == 2000
    assert sum(logged.sizes) <= 2000 + 2 * 12  # those that recognise the function


def test_a_run_in_several_ample_budgets_is_the_unbroken_run(tmp_path):
    call = {"func": himmelblau, "bounds": HIMMELBLAU_BOX, "max_unexplored": 0.008, **BATCHES}
    for max_evals in (8000, 8333, 9000):
        assert solve(checkpoint=tmp_path / "run.npz", max_evals=max_evals, **call).nfev == max_evals
    assert_identical(solve(checkpoint=tmp_path / "run.npz", **call), solve(**call))


@pytest.mark.parametrize("fails_at", [120, 160, 180])
def test_a_run_that_is_broken_off_stops_where_its_budget_would_have(fails_at, tmp_path):
    def fragile(x):
        if len(logged.batches) == fails_at:
            raise KeyboardInterrupt
        return himmelblau(x)

    call, logged = {"bounds": HIMMELBLAU_BOX, "max_evals": 5000, "stop": None, **BATCHES}, Logged(fragile)
    with pytest.raises(KeyboardInterrupt):
        solve(logged, checkpoint=tmp_path / "run.npz", **call)
    assert_identical(solve(himmelblau, checkpoint=tmp_path / "run.npz", **call), solve(himmelblau, **call))


def test_rounding_that_depends_on_the_batch_does_not_spoil_a_checkpoint_or_a_store(tmp_path):
    def single(x, lift=30):
        ulps = np.float32(1 + 1.2e-7 * (x.shape[1] % 7))
        return ulps * (himmelblau(x) + lift).astype("f4"), ulps * gradient(x).astype("f4")

    call = {"bounds": HIMMELBLAU_BOX, "jac": True, "checkpoint": tmp_path / "run.npz", **BATCHES}
    for max_evals in (150, 900, None):
        result = solve(single, max_evals=max_evals, **call)
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 0.01)
    with pytest.raises(ValueError, match="another objective"):
        solve(lambda x: single(x, 30.01), **call)
    problem = Problem("bowls", single, HIMMELBLAU_BOX, jac=True, vectorized=True)
    first, again = (sweep([problem], 1, store=tmp_path / "runs").result() for _ in range(2))
    assert_identical(first, again)
