"""Operation by operation: the graph of a proof gives the function's own values, or there is no proof."""

import cmath
import math

import numba
import numpy as np
import pytest
from numba.extending import overload, register_jitable

import fastadapt
from fastadapt._ad.graph import Untraceable
from fastadapt._driver.comparison import Comparison
from fastadapt._interval.proof import Proof
from fastadapt._kinds import Minima

BOX = [(-3, 3)] * 2
POINTS = np.vstack([np.random.default_rng(0).random((200, 2)), [(0, 1), (1, 0), (0.75, 0.25)]])
SMALL, BYTES = np.array([100, 120], np.int8), np.array([3, 200], np.uint8)
SINGLE = np.array([0.1, 0.7], np.float32)
NAMES = {"np": np, "math": math, "cmath": cmath, "SMALL": SMALL, "BYTES": BYTES, "SINGLE": SINGLE}

MODELLED = [
    "a // 0.7 + b % -1.3 + np.fmod(a, 0.9) + np.remainder(b, 0.4)",
    "np.floor(a) + np.ceil(b) + np.trunc(a * b) + np.rint(2 * a) + round(b) + np.sign(a)",
    "math.copysign(a, b) + np.hypot(a, b) + np.arctan2(a, b) + np.logaddexp(a, b)",
    "np.sqrt(a) + np.log(b)",
    "np.abs(a) ** b + 2.0**a + a**3 + b**-2 + np.abs(a) ** 1.5",
    "np.tan(a) + np.arcsinh(b) + np.arctanh(a / 4) + np.arccos(b / 4) + np.arccosh(4 + a)",
    "np.expm1(a) + np.log1p(b * b) + np.log2(4 + a) + np.log10(4 + b) + np.exp2(a) + np.cbrt(b)",
    "math.erf(a) + math.erfc(b) + np.cosh(a) * np.tanh(b) + np.deg2rad(a) + math.degrees(b)",
    "max(a, b) + min(a, 0.3) + np.fmax(a, b) + np.minimum(a, b) + np.clip(x, -1, 2).sum()",
    "np.where(x > 0, np.sqrt(np.abs(x)), -x).sum() + (a if a < b else 2 * b)",
    "1.0 * ((a > 0) & (b > 0)) + 2.0 * ((a > 1) | (b > 1)) + 4.0 * ((a > 0) ^ (b > 0)) + (not a > 2)",
    "np.mean(x) + np.std(x) + np.var(x) + np.prod(x) + np.cumsum(x)[1] + np.diff(x)[0] + np.sort(x)[0]",
    "np.interp(a, np.array([-1.0, 0.0, 2.0]), np.array([1.0, -1.0, 3.0])) + b",
    "np.abs(np.log(x.astype(np.complex128))).sum()",
    "np.abs(np.sqrt(x + 0j)[0] + 1) + (cmath.exp(1j * a) * complex(a, b)).real",
    "abs(cmath.sqrt(a) + 1) + cmath.log(b).imag",
    "a * SMALL[0] + b * BYTES[1] + np.sum(x * SMALL)",
    "a * (2.0 if x.dtype == np.dtype('float64') else 3.0) + (np.ones(2, x.dtype) * x)[1]",
    "a * (7 // 2) + b * (-7 % 3) + a * b * (7 / 2)",
]
EITHER = [  # NumPy and numba differ, or the graph has no such thing
    "a * (SMALL[0] + SMALL[1]) + b * (BYTES[0] - BYTES[1])",
    "a * (SMALL + SMALL)[0] + b * (BYTES - 5)[0]",
    "a * len(x) ** -1 + b",
    "a * len(x) ** 70 + b",
    "a * (np.arange(1, 4) ** 41)[2] + b",
    "((x > 0) + (x > 1)).sum() * 1.0",
    "(a > 0) + (b > 0) + 0.5",
    "-(x * (x > 0))[0] + ~(a > 0) * 1.0",
    "a * ~(len(x) > 1) + b",
    "np.zeros_like(SMALL).sum() + (np.ones_like(SMALL) * x).sum()",
    "np.array([a, b], np.int64).sum() + a",
    "x.astype(np.int64).sum() + np.int32(b)",
    "x.astype(np.bool_).sum() + bool(a) + b",
    "np.full(2, a, np.int64).sum() + b",
    "np.round(a, 1) + round(b, 2)",
    "np.heaviside(a, 0.5) + np.signbit(b)",
    "abs((a + 0j) ** 0.5 + 1) + b",
    "np.fmax(np.sqrt(a), 0.2) + max(0.1, np.log(b)) + min(np.log(a), 1.0)",
    "np.nansum(np.sqrt(x)) + np.nanmax(np.array([np.log(a), 0.0]))",
    "np.median(np.array([a, b, 0.0])) + np.ptp(x) + np.count_nonzero(x > 0)",
    "np.linalg.norm(x, 1) + np.linalg.norm(x, np.inf) + np.linalg.norm(x)",
    "np.isclose(a, b, 0.5) * 1.0 + np.any(x > 1) + np.all(x > 1) * 2.0",
    "np.angle(a + 1j * b) + np.angle(a)",
    "np.float_power(np.abs(a), 2.5) + np.reciprocal(b) + np.square(a)",
    "divmod(a, 0.7)[1] + np.nextafter(b, 0.0)",
    "np.argmax(x) + a + x[np.argmin(x)]",
    "np.exp(-1 / (a - a)) + b",
]
REFUSED = {
    "np.nan_to_num(np.sqrt(a)) + b": "NaN",
    "(0.0 if np.isnan(np.sqrt(a)) else a) + b": "NaN|isnan",
    "(a if math.isfinite(np.log(a)) else 0.0) + b": "NaN|isfinite",
    "(a if np.sqrt(a) == np.sqrt(a) else 0.0) + b": "NaN",
    "(a if np.exp(300 * a) < np.inf else 0.0) + b": "infinity",
    "x.astype(np.float32).sum()": "float32",
    "np.float32(a) * b": "single|float32|cannot be traced",
    "(SINGLE[0] * SINGLE[1]) * a + b": "single|float32",
    "int(a) + b": "integer",
}


