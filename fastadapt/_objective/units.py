"""The user's x and gradient, and the map to them from the unit cube in which kernels search."""

import math

import numpy as np

from .._compile import Integers, Struct, Vector, inlined, kernel
from .._compile.simd import WIDTH, load, lower_of, padded, store
from .._linalg.vectors import multiply, new_vectors
from .box import Box

# The floats around the user's x, its *fence*, are NaNs with this payload. Arithmetic keeps a payload, so a
# value that bears it was computed from beyond the ends of x.
FENCE_BITS = 0x7FF9_5A5A_0000_0000
READS_PAST_END = "func reads past the end of x: give bounds one (low, high) for each variable"

_FENCE = 1024  # This many floats guard each side of x: twice the most variables that a box may have.
_MARKED_NAN = float(np.int64(FENCE_BITS).view(np.float64))


class Units(Struct):
    axes: Integers  # the places of the free variables in the user's x; kernels see no others
    low: Vector  # `low` and `high` are padded with the fence, which a write of whole packs thus restores
    high: Vector
    width: Vector
    is_linear: bool  # all variables are free, and none is logarithmic or periodic
    is_log: Integers
    is_periodic: Integers
    origin: Vector  # `low`, or its logarithm
    template: Vector  # the user's x, with the fixed variables set
    x: Vector
    grad: Vector
    padded_x: Vector  # the same memory as `x` and `grad`, padded to whole SIMD packs
    padded_grad: Vector

    def __init__(self, box: Box) -> None:
        size, dim = len(box.low), box.dim
        self.axes, self.template, self.origin = box.axes.astype(np.int64), box.low, box.origin
        self.low, self.high, self.width = new_vectors(3, dim)
        self.low[:dim], self.high[:dim], self.width[:dim] = box.low[box.axes], box.high[box.axes], box.width
        self.is_log, self.is_periodic = box.is_log.astype(np.int64), box.is_periodic.astype(np.int64)
        self.is_linear = dim == size and not box.is_mapped
        self._fenced_x, self._fenced_grad = new_vectors(2, size + 2 * _FENCE)
        self.padded_x = self._fenced_x[_FENCE : _FENCE + padded(size)]
        self.padded_grad = self._fenced_grad[: padded(size)]
        self.x, self.grad = self.padded_x[:size], self.padded_grad[:size]
        self.set_fence()

    def set_fence(self, value: float = _MARKED_NAN) -> None:
        """Set what a compiled function finds if it reads beyond x."""
        self._fenced_x[:] = self.low[len(self.axes) :] = self.high[len(self.axes) :] = value

    @property
    def is_grad_overrun(self) -> bool:
        """Whether a function has written beyond the end of `grad`."""
        return bool(self._fenced_grad[len(self.grad) :].any())


@inlined
def user_coordinate(units: Units, axis: int, share: float) -> float:
    """For a variable that is neither logarithmic nor periodic."""
    return min(units.low[axis] + share * units.width[axis], units.high[axis])


@kernel
def _write_by_axis(units: Units, point: Vector) -> None:
    for i in range(len(units.x)):
        units.x[i] = units.template[i]
    for axis in range(len(units.axes)):
        low, high, share = units.low[axis], units.high[axis], point[axis]
        if units.is_log[axis]:
            inside = min(max(math.exp(units.origin[axis] + share * units.width[axis]), low), high)
            units.x[units.axes[axis]] = low if share <= 0 else high if share >= 1 else inside
        elif units.is_periodic[axis]:  # The cube spans two periods, and the one in its middle starts at 1/4.
            turned = low + (2 * share - 0.5) % 1 * (0.5 * units.width[axis])
            units.x[units.axes[axis]] = turned if turned < high else low
        else:
            units.x[units.axes[axis]] = user_coordinate(units, axis, share)


@inlined
def write_user_x(units: Units, point: Vector) -> None:
    """Write the whole of the user's x, since the objective may have changed it."""
    if not units.is_linear:
        _write_by_axis(units, point)
        return
    for at in range(0, len(point), WIDTH):
        inside = load(units.low, at) + load(point, at) * load(units.width, at)
        store(lower_of(inside, load(units.high, at)), units.padded_x, at)


@inlined
def axis_scale(units: Units, axis: int) -> float:
    """The derivative of the user's variable by the cube's, at the last point."""
    return units.width[axis] * (units.x[units.axes[axis]] if units.is_log[axis] else 1.0)


@inlined
def read_user_grad(units: Units, point: Vector, out: Vector) -> None:
    """Convert the user's gradient at this point of the cube."""
    if units.is_linear:
        multiply(units.padded_grad, units.width, out)
        return
    _write_by_axis(units, point)
    for axis in range(len(units.axes)):
        out[axis] = units.grad[units.axes[axis]] * axis_scale(units, axis)
