"""A rival is a second answer: neither a far worse row, nor the flat rim of a better fit."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from decays import WAYS

import fastadapt
from fastadapt import Periodic, curve_fit

T = np.sort(np.random.default_rng(4).uniform(0, 25, 30))
SCATTER = np.random.default_rng(5).normal(0, 0.1, 30)
TURN = Periodic(0, 2 * np.pi)


def words(result):
    return " ".join(str(result).split())


def passes_f_test(result, row):
    dim = len(result.x)
    return scipy.stats.f.sf((result.funl[row] / result.fun - 1) * (30 - dim) / dim, dim, 30 - dim) > 0.05


def orbit(t, speed, eccentricity, periastron, anomaly):
    """To the first order. On a circle only the sum of the two angles matters."""
    return speed * (np.cos(t + anomaly + periastron) + eccentricity * np.cos(2 * (t + anomaly) + periastron))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_plateau_among_spikes_is_no_rival():
    x = np.linspace(0, 4, 30)
    y = scipy.stats.norm.pdf(x, 2.1, 0.5) + SCATTER / 10

    def density(x, centre, width):
        return np.exp(-(((x - centre) / width) ** 2) / 2) / width / np.sqrt(2 * np.pi)

    results = [curve_fit(density, x, y, [(0, 4), (0, 4)], rng=seed, max_evals=25_000) for seed in range(10)]
    assert any(not result.isolated.all() for result in results)
    for result in results:
        assert not any(passes_f_test(result, row) for row in range(1, len(result.xl)))
        assert "cannot tell row" not in words(result) and "exactly as well" not in words(result)


@WAYS
@pytest.mark.parametrize(
    "constraints", [(), scipy.optimize.LinearConstraint([1, 1, 0, 0], 0, 9)], ids=["", "c"]
)
def test_a_circular_orbit_is_no_rival_of_the_orbit_that_it_drains_into(wrap, constraints, tmp_path):
    y, box = orbit(T, 2, 0.02, 1, 2) + SCATTER, [(1, 4), (0, 0.5), TURN, TURN]
    result = curve_fit(wrap(orbit), T, y, box, rng=0, max_evals=25_000, constraints=constraints, prove=False)
    assert result.nfev <= 25_000 and list(result.isolated[:2]) == [True, False] and passes_f_test(result, 1)
    # SciPy goes down from the far side of that circle, to row 0.
    start = result.xl[1] + [0, 1e-6, np.pi, -np.pi]
    end = scipy.optimize.least_squares(lambda p: orbit(T, *p) - y, start, bounds=([1, 0, -9, -9], 19))
    assert 2 * end.cost == pytest.approx(result.fun, 1e-5)
    result.save(tmp_path / "fit.npz")
    for shown in map(words, (result, fastadapt.load(tmp_path / "fit.npz"))):
        assert "cannot tell row" not in shown and "into a better fit" in shown


def test_a_flat_set_behind_a_ridge_stays_a_rival():
    nights = np.arange(30) + np.random.default_rng(0).normal(0, 0.002, 30)

    def wave(t, one, other, rate):
        return (one + other) * np.sin(rate * t)

    box = [(0, 1), (0, 1), (0.9, 7.4)]
    starts = [[0.5, 0.5, 1], [0.5, 0.5, 1 + 2 * np.pi]]
    result = curve_fit(wave, nights, np.sin(nights) + SCATTER, box, x0=starts, rng=0, max_evals=30_000)
    assert passes_f_test(result, 1) and not result.isolated[1] and abs(result.xl[1, 2] - result.x[2]) > 6
    assert "cannot tell row 1" in words(result) and "drain" not in words(result)
