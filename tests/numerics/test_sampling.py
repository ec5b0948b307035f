"""Random and Sobol points."""

import numpy as np
from scipy import stats

from fastadapt._linalg.vectors import new_vectors
from fastadapt._numerics.sampling import Stream, sobol_directions, sobol_point, uniform

RNG = np.random.default_rng


def test_the_stream_is_uniform():
    stream = Stream()
    assert stats.kstest([uniform(stream) for _ in range(5000)], "uniform").pvalue > 0.01


def test_sobol_points_fill_every_stratum():
    directions, points = sobol_directions(30), new_vectors(256, 30)
    for index, point in enumerate(points):
        sobol_point(directions, 7, index, point)
    assert all(len(set(column)) == 256 for column in (256 * points[:, :30].T).astype(int))
    assert len({tuple(cell) for cell in (16 * points[:, :2]).astype(int)}) == 256
