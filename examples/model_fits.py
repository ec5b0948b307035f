"""Every distinct fit of a wave to evenly spaced data. Aliasing makes several frequencies fit equally well."""

import numba
import numpy as np

import fastadapt

NOISE = 0.1
TIMES = np.arange(25) * 0.5
DATA = 1.5 * np.sin(2.0 * TIMES + 1.0) + np.random.default_rng(0).normal(0, NOISE, len(TIMES))


@numba.njit
def residuals(x: np.ndarray, times: np.ndarray, data: np.ndarray) -> np.ndarray:
    frequency, a, b = x
    model = a * np.sin(frequency * times) + b * np.cos(frequency * times)
    return (model - data) / NOISE


def good_fits() -> np.ndarray:
    """Those whose chi-squared is within 10 of the best."""
    bounds = {"frequency": (0.5, 16), "a": (-3, 3), "b": (-3, 3)}
    result = fastadapt.least_squares(residuals, bounds, args=(TIMES, DATA), within=10, rng=0)
    print(result)
    return result.xl


if __name__ == "__main__":
    for frequency, a, b in good_fits():
        print(f"frequency {frequency:7.3f}, amplitude {np.hypot(a, b):.3f}")
