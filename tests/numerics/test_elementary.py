"""The functions of whole packs."""

import numba
import numpy as np
import pytest

from fastadapt._compile.simd import WIDTH, load, store
from fastadapt._numerics import elementary

RNG = np.random.default_rng


@numba.njit
def on_packs(x):
    sine, cosine, exponential = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    for at in range(0, len(x), WIDTH):
        pair = elementary.sincos(load(x, at))
        store(pair[0], sine, at)
        store(pair[1], cosine, at)
        store(elementary.exp(load(x, at)), exponential, at)
    return sine, cosine, exponential


@pytest.mark.parametrize("size", [1e-8, 1, 60, 699, 1e4, 9.9e5, 1e9, 1e300])
def test_vector_functions_match_libm(size):
    x = RNG(0).uniform(-size, size, 8000)
    x[:8] = [0, np.pi / 2, np.pi, np.nan, np.inf, -np.inf, 1, -1]
    x[8:16] = np.pi / 4 * np.arange(8)
    sine, cosine, exponential = on_packs(x)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            sine, np.sin(x), rtol=0, atol=4e-16 * min(size, 1) + 4e-16 * (size >= 1e-8)
        )
        np.testing.assert_allclose(cosine, np.cos(x), rtol=0, atol=4e-16)
        np.testing.assert_allclose(exponential, np.exp(x), rtol=1e-15, atol=1e-320)
