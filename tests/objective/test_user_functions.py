"""Constraints, derivatives and keys get the same care as the objective."""

import collections
import csv
import functools
import sys
import types
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_rows, compiled, himmelblau
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import fastadapt
from fastadapt import Problem, Status

solve = functools.partial(fastadapt.solve, bounds=HIMMELBLAU_BOX, rng=0)
IN_DISC = [(3, 2), (3.565577, -1.812915), (-2.651622, 2.994812), (-3.122939, -2.499450)]


def room(x, radius=4.0):
    return radius**2 - x @ x


def slope(x):
    a, b = x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7
    return np.array([4 * a * x[0] + 2 * b, 2 * a + 4 * b * x[1]])


FUNCTIONS = {"func": himmelblau, "jac": slope, "limit": room, "limit_jac": lambda x: -2 * x, "key": np.abs}


def call_with(functions):
    functions = dict(functions)
    limit = {"type": "ineq", "fun": functions.pop("limit"), "jac": functions.pop("limit_jac", None)}
    return functools.partial(solve, **functions, constraints=limit)


def counted(names, fails=None, after=0):
    calls = collections.Counter()

    def count(name, x):
        calls[name] += 1
        if name == fails and calls[name] > after:
            raise OSError("the licence has run out")
        return FUNCTIONS[name](x)

    return call_with({name: functools.partial(count, name) for name in names}), calls


@pytest.mark.parametrize("max_evals", [40, 700, None])
@pytest.mark.parametrize("names", [("func", "limit"), tuple(FUNCTIONS)], ids=["differences", "all"])
def test_every_call_is_counted_and_limited(names, max_evals):
    call, calls = counted(names)
    result = call(max_evals=max_evals)
    assert (result.nfev, result.njev, result.ncev, result.nkev) == tuple(
        calls[name] for name in ("func", "jac", "limit", "key")
    )
    assert max(calls.values()) <= (max_evals or np.inf)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_any_of_them_may_raise(name):
    with pytest.raises(OSError, match="licence") as caught:
        counted(FUNCTIONS, name, after=12 if name == "key" else 500)[0](stop=None, max_evals=10_000)
    partial = caught.value.partial_result
    assert (partial.status, len(partial.xl) > 0) == (Status.ERROR, True)


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit], ids=["python", "numba"])
def test_a_wrong_gradient_of_a_constraint_gives_a_warning_and_no_false_row(wrap):
    limits = NonlinearConstraint(
        wrap(lambda x: np.array([1e9 * x[0], x[0] ** 2 + x[1] ** 2])),
        -np.inf,
        [1e10, 16],
        jac=wrap(lambda x: np.array([[1e9, 0.0], [2 * x[0], 3 * x[1]]])),
    )
    with pytest.warns(
        RuntimeWarning, match=r"constraints\[0\].*component 1 of the gradient of entry 1"
    ) as seen:
        assert_rows(solve(wrap(himmelblau), constraints=limits).xl, IN_DISC)
    assert seen[0].filename == __file__


@pytest.mark.parametrize("form", [iter, lambda given: dict(enumerate(given)).values(), np.array])
def test_any_iterable_of_constraints(form):
    given = [{"type": "ineq", "fun": room, "label": "the disc"}, {"type": "INEQ", "fun": lambda x: 9.0}]
    problem = Problem("disc", compiled(himmelblau), HIMMELBLAU_BOX, constraints=form(given))
    for _ in range(2):
        assert_rows(fastadapt.solve(problem, rng=0, max_evals=20_000).xl, IN_DISC)


def test_each_row_of_a_compiled_constraint_is_compared_with_its_tape():
    """The two rows swap their places in the source, which leaves their sum of squares alone."""
    names = {"np": np, "FIRST": 0}
    pair = numba.njit(eval("lambda x: np.array([x[FIRST], x[1 - FIRST]])", names))
    pair(np.zeros(2))
    names["FIRST"] = 1
    result = solve(compiled(himmelblau), constraints=NonlinearConstraint(pair, [0, -np.inf], np.inf))
    assert result.xl[:, 0].min() >= 0 > result.xl[:, 1].min()


def far_well(x, depth, data):
    """Neither argument shows at any minimum that a short run finds, nor at any fixed point."""
    return himmelblau(x) - (depth + data["weights"][-1]) * np.exp(-1e4 * np.sum((x - 4.5) ** 2))


def notched(x, size):
    return room(x) - size * np.exp(-1e4 * np.sum((x - 1) ** 2))


ORIGINAL = {
    "args": (0.0, {"weights": np.zeros(5000)}),
    "constraints": [{"type": "ineq", "fun": notched, "args": (0.0,)}, NonlinearConstraint(np.sum, -20, 20)],
    "key": lambda x, *_: x[0],
}
CHANGES = {
    "a number in args": {"args": (50.0, ORIGINAL["args"][1])},
    "one datum in args": {"args": (0.0, {"weights": np.r_[np.zeros(4999), 50]})},
    "a constraint's args": {
        "constraints": [{"type": "ineq", "fun": notched, "args": (99.0,)}, ORIGINAL["constraints"][1]]
    },
    "a constraint's type": {
        "constraints": [{"type": "eq", "fun": notched, "args": (0.0,)}, ORIGINAL["constraints"][1]]
    },
    "a far limit": {"constraints": [ORIGINAL["constraints"][0], NonlinearConstraint(np.sum, -20, 19)]},
    "a function": {"constraints": [ORIGINAL["constraints"][0], NonlinearConstraint(np.max, -20, 20)]},
    "the key": {"key": lambda x, *_: x[1]},
}


