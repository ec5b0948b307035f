"""The default method's screen: draw a start from its source, and skip it or not."""

from ...._archive.archive import NO_ROW
from ...._compile.jit import inlined, kernel
from ...._linalg.nearest import NEAR_LEAVES
from ...._linalg.vectors import copy
from ...._local.solver import Searcher
from ...._numerics.sampling import GOLDEN, mix, sobol_point, uniform, uniform_point
from ...run import Outcome, Run
from ...work import evaluate_start, locate_start
from ..adapt import search_probability
from .guesses import Guesser, guess_neighbour
from .hybrids import guess_hybrid
from .memory import Part, Source, uses
from .patterns import guess_pattern

# Scouts are drawn from a wider box and clipped, since minima on a face have thin basins. The margin
# shrinks with the dimension, so that about half of them stay inside.
_WIDEST_MARGIN, _MARGINS_IN_ALL = 0.15, 0.4
_INNER_SEARCHES = 20  # the margin is taken up over so many, as the lowest minima tend to lie inside
_LIFT = 1e-9  # of the box: far above rounding, and far below any step
_LEAST_PROBABILITY = 0.04  # ADAPT's own falls to 0, and then hides a close neighbour for good
_CAPTURE_REACH = 0.2  # of the box: in effect the step limit decides, since that follows the basin
_PATTERN_FIRST_SHARE = 0.02  # a pattern lands beside its minimum, and a full step would leave a shallow one


@inlined
def _draw_uniform(run: Run, searcher: Searcher, guesser: Guesser, origin: int, ticket: int) -> None:
    x = searcher.point.x
    if uses(guesser.memory, Part.SOBOL.value):
        sobol_point(guesser.sobol, mix(run.stream_key, -origin), ticket, x)
    else:
        uniform_point(searcher.stream, searcher.dim, x)
    tree, is_inside = searcher.archive.tree, ticket * GOLDEN % 1 * _INNER_SEARCHES > run.nlocal
    if origin == Source.SCOUT and uses(guesser.memory, Part.MARGIN.value) and not is_inside:
        margin = min(_WIDEST_MARGIN, _MARGINS_IN_ALL / searcher.dim)
        for axis in range(searcher.dim):
            x[axis] = (
                x[axis] if tree.period[axis] else min(max(x[axis] * (1 + 2 * margin) - margin, 0.0), 1.0)
            )
    # Over two periods, Sobol points would come in pairs.
    for axis in range(searcher.dim if tree.wraps else 0):
        x[axis] = tree.period[axis] * (0.5 + x[axis]) if tree.period[axis] else x[axis]


@inlined
def _lift_off_faces(searcher: Searcher) -> None:
    """Clipping makes coordinates exactly equal, or exactly zero, and objectives divide by such things."""
    x = searcher.point.x
    for axis in range(searcher.dim):
        if x[axis] == 0 or x[axis] == 1:
            x[axis] = abs(x[axis] - _LIFT * (1 + uniform(searcher.stream)))


@kernel
def screen(run: Run, searcher: Searcher, place: int, guesser: Guesser) -> Outcome:
    task = run.batch.tasks[place]
    origin = task["origin"]
    is_guess = origin == Source.NEIGHBOUR or origin == Source.PATTERN
    if is_guess and guesser.hop is not None and guesser.hop(searcher, origin == Source.PATTERN):
        pass
    elif origin == Source.NEIGHBOUR:
        guess_neighbour(searcher, guesser)
    elif origin == Source.FIXED_POINT:
        copy(run.batch.start[place], searcher.point.x)
    elif origin == Source.HYBRID:
        if not guess_hybrid(searcher, guesser):
            return Outcome.VOID
    elif origin != Source.PATTERN:
        _draw_uniform(run, searcher, guesser, origin, task["ticket"])
    elif guess_pattern(run, searcher, guesser, place):
        searcher.first_share = _PATTERN_FIRST_SHARE
    else:
        return Outcome.VOID
    _lift_off_faces(searcher)
    outcome = evaluate_start(searcher)
    if searcher.revive is not None and (origin == Source.SCOUT or is_guess) and outcome == Outcome.PENDING:
        searcher.revive()
    if searcher.evaluator.stopped:
        return outcome
    apart = locate_start(searcher, NEAR_LEAVES)
    if uses(guesser.memory, Part.CAPTURE.value):
        searcher.capture_reach = _CAPTURE_REACH
    may_skip = (origin == Source.SCOUT or origin == Source.NEIGHBOUR) and uses(
        guesser.memory, Part.SKIPPING.value
    )
    if outcome != Outcome.PENDING or not may_skip or searcher.lookup.row == NO_ROW or guesser.hop is not None:
        return outcome
    if uniform(searcher.stream) >= max(_LEAST_PROBABILITY, search_probability(searcher, apart)):
        return Outcome.SKIPPED
    return outcome
