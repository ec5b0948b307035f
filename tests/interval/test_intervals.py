"""Enclosures against mpmath. Each check is also shown to fail where the rounding is broken on purpose."""

import math

import mpmath
import numpy as np
import pytest
from common import random_expression
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fastadapt._ad.record import USUAL, traced
from fastadapt._interval.blocks import whole
from fastadapt._interval.minima import AllMinima
from fastadapt._interval.program import program_for

mp = mpmath.mp.clone()
mp.prec = 2300  # a sum of any two floats is exact

EDGES = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    5e-324,
    1e-308,
    1e-160,
    1e154,
    1e308,
    -1e308,
    0.5,
    math.pi,
    -math.pi / 2,
    709.7,
    -745.0,
]
EDGES += [1e6, 1e6 - 0.1, 1e22, 355.0, 1 + 2**-52, 1 - 2**-53]
FLOATS = st.one_of(
    st.sampled_from(EDGES),
    st.floats(-4, 4),
    st.floats(-800, 800),
    st.floats(allow_nan=False, allow_infinity=False),
)
RANGES = st.one_of(
    st.tuples(FLOATS, FLOATS).map(sorted),
    st.tuples(FLOATS, st.sampled_from([0, 1e-15, 1e-3, 1])).map(lambda p: [p[0], p[0] + p[1]]),
)
KNOTS, HEIGHTS = np.array([-1, 0, 0.5, 3]), np.array([2.0, -1, 0.3, 0.1])


def exact_interp(a):
    k = max(sum(a >= knot for knot in KNOTS[:-1]) - 1, 0)
    a, (low, high), (start, end) = (
        min(max(a, -1), 3),
        map(mp.mpf, KNOTS[k : k + 2]),
        map(mp.mpf, HEIGHTS[k : k + 2]),
    )
    return start + (a - low) * (end - start) / (high - low)


def tame(function):
    """Beyond these arguments the result is out of any float's range, or equal to its limit."""
    return lambda a: function(min(max(a, -2000), 2000))


EXACT = {
    "a + b": lambda a, b: a + b,
    "a - b": lambda a, b: a - b,
    "a * b": lambda a, b: a * b,
    "a / b": lambda a, b: a / b,
    "a ** b": lambda a, b: tame(mp.exp)(b * mp.log(a)),
    "np.hypot(a, b)": mp.hypot,
    "np.arctan2(a, b)": mp.atan2,
    "min(a, b)": min,
    "np.maximum(a, b)": max,
    "np.where(a < b, a, 2.0)": lambda a, b: a if a < b else 2,
    "np.where((a <= b) & (a != 1.0), 1.0, b)": lambda a, b: 1 if a <= b and a != 1 else b,
    "-a": lambda a: -a,
    "a ** 2": lambda a: a**2,
    "a ** 7": lambda a: a**7,
    "a ** -4": lambda a: a**-4,
    "a / 3.0 / 7.0": lambda a: a / 21,
    "np.log10(a)": mp.log10,
    "10.0 ** a": tame(lambda a: mp.mpf(10) ** a),
    "np.interp(a, KNOTS, HEIGHTS)": exact_interp,
    "np.cbrt(a)": lambda a: mp.sign(a) * mp.cbrt(abs(a)),
    "np.abs(a)": abs,
    "np.rint(a)": mp.nint,
    **{f"math.{name}(a)": tame(getattr(mp, name)) for name in "exp expm1 sinh cosh tanh erf erfc".split()},
    **{f"np.{name}(a)": getattr(mp, name) for name in "sin cos tan log log1p sqrt floor sign".split()},
    **{f"math.a{name}(a)": getattr(mp, f"a{name}") for name in "sin cos tan sinh cosh tanh".split()},
}


def program_of(func, dim, derive=None):
    block = whole(*traced(func, (), dim, USUAL), {}, 10**6)
    return program_for(block.graph, block.roots, derive)


