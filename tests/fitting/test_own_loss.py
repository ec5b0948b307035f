"""A loss that is a function, and ``jac="cs"``, beside SciPy."""

from concurrent.futures import ProcessPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.optimize
from common import assert_identical, compiled
from decays import BOUNDS, DATA, TIMES, decay, slopes

import fastadapt
from fastadapt import Problem, curve_fit, least_squares

SPOILT = DATA + 2.0 * (np.arange(40) % 11 == 3)
TRUST = np.linspace(0.5, 2, 40)


def tukey(z):
    left = 1 - np.where(z < 1, z, 1)
    return np.array([(1 - left**3) / 3, left**2, -2 * left])


def rooted(z):
    root = np.sqrt(1 + z)
    return [2 * (root - 1), 1 / root, -0.5 / root**3]


def weighted(z):
    return TRUST * np.array([np.log(1 + z), 1 / (1 + z), -1 / (1 + z) ** 2])


def misses(p):
    return decay(TIMES, *p) - SPOILT


@pytest.mark.parametrize(("loss", "scale"), [(tukey, 1.0), (rooted, 0.1), (rooted, 1e7), (weighted, 0.3)])
@pytest.mark.parametrize("way", ["plain", "compiled", "jac", "batches"])
def test_it_fits_as_in_scipy(loss, scale, way):
    options = {"plain": {"jac": "cs"}, "jac": {"jac": slopes}, "batches": {"vectorized": True}}.get(way, {})
    model = compiled(decay) if way == "compiled" else decay
    result = curve_fit(
        model,
        TIMES,
        SPOILT,
        BOUNDS,
        loss=loss,
        f_scale=scale,
        x0=[2, 1, 0.5],
        max_evals=1500,
        rng=0,
        **options,
    )
    # At a vast scale every loss is a sum of squares, and SciPy loses that to cancellation.
    theirs = {"loss": lambda z: np.array(loss(z)), "f_scale": scale} if scale < 1e3 else {}
    best, cov = scipy.optimize.curve_fit(
        decay, TIMES, SPOILT, result.x, method="trf", jac=slopes, ftol=1e-15, xtol=1e-15, gtol=1e-15, **theirs
    )
    np.testing.assert_allclose(result.x, best, 1e-6)
    np.testing.assert_allclose(result.cov[0], cov, 1e-4)
    assert result.gradient == ("user" if way == "jac" else "fd") and not result.noise


def test_it_hides_no_undefined_residual():
    centres = np.array([1.0, 1.1, 9.0])
    result = least_squares(lambda x: np.where(x > 0, x - centres, np.nan), [(-5, 5)], loss=tukey, rng=0)
    assert result.x == pytest.approx(1.05) and result.n_nonfinite and (result.xl > 0).all()


def test_nothing_is_proved_of_it():
    line = compiled(lambda x: x[0] - np.array([1.0, 1.1, 4.0]))
    result = least_squares(line, [(-5, 5)], loss=rooted, rng=0)
    assert not result.proven and "loss is a function" in result.gradient_reason
    for options in ({"prove": True}, {"jac": "ad"}):
        with pytest.raises(ValueError, match="loss is a function"):
            least_squares(line, [(-5, 5)], loss=rooted, **options)


def test_problems_workers_files_and_checkpoints(tmp_path):
    box = BOUNDS | {"floor": (0.5, 0.5)}
    problem, options = (
        Problem("decay", misses, box, loss=rooted, f_scale=0.1),
        {"rng": 0, "max_evals": 700},
    )
    result = least_squares(problem, checkpoint=tmp_path / "run.npz", **options)
    assert_identical(least_squares(misses, box, loss=rooted, f_scale=0.1, **options), result)
    with ProcessPoolExecutor(1) as pool:
        assert_identical(least_squares(problem, workers=pool, **options), result)
    assert_identical(least_squares(problem, checkpoint=tmp_path / "run.npz", **options), result)
    with pytest.raises(ValueError, match="checkpoint"):
        least_squares(problem, loss=weighted, checkpoint=tmp_path / "run.npz", **options)
    result.save(tmp_path / "fit.npz")
    loaded = fastadapt.load(tmp_path / "fit.npz")
    assert "Loss: a function, with f_scale 0.1" in " ".join(str(loaded).split())
    with pytest.raises(ValueError, match="a file does not hold"):
        loaded.plot("landscape", func=misses)
    plt.close("all")
    plt.close(np.ravel(loaded.plot("landscape", func=problem))[0].figure)


@pytest.mark.parametrize(
    ("loss", "words"),
    [
        (np.log1p, r"in the shape \(3, 40\), not \(40,\)"),
        (lambda z: np.add(rooted(z), [[2], [0], [0]]), r"rho\(0\) = 0, not 2"),
        (lambda z: [np.sin(z), np.cos(z), -np.sin(z)], "never falls"),
    ],
)
def test_a_function_that_is_no_loss(loss, words):
    with pytest.raises(ValueError, match=words):
        least_squares(misses, BOUNDS, loss=loss, rng=0)
