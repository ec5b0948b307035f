import cmath
import collections
import functools
import math
import time
from math import cos as cosine

import numba
import numpy as np
import pytest
from common import assert_identical
from numpy import exp as exponential

import fastadapt
from fastadapt._ad.graph import Untraceable
from fastadapt._ad.interpreter import backward, forward
from fastadapt._ad.record import record
from testbed import real

BOX = [(0.2, 1.3)] * 4
MATRIX = np.arange(16.0).reshape(4, 4) / 7 - 1
Settings = collections.namedtuple("Settings", "rate weights")


def taped(func, x, args=()):
    tape, grad = record(func, args, len(x), insist=False).new_tape(), np.zeros(len(x))
    value = forward(tape, x)
    backward(tape, grad)
    return value, grad


def differences(func, x, args=(), step=1e-5):
    def central(h):
        return np.array([func(x + h * e, *args) - func(x - h * e, *args) for e in np.eye(len(x))]) / (2 * h)

    return (4 * central(step / 2) - central(step)) / 3


@numba.njit
def helper(a, b=2.0):
    return math.tanh(a * b)


@numba.vectorize
def softened(a):
    return a / (1 + a * a)


def loops(x):
    total = 0.0
    for i in range(len(x)):
        for j in range(1, 4):
            total -= j * math.sin((j + 1) * x[i] + j)
    k = 0
    while k < x.shape[0] - 1:
        total += (x[k + 1] - x[k] ** 2) ** 2
        k += 1
    return total


def unpacking(x):
    a, b, c, d = x
    return a**b + 2.0**c + d**-2 + (a + b) ** 3 + c**1.7 - 1 / d + float(a) * np.float64(b)


def slices(x):
    return (
        np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2) + x[::2].prod() + np.mean(np.diff(x) ** 2) + np.cumsum(x)[2]
    )