@pytest.mark.parametrize("change", CHANGES)
def test_checkpoints_and_stores_notice_a_change(tmp_path, change):
    path = tmp_path / "run.npz"

    def sweep(options):
        problem = Problem("well", far_well, HIMMELBLAU_BOX, **options)
        return fastadapt.sweep(problem, 1, store=tmp_path / "store", max_evals=600)

    for _ in range(2):
        solve(far_well, **ORIGINAL, checkpoint=path, max_evals=600)
        sweep(ORIGINAL)
    stored = path.read_bytes()
    with pytest.raises(ValueError, match=r"other (constraints|args)|another key"):
        solve(far_well, **ORIGINAL | CHANGES[change], checkpoint=path)
    with pytest.raises(ValueError, match=r"other (constraints|args)|another key"):
        sweep(ORIGINAL | CHANGES[change])
    assert path.read_bytes() == stored


def test_a_worker_notices_another_constraint(tmp_path, monkeypatch):
    (tmp_path / "site_limits.py").write_text("RADIUS = 4.0\ndef room(x):\n    return RADIUS**2 - x @ x\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = __import__("site_limits")
    monkeypatch.setitem(sys.modules, "site_limits", module)
    module.RADIUS = 3.0
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        with pytest.raises(ValueError, match=r"constraints\[0\] is another function on a worker"):
            solve(himmelblau, constraints={"type": "ineq", "fun": module.room}, workers=pool)


def mixing(x):
    total = 0.0
    for i in range(3):
        total += i * x[i] + (x[i] * np.log(x[i]) if x[i] > 0 else 0.0)
    return total


@pytest.mark.parametrize("jac", [None, "fd"])
def test_x_log_x_has_no_minimum_on_a_bound(jac):
    result = solve(
        compiled(mixing), bounds=[(0, 1)] * 3, constraints=LinearConstraint([1, 1, 1], 1, 1), jac=jac
    )
    assert_rows(result.xl, np.exp(-np.arange(3)) / np.exp(-np.arange(3)).sum())


def test_every_corner_of_a_compiled_l1_limit():
    limit = NonlinearConstraint(numba.njit(lambda x: np.sum(np.abs(x))), 0, 1)
    result = solve(numba.njit(lambda x: -np.sum((x - 0.1) ** 2)), bounds=[(-2, 2)] * 3, constraints=limit)
    assert_rows(result.xl, np.vstack([np.eye(3), -np.eye(3)]))


@pytest.mark.parametrize("name", ["mass\r=2*3", "mass\nin kg", "\r=2*3"])
def test_a_name_with_a_line_break_stays_one_cell(tmp_path, name):
    solve(himmelblau, bounds={name: (-5, 5), "speed": (-5, 5)}).to_csv(tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert (header[0].lstrip("'"), len(rows)) == (name, 4)


def test_an_exception_on_the_very_first_call():
    with pytest.raises(OSError, match="licence") as caught:
        counted(FUNCTIONS, "limit")[0]()
    assert (caught.value.partial_result.status, caught.value.partial_result.xl.shape) == (
        Status.ERROR,
        (0, 2),
    )


def test_a_small_wrong_component_beside_a_large_one():
    call = {"func": lambda x: 1e7 * x[0] ** 2 + (x[1] - 1) ** 2, "jac": lambda x: [2e7 * x[0], 2 * x[1]]}
    with pytest.warns(RuntimeWarning, match="component 1"):
        assert solve(**call, max_evals=2000).x == pytest.approx([0, 1], abs=1e-6)
    with pytest.warns(RuntimeWarning, match="component 1"):
        assert "jac disagrees" in fastadapt.local_search(x0=[1, 1], bounds=HIMMELBLAU_BOX, **call).message


class Settings:
    __slots__ = ("depth",)

    def __init__(self, depth):
        self.depth = depth


@pytest.mark.parametrize(
    "holder",
    [
        Settings,
        lambda v: types.SimpleNamespace(depth=v),
        lambda v: sparse.eye(3) * v,
        lambda v: {v},
        np.poly1d,
    ],
    ids=["slots", "namespace", "sparse", "set", "poly1d"],
)
def test_a_checkpoint_looks_into_objects(tmp_path, holder):
    run = functools.partial(solve, lambda x, _: himmelblau(x), checkpoint=tmp_path / "run.npz", max_evals=200)
    assert run(args=(holder(1.0),)).nfev == run(args=(holder(1.0),)).nfev
    with pytest.raises(ValueError, match="other args"):
        run(args=(holder(2.0),))


def test_a_limit_on_the_entropy_whose_optimum_is_next_to_a_bound():
    costs = np.array([0.0, 1.0, 16.0])
    shares = np.exp(-1.5 * costs) / np.exp(-1.5 * costs).sum()
    entropy = numba.njit(lambda x: -np.sum(x * np.log(x)))
    limits = LinearConstraint([1, 1, 1], 1, 1), NonlinearConstraint(entropy, entropy(shares), np.inf)
    result = solve(numba.njit(lambda x: np.sum(costs * x)), bounds=[(0, 1)] * 3, constraints=limits)
    assert_rows(result.xl, shares)


def test_the_highest_point_of_a_squared_equality_is_no_row():
    circle = NonlinearConstraint(lambda x: (x @ x - 1) ** 2, 0, 0)
    result = solve(np.sum, bounds=[(-2, 2)] * 2, constraints=circle, max_evals=300_000)
    assert_rows(result.xl, [-(0.5**0.5)] * 2)
