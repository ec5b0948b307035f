"""Saved results and checkpoints."""

import csv
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from common import DATA, HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_identical, assert_rows, himmelblau

import fastadapt
from fastadapt import Status, problems, solve
from fastadapt._multistart.methods import METHODS


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.data"


@pytest.mark.parametrize("max_evals", [1, None])
def test_a_result_comes_back_whole_from_the_path_given(path, max_evals):
    result = solve(problems.get("m0"), rng=2**70, max_evals=max_evals)
    result.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert_identical(fastadapt.load(path), result)
    with np.load(path, allow_pickle=False) as archive:
        assert all(archive[name].dtype != object for name in archive.files)


def test_tables_keep_every_digit(path):
    result = solve(problems.get("m3"), rng=0)
    result.to_csv(path)
    with path.open() as file:
        assert [[float(row["x0"]), float(row["x1"])] for row in csv.DictReader(file)] == result.xl.tolist()
    assert result.to_dataframe()["fun"].tolist() == result.funl.tolist()


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    def disk_full(file, **arrays):
        file.write(b"half")
        raise OSError("no space")

    path.write_bytes(b"old")
    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="no space"):
        solve(problems.get("m3"), rng=0).save(path)
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], b"old")


class Failing:
    """Himmelblau's function with ripples, which raises once, at a given call."""

    def __init__(self, at=0):
        self.left = at

    def __call__(self, x):
        self.left -= 1
        if self.left == 0:
            raise KeyboardInterrupt
        return himmelblau(x) + 20 * np.sin(3 * x[0])


@pytest.mark.parametrize(
    ("method", "stop"),
    [*((name, "auto") for name in METHODS), ("adapt", "observables"), ("fastadapt", "expected-minimizers")],
)
def test_a_run_broken_off_again_and_again_equals_an_unbroken_one(path, method, stop):
    options = {"method": method, "stop": stop, "rng": 3, "x0": [[0, 0], [1, 4]], "max_evals": 6000}
    unbroken = solve(Failing(), HIMMELBLAU_BOX, **options)
    for at, workers in ((3, 1), (60, 1), (150, 3), (200, 1)):
        with pytest.raises(KeyboardInterrupt):
            solve(Failing(at), HIMMELBLAU_BOX, checkpoint=path, workers=workers, **options)
    assert fastadapt.load(path).status is Status.INTERRUPTED
    assert_identical(solve(Failing(), HIMMELBLAU_BOX, checkpoint=path, **options | {"rng": None}), unbroken)


KILLED = """
import sys, time, fastadapt
slow_down = lambda result: time.sleep(0.2)
problem = fastadapt.problems.get("shubert10")
fastadapt.solve(problem, rng=1, checkpoint=sys.argv[1], callback=slow_down, workers=2)
"""


def test_a_killed_run_resumes_bit_for_bit(path):
    unbroken = solve(problems.get("shubert10"), rng=1)
    with subprocess.Popen([sys.executable, "-c", KILLED, path]) as process:
        while not (path.exists() and fastadapt.load(path).nfev) and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert 0 < fastadapt.load(path).nfev < unbroken.nfev
    assert_identical(solve(problems.get("shubert10"), rng=1, checkpoint=path), unbroken)


def test_a_finished_run_goes_on_with_a_larger_budget(path):
    calls = []

    def run(**limits):
        return solve(
            lambda x: calls.append(0) or himmelblau(x), HIMMELBLAU_BOX, rng=0, checkpoint=path, **limits
        )

    first, second = run(max_evals=100), run(max_evals=1000)
    assert (first.nfev, second.nfev, len(second.xl)) == (100, 1000, 4)
    assert len(calls) <= 1000 + 12  # the probes of a resumed run are not counted
    finished = run()
    assert finished.success
    assert_identical(run(), finished)
    assert run(max_unexplored=finished.unexplored / 2).nfev > finished.nfev


