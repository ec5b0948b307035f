"""What several test files share."""

import dataclasses
import functools
import math
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
from scipy.spatial import cKDTree

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"

HIMMELBLAU_BOX = [(-5, 5)] * 2
HIMMELBLAU_MINIMA = np.array(
    [(3, 2), (-2.805118087, 3.131312518), (-3.779310253, -3.283185991), (3.584428340, -1.848126527)]
)

compiled = functools.cache(numba.njit)


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def ring(x):
    total = 0.0
    for i in range(len(x)):
        total -= math.cos(x[i] - x[i - 1])
    return total


def distances(x):
    atoms = x.reshape(-1, 3)
    return np.sort(np.linalg.norm(atoms[:, None] - atoms, axis=2).ravel())


def assert_rows(points, expected, tolerance=1e-5):
    """Each expected point is there once, and nothing else is."""
    expected = np.array(expected, float).reshape(-1, points.shape[1])
    assert len(points) == len(expected), points
    assert cKDTree(points).query(expected)[0].max() <= tolerance, points


def assert_identical(one, other):
    for field in dataclasses.fields(one):
        if field.name != "elapsed":
            np.testing.assert_equal(getattr(one, field.name), getattr(other, field.name), field.name)


def run_python(*arguments, **options):
    """Python in a new process, which must succeed; returns what it printed."""
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def covers(result, points, margin=1e-9):
    """Whether each point is a certified row or lies in an unresolved box."""
    rows = np.repeat(result.xl[result.certified, :, None], 2, axis=2)
    boxes = np.concatenate([result.unresolved, rows])
    return all(
        ((boxes[..., 0] - margin <= x) & (x <= boxes[..., 1] + margin)).all(axis=1).any() for x in points
    )


def random_expression(rng, depth):
    """Source text that is analytic, so that a complex step gives its exact derivative."""
    if depth == 0:
        return f"x[{rng.integers(4)}]" if rng.random() < 0.8 else f"({rng.normal():.3f})"
    a, b = random_expression(rng, depth - 1), random_expression(rng, rng.integers(depth))
    forms = ["({a} + {b})", "({a} - {b})", "({a} * {b})", "({a} / (2 + {b} ** 2))", "(-{a})", "({a} ** 3)"]
    forms += ["np.sin({a})", "np.cos(3 * {a} + 1)", "np.exp(np.sin({a}))", "np.tanh({a})", "np.arctan({a})"]
    forms += ["np.sqrt(1 + {a} ** 2)", "np.log(1 + {a} ** 2)", "((2 + np.cos({a})) ** np.sin({b}))"]
    return rng.choice(forms).format(a=a, b=b)
