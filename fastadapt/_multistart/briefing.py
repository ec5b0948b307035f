"""Sets up the tasks of a run that spares calls, and collects what they learn of the noise."""

import math

import numpy as np

from .._archive.archive import NO_ROW, copy_shown, to_nearest_image
from .._archive.finding import reset
from .._archive.lookup import find_nearest_rows
from .._arrays import Mask, Table
from .._compile import Struct, bound, inlined, kernel
from .._linalg.nearest import EVERY_LEAF, nearest
from .._linalg.vectors import clear, copy, distance
from .._local.noisy.context import FirstStage, SparingContext, adopt_hessian, read_model, suit_noise
from .._local.search import Search
from .._local.sparing import SparingSearches
from .._numerics.sampling import random_direction
from .._objective.differences import use_differences
from .._objective.evaluator import value_at
from .._objective.noise.level import NoiseLaw, forget_noise, is_outdated
from .._tuning import candidates as tuned
from .._tuning.descents import FORWARD_STEP, LONGEST_STEP, WAYPOINTS
from .._tuning.sameness import REACH_IN_NOISE, ROUGH_REACH
from .._tuning.trees import NEAR_LEAVES
from .candidates import TURN, Candidates, Fate
from .run import Origin, Outcome, Run
from .work import Screen, Worker, draw_start


class _Briefing(Struct):
    STATE = ()

    whole: Search
    descent: Search
    context: SparingContext
    screen: Screen
    quick_solvers: int
    has_candidates: bool
    candidates: Candidates


@inlined
def _recall_curvature(briefing: _Briefing, end: int) -> None:
    """Start the model with the curvatures of a known bowl. They tell how the variables differ in scale."""
    candidates, curvature = briefing.candidates, briefing.context.curvature
    if end != NO_ROW and candidates.archive.rows[end]["has_bowl"] and candidates.curvatures[end, 0]:
        for axis in range(curvature.dim):
            clear(curvature.hessian[axis])
            curvature.hessian[axis, axis] = candidates.curvatures[end, axis]
        adopt_hessian(curvature)


@kernel
def _find_flat_set_member(briefing: _Briefing, f_error: float) -> None:
    """Aim the check at the nearest end point that belongs to a flat set at the level of its own point."""
    searcher, candidates, known = briefing.whole.searcher, briefing.candidates, briefing.context.known_ends
    archive, x, least = searcher.archive, searcher.beside.x, math.inf
    for end in range(candidates.archive.tree.count if archive.n_flat else 0):
        fate, own = candidates.ends[end]["fate"], candidates.archive.rows[end]
        if fate < 0 or archive.rows[fate]["isolated"]:
            continue
        row = archive.rows[fate]
        level, error = row["value"], row["f_error"] + tuned.ERRORS_ABOVE_FLOOR * f_error
        copy_shown(candidates.archive, end, x)
        to_nearest_image(archive, x, searcher.point.x)
        is_level = abs(searcher.point.value - level) <= error and abs(own["shown_value"] - level) <= error
        # A descent may have stopped above the set, but never below. Beside a jump its error says nothing.
        is_level &= searcher.point.value >= level - (1 + tuned.ERRORS_ABOVE_FLOOR) * row["f_error"]
        if is_level and distance(x, searcher.point.x) < least:
            known.row, least = fate, distance(x, searcher.point.x)
            copy(x, known.path.target)


@kernel
def _find_waypoints(briefing: _Briefing, value: float) -> None:
    """Give the check the nearest end points that have a row and are no higher than this value."""
    searcher, candidates, known = briefing.whole.searcher, briefing.candidates, briefing.context.known_ends
    ends, query, count = candidates.archive, searcher.lookup.query, 0
    found = nearest(ends.tree, searcher.point.x, tuned.END_POINTS_AROUND, REACH_IN_NOISE, EVERY_LEAF, query)
    for k in range(found):
        end = query.index[k]
        own, fate = ends.rows[end], candidates.ends[end]["fate"]
        if count < WAYPOINTS and fate >= 0 and own["shown_value"] <= value:
            copy_shown(ends, end, known.waypoints[count])
            known.waypoint_values[count], known.waypoint_rows[count] = own["shown_value"], fate
            count += 1