def rewritten(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    with path.open("wb") as file:
        np.savez(file, **arrays | changes)


SPOILERS = {
    "truncated": (lambda path: path.write_bytes(path.read_bytes()[:-200]), "damaged"),
    "empty": (lambda path: path.write_bytes(b""), "damaged"),
    "text": (lambda path: path.write_text("my thesis"), "not a fastadapt file"),
    "foreign": (lambda path: rewritten(path, format="other"), "not a fastadapt file"),
    "pickled": (lambda path: rewritten(path, xl=np.array([{}])), "not a fastadapt file"),
    "newer": (lambda path: rewritten(path, format_version=99), "newer.*upgrade"),
}


@pytest.mark.parametrize("kind", SPOILERS)
def test_bad_files_are_refused_and_left_alone(path, kind):
    solve(himmelblau, HIMMELBLAU_BOX, max_evals=500, checkpoint=path)
    spoil, words = SPOILERS[kind]
    spoil(path)
    before = path.read_bytes()
    for attempt in (lambda: fastadapt.load(path), lambda: solve(himmelblau, HIMMELBLAU_BOX, checkpoint=path)):
        with pytest.raises(ValueError, match=words):
            attempt()
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bounds": [(-5, 6)] * 2}, "other bounds"),
        ({"method": "adapt"}, "method='fastadapt'"),
        ({"rng": 1}, "rng=0"),
        ({"xtol": 1e-3}, "xtol"),
        ({"x0": [1, 1]}, "x0"),
        ({"jac": "ad"}, "jac"),
        ({"func": lambda x: himmelblau(x + 0.001)}, "another objective"),
        ({"func": lambda x: 2 * himmelblau(x)}, "another objective"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_left_alone(path, change, words):
    call = {"func": himmelblau, "bounds": HIMMELBLAU_BOX, "rng": 0, "max_evals": 500, "checkpoint": path}
    solve(**call)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        solve(**call | change)
    assert path.read_bytes() == before


def test_a_saved_result_is_no_checkpoint(path):
    solve(himmelblau, HIMMELBLAU_BOX, max_evals=500).save(path)
    with pytest.raises(ValueError, match="saved result"):
        solve(himmelblau, HIMMELBLAU_BOX, checkpoint=path)


@pytest.mark.parametrize("name", ["missing/run.npz", "."])
def test_an_unwritable_path_fails_before_the_run(tmp_path, name):
    calls = []
    with pytest.raises(OSError, match="cannot write"):
        solve(lambda x: calls.append(0) or 0.0, [(0, 1)], checkpoint=tmp_path / name)
    assert not calls


def test_files_of_format_version_1_open(tmp_path):
    """These were written once, and must never be written again."""
    folder = shutil.copytree(DATA / "format-1", tmp_path / "copy")
    result = fastadapt.load(folder / "result.npz")
    assert_rows(result.xl, HIMMELBLAU_MINIMA)
    assert (result.success, result.seed, result.gradient) == (True, 0, "fd")

    for name, options in {
        "checkpoint": {},
        "checkpoint-tml": {"method": "tml", "stop": "observables"},
    }.items():
        stored = fastadapt.load(folder / f"{name}.npz")
        resumed = solve(himmelblau, HIMMELBLAU_BOX, checkpoint=folder / f"{name}.npz", **options)
        assert_rows(resumed.xl, HIMMELBLAU_MINIMA)
        assert (stored.status, resumed.success) == (Status.INTERRUPTED, True)
        assert np.sort(resumed.found_at)[0] == np.sort(stored.found_at)[0]

    stored = [fastadapt.load(file).elapsed for file in (folder / "store").iterdir()]
    runs = fastadapt.sweep(
        fastadapt.Problem("himmelblau", himmelblau, HIMMELBLAU_BOX), 2, store=folder / "store"
    )
    assert sorted(row["elapsed"] for row in runs) == sorted(stored)
