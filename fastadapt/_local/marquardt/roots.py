"""The search for a root, and what kind it is: simple, multiple, or one of a connected set."""

import math

from ..._archive.archive import NO_ROW
from ..._compile.jit import kernel
from ..._linalg.kdtree import bring_near, wrap
from ..._linalg.vectors import (
    add_scaled,
    clear,
    copy,
    distance,
    dot,
    move_within_cube,
    multiply,
    norm,
    scale,
)
from ..._numerics.sampling import random_direction
from ..._objective.evaluator import value_at
from ..._objective.gradient import FORWARD_STEP, use_differences
from ..._objective.jacobian import read_values
from ..._objective.residuals import HUGE
from ..finding import Outcome
from ..nonsmooth.continuation import same_flat_set
from ..nonsmooth.solver import is_known
from ..point import Point, copy_point, evaluate_point
from ..searcher import Searcher
from .equations import Rooter, linearise, merit_of, unscale
from .linear import softest, trust_region_step
from .root_descent import BOLDNESS, solve_from
from .rounding import MARGIN, is_at_rounding

_SINGULAR, _LINEAR_REACH, _NONLINEAR = 1e-5, 3e-6, 0.4
_NEAREST_PROBE, _RUNG, _RUNGS = 1e-6, 8, 6
_HEADINGS = 3  # the softest direction, then random ones: at a multiple root the slopes say nothing
_ASLANT = 3  # a set may cross a plane this many times as far off as it would along a diagonal
_STRIDE, _LEAST_STRIDE, _STRIDES = 0.03, 0.003, 100
_STEEP = 10  # a rounding error that falls by less than e to this power across the box hides nothing


@kernel
def _has_root_ahead(searcher: Searcher, rooter: Rooter, point: Point, radius: float) -> bool:
    """Whether the plane this far along `soft` holds a root nearby. If so, `soft` then points to it."""
    evaluator, end, soft = searcher.evaluator, rooter.end, searcher.finding.soft
    move_within_cube(point.x, radius, soft, end.x)
    use_differences(evaluator, False, min(FORWARD_STEP, 0.05 * abs(radius)))
    if distance(end.x, point.x) < 0.3 * abs(radius) or not evaluate_point(evaluator, end):
        return False
    unscale(rooter)
    is_root = linearise(evaluator, rooter, end.x, True) and is_at_rounding(searcher, rooter, end.x)
    if not is_root and searcher.dim > 1:
        add_scaled(end.x, -1.0, point.x, rooter.pin)
        evaluate_point(evaluator, end)
        is_root = solve_from(searcher, rooter, end, 0.3 * abs(radius), 0.0) == Outcome.FOUND
        clear(rooter.pin)
    bring_near(searcher.archive.tree, end.x, point.x)
    if not (is_root and 0.2 < distance(end.x, point.x) / abs(radius) < _ASLANT * math.sqrt(searcher.dim)):
        return False
    add_scaled(end.x, -1.0, point.x, soft)
    scale(1 / norm(soft), soft, soft)
    return True


@kernel
def _has_root_around(searcher: Searcher, rooter: Rooter, radius: float) -> bool:
    for attempt in range(min(_HEADINGS, 2 * searcher.dim - 1)):
        if attempt:
            random_direction(searcher.stream, searcher.dim, searcher.finding.soft)
        for side in (1.0, -1.0):
            if _has_root_ahead(searcher, rooter, searcher.point, side * radius):
                return True
    return False


@kernel
def _ends_as_rounding_falls(searcher: Searcher, rooter: Rooter) -> bool:
    """Where huge terms cancel, rounding hides what is left, and a whole curve passes for roots.

    Follow the set along `soft` for as long as some rounding error falls steeply. A true one goes on.
    """
    here, soft, stride = rooter.here, searcher.finding.soft, _STRIDE
    copy_point(searcher.point, here)
    unscale(rooter)
    use_differences(searcher.evaluator, False, FORWARD_STEP)
    if not (evaluate_point(searcher.evaluator, here) and linearise(searcher.evaluator, rooter, here.x, True)):
        return False
    copy(rooter.placement, rooter.earlier)
    for _ in range(_STRIDES):
        if not _has_root_ahead(searcher, rooter, here, stride):
            stride /= 3
            if stride > _LEAST_STRIDE:
                continue
            for axis in range(searcher.dim):
                if not 0 <= here.x[axis] + 10 * stride * soft[axis] <= 1 and abs(soft[axis]) > 1e-3:
                    return False
            return True
        is_falling = False
        for i in range(searcher.evaluator.residuals.rows):
            is_falling |= rooter.placement[i] * math.exp(_STEEP * stride) < rooter.earlier[i]
        if not is_falling:
            break
        copy(rooter.placement, rooter.earlier)
        copy_point(rooter.end, here)
        wrap(searcher.archive.tree, here.x)
    return False