@inlined
def _prepare_check(briefing: _Briefing, end: int) -> None:
    search, context, archive = briefing.whole, briefing.context, briefing.candidates.archive
    searcher, finding, noise = search.searcher, search.searcher.finding, context.noise
    row, note = archive.rows[end], briefing.candidates.ends[end]
    copy_shown(archive, end, searcher.point.x)
    searcher.point.value, context.is_settled = row["shown_value"], row["has_bowl"] != 0
    if not math.isnan(note["noise"]) and not noise.is_system:
        noise.is_measured, noise.is_rough = True, note["is_rough"] != 0
        noise.deviation = note["noise"]
        noise.measured_at = noise.adopted_at = row["shown_value"]
    _recall_curvature(briefing, end)
    if suit_noise(context, searcher.point.value):  # a descent keeps the luckiest of its values
        searcher.point.value = value_at(searcher.evaluator, searcher.point.x)
    reset(finding)
    finding.x_error, finding.f_error = row["x_error"], row["f_error"]
    random_direction(searcher.stream, searcher.dim, finding.soft)
    _find_flat_set_member(briefing, max(row["f_error"], tuned.FALL_ABOVE_FLOOR * context.noise.law.fall))
    _find_waypoints(briefing, searcher.point.value)
    is_hard = note["fate"] == Fate.HARD
    context.first_stage = FirstStage.NEXT_SOLVER if is_hard else FirstStage.CHECK
    search.last_rank = (len(search.solvers) if is_hard else briefing.quick_solvers) - 1
    searcher.capture_reach = briefing.descent.searcher.max_reach


@kernel
def _draw(run: Run, place: int, briefing: _Briefing) -> Outcome:
    context, searcher = briefing.context, briefing.descent.searcher
    evaluator, end = searcher.evaluator, run.batch.tasks[place]["candidate"] - 1
    forget_noise(context.noise)
    is_early = end < 0 or run.batch.tasks[place]["notes"][TURN] < tuned.MOST_HUNTS
    context.noise.owes_hunt = context.noise.law.wants_hunt and is_early
    context.known_ends.row = NO_ROW
    for k in range(WAYPOINTS):
        context.known_ends.waypoint_rows[k] = NO_ROW
    context.first_stage, context.is_central, context.by_values = FirstStage.DESCENT, False, False
    context.curvature.model.exists, evaluator.lowest_value = False, math.inf
    if context.prepare is not None:
        context.prepare(end < 0)
    if end >= 0:
        _prepare_check(briefing, end)
        return Outcome.PENDING
    if not suit_noise(context, math.inf):
        use_differences(evaluator, False, FORWARD_STEP)
    outcome = draw_start(run, searcher, briefing.screen, place)
    if briefing.has_candidates and outcome == Outcome.PENDING and not evaluator.stopped:
        _, spacing = find_nearest_rows(searcher.lookup, searcher.point.x, NEAR_LEAVES)
        _recall_curvature(briefing, searcher.lookup.row)
        longest = tuned.DIAGONAL_SHARE * math.sqrt(searcher.dim)
        searcher.first_step = min(tuned.SPACING_SHARE * spacing, longest)
    return outcome


@kernel
def prepare_image(value: float, context: SparingContext) -> None:
    """Set up the task of an image whose parent has this value, as `_draw` does for other tasks."""
    forget_noise(context.noise)
    context.curvature.model.exists, context.noise.evaluator.lowest_value = False, math.inf
    if context.prepare is not None:
        context.prepare(True)
    suit_noise(context, value)