def function_of(text, is_compiled):
    names = dict(NAMES)
    exec(f"def func(x):\n    a, b = x\n    return {text}", names)
    return numba.njit(error_model="numpy")(names["func"]) if is_compiled else names["func"]


def compare(func):
    objective = Minima.of(func, BOX, jac="fd").objective
    Comparison(Proof(objective, Minima.claim, True), objective, len(POINTS)).at(POINTS)


@pytest.fixture(params=[False, True], ids=["python", "numba"])
def is_compiled(request):
    with np.errstate(all="ignore"):
        yield request.param


@pytest.mark.parametrize("text", MODELLED)
def test_the_graph_is_the_function(text, is_compiled):
    compare(function_of(text, is_compiled))


@pytest.mark.parametrize("text", EITHER)
def test_the_graph_is_the_function_or_is_refused(text, is_compiled):
    func = function_of(text, is_compiled)
    try:
        func(np.array([0.4, 1.3]))
    except (numba.TypingError, ValueError):
        pytest.skip("it does not run in this form")
    try:
        compare(func)
    except Untraceable as refusal:
        assert "func" in str(refusal)


@pytest.mark.parametrize("text", REFUSED)
def test_refusals_give_their_reason(text, is_compiled):
    with pytest.raises(Untraceable, match=REFUSED[text]):
        compare(function_of(text, is_compiled))


def guarded(x):
    try:
        return math.log(x[0]) ** 2 + x[1] ** 2
    except Exception:
        return 0.0


def test_a_caught_exception(is_compiled):
    with pytest.raises(Untraceable, match="catches exceptions"):
        compare(numba.njit(guarded) if is_compiled else guarded)


def test_casts_that_only_a_signature_shows():
    whole = numba.njit("int64(float64)")(lambda a: 2 * a)
    for func in (
        numba.njit(lambda x: whole(x[0]) + x[1]),
        numba.njit("float32(float64[::1])")(lambda x: x[0] * x[1]),
    ):
        with pytest.raises(Untraceable, match="signature"):
            compare(func)


def bump(a):
    return a * a


overload(bump)(lambda a: lambda a: a * a + (a > 2.999))


def test_an_overload_that_is_not_its_source():
    with pytest.raises(Untraceable, match="overload of bump"):
        compare(numba.njit(lambda x: bump(x[0]) + x[1]))


WRAPPERS = {
    "njit": numba.njit,
    "inlined": numba.njit(inline="always"),
    "fastmath": numba.njit(fastmath=True),
    "jitable": register_jitable,
    "ufunc": numba.vectorize,
}
CHANGES = {
    "number": lambda names: names.update(DEPTH=0.0),
    "array": lambda names: names["WEIGHTS"].fill(0.0),
    "callee": lambda names: names.update(well=numba.njit(lambda a: 0.0)),
}


def with_a_narrow_well(wrap):
    names = {"np": np, "DEPTH": 1.0, "WEIGHTS": np.ones(3)}
    names["well"] = wrap(eval("lambda a: DEPTH * WEIGHTS[1] * np.exp(-1e9 * (a - 0.7) ** 2)", names))
    func = numba.njit(eval("lambda x: x[0] ** 2 - well(x[0])", names))
    func(np.zeros(1))
    return func, names


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_function_that_was_compiled_earlier_is_still_proved(wrapper):
    result = fastadapt.solve(with_a_narrow_well(WRAPPERS[wrapper])[0], [(-1, 1)], rng=0)
    assert (result.proven, len(result.xl)) == (True, 2), result.message


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("wrapper", ["njit", "jitable", "ufunc"])
def test_what_numba_has_frozen_is_noticed(wrapper, change):
    func, names = with_a_narrow_well(WRAPPERS[wrapper])
    CHANGES[change](names)
    assert func(np.array([0.7])) < 0
    result = fastadapt.solve(func, [(-1, 1)], prove=True, rng=0)
    assert (result.proven, "changed since numba compiled" in result.message) == (False, True)


def test_a_cfunc_that_is_called_is_checked_too():
    func, names = with_a_narrow_well(numba.cfunc("float64(float64)"))
    assert fastadapt.solve(func, [(-1, 1)], rng=0).proven
    names["DEPTH"] = 0.0
    assert not fastadapt.solve(func, [(-1, 1)], rng=0).proven


def running_sum(x):
    terms = np.ones(4) * x[0]
    terms[1:] += terms[:-1]
    return terms[3] * x[1]


def test_an_update_in_place_from_a_shifted_part():
    compare(running_sum)
    with pytest.raises(Untraceable, match="in place"):
        compare(numba.njit(running_sum))


def test_the_imaginary_part_of_a_power_of_a_float():
    def func(x):
        return x[0] ** 2 - 1e4 * (float((x[0] - 0.7) ** 2 - 1e-8) ** 0.5).imag

    assert not fastadapt.solve(func, [(-1, 1)], prove=True, rng=0).proven


def test_an_objective_that_is_a_stale_cfunc_is_refused():
    names = {"CENTRE": 0.2}
    func = numba.cfunc("float64(float64[::1])")(eval("lambda x: (x[0] - CENTRE) ** 2", names))
    names["CENTRE"] = 0.6
    with pytest.raises(ValueError, match="compile it anew"):
        fastadapt.solve(func, [(0, 1)])
