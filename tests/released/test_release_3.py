"""Programs written against the third release. Later ones must run them as they are."""

import inspect
import json
import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.optimize
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_identical, assert_rows, himmelblau

import fastadapt
from fastadapt import Problem
from fastadapt._cli.main import main


def test_noise_candidates_and_batches(tmp_path, monkeypatch):
    options = {"noise": 0, "vectorized": True}
    result = fastadapt.solve(himmelblau, HIMMELBLAU_BOX, rng=0, **options)
    assert_rows(result.xl, HIMMELBLAU_MINIMA)
    assert (result.noise, result.ncev, result.candidates.shape, result.candidate_values.shape) == (
        0,
        0,
        (0, 2),
        (0,),
    )
    problem = Problem("bowls", himmelblau, HIMMELBLAU_BOX, (), None, 4, None, None, (), 0, True)
    assert_identical(fastadapt.sweep([problem], 1, **options).result(), result)
    for call in (fastadapt.roots, fastadapt.least_squares):
        assert_rows(call(lambda x: x - 1, HIMMELBLAU_BOX, rng=0, **options).xl, [1, 1])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bowl.py").write_text("def f(x):\n    return x[0] ** 2\n")
    line = "solve bowl.py:f --bounds -1:1 --noise 0 --vectorized --unchecked --out r.csv --stop unexplored"
    assert main([*line.split(), "--max-unexplored", "0.1"]) == 0


def test_symmetry(tmp_path):
    def wells(x):
        return (x[0] ** 2 - 1) ** 2

    assert inspect.signature(fastadapt.solve).parameters["symmetry"].default is None
    for symmetry, names in ((None, ["mirror of x0 about 0"]), (False, [])):
        problem = Problem("wells", wells, [(-2, 2)], symmetry=symmetry)
        assert fastadapt.solve(problem, rng=0).symmetries == names
        assert fastadapt.sweep([problem], 1, symmetry=symmetry).result().symmetries == names
        for call in (fastadapt.roots, fastadapt.least_squares):
            assert call(lambda x: x**2 - 1, [(-2, 2)], rng=0, symmetry=symmetry).symmetries == names
    for flag in ("--symmetry", "--no-symmetry"):
        assert main(["solve", "rastrigin", flag, "--out", str(tmp_path / "r.json")]) == 0
        assert bool(json.loads((tmp_path / "r.json").read_text())["symmetries"]) == (flag == "--symmetry")


def test_compile():
    assert main(["compile"]) == 0


def test_curve_fits_and_losses(tmp_path, monkeypatch):
    t, y = np.arange(4.0), np.array([1.0, 1.2, 1.1, np.nan])
    options = {"sigma": 0.1, "absolute_sigma": True, "nan_policy": "omit", "loss": "huber", "f_scale": 2.0}
    fit = fastadapt.curve_fit(
        f=lambda t, level: level + 0 * t, xdata=t, ydata=y, bounds={"level": (0, 5)}, **options
    )
    assert (fit.names, fit.cov.shape, fit.stderr.shape) == (["level"], (1, 1, 1), (1, 1))
    assert fit.to_dataframe()["level_stderr"][0] == pytest.approx(0.1 / math.sqrt(3))
    plt.close(fit.plot("fit"))
    problem = Problem("level", lambda x: x - y[:3], [(0, 5)], loss="soft_l1", f_scale=0.5)
    assert fastadapt.least_squares(problem, loss="cauchy", f_scale=2).x == pytest.approx(1.1)
    positive = scipy.optimize.LinearConstraint([1], 0, np.inf)
    assert_rows(fastadapt.roots(lambda x: (x**2 - 1) * 1j, [(-2, 2)], constraints=positive, rng=0).xl, [1])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "misses.py").write_text("def f(x):\n    return x[0] - 1, x[0] - 2\n")
    assert main("least-squares misses.py:f --bounds 0:5 --loss arctan --f-scale 3".split()) == 0