@kernel
def _note(run: Run, place: int, outcome: Outcome, briefing: _Briefing) -> None:
    batch, task, noise = run.batch, run.batch.tasks[place], briefing.context.noise
    evaluator = noise.evaluator
    is_known = noise.is_measured and not is_outdated(noise, task["value"])
    task["noise"] = noise.deviation if is_known else math.nan
    task["is_rough"], task["has_hunted"] = noise.is_rough, noise.has_hunted
    if (
        outcome == Outcome.FOUND
        and briefing.has_candidates
        and task["origin"] != Origin.IMAGE
        and not task["candidate"]
    ):
        curvature = briefing.context.curvature
        has_hessian = read_model(curvature)
        for axis in range(curvature.dim):
            batch.grad[place, axis] = curvature.hessian[axis, axis] if has_hessian else 0.0
    is_placed = task["isolated"] and (task["has_bowl"] or task["x_error"] < ROUGH_REACH)
    task["reach"] = max(task["reach"], tuned.ERRORS_APART * task["x_error"] if is_placed else math.inf)
    if outcome == Outcome.CUT_SHORT:
        task["value"] = evaluator.lowest_value
        copy(evaluator.lowest, batch.end[place])


def briefed_worker(searches: SparingSearches, screen: Screen, candidates: Candidates | None) -> Worker:
    worker, briefing = Worker(searches.whole, screen), _Briefing()
    briefing.whole, briefing.descent, briefing.context, briefing.quick_solvers = searches
    briefing.screen, briefing.has_candidates = screen, candidates is not None
    if candidates is not None:
        briefing.candidates = candidates
        searcher = searches.descent.searcher
        searcher.max_reach = LONGEST_STEP * math.sqrt(searcher.dim) / 2
    worker.descent = searches.descent
    worker.draw, worker.note = bound(_draw, briefing), bound(_note, briefing)
    return worker


def _has_ended(tasks: Table) -> Mask:
    return (tasks["outcome"] >= Outcome.KNOWN.value) & (tasks["outcome"] != Outcome.CUT_SHORT.value)


def _learn_deviation(law: NoiseLaw, value: float, deviation: float) -> None:
    if value <= law.low_value:
        if law.low_value < math.inf and not law.high:
            law.high_value, law.high = law.low_value, law.low
        law.low_value, law.low = value, deviation
    elif not law.high:
        law.high_value, law.high = value, deviation


def reopen_checks_blind_to_noise(run: Run, law: NoiseLaw) -> None:
    """Before a merge: if this round is the first to meet noise, repeat the checks that assumed none.

    Their end points may be dips of one minimum. The lowest keeps its row, so that a short run has one.
    """
    tasks = run.tasks
    has_noise = (tasks["noise"] > 0) & _has_ended(tasks)
    if not law.is_noisy and has_noise.any():
        is_found = (tasks["candidate"] > 0) & (tasks["outcome"] == Outcome.FOUND.value)
        is_higher = tasks["value"] > tasks["value"][is_found].min(initial=math.inf)
        tasks["outcome"][is_found & is_higher & ~has_noise] = Outcome.CUT_SHORT.value


def learn_noise(run: Run, law: NoiseLaw) -> None:
    """Update the noise law from what the tasks of a merged round have reported."""
    tasks = run.tasks
    values, noises, has_ended = tasks["value"], tasks["noise"], _has_ended(tasks)
    law.hunts += int(tasks["has_hunted"][has_ended].sum())
    law.is_rough |= bool(tasks["is_rough"][has_ended].any())
    law.wants_hunt = law.hunts < min(run.spent // tuned.CALLS_A_HUNT, tuned.MOST_HUNTS)
    measured = has_ended & np.isfinite(noises) & np.isfinite(values)
    for value, deviation in zip(values[measured].tolist(), noises[measured].tolist(), strict=True):
        _learn_deviation(law, value, deviation)
    # A guess may start just beside its end, so only audits tell how far the function falls.
    is_telling = (run.audit_origins >> tasks["origin"] & 1 != 0) | (not law.fall)
    descents = has_ended & (tasks["candidate"] == 0) & is_telling
    with np.errstate(over="ignore", invalid="ignore"):
        falls = tasks["start_value"][descents] - values[descents]
    falls = falls[(falls > 0) & (falls < math.inf)]
    if len(falls):
        weight = 1 - (1 - tuned.FALL_WEIGHT) ** len(falls) if law.fall else 1.0
        law.fall = law.fall ** (1 - weight) * float(np.sort(falls)[len(falls) // 2]) ** weight
