"""Shor's descent down to the noise, and then the check by profiles."""

import math

from ..._archive.archive import NO_ROW, to_nearest_image
from ..._archive.chords import is_convex_towards
from ..._archive.flat_sets import Continuation, curves_to_flat_set, plainly_in_flat_set, rows_on_level
from ..._archive.lookup import has_row_within
from ..._compile.callbacks import bound
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel, rare
from ..._compile.struct import Struct
from ..._linalg.vectors import clear, copy, distance, give_vectors
from ..._objective.evaluator import value_at, value_error
from ..._objective.noise.rounding import rounding_near
from ..._objective.point import Point
from ..._tuning.sameness import SHRINKAGE
from ..solver import Searcher, Solver, Stage
from . import shor
from .dead_zones import fades, fades_along_axis
from .profiles import MAX_ADVANCES, Profiler, Verdict, classify, level_width
from .walls import is_at_pole, is_below_cliff, wall_off_jumps

_FIRST_STEP = 1e-5  # about the last step of the solver that handed over
_SHORTEST = 1e-11  # a basis this short has placed the point as well as a smooth search does
_MAX_STEPS = 40  # beyond these, the valley is long and bent, and profiles follow it faster
_QUIETER = 0.01  # noise measured high on a steep wall would make all that lies far below it look flat
_MOVED_ON = 0.02  # a descent that goes this far may have reached smooth ground again
_MAX_CHECKS = 6  # that each find a lower point nearby; then the first solver gets another turn
_VAGUE = 0.01  # of the box: a point that only the widest profiles part from its surroundings
_FADE_TESTS = 4  # so many flat sets at one level have been found not to fade; the next will not either
_CAPTURE_REACH = 1e-3  # of the box: from farther off, the test for convexity costs more than it saves
_CORRECTOR_STEP = 0.01  # of a step along a flat set, which ends that near to it
_LEAST_GAIN = 1e-6  # of the way down to its level: steps that gain less will not get there


class Nonsmooth(Struct):
    profiler: Profiler
    path: Continuation
    origin: Vector  # where it took over,
    first_value: float  # and the value there
    capture_reach: float
    steps: int
    checks: int

    def __init__(self, searcher: Searcher) -> None:
        self.profiler = Profiler(searcher.evaluator, searcher.stream)
        self.path = Continuation(searcher.archive, searcher.evaluator, searcher.stream, goes_by_value=True)
        self.path.correct = bound(_descend_to_level, self.profiler)
        give_vectors(self, searcher.dim, "origin")


@rare
def _descend_to_level(point: Point, here: Vector, level: float, length: float, profiler: Profiler) -> None:
    dilation, evaluator = profiler.dilation, profiler.evaluator
    point.value = value_at(evaluator, point.x)
    if point.value <= level:
        return
    clear(profiler.normal)
    shor.start(dilation, evaluator, point, profiler.stream, _CORRECTOR_STEP * length, profiler.normal)
    for _ in range(MAX_ADVANCES):
        is_done = shor.advance(dilation, evaluator, point)
        if is_done or point.value <= level or dilation.gain < _LEAST_GAIN * (point.value - level):
            break
    shor.snap(dilation, evaluator, point)


@inlined
def _measure_noise(searcher: Searcher) -> None:
    evaluator, soft = searcher.evaluator, searcher.finding.soft
    evaluator.noise = evaluator.least_noise
    wall_off_jumps(evaluator, searcher.point, searcher.beside)
    evaluator.noise = evaluator.least_noise or rounding_near(
        searcher.lookup.table, evaluator, searcher.point, searcher.stream, soft
    )


@kernel
def _begin_descent(searcher: Searcher, own: Nonsmooth) -> Stage:
    profiler, own.steps, own.capture_reach = own.profiler, 0, _CAPTURE_REACH
    _measure_noise(searcher)
    clear(profiler.normal)
    length = max(_FIRST_STEP, searcher.evaluator.noise_step)
    shor.start(
        profiler.dilation, searcher.evaluator, searcher.point, searcher.stream, length, profiler.normal
    )
    return Stage.DESCENT


@rare
def start(searcher: Searcher, own: Nonsmooth) -> Stage:
    copy(searcher.point.x, own.origin)
    own.first_value, own.checks = searcher.point.value, 0
    return _begin_descent(searcher, own)


