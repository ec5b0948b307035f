"""One local search: descend, then find out what the end point is."""

import math

from .._archive.archive import NO_ROW
from .._compile.jit import inlined, kernel
from .._compile.native import caller
from .._compile.struct import Opaque
from .._linalg.vectors import move_within_cube, scale
from .._numerics.sampling import random_direction
from .._objective.evaluator import Source, own_value_at, value_error
from .._objective.gradient import CENTRAL_STEP, FORWARD_STEP, use_differences
from .barrier import doubtful_reach, joins_a_row
from .bfgs.descent import Ending, begin, descend
from .finding import Outcome
from .newton import Check, adopt_hessian, certify
from .nonsmooth.solver import is_known, rough_search
from .point import evaluate_point
from .searcher import Searcher

_call_class, _call_level = caller(int, Searcher), caller(None, Searcher)
_call_lead = caller(int, Searcher, Opaque)

_FIRST_STEP = 0.005  # of the box, where nothing is known of the spacing of minima
_MAX_REACH = 0.07  # of the box's diagonal
HANDOVER = 2e-5  # Newton's method takes over from BFGS at steps this short
_SMOOTH_TRIES = 3  # each hands over a hundred times later
_MAX_ESCAPES = 30  # from saddles and other false ends
_FINE_REACH = 1e-4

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


@kernel
def _confirm(searcher: Searcher, is_strict: bool) -> int:
    """A new minimum is reported with the value of the user's own function."""
    if is_known(searcher, is_strict):
        return Outcome.KNOWN.value
    is_sharp = searcher.evaluator.source != Source.DIFFERENCES and searcher.archive.widest_blur == 0
    reach = doubtful_reach(is_strict, is_sharp)
    is_judged = searcher.start_address or searcher.walk.settle_address  # under constraints, or as a root
    if reach and not is_judged and not searcher.finding.is_symmetric and joins_a_row(searcher, reach):
        return Outcome.KNOWN.value
    if searcher.level_address and not searcher.finding.is_symmetric:
        _call_level(searcher.level_address, (searcher,))
    if searcher.class_address and not searcher.finding.isolated:
        searcher.finding.isolated = searcher.finding.is_symmetric = True
        searcher.finding.blur = _FINE_REACH
        scale(10 * _FINE_REACH, searcher.finding.soft, searcher.finding.soft)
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
    if searcher.lead_address:
        outcome = _call_lead(searcher.lead_address, (searcher, searcher.lead))
        if outcome != Outcome.PENDING:
            is_strict = searcher.finding.isolated and searcher.finding.blur == 0
            return _confirm(searcher, is_strict) if outcome == Outcome.FOUND else outcome
    for attempt in range(_SMOOTH_TRIES):
        descent.row = searcher.row
        ending = descend(descent, evaluator, point, tolerance, searcher.capture_reach)
        searcher.row = descent.row
        if ending == Ending.ABOVE:
            return Outcome.UNWANTED.value
        if ending == Ending.UNFINISHED and not searcher.class_address:
            random_direction(searcher.stream, searcher.dim, searcher.finding.soft)
            break
        if ending == Ending.CAPTURED or is_known(searcher, False):
            return Outcome.KNOWN.value
        if evaluator.source == Source.DIFFERENCES and not evaluator.central:
            use_differences(evaluator, True, CENTRAL_STEP)
            evaluate_point(evaluator, point)
        if searcher.class_address and not attempt:
            outcome = _call_class(searcher.class_address, (searcher,))
            if outcome != Outcome.PENDING:
                return _confirm(searcher, True) if outcome == Outcome.FOUND else outcome
        check = certify(searcher.newton, evaluator, point, searcher.stream, searcher.finding.soft)
        if check == Check.PASSED:
            return _confirm(searcher, True)
        if check == Check.FAILED:
            break
        adopt_hessian(searcher.newton, descent.model)
        tolerance *= 0.01
    return Outcome.PENDING.value


@kernel
def search(searcher: Searcher) -> int:
    """Search from the searcher's point, whose value and gradient are set, and return the `Outcome`."""
    for _ in range(_MAX_ESCAPES):
        searcher.finding.isolated, searcher.finding.blur, searcher.finding.level = True, 0.0, 0.0
        searcher.finding.is_dead = searcher.finding.is_symmetric = False
        begin(searcher.descent, searcher.first_step)
        outcome = _smooth_search(searcher)
        if outcome == Outcome.PENDING and not searcher.evaluator.stopped:
            outcome = rough_search(searcher)
            outcome = _confirm(searcher, False) if outcome == Outcome.FOUND else outcome
        if outcome != Outcome.PENDING or searcher.evaluator.stopped:
            return outcome
        prepare(searcher)
        evaluate_point(searcher.evaluator, searcher.point)
        searcher.first_step = _FINE_REACH
    return Outcome.UNCONVERGED.value
