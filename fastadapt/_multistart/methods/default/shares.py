"""How the default method shares a round among its sources of starts: more to those that find more."""

import math

from ...._compile.jit import inlined, kernel
from ...._numerics.sampling import GOLDEN
from ...run import Origin, Outcome, Run, issue
from .memory import (
    BESIDE,
    DISCOVERIES,
    EVALUATIONS,
    EXTRA,
    TASKS,
    VACANCY,
    Memory,
    Part,
    Source,
    pattern_effort,
    uses,
)

_FIRST = Source.AUDIT.value
# Of the evaluations while nothing is found: audit, scout, neighbour, pattern, hybrid, fixed point.
_SHARES = (0.2, 0.42, 0.2, 0.7, 0.8, 0.6)
_PATTERN_UPKEEP = 0.02  # of an audit's cost; charged for each pattern, since even a void one takes time
# Patterns rest until the next discovery once so many have found no vacancy: ten a minimum and a few more.
# Among many minima one each is enough, as a gap there has many parallelograms that end in it.
_VOIDS_A_MINIMUM, _FEW_VOIDS, _MANY_VOIDS = 10, 100, 5000
_MEMORY, _MEMORY_SHARE = 200, 0.25  # the tally fades over this many tasks, plus this share of the run
# A round has so many tasks; or, if more, one for so many samples so far. Small rounds learn sooner, and
# spare evaluations.
_USUAL_ROUND, _ROUND_SHARE = 8, 48
# Guesses from end points that have no rows of their own are held back for this many searches.
_GUESSES_AFTER = 100


@inlined
def _total(memory: Memory, column: int) -> float:
    total = 0.0
    for source in range(len(_SHARES)):
        total += memory.tally[_FIRST + source, column]
    return total


@kernel
def _rate(run: Run, memory: Memory, origin: int) -> float:
    """Tasks for this source, relative to the others."""
    tally, minima = memory.tally, run.guide.tree.count
    if origin == Source.NEIGHBOUR and (minima < 1 or not uses(memory, Part.NEIGHBOURS.value)):
        return 0.0
    if origin == Source.PATTERN and (minima < 2 or not uses(memory, Part.PATTERNS.value)):
        return 0.0
    orbits = run.guide.n_orbits
    is_symmetric = orbits < minima and not run.awaits_audits
    if origin >= Source.HYBRID and not (is_symmetric and orbits > (origin == Source.HYBRID)):
        return 0.0
    most_voids = min(_VOIDS_A_MINIMUM * orbits + _FEW_VOIDS, orbits + _MANY_VOIDS)
    if origin == Source.PATTERN and memory.voids > most_voids:
        return 0.0
    audit_cost = (tally[_FIRST, EVALUATIONS] + 1) / (tally[_FIRST, TASKS] + 1)  # stands in for missing data
    cost = tally[origin, EVALUATIONS] + audit_cost
    tasks = tally[origin, TASKS] + memory.extra_patterns * (origin == Source.PATTERN)
    cost += _PATTERN_UPKEEP * audit_cost * tasks if origin >= Source.PATTERN else 0.0
    expected = cost * _total(memory, DISCOVERIES) / (_total(memory, EVALUATIONS) + audit_cost)
    merit = (tally[origin, DISCOVERIES] + 1) / (expected + 1) if uses(memory, Part.STEERING.value) else 1.0
    if origin >= Source.NEIGHBOUR:  # a guess rests on end points, which may prove to be no distinct minima
        merit *= min(max((run.archive.tree.count + 1) / (minima + 1), run.nlocal / _GUESSES_AFTER), 1.0)
    return _SHARES[origin - _FIRST] * merit**2 * (tally[origin, TASKS] + 1) / cost


def tasks_a_sample(run: Run, memory: Memory) -> float:
    """Nearly every pattern comes to nothing."""
    rates = {source: _rate(run, memory, source.value) for source in Source}
    return 1 / (1 - rates[Source.PATTERN] / sum(rates.values()))


@kernel
def propose(run: Run, size: int, memory: Memory) -> None:
    scouts = _rate(run, memory, Source.SCOUT.value)
    neighbours = _rate(run, memory, Source.NEIGHBOUR.value)
    patterns = _rate(run, memory, Source.PATTERN.value)
    hybrids = _rate(run, memory, Source.HYBRID.value)
    fixed_points = _rate(run, memory, Source.FIXED_POINT.value)
    # Only audits can meet `max_unexplored`, so while the run waits for that, they get half of the tasks.
    others = scouts + neighbours + patterns + hybrids + fixed_points
    audits = max(_rate(run, memory, Source.AUDIT.value), others if run.awaits_audits else 0.0)
    scouts += audits  # each becomes a running sum
    neighbours += scouts
    patterns += neighbours
    hybrids += patterns
    everything = hybrids + fixed_points
    issued = 0
    for source in range(len(_SHARES)):
        issued += run.tickets[_FIRST + source]
    for task in range(issued, issued + size):
        turn = task * GOLDEN % 1 * everything  # spreads the sources evenly over any run of tasks
        source = (turn >= audits) + (turn >= scouts) + (turn >= neighbours)
        source += (turn >= patterns) + (turn >= hybrids)
        issue(run, run.batch, _FIRST + source)
    fade = math.exp(-size / (_MEMORY + _MEMORY_SHARE * run.nit))
    for source in range(len(_SHARES)):
        for column in (TASKS, EVALUATIONS, DISCOVERIES):
            memory.tally[_FIRST + source, column] *= fade
    memory.extra_patterns *= fade


@kernel
def propose_audits(run: Run, size: int) -> None:
    for _ in range(size):
        issue(run, run.batch, Source.AUDIT.value)


@kernel
def review(run: Run, memory: Memory) -> None:
    for task in run.batch.tasks[: run.batch.count]:
        if task["origin"] == Origin.IMAGE:
            continue
        tally = memory.tally[task["origin"]]
        tally[TASKS] += 1
        if task["origin"] == Source.PATTERN and task["outcome"] != Outcome.PENDING:
            is_void, extra = task["outcome"] == Outcome.VOID, task["notes"][EXTRA]
            memory.voids += extra + is_void * pattern_effort(run.guide.tree.count)
            memory.extra_patterns += extra
        if task["outcome"] == Outcome.PENDING or task["outcome"] == Outcome.VOID:
            continue
        tally[EVALUATIONS] += task["nfev"]
        tally[DISCOVERIES] += task["is_new"]
        memory.voids = 0 if task["is_new"] else memory.voids
        if task["origin"] == Source.PATTERN and not task["is_new"]:
            memory.tried[task["notes"][BESIDE]] |= task["notes"][VACANCY]


@kernel
def round_size(run: Run) -> int:
    if run.n_unconverged and not run.archive.tree.count:  # it may be hopeless, and failures are dear
        return 1 + run.nit // 8
    return min(3 * run.nit + 1, max(_USUAL_ROUND, run.nit // _ROUND_SHARE))  # early rounds grow geometrically


@kernel
def lull_size(run: Run) -> int:
    """While nothing is found, a round's archive does not go stale."""
    return run.nit - run.last_discovery if run.archive.tree.count or not run.n_unconverged else 0