@rare
def step(searcher: Searcher, own: Nonsmooth) -> Stage:
    """A few lines. The noise is measured again at the end, and the descent goes on if it has fallen."""
    dilation, evaluator, point, lookup = (
        own.profiler.dilation,
        searcher.evaluator,
        searcher.point,
        searcher.lookup,
    )
    if has_row_within(lookup, point.x, own.capture_reach):
        lookup.row, own.capture_reach = (
            lookup.query.index[0],
            math.sqrt(lookup.query.distance_sq[0]) / SHRINKAGE,
        )
        is_isolated = searcher.archive.rows[lookup.row]["isolated"]
        if is_isolated and is_convex_towards(lookup, evaluator, point, searcher.stream, SHRINKAGE):
            return Stage.KNOWN
    is_done = shor.advance(dilation, evaluator, point)
    is_done |= shor.longest_vector(dilation, searcher.finding.soft) < _SHORTEST
    own.steps += 1
    if is_done:
        noise = value_error(evaluator, point.value)
        _measure_noise(searcher)
        is_done = not dilation.quiet or not value_error(evaluator, point.value) < _QUIETER * noise
        dilation.quiet = 0
    if is_done:
        shor.snap(dilation, evaluator, point)
    elif own.steps < _MAX_STEPS:
        return Stage.DESCENT
    else:
        _measure_noise(searcher)
    searcher.finding.f_error = level_width(evaluator, point.value)
    return Stage.CHECK


@inlined
def _has_moved_on(searcher: Searcher, own: Nonsmooth) -> bool:
    """In noise, a point may wander far and gain nothing."""
    is_lower = searcher.point.value < own.first_value - searcher.finding.f_error
    return distance(searcher.point.x, own.origin) > _MOVED_ON and (
        is_lower or not searcher.evaluator.least_noise
    )


@rare
def check(searcher: Searcher, own: Nonsmooth) -> Stage:
    evaluator, point, finding = searcher.evaluator, searcher.point, searcher.finding
    to_nearest_image(searcher.archive, own.origin, point.x)
    if _has_moved_on(searcher, own):
        return Stage.RESTART
    ceiling, evaluator.ceiling = evaluator.ceiling, math.inf  # a pole passes for a jump
    if is_at_pole(evaluator, point, searcher.beside):
        return Stage.FAILED
    evaluator.ceiling = ceiling
    searcher.lookup.row, is_dead = plainly_in_flat_set(own.path, point), False
    if searcher.lookup.row == NO_ROW and rows_on_level(own.path, point.value):
        # In a dead zone a curved path would fail, at the price of many descents.
        is_dead = fades_along_axis(own.profiler, point, searcher.beside, finding)
        searcher.lookup.row = NO_ROW if is_dead else curves_to_flat_set(own.path, point)
    if searcher.lookup.row != NO_ROW:
        return Stage.KNOWN

    verdict = classify(own.profiler, point, finding)
    finding.isolated = verdict == Verdict.ISOLATED
    if verdict == Verdict.FLAT and (is_dead or 0 < rows_on_level(own.path, point.value) <= _FADE_TESTS):
        finding.is_dead = is_dead or fades(own.profiler, point, searcher.beside, finding)
    if verdict != Verdict.LOWER:
        return Stage.PASSED if verdict == Verdict.ISOLATED or verdict == Verdict.FLAT else Stage.FAILED
    own.checks += 1
    if _has_moved_on(searcher, own) or own.checks == _MAX_CHECKS:
        return Stage.RESTART
    return _begin_descent(searcher, own)


@rare
def _check_within_box(searcher: Searcher, own: Nonsmooth) -> Stage:
    """A penalty function has no use for the test of cliffs: its least steps are those of the restoration."""
    stage, evaluator, finding = check(searcher, own), searcher.evaluator, searcher.finding
    is_vague = stage == Stage.PASSED and (not finding.isolated or finding.x_error > _VAGUE)
    if is_vague and not evaluator.least_noise and is_below_cliff(evaluator, searcher.point, searcher.beside):
        finding.f_error = 0.0  # its value is exact, however steep the cliff
        return Stage.FAILED
    return stage


def nonsmooth_solver(searcher: Searcher) -> Solver:
    own = Nonsmooth(searcher)
    return Solver(bound(start, own), bound(step, own), bound(_check_within_box, own))
