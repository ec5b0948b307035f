"""Bounds that could be read in two ways are refused, with an error that names both."""

import functools

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from fastadapt import Log, Problem, curve_fit, least_squares, roots, solve

X = np.linspace(0.2, 8, 30)
Y = scipy.stats.logistic.pdf(X, 4.1, 0.8) + np.random.default_rng(2).normal(0, 0.003, 30)


def bump(x, loc, scale):
    return 0.25 / scale / np.cosh((x - loc) / scale / 2) ** 2


def offsets(x):
    return x - [0.5, 6.0]


BEST = scipy.optimize.curve_fit(bump, X, Y, [4, 1])[0]


@pytest.mark.parametrize(
    "f",
    [
        scipy.stats.logistic.pdf,
        functools.partial(scipy.stats.logistic.pdf),
        lambda *args: bump(*args),
        lambda x, loc, *rest, **named: bump(x, loc, *rest, **named),
    ],
)
def test_names_that_f_does_not_show(f):
    with pytest.raises(ValueError, match=r"'scale'.*by its names or by its order.*wrap f.*a list"):
        curve_fit(f, X, Y, {"scale": (0.3, 7), "loc": (0.3, 7)})


def test_names_that_say_their_place_or_show_through_a_wrapper():
    hidden = lambda x, *p: bump(x, *p)  # noqa: E731
    placed = curve_fit(hidden, X, Y, {"p[1]": (0.3, 2), "p[0]": (3, 7)}, rng=0)
    named = curve_fit(functools.wraps(bump)(hidden), X, Y, {"scale": (0.3, 2), "loc": (3, 7)}, rng=0)
    np.testing.assert_allclose([placed.x, named.x], [BEST, BEST], 1e-5)


@pytest.mark.parametrize("entry", [range(1, 3), {1, 2}, frozenset((1, 2)), "12", b"12", {1: 0, 2: 0}])
def test_what_holds_two_items_is_not_yet_a_pair(entry):
    for bounds in ([entry, (0, 9)], {"loc": entry, "scale": Log(1, 9)}, (entry, entry), iter([entry])):
        with pytest.raises(ValueError, match="a list of choices or the ends"):
            solve(np.sum, bounds)
    for bounds in ([entry, (0, 9)], {"loc": (0, 9), "scale": entry}, (entry, [7, 9])):
        with pytest.raises(ValueError, match="a list of choices or the ends"):
            curve_fit(bump, X, Y, bounds)


@pytest.mark.parametrize("bounds", [range(1, 3), {(3, 7), (0.3, 2)}])
def test_bounds_as_a_whole_are_no_range_and_no_set(bounds):
    with pytest.raises(ValueError, match="a list of choices or the ends"):
        curve_fit(bump, X, Y, bounds)


@pytest.mark.parametrize("outer", [list, tuple])
@pytest.mark.parametrize("inner", [list, tuple, np.array])
def test_lows_and_highs_are_not_taken_for_pairs(outer, inner):
    bounds = outer(map(inner, [(0, 2), (3, 8)]))
    calls = {
        functools.partial(least_squares, offsets): (outer, inner) != (list, tuple),
        functools.partial(roots, offsets): outer is tuple and inner is not tuple,
        functools.partial(Problem, "offsets", offsets): outer is tuple and inner is not tuple,
    }
    for call, is_refused in calls.items():
        if is_refused:
            with pytest.raises(ValueError, match=r"\[\(0.0, 2.0\), \(3.0, 8.0\)\].*\[\(0.0, 3.0\), \(2.0, 8"):
                call(bounds)
        else:
            assert call(bounds).bounds.tolist() == [[0, 2], [3, 8]]


@pytest.mark.parametrize("bounds", [([0, 2], [-1, 8]), ([0, 2], [0, 8]), np.array([[0, 2], [3, 8]])])
def test_pairs_that_scipy_would_refuse_and_arrays_keep_their_meaning(bounds):
    np.testing.assert_array_equal(least_squares(offsets, bounds, rng=0).bounds, bounds)


@pytest.mark.parametrize("bounds", [[[1, 1], [2, 5]], ((1, 1), (2, 5))])
def test_a_fixed_parameter_is_not_taken_for_equal_lows(bounds):
    with pytest.raises(ValueError, match="ambiguous"):
        curve_fit(bump, X, Y, bounds)


def test_a_guess_in_scipys_place_for_it():
    with pytest.raises(ValueError, match=r"a first guess or one range for both.*bounds=\(1, 4\)"):
        curve_fit(bump, X, Y, (1, 4), rng=0)
    assert curve_fit(bump, X, Y, bounds=(1, 4), rng=0).x == pytest.approx([4, 1])
    np.testing.assert_allclose(curve_fit(bump, X, Y, (0.3, 7), rng=0).x, BEST, 1e-5)


def test_a_dict_names_the_parameters_of_a_model_that_uses_them_by_place():
    fit = curve_fit(lambda x, *p: bump(x, p[0], p[1]), X, Y, {"where": (3, 7), "width": (0.3, 2)}, rng=0)
    assert (fit.names, fit.x) == (["where", "width"], pytest.approx(BEST, rel=1e-5))
