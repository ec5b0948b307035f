"""Shor's descent down to the noise, and then the check by profiles."""

import math

from ..._archive.archive import NO_ROW, to_nearest_image
from ..._archive.chords import is_convex_towards
from ..._archive.flat_sets import Continuation, rows_on_level, same_flat_set
from ..._archive.lookup import has_row_within
from ..._compile import Struct, Vector, bound, inlined, kernel, rare
from ..._linalg.vectors import clear, copy, distance, give_vectors
from ..._objective.evaluator import value_at, value_error
from ..._objective.noise.rounding import rounding_near
from ..._objective.point import Point
from ..._tuning import kinks as tuned
from ..._tuning.sameness import SHRINKAGE
from ..solver import Searcher, Solver, Stage
from . import shor
from .dead_zones import is_dead_zone
from .profiles import Ground, Profiler, classify, level_width
from .walls import is_at_pole, is_below_cliff, wall_off_jumps


class Nonsmooth(Struct):
    profiler: Profiler
    path: Continuation
    origin: Vector  # the point at which this solver took over
    first_value: float  # the value there
    capture_reach: float  # A row is tested for convexity once the point is this near to it.
    steps: int
    checks: int

    def __init__(self, searcher: Searcher) -> None:
        self.profiler = Profiler(searcher.evaluator, searcher.stream)
        self.path = Continuation(searcher.archive, searcher.evaluator, searcher.stream, goes_by_value=True)
        self.path.correct = bound(_descend_to_level, self.profiler)
        give_vectors(self, searcher.dim, "origin")


@rare
def _descend_to_level(point: Point, here: Vector, level: float, length: float, profiler: Profiler) -> None:
    """The corrector for paths along a flat set."""
    dilation, evaluator = profiler.dilation, profiler.evaluator
    point.value = value_at(evaluator, point.x)
    if point.value <= level:
        return
    clear(profiler.normal)
    shor.start(dilation, evaluator, point, profiler.stream, tuned.CORRECTOR_STEP * length, profiler.normal)
    for _ in range(tuned.INNER_ADVANCES):
        is_done = shor.advance(dilation, evaluator, point)
        if is_done or point.value <= level or dilation.gain < tuned.LEAST_GAIN * (point.value - level):
            break


@inlined
def _measure_noise(searcher: Searcher) -> None:
    evaluator, point, soft = searcher.evaluator, searcher.point, searcher.finding.soft
    evaluator.noise = evaluator.least_noise
    wall_off_jumps(evaluator, point, searcher.beside)
    if not evaluator.least_noise:
        evaluator.noise = rounding_near(searcher.lookup.table, evaluator, point, searcher.stream, soft)


@kernel
def _begin_descent(searcher: Searcher, own: Nonsmooth) -> Stage:
    profiler, own.steps, own.capture_reach = own.profiler, 0, tuned.CAPTURE_REACH
    _measure_noise(searcher)
    clear(profiler.normal)
    length = max(tuned.FIRST_STEP, searcher.evaluator.noise_step)
    shor.start(
        profiler.dilation, searcher.evaluator, searcher.point, searcher.stream, length, profiler.normal
    )
    return Stage.DESCENT


@rare
def start(searcher: Searcher, own: Nonsmooth) -> Stage:
    copy(searcher.point.x, own.origin)
    own.first_value, own.checks = searcher.point.value, 0
    return _begin_descent(searcher, own)


@inlined
def _snap_to_bounds(searcher: Searcher) -> None:
    """Shor's iterates only come near a bound. Put the point on each near one where it is no higher."""
    evaluator, point, x = searcher.evaluator, searcher.point, searcher.beside.x
    for axis in range(searcher.dim):
        if 0 < min(point.x[axis], 1 - point.x[axis]) <= tuned.NEAREST_PROFILE:
            copy(point.x, x)
            x[axis] = 1.0 if x[axis] > 0.5 else 0.0
            value = value_at(evaluator, x)
            if value <= point.value + value_error(evaluator, point.value):
                point.x[axis], point.value = x[axis], value


