"""A checkpoint of plain Python holds the searches in hand, so a resumed run repeats none of their calls."""

import collections
import contextlib
import json
import threading

import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_identical, himmelblau
from scipy.optimize import NonlinearConstraint

import fastadapt
from fastadapt._driver.checkpoint import Checkpoint

RUNS = {
    "minima": (fastadapt.solve, himmelblau, {}),
    "kinks": (fastadapt.solve, lambda x: abs(x[0] ** 2 - 4) + abs(x[1] - 1), {}),
    "roots": (fastadapt.roots, lambda x: (x @ x - 9, x[0] ** 2 - x[1]), {}),
    "fits": (fastadapt.least_squares, lambda x: (x @ x - 9, x[0] ** 2 - x[1], x[1]), {"method": "minfinder"}),
    "constraints": (fastadapt.solve, himmelblau, {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 9)}),
}


class Counted:
    """Counts its calls at each point, and raises in place of one in every so many."""

    def __init__(self, func, period=None):
        self.func, self.period, self.calls = func, period, collections.Counter()
        # Both only grow: a checkpoint takes a number that is back at its first value for data.
        self.tries, self.next_break = 0, period
        self.lock = threading.Lock()

    def __call__(self, x):
        with self.lock:
            self.tries += 1
            if self.tries == self.next_break:
                self.next_break += self.period
                raise KeyboardInterrupt
            self.calls[x.tobytes()] += 1
        return self.func(x)


def to_the_end(call, func, **options):
    for breaks in range(1000):
        with contextlib.suppress(KeyboardInterrupt):
            return call(func, HIMMELBLAU_BOX, **options), breaks
    raise AssertionError("the run gets nowhere")


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("name", RUNS)
def test_no_call_of_a_search_is_made_twice(tmp_path, monkeypatch, name, workers):
    # A checkpoint calls at the stored rows, to know the function.
    monkeypatch.setattr(Checkpoint, "_probe", lambda self: None)
    call, func, options = RUNS[name]
    options = options | {"rng": 1, "max_evals": 1500, "x0": [1, 1]}
    once, broken = Counted(func), Counted(func, period=37)
    unbroken = call(once, HIMMELBLAU_BOX, **options)
    result, breaks = to_the_end(call, broken, **options, checkpoint=tmp_path / "run.npz", workers=workers)
    assert_identical(result, unbroken)
    assert breaks > 5
    first_calls = breaks * (call is not fastadapt.solve)  # each part asks a vector for its length
    assert broken.calls.keys() == once.calls.keys()
    assert broken.calls.total() <= once.calls.total() + first_calls


def interrupted(path, **options):
    with pytest.raises(KeyboardInterrupt):
        fastadapt.solve(Counted(himmelblau, period=20), HIMMELBLAU_BOX, rng=1, checkpoint=path, **options)
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.loads(str(arrays["header"]))
    assert len(header["checkpoint"]["paused"]) == 1
    return header, arrays


def unbreakable():
    """The function of `interrupted`, which never raises."""
    func = Counted(himmelblau, period=20)
    func.next_break = None
    return func


def test_a_search_that_another_release_paused_starts_again(tmp_path):
    header, arrays = interrupted(path := tmp_path / "run.npz", max_evals=3000)
    header["checkpoint"]["paused"][0][1] = "another layout"
    np.savez(path, **arrays | {"header": json.dumps(header)})
    call = {"func": unbreakable(), "bounds": HIMMELBLAU_BOX, "rng": 1, "max_evals": 3000}
    assert_identical(fastadapt.solve(**call, checkpoint=path), fastadapt.solve(**call))


def test_a_paused_search_does_not_go_on_under_a_budget_that_is_spent(tmp_path):
    interrupted(path := tmp_path / "run.npz")
    spent = fastadapt.load(path).nfev
    assert fastadapt.solve(unbreakable(), HIMMELBLAU_BOX, checkpoint=path, max_evals=10).nfev == spent > 10
