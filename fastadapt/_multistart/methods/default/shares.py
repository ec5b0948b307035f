"""What the default method remembers, and how it shares out a round: more to the samplers that find more."""

import math
from enum import IntEnum

import numpy as np

from ...._compile import Integers, Matrix, Struct, inlined, kernel
from ...._numerics.sampling import GOLDEN
from ...._tuning import starts as tuned
from ...run import Origin, Outcome, Run, issue


class Sampler(IntEnum):
    """The default method's own origins of starts. Checkpoints store these numbers."""

    AUDIT = 3
    SCOUT = 4
    NEIGHBOUR = 5
    PATTERN = 6
    HYBRID = 7
    FIXED_POINT = 8  # a point that a symmetry leaves in place; `images` draws it before the round


class Part(IntEnum):
    """A benchmark leaves these out, one at a time, to show what each is worth."""

    PATTERNS = 1
    NEIGHBOURS = 2
    STEERING = 4
    SKIPPING = 8
    CAPTURE = 16
    MARGIN = 32
    SOBOL = 64


N_ORIGINS, _FIRST, _N_SAMPLERS = max(Sampler) + 1, min(Sampler).value, len(Sampler)
TASKS, EVALUATIONS, DISCOVERIES = range(3)  # the columns of the tally
# A pattern notes the row nearest to its vacancy, the vacancy's bit there, and the further tasks it stood for.
BESIDE, VACANCY, EXTRA = range(3)


class Memory(Struct):
    tally: Matrix  # a row for each origin; old entries fade
    tried: Integers  # for each row, a bit for each direction in which a vacancy was searched in vain
    voids: int  # the patterns that found no vacancy since the last discovery
    extra_patterns: float  # the further tasks that sweeps have stood for; it fades with the tally
    left_out: int  # a sum of `Part`s

    def __init__(self) -> None:
        self.tally, self.tried = np.zeros((N_ORIGINS, 3)), np.zeros(1024, np.int64)


@inlined
def pattern_effort(minima: int) -> int:
    """The multiple of the usual tries that a pattern makes around one centre."""
    return tuned.GREAT_EFFORT if minima > tuned.CACHED_MINIMA else 1


@inlined
def uses(memory: Memory, part: int) -> bool:
    return not memory.left_out & part


@inlined
def _total(memory: Memory, column: int) -> float:
    total = 0.0
    for origin in range(_FIRST, _FIRST + _N_SAMPLERS):
        total += memory.tally[origin, column]
    return total


@kernel
def _rate(run: Run, memory: Memory, origin: int) -> float:
    """The tasks that this sampler should get, relative to the others."""
    tally, minima = memory.tally, run.guide.tree.count
    if origin == Sampler.NEIGHBOUR and (minima < 1 or not uses(memory, Part.NEIGHBOURS.value)):
        return 0.0
    if origin == Sampler.PATTERN and (minima < 2 or not uses(memory, Part.PATTERNS.value)):
        return 0.0
    orbits = run.guide.n_orbits
    is_symmetric = orbits < minima and not run.awaits_audits
    if origin >= Sampler.HYBRID and not (is_symmetric and orbits > (origin == Sampler.HYBRID)):
        return 0.0
    most_voids = min(tuned.VOIDS_A_MINIMUM * orbits + tuned.FEW_VOIDS, orbits + tuned.MANY_VOIDS)
    if origin == Sampler.PATTERN and memory.voids > most_voids:
        return 0.0
    audit_cost = (tally[_FIRST, EVALUATIONS] + 1) / (tally[_FIRST, TASKS] + 1)  # stands in for missing data
    cost = tally[origin, EVALUATIONS] + audit_cost
    tasks = tally[origin, TASKS] + memory.extra_patterns * (origin == Sampler.PATTERN)
    cost += tuned.PATTERN_UPKEEP * audit_cost * tasks if origin >= Sampler.PATTERN else 0.0
    expected = cost * _total(memory, DISCOVERIES) / (_total(memory, EVALUATIONS) + audit_cost)
    merit = (tally[origin, DISCOVERIES] + 1) / (expected + 1) if uses(memory, Part.STEERING.value) else 1.0
    if origin >= Sampler.NEIGHBOUR:  # a guess rests on end points, which may prove to be no distinct minima
        share_checked = (run.archive.tree.count + 1) / (minima + 1)
        merit *= min(max(share_checked, run.nlocal / tuned.GUESSES_AFTER), 1.0)
    return tuned.SHARES[origin - _FIRST] * merit**2 * (tally[origin, TASKS] + 1) / cost


