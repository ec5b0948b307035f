"""One local search: descend, then find out what the end point is."""

import math

from .._compile.jit import inlined, kernel
from .._minima.registry import NO_ROW, same_minimum
from .._numerics.vectors import distance, move_within_cube
from .._objective.evaluator import Source, own_value_at, value_error
from .._objective.gradient import CENTRAL_STEP, FORWARD_STEP, use_differences
from .descent import Ending, begin, descend, settle
from .finding import Outcome
from .flat import same_flat_set
from .newton import Check, adopt_hessian, certify
from .noise import adapt_to_noise
from .point import copy_point, evaluate_point
from .probe import Verdict, classify
from .searcher import Searcher

_FIRST_STEP = 0.005  # of the box, where nothing is known of the spacing of minima
_MAX_REACH = 0.07  # of the box's diagonal
HANDOVER = 2e-5  # Newton's method takes over from BFGS at steps this short
_SMOOTH_TRIES = 3  # each hands over a hundred times later
_MAX_ESCAPES = 30  # from saddles and other false ends
_FINE_REACH = 1e-4
_QUIETER = 1e-3  # noise measured high on a steep wall would make all that lies far below it look flat
_MOVED_ON = 0.02  # a descent that goes this far may have reached smooth ground again

# A tape reorders nothing but may round differently, so it must match the function to within this share
# of the value, plus the function's own rise this far from the minimum.
_TAPE_ERROR, _TAPE_DISTANCE = 1e-11, 1e-6


@inlined
def prepare(searcher: Searcher) -> None:
    """Undo what the last search adapted, before a start is evaluated."""
    searcher.evaluator.noise, searcher.row = 0.0, NO_ROW
    searcher.descent.line.caution = 1.0
    searcher.first_step, searcher.capture_reach = _FIRST_STEP, HANDOVER
    searcher.descent.line.max_reach = _MAX_REACH * math.sqrt(searcher.dim)
    use_differences(searcher.evaluator, False, FORWARD_STEP)


@inlined
def _is_known(searcher: Searcher) -> bool:
    searcher.row = same_minimum(
        searcher.registry, searcher.point.x, searcher.point.value, 0.0, 0.0, searcher.query
    )
    return searcher.row != NO_ROW


@kernel
def _confirm(searcher: Searcher) -> int:
    """A new minimum is reported with the value of the user's own function."""
    if _is_known(searcher):
        return Outcome.KNOWN.value
    if searcher.evaluator.source != Source.TAPE:
        return Outcome.FOUND.value
    own = own_value_at(searcher.evaluator, searcher.point.x)
    gap, searcher.point.value = abs(own - searcher.point.value), own
    allowed = _TAPE_ERROR * abs(own) + value_error(searcher.evaluator, own)
    for side in (-_TAPE_DISTANCE, _TAPE_DISTANCE):
        if gap > allowed:
            move_within_cube(searcher.point.x, side, searcher.finding.soft, searcher.beside.x)
            allowed += abs(own_value_at(searcher.evaluator, searcher.beside.x) - own)
    return Outcome.FOUND.value if gap <= allowed < math.inf else Outcome.TAPE_WRONG.value


@kernel
def _smooth_search(searcher: Searcher) -> int:
    """BFGS, then Newton. Returns PENDING at a point that is not a smooth, strict minimum."""
    descent, evaluator, point, tolerance = searcher.descent, searcher.evaluator, searcher.point, HANDOVER
    for _ in range(_SMOOTH_TRIES):
        descent.row = searcher.row
        ending = descend(descent, evaluator, point, tolerance, searcher.capture_reach)
        searcher.row = descent.row
        if ending == Ending.UNFINISHED:
            return Outcome.UNCONVERGED.value
        if ending == Ending.CAPTURED or _is_known(searcher):
            return Outcome.KNOWN.value
        if evaluator.source == Source.DIFFERENCES and not evaluator.central:
            use_differences(evaluator, True, CENTRAL_STEP)
            evaluate_point(evaluator, point)
        check = certify(searcher.newton, evaluator, point, searcher.stream, searcher.finding.soft)
        if check == Check.PASSED:
            return _confirm(searcher)
        if check == Check.FAILED:
            break
        adopt_hessian(searcher.newton, descent.model)
        tolerance *= 0.01
    return Outcome.PENDING.value


@kernel
def _rough_search(searcher: Searcher) -> int:
    """BFGS to the limit of the values, then probes. Returns PENDING after moving on to a lower place."""
    descent, evaluator, point, stream = searcher.descent, searcher.evaluator, searcher.point, searcher.stream
    origin, noise = searcher.origin, math.inf
    copy_point(point, origin)
    while True:
        adapt_to_noise(searcher.gauge, evaluator, point, stream)
        if not evaluator.noise < _QUIETER * noise:
            break
        noise = evaluator.noise
        settle(descent, evaluator, point, _FINE_REACH)
        if _is_known(searcher):
            return Outcome.KNOWN.value
        if distance(point.x, origin.x) > _MOVED_ON and point.value < origin.value:
            return Outcome.PENDING.value
    searcher.row = same_flat_set(searcher.walk, descent, evaluator, point, stream)
    if searcher.row != NO_ROW:
        return Outcome.KNOWN.value
    verdict = classify(searcher.probe, descent, evaluator, point, stream, searcher.finding)
    if verdict == Verdict.LOWER:
        return Outcome.PENDING.value
    searcher.finding.isolated = verdict == Verdict.ISOLATED
    return (
        _confirm(searcher)
        if verdict in (Verdict.ISOLATED.value, Verdict.FLAT.value)
        else Outcome.UNCONVERGED.value
    )


@kernel
def search(searcher: Searcher) -> int:
    """Search from the searcher's point, whose value and gradient are set, and return the `Outcome`."""
    for _ in range(_MAX_ESCAPES):
        searcher.finding.isolated, searcher.finding.blur, searcher.finding.level = True, 0.0, 0.0
        begin(searcher.descent, searcher.first_step)
        outcome = _smooth_search(searcher)
        if outcome == Outcome.PENDING and not searcher.evaluator.stopped:
            outcome = _rough_search(searcher)
        if outcome != Outcome.PENDING or searcher.evaluator.stopped:
            return outcome
        prepare(searcher)
        evaluate_point(searcher.evaluator, searcher.point)
        searcher.first_step = _FINE_REACH
    return Outcome.UNCONVERGED.value
