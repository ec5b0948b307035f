"""The search goes on here where Newton's check fails: at kinks, in narrow valleys, on flat sets."""

import math

from ..._archive.archive import NO_ROW, same_minimum
from ..._compile.jit import inlined, kernel
from ..._linalg.kdtree import bring_near
from ..._linalg.nearest import EVERY_LEAF, nearest
from ..._linalg.vectors import add_scaled, clear, copy, distance, move_within_cube
from ..._numerics.sampling import uniform
from ..._objective.evaluator import value_at, value_error
from ..finding import LEVEL, Outcome
from ..noise import measure_noise
from ..searcher import Searcher
from .continuation import rows_on_level, same_flat_set
from .dead_zones import fades
from .profiles import Verdict, classify
from .shor import advance, longest_vector, snap, start

_FIRST_PACE, _SHORTEST = 1e-5, 1e-11
_MAX_ADVANCES = 40  # beyond these, the valley is long and bent, and profiles follow it faster
_QUIETER = 0.01  # noise measured high on a steep wall would make all that lies far below it look flat
_MOVED_ON = 0.02  # a descent that goes this far may have reached smooth ground again
_MAX_PROBINGS = 6
_DOUBTS = 4  # so many flat sets at one level have been found not to fade; the next will not either

_CAPTURE_REACH, _CAPTURE_FACTOR, _CONCAVITY = 1e-3, 4, 1.02


@inlined
def is_known(searcher: Searcher, is_strict: bool) -> bool:
    """Whether the point belongs to a row, and is no better than what stands there."""
    point, finding = searcher.point, searcher.finding
    level = max(finding.level, value_error(searcher.evaluator, point.value))
    searcher.row, is_better = same_minimum(
        searcher.archive, point.x, point.value, finding.blur, level, is_strict, searcher.query
    )
    return searcher.row != NO_ROW and not is_better


@kernel
def _slides_into(searcher: Searcher, row: int) -> bool:
    """Whether the function is convex on the way to this row, at every scale down to `xtol`."""
    tree, point, beside = searcher.archive.tree, searcher.point, searcher.beside
    copy(point.x, beside.x)
    bring_near(tree, beside.x, tree.points[row])
    add_scaled(beside.x, -1.0, tree.points[row], beside.grad)
    height, apart, share = point.value - tree.values[row], distance(beside.x, tree.points[row]), 1.0
    level = searcher.archive.rows[row]["level"]
    while share * apart > searcher.archive.xtol:
        factor = _CAPTURE_FACTOR ** (0.5 + uniform(searcher.stream))  # so that no hump is missed every time
        share /= factor
        move_within_cube(tree.points[row], share, beside.grad, beside.x)
        most, height = _CONCAVITY * height / factor, value_at(searcher.evaluator, beside.x)
        height -= tree.values[row]
        if not -level <= height <= most + level:
            return False
    return point.value >= tree.values[row] - level


@kernel
def _descend(searcher: Searcher) -> bool:
    """Dilate down to the noise, which is measured on the way; True if a known minimum captures the point."""
    dilation, evaluator, point, query = searcher.dilation, searcher.evaluator, searcher.point, searcher.query
    soft, reach = searcher.finding.soft, _CAPTURE_REACH
    evaluator.noise = measure_noise(searcher.gauge, evaluator, point, searcher.stream, soft)
    clear(searcher.beside.grad)
    start(dilation, evaluator, point, searcher.stream, _FIRST_PACE, searcher.beside.grad)
    for _ in range(_MAX_ADVANCES):
        if nearest(searcher.archive.tree, point.x, 1, reach, EVERY_LEAF, query):
            searcher.row, reach = query.index[0], math.sqrt(query.distance_sq[0]) / _CAPTURE_FACTOR
            if searcher.archive.rows[searcher.row]["isolated"] and _slides_into(searcher, searcher.row):
                return True
        is_done = advance(dilation, evaluator, point)
        if longest_vector(dilation, soft) < _SHORTEST or is_done:
            noise = value_error(evaluator, point.value)
            evaluator.noise = measure_noise(searcher.gauge, evaluator, point, searcher.stream, soft)
            if not dilation.quiet or not value_error(evaluator, point.value) < _QUIETER * noise:
                snap(dilation, evaluator, point)
                return False
            dilation.quiet = 0
    evaluator.noise = measure_noise(searcher.gauge, evaluator, point, searcher.stream, soft)
    return False


@kernel
def rough_search(searcher: Searcher) -> int:
    """The `Outcome`; PENDING after moving on to a lower place."""
    evaluator, point, finding, stream = searcher.evaluator, searcher.point, searcher.finding, searcher.stream
    copy(point.x, searcher.origin)
    for _ in range(_MAX_PROBINGS):
        if _descend(searcher):
            return Outcome.KNOWN.value
        finding.level = LEVEL * value_error(evaluator, point.value)
        if is_known(searcher, False):
            return Outcome.KNOWN.value
        bring_near(searcher.archive.tree, searcher.origin, point.x)
        if distance(point.x, searcher.origin) > _MOVED_ON or evaluator.stopped:
            break
        searcher.row = same_flat_set(searcher.walk, searcher.dilation, evaluator, point, stream)
        if searcher.row != NO_ROW:
            return Outcome.KNOWN.value
        verdict = classify(searcher.probe, searcher.dilation, evaluator, point, stream, finding)
        finding.isolated = verdict == Verdict.ISOLATED
        if verdict == Verdict.FLAT and 0 < rows_on_level(searcher.walk, evaluator, point.value) <= _DOUBTS:
            probe, walker = searcher.probe, searcher.beside
            finding.is_dead = fades(probe, searcher.dilation, evaluator, point, walker, stream, finding)
        if verdict == Verdict.ISOLATED or verdict == Verdict.FLAT:
            return Outcome.FOUND.value
        if verdict != Verdict.LOWER:
            return Outcome.UNCONVERGED.value
        if distance(point.x, searcher.origin) > _MOVED_ON:
            break
    return Outcome.PENDING.value
