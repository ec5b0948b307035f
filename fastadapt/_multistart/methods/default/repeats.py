"""In a large round, many patterns point at one vacancy. Where calls are dear, only the first is searched."""

import math

from ...._compile.jit import kernel
from ...._linalg.vectors import copy, distance
from ...._local.solver import Searcher
from ...run import Run
from ...work import seed_task
from .guesses import Guesser
from .memory import TASKS, Source, pattern_effort
from .patterns import guess_pattern

_SAME = 0.4  # of the way to the nearest minimum
_IN_VAIN, _FEW = 4, 100  # after so many draws in a row for each minimum, and a few, no vacancy is left


@kernel
def drop_repeats(run: Run, searcher: Searcher, guesser: Guesser) -> None:
    """Draw each pattern as its task will. Those that come to nothing are tallied at once, and removed.

    The `end` of the first tasks serves to list the vacancies.
    """
    batch, memory, x, minima = run.batch, guesser.memory, searcher.point.x, run.guide.tree.count
    kept = vacancies = in_vain = 0
    for place in range(batch.count):
        if batch.tasks[place]["origin"] == Source.PATTERN:
            seed_task(run, searcher, place)
            is_new = in_vain < _IN_VAIN * minima + _FEW and guess_pattern(run, searcher, guesser, place)
            reach, other = _SAME * math.sqrt(searcher.lookup.query.distance_sq[0]), 0
            while is_new and other < vacancies:
                is_new, other = distance(x, batch.end[other]) >= reach, other + 1
            if not is_new:
                in_vain += 1
                memory.tally[Source.PATTERN.value, TASKS] += 1
                memory.voids += pattern_effort(minima)
                continue
            copy(x, batch.end[vacancies])
            vacancies, in_vain = vacancies + 1, 0
        copy(batch.start[place], batch.start[kept])
        batch.tasks[kept], kept = batch.tasks[place], kept + 1
    batch.count = kept