@rare
def step(searcher: Searcher, own: Nonsmooth) -> Stage:
    """Follow a few lines. At the end the noise is measured again, and if it has fallen they go on."""
    evaluator, point, lookup = searcher.evaluator, searcher.point, searcher.lookup
    dilation = own.profiler.dilation
    if has_row_within(lookup, point.x, own.capture_reach):
        lookup.row = lookup.query.index[0]
        own.capture_reach = math.sqrt(lookup.query.distance_sq[0]) / SHRINKAGE
        is_isolated = searcher.archive.rows[lookup.row]["isolated"]
        if is_isolated and is_convex_towards(lookup, evaluator, point, searcher.stream, SHRINKAGE):
            return Stage.KNOWN
    is_done = shor.advance(dilation, evaluator, point)
    is_done |= shor.longest_vector(dilation, searcher.finding.soft) < tuned.SHORTEST
    own.steps += 1
    if is_done:
        noise = value_error(evaluator, point.value)
        _measure_noise(searcher)
        is_done = not dilation.quiet or not value_error(evaluator, point.value) < tuned.QUIETER * noise
        dilation.quiet = 0
    if not is_done:
        if own.steps < tuned.ADVANCES:
            return Stage.DESCENT
        _measure_noise(searcher)
    _snap_to_bounds(searcher)
    searcher.finding.f_error = level_width(evaluator, point.value)
    return Stage.CHECK


@inlined
def _has_moved_on(searcher: Searcher, own: Nonsmooth) -> bool:
    """Whether the point has gone far. In noise it may wander, so there it must also be lower."""
    is_lower = searcher.point.value < own.first_value - searcher.finding.f_error
    is_far = distance(searcher.point.x, own.origin) > tuned.MOVED_ON
    return is_far and (is_lower or not searcher.evaluator.least_noise)


@rare
def check(searcher: Searcher, own: Nonsmooth) -> Stage:
    evaluator, point, finding = searcher.evaluator, searcher.point, searcher.finding
    to_nearest_image(searcher.archive, own.origin, point.x)
    if _has_moved_on(searcher, own):
        return Stage.RESTART
    ceiling, evaluator.ceiling = evaluator.ceiling, math.inf  # A pole would pass for a jump.
    if is_at_pole(evaluator, point, searcher.beside):
        return Stage.FAILED
    evaluator.ceiling = ceiling
    searcher.lookup.row = same_flat_set(own.path, point)
    if searcher.lookup.row != NO_ROW:
        return Stage.KNOWN

    ground = classify(own.profiler, point, finding)
    finding.isolated = ground == Ground.ISOLATED
    if ground == Ground.FLAT and 0 < rows_on_level(own.path, point.value) <= tuned.FADE_TESTS:
        finding.is_dead = is_dead_zone(own.profiler, point, finding)
    if ground != Ground.LOWER:
        return Stage.PASSED if ground == Ground.ISOLATED or ground == Ground.FLAT else Stage.FAILED
    own.checks += 1
    if _has_moved_on(searcher, own) or own.checks == tuned.CHECKS:
        return Stage.RESTART
    return _begin_descent(searcher, own)


@rare
def _check_within_box(searcher: Searcher, own: Nonsmooth) -> Stage:
    """`check`, and then the test for a cliff, which a penalty function's coarser least steps rule out."""
    stage, evaluator, finding = check(searcher, own), searcher.evaluator, searcher.finding
    is_vague = stage == Stage.PASSED and (not finding.isolated or finding.x_error > tuned.VAGUE)
    if is_vague and not evaluator.least_noise and is_below_cliff(evaluator, searcher.point, searcher.beside):
        finding.f_error = 0.0  # The value is exact, however steep the cliff.
        return Stage.FAILED
    return stage


def nonsmooth_solver(searcher: Searcher) -> Solver:
    own = Nonsmooth(searcher)
    return Solver(bound(start, own), bound(step, own), bound(_check_within_box, own))
