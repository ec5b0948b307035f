"""In a large round, many patterns point at one vacancy. Where calls are dear, only the first is searched."""

import math

from ...._compile.jit import kernel
from ...._linalg.vectors import copy, distance
from ...._local.searcher import Searcher
from ...run import Outcome, Run
from ...work import seed_task
from .guesses import Guesser, guess_pattern
from .memory import Source

_SAME = 0.4  # of the way to the nearest minimum
_IN_VAIN, _FEW = 4, 100  # after so many draws in a row for each minimum, and a few, no vacancy is left


@kernel
def drop_repeats(run: Run, searcher: Searcher, guesser: Guesser) -> None:
    """Draw each pattern as its task will. The `end` of the first tasks serves to list the vacancies."""
    batch, x, count, in_vain = run.batch, searcher.point.x, 0, 0
    for place in range(batch.count):
        task = batch.tasks[place]
        if task["origin"] != Source.PATTERN:
            continue
        seed_task(run, searcher, place)
        is_new = in_vain < _IN_VAIN * run.guide.tree.count + _FEW and guess_pattern(
            run, searcher, guesser, place
        )
        reach = _SAME * math.sqrt(searcher.lookup.query.distance_sq[0])
        for other in range(count):
            if not is_new:
                break
            is_new = distance(x, batch.end[other]) >= reach
        in_vain = 0 if is_new else in_vain + 1
        if is_new:
            copy(x, batch.end[count])
            count += 1
        else:
            task["outcome"], task["njev"], task["n_nonfinite"] = Outcome.VOID.value, 0, 0
