"""Files of format version 2. They were written once, by these calls, and must never be written again."""

import math
import shutil

import numpy as np
import pytest
from common import DATA, HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_rows, himmelblau
from scipy.optimize import LinearConstraint

import fastadapt
from fastadapt import Log, Periodic, Problem, Status, problems


def waves(x):
    return np.log(x[0]) ** 2 - np.cos(3 * x[1])


def circles(x):
    return x[0] ** 2 + x[1] ** 2 - 2, x[0] ** 2 - x[1]


NAMED = {"rate": Log(1e-3, 1e3), "phase": Periodic(0, 2 * math.pi)}
SWEPT = Problem("waves", waves, NAMED, key="value")
RUNS = {  # the call, its arguments, and the rows of the whole run
    "plain": (fastadapt.solve, {"func": himmelblau, "bounds": HIMMELBLAU_BOX}, 4),
    "key": (fastadapt.solve, {"func": waves, "bounds": NAMED, "key": lambda x: np.cos(x[1]), "within": 1}, 2),
    "roots": (fastadapt.roots, {"func": circles, "bounds": [(-2, 2)] * 2}, 2),
    "constraints": (
        fastadapt.least_squares,
        {"func": circles, "bounds": [(-2, 2)] * 2, "constraints": LinearConstraint([0, 1], 1.5)},
        2,
    ),
    "proof": (fastadapt.solve, {"func": problems.get("griewank5"), "prove": True}, 171),
}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "format-2", tmp_path / "copy")


def test_a_result_opens_whole(folder):
    result = fastadapt.load(folder / "result.npz")
    assert_rows(result.xl, [(1, 2 * math.pi * k / 3) for k in range(3)])
    assert (result.names, result.proven, result.certified.all()) == (["rate", "phase"], True, True)
    assert (result.unresolved.shape, result.active.shape) == ((0, 2, 2), (3, 0))
    assert result.plot().get_xscale() == "log"


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_goes_on(folder, name):
    (call, arguments, count), path = RUNS[name], folder / f"checkpoint-{name}.npz"
    assert fastadapt.load(path).status is Status.INTERRUPTED
    result = call(**arguments, checkpoint=path)
    assert (len(result.xl), result.success, result.seed, result.proven) == (count, True, 7, name == "proof")
    if name == "plain":
        assert_rows(result.xl, HIMMELBLAU_MINIMA)


def test_a_store_goes_on(folder):
    stored = {fastadapt.load(file).elapsed for file in (folder / "store").iterdir()}
    runs = fastadapt.sweep(SWEPT, 3, store=folder / "store")
    assert [(row["found"], row["elapsed"] in stored) for row in runs] == [(1, True), (1, True), (1, False)]


def test_a_stored_fit_has_no_errors_until_it_goes_on(folder):
    path, (call, arguments, count) = folder / "checkpoint-constraints.npz", RUNS["constraints"]
    stored = fastadapt.load(path)
    assert stored.cov.shape == (len(stored.xl), 2, 2) and np.isnan(stored.stderr).all()
    result = call(**arguments, checkpoint=path)
    assert result.stderr.shape == (count, 2) and np.isfinite(result.stderr).all()
