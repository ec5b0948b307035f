"""Each reader of bytecode errs on the safe side, also where it meets an opcode that it does not know."""

import math

import numba
import numpy as np
import pytest

import fastadapt
from fastadapt._compile import bytecode
from fastadapt._compile.prospects import may_compile
from fastadapt._compile.reads import reads
from fastadapt._objective.code_summary import summary_of

# Each is 0 in numba, and something else in Python.
ZEROS = [
    "2**-one",
    "(one + one) ** -one",
    "(one + one) ** -1",
    "(one + one) ** 64",
    "16 ** (16 * one)",
    "len(x) ** -len(x)",
    "x.size**-x.ndim",
    "x.shape[0] ** -x.shape[0]",
    "abs(-2 * one) ** -abs(one)",
    "int(2.5) ** -int(1.5)",
    "math.floor(2.5) ** -round(1.2)",
    "sum([k**-k for k, _ in enumerate(x, len(x))])",
]


def with_a_well(zero, padding=""):
    """Numba sees a narrow well, which Python would fill."""
    names = {"np": np, "math": math}
    well = "np.exp(-1e9 * (x[0] - 0.6) ** 2)"
    exec(
        f"def f(x):\n {padding}\n one = 1\n return x @ x - (({zero}) == 0) * {well}".replace(
            "x @ x", "x[0] ** 2 + x[1] ** 2"
        ),
        names,
    )
    return numba.njit(names["f"])


@pytest.mark.parametrize("zero", ZEROS)
def test_integers_that_differ_under_numba_give_no_false_proof(zero):
    func = with_a_well(zero)
    assert func(np.array([0.6, 0.0])) < 0 < func.py_func(np.array([0.6, 0.0]))
    assert not fastadapt.solve(func, [(-1, 1)] * 2, rng=0, prove=True).proven


def test_nor_among_more_constants_than_an_instruction_can_name():
    func = with_a_well("2**-one", "; ".join(f"unused = {k}.5" for k in range(300)))
    assert not fastadapt.solve(func, [(-1, 1)] * 2, rng=0, prove=True).proven


def test_integers_that_agree_are_proved():
    result = fastadapt.solve(with_a_well("2**one - len(x) + x.size // 3"), [(-1, 1)] * 2, rng=0, prove=True)
    assert (result.proven, len(result.xl)) == (True, 2)


def test_every_reader_refuses_an_unknown_opcode(monkeypatch):
    monkeypatch.setattr(bytecode, "KNOWN", bytecode.KNOWN - {"UNARY_NEGATIVE"})
    names = {"size": 0.375}
    func = eval("lambda x: -x[0] * x.size * 0.4375", names)
    result = fastadapt.solve(func, [(-1, 1)], prove=True, rng=0)
    assert (result.proven, "UNARY_NEGATIVE" in result.message) == (False, True)
    assert not may_compile(func, ())
    assert reads(func) == {"size": 0.375}
    assert summary_of(func.__code__, False).globals == ["size"]
