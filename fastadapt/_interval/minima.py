"""The tests that are special to minima: monotonicity, concavity and convexity (Hansen and Walster, 2004)."""

import math

from .._compile.jit import inlined, kernel
from .cell import Cell, Fate, enlarged, touches, unit

NONE = -1  # in place of an axis or a face


@kernel
def monotonicity_test(cell: Cell) -> int:
    """Where a slope keeps its sign, a minimum can lie only on the bound that it pushes against."""
    fate = Fate.OPEN.value
    for i in range(cell.dim):
        if cell.least[i] > 0 or cell.most[i] < 0:
            face = cell.floor[i] if cell.least[i] > 0 else cell.ceiling[i]
            if not cell.low[i] <= face <= cell.high[i]:
                return Fate.EMPTY.value
            if cell.low[i] < cell.high[i]:
                cell.low[i] = cell.high[i] = cell.centre[i] = face
                fate = Fate.AGAIN.value
    return fate


@inlined
def _is_held(cell: Cell, axis: int) -> bool:
    return cell.low[axis] == cell.high[axis] and touches(cell, axis) > 0


@kernel
def factor(cell: Cell) -> tuple[int, int]:
    """List the variables that are off the bounds, and make the rows of `inverse` conjugate directions.

    Returns their number, and how many directions curve upward at the midpoint before one does not.
    """
    axes, rows, images, size = cell.axes, cell.inverse, cell.work, 0
    for touching in range(2):
        for i in range(cell.dim):
            if min(touches(cell, i), 1) == touching and not _is_held(cell, i):
                axes[size] = i
                size += 1
    for k in range(size):
        for j in range(size):
            rows[k, j] = j == k
        for earlier in range(k):
            for j in range(earlier + 1):
                rows[k, j] -= images[earlier, k] * rows[earlier, j]
        for i in range(size):
            images[k, i] = 0.0
            for j in range(k + 1):
                images[k, i] += cell.slopes[axes[i], axes[j]] * rows[k, j]
        if not images[k, k] > 0:
            return size, k
        ratio = 1 / math.sqrt(images[k, k])
        for j in range(size):
            rows[k, j], images[k, j] = rows[k, j] * ratio, images[k, j] * ratio
    return size, size


@kernel
def _form(cell: Cell, first: int, second: int) -> tuple[float, float]:
    """The Hessian between two of those directions, as midpoint and radius."""
    value = error = 0.0
    for i in range(first + 1):
        inner = inner_error = 0.0
        for j in range(second + 1):
            inner += cell.slopes[cell.axes[i], cell.axes[j]] * cell.inverse[second, j]
            inner_error += cell.slope_error[cell.axes[i], cell.axes[j]] * abs(cell.inverse[second, j])
        value += cell.inverse[first, i] * inner
        error += abs(cell.inverse[first, i]) * inner_error
    return value, enlarged(cell, error)


@kernel
def concavity_test(cell: Cell, size: int, upward: int) -> tuple[bool, int, int]:
    """Whether the function surely curves down along some direction.

    If so, a minimum must lie on a bound of a variable that this direction moves. Up to two faces are
    returned, as 2 * axis + side, or NONE.
    """
    slopes, errors, best, faces = cell.slopes, cell.slope_error, 3, (NONE, NONE)
    for k in range(size):
        i = cell.axes[k]
        for j in cell.axes[: k + 1]:
            count = touches(cell, i) + (touches(cell, j) if j != i else 0)
            own, other = slopes[i, i] + errors[i, i], slopes[j, j] + errors[j, j]
            coupling = abs(slopes[i, j]) - errors[i, j]
            is_saddle = (
                j != i and coupling > 0 and min(own, other) >= 0 and enlarged(cell, own * other) < coupling**2
            )
            if count < best and (is_saddle or (j == i and own < 0)):
                best, faces = count, _faces(cell, i, j)
                if not count:
                    return True, NONE, NONE
    if 1 < upward < size and not touches(cell, cell.axes[upward]):  # the earlier ones touch none either
        value, error = _form(cell, upward, upward)
        if value + error < 0:
            return True, NONE, NONE
    return best < 3, faces[0], faces[1]


@inlined
def _faces(cell: Cell, i: int, j: int) -> tuple[int, int]:
    first = second = NONE
    for face in (2 * i, 2 * i + 1, 2 * j, 2 * j + 1):
        axis = face // 2
        is_touched = cell.high[axis] >= cell.ceiling[axis] if face % 2 else cell.low[axis] <= cell.floor[axis]
        if is_touched and face != first and face != second:
            first, second = face, first
    return first, second


@kernel
def convexity_test(cell: Cell, size: int) -> tuple[bool, bool]:
    """Whether the function is convex in the box, and whether its centre is as good as rounding allows.

    If it is convex, the box has one lowest point x. With the directions as a basis the Hessian exceeds some
    m > 0, so the gradient g at the centre c gives m |x - c|^2 <= g.(c - x). That sets `reach` around c.
    """
    defect = pull = noise = 0.0
    for k in range(size):
        gaps = slope = error = 0.0
        for other in range(size):
            value, doubt = _form(cell, k, other)
            gaps += abs(value - (k == other)) + doubt
        for j in range(k + 1):
            slope += cell.inverse[k, j] * cell.at_centre[cell.axes[j]]
            error += abs(cell.inverse[k, j]) * cell.centre_error[cell.axes[j]]
        # Gershgorin's discs must miss 0. The margin bounds the reach, which divides by it.
        if not gaps < 0.9:
            return False, False
        defect, pull, noise = max(defect, gaps), pull + abs(slope), noise + error
    length = enlarged(cell, (pull + noise) / (1 - enlarged(cell, defect)))
    for i in range(cell.dim):
        cell.reach[i] = 0.0
    for j in range(size):
        longest = 0.0
        for k in range(j, size):
            longest += cell.inverse[k, j] ** 2
        cell.reach[cell.axes[j]] = enlarged(cell, 2 * math.sqrt(longest) * length)
    return True, pull <= 4 * noise


@kernel
def release_weak_bounds(cell: Cell, room: float) -> bool:
    """Widen the box off each bound that is not sure to hold, by this share; False if there is none."""
    released = False
    for i in range(cell.dim):
        if _is_held(cell, i) and cell.least[i] <= 0 <= cell.most[i]:
            cell.reach[i], released = room * unit(cell, i), True
    return released