def tasks_per_sample(run: Run, memory: Memory) -> float:
    """As `Method.tasks_per_sample`, on the assumption that a pattern either discovers or is void."""
    rates = {sampler: _rate(run, memory, sampler.value) for sampler in Sampler}
    patterns = memory.tally[Sampler.PATTERN]
    void_share = 1 - patterns[DISCOVERIES] / (patterns[TASKS] + 1)
    return 1 / (1 - void_share * rates[Sampler.PATTERN] / sum(rates.values()))


@kernel
def propose(run: Run, size: int, memory: Memory) -> None:
    scouts = _rate(run, memory, Sampler.SCOUT.value)
    neighbours = _rate(run, memory, Sampler.NEIGHBOUR.value)
    patterns = _rate(run, memory, Sampler.PATTERN.value)
    hybrids = _rate(run, memory, Sampler.HYBRID.value)
    fixed_points = _rate(run, memory, Sampler.FIXED_POINT.value)
    # Only audits can meet `max_unexplored`, so while the run waits for that, they get half of the tasks.
    others = scouts + neighbours + patterns + hybrids + fixed_points
    audits = max(_rate(run, memory, Sampler.AUDIT.value), others if run.awaits_audits else 0.0)
    scouts += audits  # from here on, each rate becomes a running sum
    neighbours += scouts
    patterns += neighbours
    hybrids += patterns
    everything = hybrids + fixed_points
    issued = 0
    for origin in range(_FIRST, _FIRST + _N_SAMPLERS):
        issued += run.tickets[origin]
    for task in range(issued, issued + size):
        turn = task * GOLDEN % 1 * everything  # this spreads the samplers evenly over any run of tasks
        sampler = (turn >= audits) + (turn >= scouts) + (turn >= neighbours)
        sampler += (turn >= patterns) + (turn >= hybrids)
        issue(run, run.batch, _FIRST + sampler)
    fade = math.exp(-size / (tuned.MEMORY + tuned.MEMORY_SHARE * run.nit))
    for origin in range(_FIRST, _FIRST + _N_SAMPLERS):
        for column in (TASKS, EVALUATIONS, DISCOVERIES):
            memory.tally[origin, column] *= fade
    memory.extra_patterns *= fade


@kernel
def propose_audits(run: Run, size: int) -> None:
    for _ in range(size):
        issue(run, run.batch, Sampler.AUDIT.value)


@kernel
def review(run: Run, memory: Memory) -> None:
    for task in run.batch.tasks[: run.batch.count]:
        if task["origin"] == Origin.IMAGE:
            continue
        tally = memory.tally[task["origin"]]
        tally[TASKS] += 1
        if task["origin"] == Sampler.PATTERN and task["outcome"] != Outcome.PENDING:
            is_void, extra = task["outcome"] == Outcome.VOID, task["notes"][EXTRA]
            memory.voids += extra + is_void * pattern_effort(run.guide.tree.count)
            memory.extra_patterns += extra
        if task["outcome"] == Outcome.PENDING or task["outcome"] == Outcome.VOID:
            continue
        tally[EVALUATIONS] += task["nfev"]
        tally[DISCOVERIES] += task["is_new"]
        memory.voids = 0 if task["is_new"] else memory.voids
        if task["origin"] == Sampler.PATTERN and not task["is_new"]:
            memory.tried[task["notes"][BESIDE]] |= task["notes"][VACANCY]


@kernel
def round_size(run: Run) -> int:
    if run.n_unconverged and not run.archive.tree.count:
        return 1 + run.nit // tuned.ROUND_SHARE_IF_FAILING
    return min(tuned.ROUND_GROWTH * run.nit + 1, max(tuned.USUAL_ROUND, run.nit // tuned.ROUND_SHARE))


@kernel
def lull_size(run: Run) -> int:
    """A round may be as long as the lull since the last discovery, as its archive is unlikely to change."""
    return run.nit - run.last_discovery if run.archive.tree.count or not run.n_unconverged else 0
