"""Records and their callbacks. What is assigned is checked, since a kernel would take it on trust."""

from collections.abc import Callable
from enum import IntEnum
from typing import Annotated

import numpy as np
import pytest
from numba import types

from fastadapt._compile.callbacks import bound
from fastadapt._compile.hints import Vector
from fastadapt._compile.jit import kernel
from fastadapt._compile.layouts import data_address
from fastadapt._compile.struct import Struct
from fastadapt._local.solver import Solver


class Factor(Struct):
    value: float


class Chain(Struct):
    entries: Vector
    factor: Factor
    change: Callable[[float], float] | None


@kernel
def scaled(a: float, factor: Factor) -> float:
    if a < 0:
        raise ValueError("negative")
    return a * factor.value


@kernel
def rounded(a: float) -> int:
    return int(a)


@kernel
def total(chain: Chain) -> float:
    found = 0.0
    for entry in chain.entries:
        found += entry if chain.change is None else chain.change(entry)
    return found


class Side(IntEnum):
    FIRST, LAST = 0, 1


@kernel
def end_of(entries: Vector, side: Side) -> float:
    return entries[0] if side == Side.FIRST else entries[len(entries) - 1]


def test_python_may_pass_a_read_only_array_and_an_integer_for_an_enum():
    entries = np.array([1.0, 2.0])
    entries.flags.writeable = False
    assert (end_of(entries, Side.FIRST), end_of(entries, 1)) == (1, 2)


def test_a_callback_gets_its_record_and_passes_exceptions_on():
    chain, factor = Chain(), Factor()
    chain.entries, factor.value = np.array([1.0, 2.0]), 10.0
    assert total(chain) == 3
    chain.change = bound(scaled, factor)
    assert total(chain) == 30
    chain.entries[1] = -1
    with pytest.raises(ValueError, match="negative"):
        total(chain)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("entries", np.zeros(2, np.float32)),
        ("entries", np.zeros(4)[::2]),
        ("factor", Chain()),
        ("change", rounded),
        ("change", scaled),
        ("change", bound(scaled, Chain())),
    ],
)
def test_a_field_refuses_another_type(name, value):
    with pytest.raises(TypeError, match="must"):
        setattr(Chain(), name, value)


def test_an_array_lies_where_numpy_says():
    block = np.zeros((5, 3))
    for array in (block, block[2:], block[1, 1:], np.zeros(0, np.int64), block.view(np.matrix)):
        assert data_address(array) == array.ctypes.data


def test_a_solver_refuses_a_record_that_lacks_a_part():
    chain = Chain()
    chain.entries = np.zeros(2)
    with pytest.raises(TypeError, match=r"Chain\.factor has not been set"):
        Solver(*[bound(total, chain)] * 3)


def test_state_is_stored_in_whole_words():
    class Mask(Struct):
        flags: Annotated[np.ndarray, types.boolean[::1]]

    mask = Mask()
    mask.flags = np.zeros(100, bool)
    with pytest.raises(TypeError, match=r"Mask\.flags must hold whole words"):
        mask.state_parts()
