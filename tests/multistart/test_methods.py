"""The formulas of the published methods."""

import math

import numpy as np
import pytest
from kernels import searcher_at

import fastadapt
from fastadapt._multistart.methods.published import critical_distance, phi, search_probability

RNG = np.random.default_rng


def test_adapts_probability_is_the_papers():
    rng = RNG(0)
    for _ in range(200):
        minimum, x, grad = rng.random((3, 4)) - [[0], [0], [0.5]]
        radius, count = rng.uniform(0.3, 1.5), rng.integers(1, 6)
        searcher = searcher_at(lambda _, grad=grad: (0.0, grad), x)
        searcher.archive.reserve(1)
        searcher.archive.tree.points[0, :4], searcher.lookup.row = minimum, 0
        searcher.archive.rows[["radius", "count"]][0] = radius, count
        apart, slope = np.linalg.norm(minimum - x), grad @ (minimum - x)
        z = apart / radius
        assert phi(z, count) == pytest.approx(z * math.exp(-(count**2) * (z - 1) ** 2))
        expected = 1 if z >= 1 or slope >= 0 else phi(z, count) * (1 + slope / apart / np.linalg.norm(grad))
        assert search_probability(searcher, apart) == pytest.approx(expected)


@pytest.mark.parametrize(("dim", "samples"), [(1, 10), (2, 400), (10, 10**6)])
def test_tmls_critical_distance(dim, samples):
    volume = math.gamma(1 + dim / 2) * 4 * math.log(samples) / samples
    assert critical_distance(dim, samples) == pytest.approx(volume ** (1 / dim) / math.sqrt(math.pi))


@pytest.mark.parametrize("seed", range(3))
def test_tml_finds_minima_that_lie_above_most_samples(seed):
    """The corners of Ackley's funnel do. It must still search far less often than it samples."""
    result = fastadapt.solve(fastadapt.problems.get("ackley"), method="tml", rng=seed)
    assert len(result.xl) == 121
    assert result.nlocal < result.nit / 4
