"""NIST's certified fits, from a box that spans a factor of 100 in each parameter, and no first guess."""

import pytest
from common import compiled

from fastadapt import curve_fit
from testbed.nist import NAMES, dataset

# Its residuals are 1e-13 of its data, so their own rounding leaves the errors three digits.
ERROR_DIGITS = {"Lanczos1": 2.5}
# These have thousands of fits, or plateaus, and a run to the end would take too long for a test.
BUDGETS = dict.fromkeys(["Gauss1", "Gauss2", "Gauss3", "Hahn1", "Kirby2", "Thurber"], 150_000) | {
    "ENSO": 500_000
}


def assert_certified(name, model, **options):
    data = dataset(name)
    result = curve_fit(model, data.x, data.y, dict(zip("abcdefghi", data.box(), strict=False)), **options)
    parameters, errors = data.digits(result.x, result.stderr[0])
    assert parameters >= 6 and errors >= ERROR_DIGITS.get(name, 4), result
    return result


@pytest.mark.parametrize("name", NAMES)
def test_a_compiled_model(name):
    result = assert_certified(name, compiled(dataset(name).model), rng=0, max_evals=BUDGETS.get(name))
    assert result.gradient == "ad"


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_plain_model(name):
    assert_certified(name, dataset(name).model, rng=0, max_evals=BUDGETS.get(name))


@pytest.mark.parametrize("seed", range(4))
def test_peaks_that_start_beyond_the_data_are_brought_back(seed):
    """Both peaks start within the data in one of 40 uniform draws."""
    data = dataset("Gauss1")
    result = curve_fit(data.model, data.x, data.y, data.box(), rng=seed, max_evals=3000)
    assert min([*result.funl, *result.candidate_values]) == pytest.approx(data.sum_of_squares, 1e-4)
