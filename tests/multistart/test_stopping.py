"""The published rules against direct transcriptions of their formulas, on the samples of real runs."""

import numpy as np
import pytest

import fastadapt
from fastadapt._driver.driver import Driver
from fastadapt._kinds import Minima
from fastadapt._multistart.methods import METHODS
from fastadapt._multistart.run import Outcome
from fastadapt._multistart.stopping.published import draws_needed
from fastadapt._runtime.options import Options
from fastadapt._runtime.state import State
from fastadapt._sweep.compare import PUBLISHED_RULES
from fastadapt._tuning.stopping import WARM_UP


def recorded(name, method, stop, seed):
    """The final state, each sample's minimum, and after each round the samples and the rule's verdict."""
    state = State(Minima.of(fastadapt.problems.get(name)), Options(method, stop, rng=seed))
    driver, rows, rounds = Driver(state), [], []
    while driver.ending() is None:
        driver.engine.step()
        tasks = state.run.batch.tasks[: state.run.batch.count]
        rows += tasks["row"][(tasks["outcome"] != Outcome.DEFERRED) & (tasks["row"] >= 0)].tolist()
        test = getattr(state.rule, "test", None)
        rounds.append((len(rows), test and test.variance, state.rule.is_met(state.run)))
    driver.engine.executor.close()
    return state, rows, rounds


def double_box(rows, key):
    shares = np.arange(1, len(rows) + 1) / np.cumsum([draws_needed(key, t) for t in range(len(rows))])
    return [np.var(shares[: t + 1]) for t in range(len(rows))]


def observables(rows, key):
    observed, expected, at_discovery, last, series = np.zeros(0), np.zeros(0), np.zeros(0), 0, []
    for t, row in enumerate(rows, 1):
        if row == len(observed):
            expected = np.append(at_discovery + (t - last - 1) * observed / t, 1.0)
            observed, at_discovery, last = np.append(observed, 1.0), expected.copy(), t
        else:
            observed[row] += 1
            expected += observed / t
        series.append(np.mean(((expected - observed) / t) ** 2))
    return [np.var(series[: t + 1]) for t in range(len(rows))]


def expected_minimizers(rows, key):
    size = max(rows) + 2
    counts, chance, numbers, variances = np.zeros(size), np.eye(size)[0], np.arange(1, size + 1), [0.0]
    for m in range(2, len(rows) + 1):
        counts[rows[m - 2]] += 1
        covered = np.cumsum(counts) / (m - 1)
        chance = covered * chance + np.append(0, ((1 - covered) * chance)[:-1])
        variances.append(chance @ numbers**2 - (chance @ numbers) ** 2)
    return variances


TRANSCRIPTIONS = {
    "double-box": double_box,
    "observables": observables,
    "expected-minimizers": expected_minimizers,
}


@pytest.mark.parametrize("stop", TRANSCRIPTIONS)
@pytest.mark.parametrize(
    ("name", "method"), [("rastrigin", "adapt"), ("m0", "multistart"), ("guilin", "minfinder")]
)
def test_variance_rules(name, method, stop):
    state, rows, rounds = recorded(name, method, stop, seed=1)
    variances, threshold, verdicts = TRANSCRIPTIONS[stop](rows, state.run.stream_key), 0.0, [False]
    for t, variance in enumerate(variances):
        if rows[t] not in rows[:t] or t < WARM_UP:
            threshold = 0.5 * variance
            verdicts.append(False)
        else:
            verdicts.append(verdicts[-1] or variance < threshold)
    for samples, variance, is_met in rounds:
        assert variance == pytest.approx([0.0, *variances][samples], rel=1e-6, abs=1e-11)
        assert is_met == verdicts[samples]
    assert rounds[-1][2]


def test_double_box_draws_are_geometric():
    draws = np.array([draws_needed(3, t) for t in range(20_000)])
    assert np.bincount(draws)[1:5] / len(draws) == pytest.approx([1 / 2, 1 / 4, 1 / 8, 1 / 16], abs=0.01)


def test_boender_kan():
    _, rows, rounds = recorded("guilin", "multistart", "boender-kan", seed=1)
    for t, _, is_met in rounds:
        w = len(set(rows[:t]))
        assert is_met == (t >= WARM_UP and t > w + 2 and w * (t - 1) / (t - w - 2) <= w + 0.5)
    assert rounds[-1][2]


@pytest.mark.parametrize("stop", PUBLISHED_RULES)
@pytest.mark.parametrize("method", METHODS)
def test_every_rule_ends_with_every_method_but_not_at_once(method, stop):
    bowl = fastadapt.problems.get("rastrigin", bounds=(-0.1, 0.1))
    for problem in (bowl, fastadapt.problems.get("shubert5")):
        result = fastadapt.solve(problem, method=method, stop=stop, rng=0, max_evals=10**6)
        assert result.success
        assert result.nit >= WARM_UP
        assert len(result.xl) >= problem.n_minima * 0.7
    assert fastadapt.solve(lambda x: np.nan, [(0, 1)], method=method, stop=stop).status.name == "NO_MINIMUM"


@pytest.mark.parametrize("stop", PUBLISHED_RULES)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_with_every_rule_finds_nearly_all_of_rastrigin(method, stop):
    runs = fastadapt.sweep("rastrigin", 10, method=method, stop=stop)
    assert runs.summary()[0]["found"] >= 0.9 * 49


@pytest.mark.parametrize("seed", range(8))
def test_a_run_does_not_end_while_each_search_finds_a_new_minimum(seed):
    result = fastadapt.solve(
        fastadapt.problems.get("holder"), method="tml", stop="expected-minimizers", rng=seed
    )
    assert result.nlocal > len(result.xl) > 60


@pytest.mark.parametrize("stop", ["double-box", "observables", "expected-minimizers"])
def test_a_run_that_never_repeats_a_search_ends(stop):
    runs = fastadapt.sweep("rastrigin", 10, method="minfinder", stop=stop, max_evals=100_000)
    assert any(run["nlocal"] == run["found"] == 49 for run in runs)
    assert all(run["success"] for run in runs)