def temporaries(x):
    a, b, c = np.zeros(4), np.empty((2, 2), dtype=np.float64), np.ones_like(x)
    d = np.arange(4) * 0.5
    for i in numba.prange(4):
        a[i] += x[i] * i
        b[i // 2, i % 2] = x[i] ** 2
    c *= x
    d -= x
    e = np.array([x[0], 1.0, x[2] * x[3]])
    return a.sum() + b.sum(axis=0)[1] + np.prod(c) + np.sum(d * d) + e[2] + np.full(2, x[1]).sum()


def products(x):
    return x @ MATRIX @ x + np.dot(x, x) + np.dot(MATRIX, x)[1] + np.outer(x, x)[1, 2] + x.dot(MATRIX[0])


def norms(x):
    pairs = x.reshape(2, 2)
    return np.linalg.norm(pairs[0] - pairs[1]) + np.linalg.norm(x, 1) + np.linalg.norm(x, np.inf) + np.std(x)


def kinks(x):
    clipped = np.clip(x, 0.5, 0.9).sum() + np.maximum(x, 0.7).sum() + np.abs(x - 0.6).max() + np.min(x)
    return abs(x[0] - x[1]) + min(x[0], x[2], 0.8) + max(x[1], 1) + math.fabs(x[3] - 1) + clipped


def from_math(x):
    a, b = x[0] / 2, x[1] + 1
    inverse = math.asin(a) + math.acos(a / 2) + math.atan(b) + math.asinh(b) + math.acosh(b) + math.atanh(a)
    others = math.tan(a) + math.sinh(a) + math.cosh(b) + math.log1p(a) + math.expm1(a) + math.log10(b)
    others += math.erf(x[2]) + math.erfc(x[3]) + math.sqrt(b) + math.log(b) + math.log2(b) + math.pow(b, a)
    return inverse + others + math.atan2(a, b) + math.hypot(x[2], x[3]) + math.radians(a) + math.pi


def from_numpy(x):
    half = x / 2
    parts = np.arcsin(half) + np.arctan2(x, x[::-1].copy()) + np.cbrt(x) + np.exp2(x) + np.power(x, 2.5)
    return np.sum(parts + np.square(np.cos(x)) + np.logaddexp(x, 1.0) + np.sqrt(np.arange(1, 5)) * np.log(x))


def imported_and_nested(x):
    return cosine(x[0]) * exponential(x[1]) + helper(x[2]) + helper(x[3], 0.5) + softened(x).sum()


def make_closure():
    centre, inner = np.linspace(0, 1, 4), numba.njit(lambda a: a**4)
    return lambda x: inner(x - centre).sum() + sum([x[i] * x[i - 1] for i in range(4)])


def with_args(x, times, data, settings, count):
    residual = data.copy()
    for i in range(count):
        residual[i] -= x[2] * settings.weights[i]
    residual -= x[0] * np.exp(-x[1] * settings.rate * times)
    return np.mean(residual**2) + x[3] * times.max()


@numba.njit
def huber(a):
    return a * a / 2 if abs(a) < 0.4 else 0.4 * abs(a) - 0.08


def branches(x):
    total = x[0] if x[0] > 0.5 and x[1] < 1 else math.sqrt(abs(x[1] - 0.1))
    for value in x:
        if value > 0.8:
            total += math.log(value - 0.8)
        elif not value >= 0.4:
            total *= 2
    return total + sum([huber(x[0] - k / 50) for k in range(90)])


def steps(x):
    masked = np.where((x > 0.5) & ~(x > 1.1), np.sqrt(x - 0.5), -x).sum() + np.sum((x < 0.7) * x)
    rounded = (
        math.floor(3 * x[0]) * x[1] + np.ceil(x).sum() + round(4 * x[2]) + x[3] // 0.3 + np.trunc(x[0] - 1.5)
    )
    return masked + rounded + x[0] % 0.3 + np.sum(np.sign(x - 0.6) * x) + math.copysign(x[0], x[1] - 0.7)


KNOTS, HEIGHTS = np.linspace(0.3, 1.2, 9), np.cos(np.arange(9.0))


def special(x):
    tables = np.interp(x, KNOTS, HEIGHTS).sum() + np.interp(KNOTS, KNOTS[::2][:4] + x[0] / 9, x).sum()
    gammas = math.lgamma(x[0]) + math.gamma(x[1] - 2.5) + math.lgamma(20 * x[2])
    return tables + gammas + np.sinc(x).sum() + np.sinc(x[0] / 20) + np.sort(x) @ MATRIX[0]


def complex_numbers(x):
    z, wave = complex(x[0], x[1]), np.exp(1j * x * x[2]) / (1 + 2j * x[3])
    built = np.zeros(2, np.complex128)
    built[0] += z**3 - 1 / z + z**0.3
    built[1] = cmath.sqrt(z) * np.conj(z) + np.sin(z) + np.tanh(z) + cmath.log(z)
    return abs(wave.sum()) + np.angle(z) + np.sum(built.real * built.imag) + np.linalg.norm(wave)


def linear_algebra(x):
    square = MATRIX + np.diag(x) + np.outer(x, x[::-1].copy())
    positive = square @ square.T + np.eye(4)
    solved = np.linalg.solve(positive, x).sum() + np.linalg.inv(positive)[0, 1] + np.linalg.det(square)
    factors = np.linalg.slogdet(positive)[1] + np.linalg.cholesky(positive)[3].sum()
    return (
        solved + factors + np.linalg.eigvalsh(positive) @ MATRIX[1] + np.linalg.eigvalsh(positive[:2, :2])[0]
    )


LONG = np.linspace(0, 2, 1001)
DESIGN = np.vander(LONG, 4)


def long_arrays(x):
    model = x[0] * np.exp(-x[1] * LONG) + np.where(LONG > x[2], np.log(LONG - x[2] + 1e-3), 0.0) * 1e-9
    residual = np.cos(LONG).copy()
    residual -= model - model.mean()
    mixture = (x.reshape(1, 4) * np.sin(LONG.reshape(-1, 1) * x)).sum(axis=1)
    total = (
        residual @ residual
        + np.std(mixture)
        + np.sum(np.diff(mixture) ** 2)
        + mixture[17]
        + mixture[:5].sum()
    )
    return total + np.linalg.norm(DESIGN @ x) + np.sum(mixture @ DESIGN) + np.tanh(LONG ** x[3]).sum()


def long_and_written_to(x):
    model = x[0] * np.sin(x[1] * LONG)
    tail = model[900:]
    tail *= x[2]
    return np.sum(model**2) + np.cumsum(model)[-3] + x[3]


def long_loops(x):
    first = second = 0.0
    for i, t in enumerate(LONG):
        first = math.sin(x[i % 4] * t + x[(i // 4) % 4]) ** 2 + first
        second -= max(x[0] - t, 0.0) ** 2 * np.interp(x[1] * t, KNOTS, HEIGHTS)
        second += math.lgamma(1 + t * x[2])
    return first * second


ARGS = (np.linspace(0, 3, 30), np.linspace(2, 1, 30), Settings(0.7, np.arange(3)), 3)
WRITTEN = [loops, unpacking, slices, temporaries, products, norms, kinks, from_math, from_numpy]
WRITTEN += [imported_and_nested, make_closure(), with_args, branches, steps, special, complex_numbers]
WRITTEN += [linear_algebra, long_arrays, long_and_written_to, long_loops]


@pytest.mark.parametrize("source", WRITTEN, ids=lambda source: source.__name__)
def test_what_people_write_is_traced(source):
    args = ARGS if source is with_args else ()
    for x in np.random.default_rng(0).uniform(0.2, 1.3, (3, 4)):
        value, grad = taped(numba.njit(source), x, args)
        assert value == pytest.approx(source(x, *args), rel=1e-12)
        assert grad == pytest.approx(differences(source, x, args), rel=1e-6, abs=1e-7 + 1e-9 * abs(value))


def test_repetition_becomes_a_loop():
    atoms, data = np.random.default_rng(0).uniform(-2, 2, 39), real.fit_data(3001)
    for func, by_hand, x, args in (
        (real.cluster, real.cluster_by_hand, atoms, ()),
        (real.fit_with_loop, real.fit_by_hand, atoms[:4], data),
        (real.fit_with_arrays, real.fit_by_hand, atoms[:4], data),
    ):
        recording, expected = record(func, args, len(x), insist=False), np.zeros(len(x))
        assert (len(recording.loops), len(recording.new_tape().left) < 50) == (1, True)
        value, grad = taped(func, x, args)
        assert value == pytest.approx(by_hand(x, expected, *args), rel=1e-12)
        assert grad == pytest.approx(expected, rel=1e-10)


def test_a_long_fit_gives_one_answer_on_any_threads():
    call = {"bounds": real.FIT_BOX, "args": real.fit_data(2000), "jac": "ad", "rng": 0, "max_evals": 5000}
    result = fastadapt.solve(real.fit_with_arrays, **call)
    assert result.x == pytest.approx([2, 0.3, 2.5, 0.4], abs=0.02)
    assert_identical(result, fastadapt.solve(real.fit_with_arrays, **call, workers=2))


def test_a_jitclass_and_a_typed_dict_in_args():
    @numba.experimental.jitclass([("centre", numba.float64[:])])
    class Bowl:
        def __init__(self, centre):
            self.centre = centre

        @property
        def depth(self):
            return self.centre[0]

        def at(self, x):
            return np.sum((x - self.centre) ** 2) - self.depth

    settings = numba.typed.Dict()
    settings["tilt"] = 0.2
    func = numba.njit(lambda x, bowl, settings: bowl.at(x) + settings["tilt"] * x[0])
    result = fastadapt.solve(func, BOX, args=(Bowl(np.full(4, 0.5)), settings), rng=0)
    assert (result.gradient, result.x) == ("ad", pytest.approx([0.4, 0.5, 0.5, 0.5]))


def iteration(x):
    value = x[0]
    while value > 1e-3:
        value /= 2
    return value


def indexing(x):
    return MATRIX[0, int(x[0])]


def spectrum(x):
    return np.linalg.svd(x.reshape(2, 2))[1][0]


def unknown(x):
    return math.frexp(x[0])[0]


def noisy(x):
    return x[0] + np.random.random()


def sleeping(x):
    with numba.objmode():
        time.sleep(0)
    return x[0]


def long_tape(x):
    return np.sin(x[0] * np.arange(100_000)).max()


def long_loop(x):
    k = 0
    while k < 10**9:
        k += 1
    return x[0] + k


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (iteration, r"too many branches.*test_autodiff.py, line \d+: while"),
        (indexing, "into an integer"),
        (unknown, "math.frexp, which cannot be traced"),
        (spectrum, "np.linalg.svd"),
        (noisy, "random"),
        (sleeping, "objmode"),
        (long_tape, "too large"),
        (long_loop, "too long"),
    ],
)
def test_obstacles_are_named(source, reason):
    with pytest.raises(Untraceable, match=reason):
        record(numba.njit(source), (), 4, insist=False)


def test_a_write_to_args_means_differences_and_real_calls():
    @numba.njit
    def counting(x, calls):
        calls[0] += 1
        return np.sum((x - 0.5) ** 2)

    calls = np.zeros(1)
    result = fastadapt.solve(counting, BOX, args=(calls,), rng=0)
    assert (result.gradient, calls[0]) == ("fd", result.nfev)
    assert "writes to args" in result.gradient_reason


def test_a_global_changed_since_compiling_is_caught():
    scope = {"np": np, "CENTRE": 0.5}
    func = numba.njit(eval("lambda x: np.sum((x - CENTRE) ** 2)", scope))
    assert fastadapt.solve(func, BOX, rng=0).gradient == "ad"
    scope["CENTRE"] = 0.9
    result = fastadapt.solve(func, BOX, rng=0)
    assert result.gradient == "fd"
    assert result.xl == pytest.approx(np.full((1, 4), 0.5))
    with pytest.raises(ValueError, match='jac="ad" cannot be used'):
        fastadapt.solve(func, BOX, jac="ad")


def test_a_mismatch_only_at_a_minimum_is_caught():
    scope = {"math": math, "DEPTH": 1.0}
    func = numba.njit(eval("lambda x: x[0] ** 2 - DEPTH * math.exp(-1e8 * x[0] ** 2)", scope))
    func(np.zeros(1))
    scope["DEPTH"] = 2.0
    result = fastadapt.solve(func, [(-1, 1)], rng=0)
    assert result.gradient == "fd"
    assert "at a minimum" in result.gradient_reason
    assert result.funl == pytest.approx([-1.0])


def test_reported_values_are_the_functions_own():
    func = numba.njit(loops)
    result = fastadapt.solve(func, [(-2, 2)] * 2, rng=0)
    assert result.gradient == "ad"
    assert result.funl.tolist() == [func(x) for x in result.xl]


class Model:
    def __call__(self, x):
        return self.misfit(x, centre=0.5)

    def misfit(self, x, centre):
        import math

        return math.fsum(np.asarray(x - centre, dtype=float) ** 2)


@pytest.mark.parametrize("func", [Model(), functools.partial(Model().misfit, centre=0.5)])
def test_plain_python_is_traced_only_on_request(func):
    assert fastadapt.solve(func, BOX, rng=0, max_evals=500).gradient == "fd"
    result = fastadapt.solve(func, BOX, rng=0, jac="ad")
    assert result.gradient == "ad"
    assert result.xl == pytest.approx(np.full((1, 4), 0.5))


def test_insisting_on_an_obstacle_is_refused():
    with pytest.raises(ValueError, match="branches that depend on x"):
        fastadapt.solve(iteration, BOX, jac="ad")