def check_operation(source, spoil=lambda ends: ends):
    names = {"np": np, "math": math, "KNOTS": KNOTS, "HEIGHTS": HEIGHTS}
    program, known = program_of(eval(f"lambda x: (lambda a, b: {source})(*x)", names), 2), []

    @settings(derandomize=True, max_examples=120, deadline=None, database=None)
    @given(RANGES, RANGES, st.floats(0, 1))
    @example([0.3, 0.3], [0.7, 0.7], 0.0)
    @example([1.1, 1.1], [0.1, 0.1], 0.0)
    def check(first, second, share):
        low, high = spoil(program.over(*np.array([[first, second]]).transpose(2, 0, 1), program.values)[0, 0])
        if math.isfinite(low) and math.isfinite(high):
            known.append(True)
            for a in (*first, first[0] + share * (mp.mpf(first[1]) - first[0])):
                for b in second:
                    value = EXACT[source](
                        *map(mp.mpf, (a, b)[: 1 + ("b" in source.replace("abs", "").replace("cbrt", ""))])
                    )
                    assert mp.im(value) == 0
                    assert low <= value <= high

    check()
    assert len(known) >= 5


@pytest.mark.parametrize("source", EXACT)
def test_an_operation_encloses_its_exact_values(source):
    check_operation(source)


@pytest.mark.parametrize("source", ["a + b", "a * b", "np.sin(a)", "math.exp(a)"])
def test_the_check_notices_rounding_that_is_not_outward(source):
    def to_nearest(ends):
        return [ends.mean()] * 2 if ends[1] - ends[0] < 1e-13 else ends

    with pytest.raises(AssertionError):
        check_operation(source, to_nearest)


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("sin", -10, 10),
        ("sin", -2e6, 2e6),
        ("cos", -2e6, 2e6),
        ("exp", -340, 705),
        ("log", 1e-9, 3),
        ("log", 0, 1e300),
    ]
    + [(name, -5, 5) for name in ("tan", "tanh", "sinh", "expm1", "atan", "asinh", "erf", "erfc")],
)
def test_the_error_allowed_for_is_twice_what_occurs(name, low, high):
    program = program_of(eval(f"lambda x: math.{name}(x[0])", {"math": math}), 1)
    points = np.random.default_rng(0).uniform(low, high, (1500, 1))
    with mpmath.workprec(120):
        for x, (below, above) in zip(
            points[:, 0], program.over(points, points, program.values)[:, 0], strict=True
        ):
            exact, quarter = getattr(mpmath, name)(x), (mpmath.mpf(above) - below) / 4
            assert below + quarter <= exact <= above - quarter or above == 1 or below == -1


@pytest.mark.parametrize("seed", range(3))
def test_random_expressions_and_their_derivatives_lie_in_their_enclosures(seed):
    rng = np.random.default_rng(seed)
    exact_names = {
        "np": type(
            "np",
            (),
            {n: getattr(mpmath, n.replace("arc", "a")) for n in "sin cos exp tanh arctan sqrt log".split()},
        )
    }
    for _ in range(25):
        source = f"lambda x: x[0] + {random_expression(rng, 4)}"
        program = program_of(eval(source, {"np": np}), 4, AllMinima.equations)
        exact = eval(source, exact_names)
        low = rng.uniform(-1, 1, (1, 4))
        high = low + 10.0 ** rng.uniform(-12, -0.5)
        i, j = rng.integers(4, size=2)
        ends = program.over(
            low, high, np.array([program.values[0], program.equations[i], program.slopes[i, j]])
        )[0]
        with mpmath.workprec(200):
            for x in (low[0], high[0], rng.uniform(low[0], high[0])):
                for (below, above), axes in zip(ends, ([], [i], [i, j]), strict=True):
                    orders = np.bincount(np.array(axes, int), minlength=4).tolist()
                    value = mpmath.diff(lambda *y, f=exact: f(y), x.tolist(), orders)
                    assert below - 1e-40 <= value <= above + 1e-40 or math.isnan(below + above), source