@kernel
def _is_hidden_miss(searcher: Searcher, rooter: Rooter) -> bool:
    soft = searcher.finding.soft
    for _ in range(2):
        copy(soft, searcher.origin)
        is_miss = _ends_as_rounding_falls(searcher, rooter)
        scale(-1.0, searcher.origin, soft)
        if is_miss:
            return True
    return False


@kernel
def _is_linear(searcher: Searcher, rooter: Rooter, least: float) -> bool:
    """Whether the model holds along the softest direction. At a singular root, the slope there is noise."""
    residuals, soft, x = searcher.evaluator.residuals, searcher.finding.soft, searcher.beside.x
    multiply(soft, rooter.scales, rooter.direction)
    for length in (_LINEAR_REACH, -_LINEAR_REACH):
        add_scaled(searcher.point.x, length, rooter.direction, x)
        move_within_cube(x, 0.0, soft, x)
        value_at(searcher.evaluator, x)
        read_values(searcher.evaluator)
        add_scaled(residuals.values, -1.0, rooter.values, residuals.values)
        for axis in range(searcher.dim):
            move = (x[axis] - searcher.point.x[axis]) / rooter.scales[axis]
            add_scaled(residuals.values, -move, residuals.jacobian[axis], residuals.values)
        if not merit_of(rooter, residuals.values) < (_NONLINEAR * least * length) ** 2:
            return False
    return True


@kernel
def _is_simple(searcher: Searcher, rooter: Rooter) -> bool:
    """It also sets `soft`."""
    linear, soft = rooter.linear, searcher.finding.soft
    for axis in range(searcher.dim):  # at a root no bound holds
        linear.grad[axis] = linear.factor[axis, searcher.dim] = 0.0
    trust_region_step(linear, searcher.point.x, math.inf)
    random_direction(searcher.stream, searcher.dim, soft)
    least = softest(linear, soft)
    doubt = math.sqrt(merit_of(rooter, rooter.errors)) / least
    is_regular = least > _SINGULAR and rooter.contraction < 0.2 and doubt < 0.1 * _NEAREST_PROBE
    return is_regular and _is_linear(searcher, rooter, least)


@kernel
def settle_on_roots(searcher: Searcher, rooter: Rooter, length: float) -> None:
    """For a walk along a curve of roots."""
    point = searcher.walk.next
    use_differences(searcher.evaluator, False, FORWARD_STEP)
    is_root = (
        evaluate_point(searcher.evaluator, point)
        and solve_from(searcher, rooter, point, length, 0.0) == Outcome.FOUND
    )
    bring_near(searcher.archive.tree, point.x, searcher.walk.here)
    point.value = searcher.point.value if is_root else math.inf


@kernel
def search_root(searcher: Searcher, rooter: Rooter) -> int:
    evaluator, point, finding = searcher.evaluator, searcher.point, searcher.finding
    if not evaluator.nfev:  # it was evaluated in an earlier round
        evaluate_point(evaluator, point)
    outcome = solve_from(
        searcher, rooter, point, BOLDNESS * searcher.descent.line.reach, searcher.capture_reach
    )
    if outcome != Outcome.FOUND:
        return outcome
    finding.level = min(MARGIN**2 * dot(rooter.errors, rooter.errors), HUGE)
    if is_known(searcher, False):
        return Outcome.KNOWN.value
    if _is_simple(searcher, rooter):
        return Outcome.FOUND.value
    for rung in range(_RUNGS):
        finding.blur = _NEAREST_PROBE * _RUNG**rung
        if not _has_root_around(searcher, rooter, finding.blur):
            if rung == _RUNGS - 1 and point.value == 0:  # so wide and so level a zone may be underflow
                break
            finding.blur *= 2
            return Outcome.FOUND.value
    finding.isolated, finding.blur, evaluator.noise = False, 0.0, finding.level
    if _is_hidden_miss(searcher, rooter):
        return Outcome.UNWANTED.value
    searcher.row = same_flat_set(searcher.walk, searcher.dilation, evaluator, point, searcher.stream)
    return Outcome.FOUND.value if searcher.row == NO_ROW else Outcome.KNOWN.value
