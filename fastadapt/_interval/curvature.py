"""A contractor and a certificate for minima, from bounds on the Hessian (Hansen and Walster, 2004)."""

import math

from .._compile import inlined, kernel
from .._tuning.pruning import AT_ROUNDING, LEAST_ROOM, WIDEST_DISC
from .cell import Cell, Fate, enlarged, faces_touched, push, unit, widest_share
from .inflation import holds_reach, inflate, is_placed, reach_share

_NONE = -1  # This stands in place of an axis.


@inlined
def _is_held(cell: Cell, axis: int) -> bool:
    """Whether the box is flat along this variable, and lies in one of its faces."""
    return cell.low[axis] == cell.high[axis] and faces_touched(cell, axis) > 0


@kernel
def _conjugate_directions(cell: Cell) -> tuple[int, int]:
    """List the variables that are not held in `axes`, and put conjugate directions in the rows of `inverse`.

    Variables that touch no face come first, and direction k moves only the first k + 1 of them. Returns the
    number of variables, and how many directions curve upward at the midpoint before one does not.
    """
    axes, rows, images, size = cell.axes, cell.inverse, cell.work, 0
    for touching in range(2):
        for i in range(cell.dim):
            if min(faces_touched(cell, i), 1) == touching and not _is_held(cell, i):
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
def _curvature(cell: Cell, first: int, second: int) -> tuple[float, float]:
    """The Hessian as a bilinear form in two of the conjugate directions, and its error."""
    value = error = 0.0
    for i in range(first + 1):
        inner = inner_error = 0.0
        for j in range(second + 1):
            inner += cell.slopes[cell.axes[i], cell.axes[j]] * cell.inverse[second, j]
            inner_error += cell.slope_error[cell.axes[i], cell.axes[j]] * abs(cell.inverse[second, j])
        value += cell.inverse[first, i] * inner
        error += abs(cell.inverse[first, i]) * inner_error
    return value, enlarged(cell, error)


@inlined
def _is_concave_in(cell: Cell, i: int, j: int) -> bool:
    """Whether the function surely curves down along variable i; or, if j is another, only along a mixture."""
    own, other = cell.slopes[i, i] + cell.slope_error[i, i], cell.slopes[j, j] + cell.slope_error[j, j]
    if i == j:
        return own < 0
    coupling = abs(cell.slopes[i, j]) - cell.slope_error[i, j]
    return coupling > 0 and min(own, other) >= 0 and enlarged(cell, own * other) < coupling**2


@kernel
def _push_faces(cell: Cell, axis: int) -> None:
    """Push the parts of the box that lie in the faces of one variable."""
    low, high = cell.low[axis], cell.high[axis]
    for face in (cell.upper_face[axis], cell.lower_face[axis]):
        if low <= face <= high:
            cell.low[axis] = cell.high[axis] = face
            push(cell)
    cell.low[axis], cell.high[axis] = low, high


@kernel
def concavity_test(cell: Cell) -> Fate:
    """If the function surely curves down along a direction, its minima lie on the faces which that meets."""
    size, upward = _conjugate_directions(cell)
    fewest, first, second = 3, _NONE, _NONE  # The stack has room for two faces.
    for k in range(size):
        i = cell.axes[k]
        for j in cell.axes[: k + 1]:
            count = faces_touched(cell, i) + (faces_touched(cell, j) if j != i else 0)
            if count < fewest and _is_concave_in(cell, i, j):
                if not count:
                    return Fate.EMPTY
                fewest, first, second = count, i, j
    # If the last variable that a direction moves touches no face, neither do the earlier ones.
    if 1 < upward < size and not faces_touched(cell, cell.axes[upward]):
        value, error = _curvature(cell, upward, upward)
        if value + error < 0:
            return Fate.EMPTY
    if first == _NONE:
        return Fate.OPEN
    cell.weight /= fewest
    if second != first:
        _push_faces(cell, second)
    _push_faces(cell, first)
    return Fate.EMPTY


@kernel
def _place_lowest_point(cell: Cell, size: int) -> tuple[bool, bool]:
    """Returns whether the function is convex in the box, and whether rounding allows no better centre.

    If it is convex, the box has one lowest point x. With the directions as a basis the Hessian exceeds some
    m > 0, so the gradient g at the centre c gives m |x - c|^2 <= g.(c - x). That sets `reach` around c.
    """
    defect = step = step_error = 0.0
    for k in range(size):
        gaps = slope = error = 0.0
        for other in range(size):
            value, doubt = _curvature(cell, k, other)
            gaps += abs(value - (k == other)) + doubt
        for j in range(k + 1):
            slope += cell.inverse[k, j] * cell.at_centre[cell.axes[j]]
            error += abs(cell.inverse[k, j]) * cell.centre_error[cell.axes[j]]
        if not gaps < WIDEST_DISC:  # Gershgorin's discs must miss 0.
            return False, False
        defect, step, step_error = max(defect, gaps), step + abs(slope), step_error + error
    length = enlarged(cell, (step + step_error) / (1 - enlarged(cell, defect)))
    for i in range(cell.dim):
        cell.reach[i] = 0.0
    for j in range(size):
        longest = 0.0
        for k in range(j, size):
            longest += cell.inverse[k, j] ** 2
        cell.reach[cell.axes[j]] = enlarged(cell, 2 * math.sqrt(longest) * length)
    return True, step <= AT_ROUNDING * step_error


@inlined
def _release_weak_faces(cell: Cell) -> bool:
    """Give a reach to each held variable whose derivative may be 0, so that inflation moves it off its face.

    Returns whether there is one.
    """
    room, is_released = max(reach_share(cell), LEAST_ROOM), False
    for i in range(cell.dim):
        if _is_held(cell, i) and cell.least[i] <= 0 <= cell.most[i]:
            cell.reach[i], is_released = room * unit(cell, i), True
    return is_released


@kernel
def convexity_certificate(cell: Cell) -> Fate:
    """A box holds exactly one minimum if the function is convex there, and its lowest point lies inside."""
    size, upward = _conjugate_directions(cell)
    is_convex, is_at_rounding = _place_lowest_point(cell, size) if upward == size else (False, False)
    if not is_convex:
        return Fate.OPEN
    if not is_placed(cell, is_at_rounding):
        # If rounding blurs the minimum over more than the box, it does so in any smaller box too.
        return Fate.HOPELESS if is_at_rounding and widest_share(cell) <= reach_share(cell) else Fate.OPEN
    return Fate.CERTIFIED if not _release_weak_faces(cell) and holds_reach(cell) else inflate(cell)
