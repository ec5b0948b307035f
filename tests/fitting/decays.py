"""The data that the tests of fits share."""

import numpy as np
import pytest
from common import compiled

TIMES = np.linspace(0, 4, 40)
BOUNDS = {"height": (0.1, 10), "rate": (0.05, 8), "floor": (-3, 3)}
WAYS = pytest.mark.parametrize("wrap", [compiled, lambda f: f], ids=["compiled", "plain"])


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def slopes(t, height, rate, floor):
    return np.column_stack((np.exp(-rate * t), -height * t * np.exp(-rate * t), np.ones(len(t))))


def measured(times=TIMES, deviation=0.1):
    return decay(times, 2.5, 1.3, 0.5) + np.random.default_rng(1).normal(0, deviation, len(times))


DATA = measured()
