"""What several test files share."""

import dataclasses
import functools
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
