"""The path tracker by itself, with Newton's method on one equation as its corrector."""

import math

import numpy as np
import pytest
from kernels import padded

from fastadapt._numerics.tracker import Tracker, Tracking, predict, start, update

LEAST_STEP, MOST_STEP = 1e-4, 0.1


def follow(equation, x, tangent, count=400):
    """The points that were reached, and what became of the last step."""
    tracker, trial, points = Tracker(2, LEAST_STEP, MOST_STEP), padded([0.0, 0.0])[0], [np.array(x)]
    start(tracker, *padded([x, tangent]))
    for _ in range(count):
        predict(tracker, math.inf, trial)
        for _ in range(20):
            slope = np.array([equation(*(trial[:2] + 1e-20j * axis)).imag for axis in np.eye(2)]) / 1e-20
            trial[:2] = (trial[:2] - equation(*trial[:2]) * slope / (slope @ slope)).clip(0, 1)
        tracking = update(tracker, trial, abs(equation(*trial[:2])) < 1e-12)
        if tracking == Tracking.MOVED:
            points.append(tracker.here[:2].copy())
        elif tracking != Tracking.REFUSED:
            break
    return np.array(points), tracking


@pytest.mark.parametrize("height", [0.4, 0.05])
def test_it_goes_round_a_closed_curve_and_never_back(height):
    points, _ = follow(
        lambda x, y: ((x - 0.5) / 0.4) ** 2 + ((y - 0.5) / height) ** 2 - 1, (0.9, 0.5), (0, 1)
    )
    angles = np.unwrap(np.arctan2((points[:, 1] - 0.5) / height, (points[:, 0] - 0.5) / 0.4))
    assert (np.diff(angles) > 0).all()
    assert angles[-1] > 6 * math.pi


def test_it_passes_both_folds_of_an_s_and_ends_at_the_bound():
    def cubic(x, p):
        return 0.5 + 12 * (x - 0.5) ** 3 - 1.5 * (x - 0.5) - p

    points, tracking = follow(cubic, (0.1, cubic(0.1, 0)), (1, 4.26))
    rises = np.diff(points[:, 1]) > 0
    assert (np.diff(points[:, 0]) > 0).all()
    assert np.count_nonzero(rises[1:] != rises[:-1]) == 2
    assert tracking == Tracking.AT_BOUND
    assert points[-1, 1] == pytest.approx(1, abs=2 * LEAST_STEP)


def test_steps_are_long_where_the_path_is_straight_and_short_where_it_bends():
    points, _ = follow(lambda x, y: 0.1 + np.sqrt((x - 0.5) ** 2 + 1e-5) - y, (0.1, 0.5000125), (1, -1))
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    at_bend = np.linalg.norm(points[:-1] - [0.5, 0.1], axis=1).argmin()
    assert points[-1, 0] > 0.99
    assert steps[at_bend] < MOST_STEP / 10
    assert steps[at_bend:].max() == pytest.approx(MOST_STEP, rel=0.01)


def test_a_path_that_ends_inside_the_cube_is_lost_there():
    points, tracking = follow(lambda x, y: y - 0.5 + (x.real > 0.73) * (x * x + 1), (0.1, 0.5), (1, 0))
    assert tracking == Tracking.LOST
    assert points[-1] == pytest.approx([0.73, 0.5], abs=2 * LEAST_STEP)
