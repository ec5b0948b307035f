"""Seeded random expressions, traced and compared with the expression itself."""

import math

import numpy as np
import pytest
from common import covers, random_expression
from scipy.special import gammaln
from test_autodiff import HEIGHTS, KNOTS, differences, taped

import fastadapt

COUNT = 30


@pytest.mark.parametrize("seed", range(5))
def test_random_expressions_match_the_complex_step(seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        func = eval(f"lambda x: {random_expression(rng, 5)}", {"np": np})
        x = rng.uniform(-1, 1, 4)
        value, grad = taped(func, x)
        assert value == pytest.approx(func(x), rel=1e-11, abs=1e-12)
        assert grad == pytest.approx(
            [func(x + 1e-30j * e).imag * 1e30 for e in np.eye(4)], rel=1e-9, abs=1e-11
        )


ROUGH_FORMS = ["({a} + {b})", "({a} * {b})", "np.sqrt({a})", "np.log({a})", "np.sin(3 * {a})", "np.sign({a})"]
ROUGH_FORMS += [f"np.{name}({{a}}, {{b}})" for name in ("minimum", "maximum", "fmin", "fmax", "hypot")]
ROUGH_FORMS += ["np.where({a} < {b}, {a}, 2 * {b})", "np.where({a} >= 0.1, {b}, 1.0)", "np.floor(3 * {a})"]
ROUGH_FORMS += ["({a} % 0.37)", "np.sinc({a})", "np.interp({a}, KNOTS, HEIGHTS)", "gammaln(1 + {a} ** 2)"]
ROUGH_FORMS += [
    "np.abs({a})",
    "np.rint(2 * {a})",
    "np.where(np.isnan({a}), {b}, {a})",
    "np.clip({a}, -0.2, 0.6)",
]
SCALAR_FORMS = [
    "min({a}, {b})",
    "max({a}, {b})",
    "({a} if {b} > 0 else 0.5)",
    "np.sort(np.array([{a}, {b}]))[0]",
]
SCALAR_FORMS += ["abs(({a} + 1j * {b}) ** 2 + 1)"]


def rough_expression(rng, depth, forms, leaf):
    if depth == 0:
        return leaf.format(rng.integers(4), rng.normal())
    a, b = (rough_expression(rng, below, forms, leaf) for below in (depth - 1, rng.integers(depth)))
    return rng.choice(forms).format(a=a, b=b)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("is_long", "count"), [(False, 400), (True, 25)])
def test_random_rough_expressions_keep_the_nan_rules(is_long, count):
    rng, defined, smooth = np.random.default_rng(0), 0, 0
    names = {"np": np, "KNOTS": KNOTS, "HEIGHTS": HEIGHTS, "gammaln": gammaln, "t": np.linspace(0, 0.3, 515)}
    forms, leaf = (
        (ROUGH_FORMS, "(x[{}] + {:.3f} * t)") if is_long else (ROUGH_FORMS + SCALAR_FORMS, "(x[{}] + {:.3f})")
    )
    for _ in range(count):
        source = f"lambda x: np.sum({rough_expression(rng, 3, forms, leaf)})"
        func, x = eval(source, names), rng.uniform(-0.5, 1, 4)
        value, grad = taped(func, x)
        if not math.isfinite(func(x)):
            assert not math.isfinite(value), source
            continue
        assert value == pytest.approx(func(x), rel=1e-10, abs=1e-10), source
        slopes, defined = differences(func, x, step=1e-6), defined + 1
        if np.allclose(slopes, differences(func, x, step=1e-7), 1e-5, 1e-5) and np.isfinite(grad).all():
            assert grad == pytest.approx(slopes, rel=1e-4, abs=1e-4), source
            smooth += 1
    assert count > defined >= smooth > count / 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_proof_of_a_random_expression_agrees_with_sampling():
    rng, proven = np.random.default_rng(0), 0
    names = {"np": np, "KNOTS": KNOTS, "HEIGHTS": HEIGHTS}
    forms = [form for form in ROUGH_FORMS if "sinc" not in form and "gammaln" not in form]
    for case in range(COUNT):
        part = rough_expression(rng, 2, forms, "(x[{} % 2] + {:.3f})") if case % 2 else "0"
        smooth = random_expression(rng, 4).replace("x[2]", "(3 * x[0])").replace("x[3]", "(x[0] * x[1] * 4)")
        source = f"lambda x: {smooth} + {part} + np.sin(4 * x[0] - 3 * x[1]) + x[1] ** 2"
        call = {"func": eval(source, names), "bounds": [(-1, 1.1)] * 2, "jac": "ad", "rng": case}
        with np.errstate(all="ignore"):
            proved, sampled = (
                fastadapt.solve(**call, prove=prove, max_evals=400_000) for prove in (None, False)
            )
        assert covers(proved, sampled.xl[sampled.isolated], 1e-3), source
        for x in proved.xl[proved.certified]:
            beside = (x + 1e-5 * rng.normal(size=(20, 2))).clip(-1, 1.1)
            value = call["func"](x)
            assert min(map(call["func"], beside)) >= value - 1e-14 * (10 + abs(value)), source
        proven += proved.proven
    assert proven >= COUNT / 3
