"""The default method's screen, which draws a start and may skip it, and its steps joined to a run."""

import functools

from ...._archive.archive import NO_ROW
from ...._compile import bound, inlined, kernel
from ...._linalg.vectors import copy
from ...._local.solver import Searcher
from ...._numerics.sampling import GOLDEN, mix, sobol_point, uniform, uniform_point
from ...._tuning import starts as tuned
from ...._tuning.trees import NEAR_LEAVES
from ...run import Outcome, Run
from ...schedule import Schedule
from ...work import Screen, evaluate_start, locate_start
from ..method import Method
from ..published import search_probability
from . import shares
from .guesses import Guesser, guess_hybrid, guess_neighbour, hop
from .patterns import drop_repeats, guess_pattern
from .shares import N_ORIGINS, Memory, Part, Sampler, uses


@inlined
def _draw_uniform(run: Run, searcher: Searcher, guesser: Guesser, origin: int, ticket: int) -> None:
    x = searcher.point.x
    if uses(guesser.memory, Part.SOBOL.value):
        sobol_point(guesser.sobol, mix(run.stream_key, -origin), ticket, x)
    else:
        uniform_point(searcher.stream, searcher.dim, x)
    tree, is_inside = searcher.archive.tree, ticket * GOLDEN % 1 * tuned.INNER_SEARCHES > run.nlocal
    if origin == Sampler.SCOUT and uses(guesser.memory, Part.MARGIN.value) and not is_inside:
        margin = min(tuned.WIDEST_MARGIN, tuned.MARGINS_IN_ALL / searcher.dim)
        for axis in range(searcher.dim):
            if not tree.period[axis]:
                x[axis] = min(max(x[axis] * (1 + 2 * margin) - margin, 0.0), 1.0)
    # The cube spans two periods, over which Sobol points would come in pairs, so use the middle one.
    for axis in range(searcher.dim if tree.wraps else 0):
        x[axis] = tree.period[axis] * (0.5 + x[axis]) if tree.period[axis] else x[axis]


@inlined
def _lift_off_faces(searcher: Searcher) -> None:
    """Move a clipped start just inside the box, as objectives may divide by zeros or by equal values."""
    x = searcher.point.x
    for axis in range(searcher.dim):
        if x[axis] == 0 or x[axis] == 1:
            x[axis] = abs(x[axis] - tuned.LIFT * (1 + uniform(searcher.stream)))


@kernel
def screen(run: Run, searcher: Searcher, place: int, guesser: Guesser) -> Outcome:
    task = run.batch.tasks[place]
    origin = task["origin"]
    is_guess = origin == Sampler.NEIGHBOUR or origin == Sampler.PATTERN
    if is_guess and guesser.hop is not None and guesser.hop(searcher, origin == Sampler.PATTERN):
        pass
    elif origin == Sampler.NEIGHBOUR:
        guess_neighbour(searcher, guesser)
    elif origin == Sampler.FIXED_POINT:
        copy(run.batch.start[place], searcher.point.x)
    elif origin == Sampler.HYBRID:
        if not guess_hybrid(searcher, guesser):
            return Outcome.VOID
    elif origin != Sampler.PATTERN:
        _draw_uniform(run, searcher, guesser, origin, task["ticket"])
    elif guess_pattern(run, searcher, guesser, place):
        searcher.first_share = tuned.PATTERN_FIRST_SHARE
    else:
        return Outcome.VOID
    _lift_off_faces(searcher)
    outcome = evaluate_start(searcher)
    if searcher.revive is not None and (origin == Sampler.SCOUT or is_guess) and outcome == Outcome.PENDING:
        searcher.revive()
    if searcher.evaluator.stopped:
        return outcome
    apart = locate_start(searcher, NEAR_LEAVES)
    if uses(guesser.memory, Part.CAPTURE.value):
        searcher.capture_reach = tuned.CAPTURE_REACH
    may_skip = origin == Sampler.SCOUT or origin == Sampler.NEIGHBOUR
    may_skip &= uses(guesser.memory, Part.SKIPPING.value)
    if outcome != Outcome.PENDING or not may_skip or searcher.lookup.row == NO_ROW or guesser.hop is not None:
        return outcome
    if uniform(searcher.stream) >= max(tuned.LEAST_PROBABILITY, search_probability(searcher, apart)):
        return Outcome.SKIPPED
    return outcome


class Default(Method):
    default_rule = "auto"
    lets_checks_wait = takes_images = is_paced = True
    n_origins = N_ORIGINS
    audit_origins = (Sampler.AUDIT,)
    memory: Memory

    def __init__(self, dim: int) -> None:
        self.dim, self.memory = dim, Memory()

    def new_screen(self, run: Run) -> Screen:
        guesser = Guesser(self.dim, self.memory)
        if run.archive.is_selective:
            guesser.hop = bound(hop, guesser)
        return bound(screen, guesser)

    def register(self, schedule: Schedule) -> None:
        schedule.round_size, schedule.lull_size = shares.round_size, shares.lull_size
        schedule.propose_audits = shares.propose_audits
        schedule.propose = bound(shares.propose, self.memory)
        schedule.review = bound(shares.review, self.memory)

    def tasks_per_sample(self, run: Run) -> float:
        return shares.tasks_per_sample(run, self.memory)

    @functools.cached_property
    def _guesser(self) -> Guesser:
        return Guesser(self.dim, self.memory)

    def thin_out(self, run: Run, searcher: Searcher) -> None:
        if not run.archive.is_selective:  # else hops take the place of patterns
            drop_repeats(run, searcher, self._guesser)

    def reserve(self, capacity: int) -> None:
        self.memory.grow(capacity, "tried")
