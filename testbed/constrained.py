"""Problems with constraints, and SciPy's SLSQP from many starts as an independent list of their minima."""

import math
import warnings
from typing import Any

import numba
import numpy as np
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

from fastadapt import Problem

from .objectives import himmelblau

_length_sq = numba.njit(lambda x: np.sum(x**2))
CASES = [
    Problem(
        "disc",
        numba.njit(himmelblau),
        [(-5, 5)] * 2,
        constraints=NonlinearConstraint(_length_sq, -np.inf, 16),
    ),
    Problem(
        "parabola",
        numba.njit(lambda x: x[0] ** 2 + (x[1] - 1) ** 2),
        [(-1, 1)] * 2,
        constraints={"type": "eq", "fun": numba.njit(lambda x: x[1] - x[0] ** 2)},
    ),
    Problem(
        "crescent",
        numba.njit(lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3),
        [(13, 100), (0, 100)],
        constraints=NonlinearConstraint(
            numba.njit(lambda x: ((x[0] - 5) ** 2 + (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2)),
            [100, -np.inf],
            [np.inf, 82.81],
        ),
    ),
    Problem(
        "sphere",
        numba.njit(lambda x: np.sum(x**4) + 0.1 * x[0]),
        [(-2, 2)] * 4,
        constraints=NonlinearConstraint(_length_sq, 1, 1),
    ),
    Problem(
        "twice",
        numba.njit(lambda x: -x[0] * x[1]),
        [(0, 1)] * 2,
        constraints=[LinearConstraint([1, 2], 1, 1)] * 2,
    ),
]


@numba.njit
def _waves(x: Any, vectors: Any, phases: Any) -> float:
    total = 0.0
    for k in range(len(phases)):
        total += math.cos(np.sum(vectors[k] * x) + phases[k])
    return total


@numba.njit
def _inside(x: Any, centre: Any, radius: float, sign: float) -> float:
    return sign * (radius**2 - np.sum((x - centre) ** 2))


def generated(seed: int) -> Problem:
    """Waves in 2 to 10 variables: in a ball or on a sphere, outside another, and on one side of a plane."""
    rng, dim = np.random.default_rng(seed), 2 + seed % 9
    args = rng.normal(0, 6 / dim, (dim + 4, dim)), rng.uniform(0, 7, dim + 4)
    constraints = [
        {
            "type": "eq" if seed % 2 else "ineq",
            "fun": _inside,
            "args": (rng.uniform(-0.2, 0.2, dim), 1.0, 1.0),
        },
        {"type": "ineq", "fun": _inside, "args": (rng.normal(0, dim**-0.5, dim), 0.5, -1.0)},
        LinearConstraint(rng.normal(size=dim), -0.8),
    ]
    return Problem(f"waves{dim}", _waves, [(-1, 1)] * dim, args, constraints=constraints)


def slsqp(problem: Problem, start: Any, bounds: Any = None) -> Any:
    with warnings.catch_warnings(action="ignore"):
        listed = problem.constraints if isinstance(problem.constraints, list) else [problem.constraints]
        once = list({id(given): given for given in listed}.values())  # it fails on a repeated equality
        call = {"bounds": problem.bounds if bounds is None else bounds, "constraints": once}
        return optimize.minimize(
            problem.func, start, problem.args, "SLSQP", options={"ftol": 1e-13, "maxiter": 300}, **call
        )


def violation(problem: Problem, x: Any) -> float:
    worst = 0.0
    for given in problem.constraints if isinstance(problem.constraints, list) else [problem.constraints]:
        if isinstance(given, dict):
            value, low, high = (
                given["fun"](x, *given.get("args", ())),
                0,
                0 if given["type"] == "eq" else np.inf,
            )
        else:
            value, low, high = (
                given.A @ x if hasattr(given, "A") else np.array(given.fun(x)),
                given.lb,
                given.ub,
            )
        worst = max(worst, np.max(np.maximum(low - value, value - high)))
    return worst


def is_minimum(problem: Problem, x: Any) -> bool:
    """Whether SLSQP, started beside it in a small box, comes back to it and gets no lower."""
    (low, high), value = problem.bounds.T, problem.func(x, *problem.args)
    near = np.column_stack(
        [np.maximum(low, x - 1e-3 * (high - low)), np.minimum(high, x + 1e-3 * (high - low))]
    )
    ends = [slsqp(problem, start, near) for start in np.random.default_rng(0).uniform(*near.T, (3, len(x)))]
    gaps = [(end.fun - value) / (1 + abs(value)) for end in ends if violation(problem, end.x) < 1e-8]
    return bool(gaps) and abs(min(gaps)) < 1e-7


def by_slsqp(problem: Problem, starts: int) -> Any:
    found: list[Any] = []
    for start in np.random.default_rng(0).uniform(*problem.bounds.T, (starts, len(problem.bounds))):
        end = slsqp(problem, start)
        is_new = all(np.abs((end.x - x) / np.ptp(problem.bounds, axis=1)).max() > 1e-3 for x in found)
        if violation(problem, end.x) < 1e-8 and is_new and is_minimum(problem, end.x):
            found.append(end.x)
    return np.array(found)
