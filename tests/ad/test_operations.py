"""Each entry of the table of operations, in each form that is made of it, against NumPy or SciPy."""

import math

import numpy as np
import pytest
import scipy.special
from test_autodiff import differences

from fastadapt._ad.graph import Graph
from fastadapt._ad.interpreter import backward, forward
from fastadapt._ad.lane_sweeps import backward_in_lanes, forward_in_lanes
from fastadapt._ad.operations import OPERATIONS
from fastadapt._ad.ops import Op
from fastadapt._ad.recording import Recording
from fastadapt._ad.tape import Tape
from fastadapt._compile.jit import kernel
from fastadapt._compile.simd import ALL_LANES, WIDTH
from fastadapt._interval.blocks import whole
from fastadapt._interval.minima import AllMinima
from fastadapt._interval.program import program_for

NAMED = {operation.name: operation for operation in OPERATIONS.values() if not operation.is_internal}
ENCLOSED = [name for name, one in NAMED.items() if one.enclose or one.for_intervals]
POINTS = np.array([[0.3, 0.8], [0.7, 0.2], [-0.6, 1.4], [1.7, -0.4], [2.2, 1.3]])
ROOM, LANES = 10**6, 19  # two packs and a part of one


def reference_for(name):
    reference = getattr(np, name, None) or getattr(scipy.special, name, None) or getattr(math, name)
    return lambda x: float(reference(*x[: NAMED[name].arity]))


def cases(name):
    """Points at which it is defined, with the value and the gradient there."""
    func = reference_for(name)
    with np.errstate(all="ignore"):
        found = [(x, func(x), differences(func, x, step=1e-4)) for x in POINTS if math.isfinite(func(x))]
    assert len(found) >= 2
    return found


def applied(name, graph, first):
    return graph.add(NAMED[name].op, first, 1 if NAMED[name].arity == 2 else 0)


def run_tape(recording, x):
    tape, grad = recording.new_tape(), np.zeros(2)
    value = forward(tape, x)
    backward(tape, grad)
    return value, grad


@kernel
def sweep_lanes(tape: Tape) -> None:
    forward_in_lanes(tape, ALL_LANES)
    backward_in_lanes(tape)


def test_every_number_is_an_operation_or_part_of_the_structure():
    structure = {Op.INPUT, Op.CONSTANT, Op.DATA, Op.GATHER, Op.REDUCE, Op.SUM, Op.LOOP}
    assert set(Op) - set(OPERATIONS) == structure


@pytest.mark.parametrize("name", NAMED)
def test_on_a_tape(name):
    graph = Graph(2)
    recording = Recording(graph, [(applied(name, graph, 0), 0)], ROOM)
    for x, value, gradient in cases(name):
        assert run_tape(recording, x) == (pytest.approx(value, 1e-13), pytest.approx(gradient, 1e-7, 1e-9))


@pytest.mark.parametrize("name", NAMED)
def test_each_lane_gets_the_bits_of_the_tape(name):
    graph, points = Graph(2), np.vstack([POINTS, [(0.0, 0.0), (1e9, -2.0), (-1.0, 3.0)]])
    recording = Recording(graph, [(applied(name, graph, 0), 0)], ROOM)
    tape = recording.new_tape(with_lanes=True)
    tape.lane_value[: points.size] = points.T.ravel()
    sweep_lanes(tape)
    for lane, x in enumerate(points):
        value, grad = run_tape(recording, x)
        np.testing.assert_equal(tape.lane_value[WIDTH * tape.output + lane], value)
        np.testing.assert_equal(tape.lane_adjoint[lane : 2 * WIDTH : WIDTH], grad)


@pytest.mark.parametrize("name", NAMED)
def test_in_machine_code(name):
    graph = Graph(2)
    lanes = graph.add(Op.MULTIPLY, 0, graph.column(Op.DATA, np.ones(LANES)))
    recording = Recording(graph, [(graph.add(Op.REDUCE, applied(name, graph, lanes), LANES), 0)], ROOM)
    assert recording.loops
    for x, value, gradient in cases(name):
        total, slopes = run_tape(recording, x)
        assert total / LANES == pytest.approx(value, 1e-13)
        assert slopes / LANES == pytest.approx(gradient, 1e-7, 1e-9)


def interval_program(name):
    graph = Graph(2)
    block = whole(graph, [(applied(name, graph, 0), 0)], {}, ROOM)
    return program_for(block.graph, block.roots, AllMinima.equations)


@pytest.mark.parametrize("name", ENCLOSED)
def test_in_intervals(name):
    program = interval_program(name)
    for x, value, gradient in cases(name):
        ends = program.over(x[None], x[None], np.concatenate([program.values, program.equations]))[0]
        assert ends[0, 0] <= value <= ends[0, 1] <= ends[0, 0] + 1e-10
        assert ends[1:] == pytest.approx(np.stack([gradient, gradient], 1), 1e-7, 1e-9)


@pytest.mark.parametrize("name", ENCLOSED)
def test_an_enclosure_holds_every_value_in_its_box(name):
    """Wide boxes show a function that is not monotonic, and points show a formula that loses digits."""
    rng, program, func = np.random.default_rng(0), interval_program(name), reference_for(name)
    lows = rng.normal(size=(600, 2)) * 10 ** rng.uniform(-3, 1.5, (600, 1))
    widths = 10 ** rng.uniform(-3, 1, (600, 2)) * (np.arange(600) % 3 > 0)[:, None]
    checked = 0
    for low, width, (ends,) in zip(
        lows, widths, program.over(lows, lows + widths, program.values), strict=True
    ):
        with np.errstate(all="ignore"):
            values = np.array([func(low + width * share) for share in rng.uniform(size=(12, 2))])
        values = values[np.isfinite(values)]
        assert not ((values < ends[0]) | (values > ends[1])).any(), (low, width)
        checked += len(values) > 0 and np.isfinite(ends).all()
    assert checked >= 20
