"""In a frugal run an image becomes a candidate. It guides descents at once, and waits for the usual check."""

import math

from ..._archive.archive import NO_ROW, add
from ..._archive.orbits import leader_of, unite
from ..._archive.sameness import same_minimum
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.nearest import Query
from ..frugal.candidates import NO_SAMPLE, Candidates, Fate, is_waiting, slot_of
from ..merge import read_finding
from ..run import Run
from .imager import PARENT


class Ends(Struct):
    candidates: Candidates
    query: Query
    widths: Vector  # of the box


@inlined
def _carry_curvature(run: Run, place: int, own: int, end: int, ends: Ends) -> None:
    candidates, layout, widths = ends.candidates, run.batch.grad[place], ends.widths
    source, slot, dim = slot_of(candidates, own), end % candidates.most_slots, run.archive.tree.dim
    if source < 0 or source == slot:
        return
    candidates.owners[slot] = end + 1
    for i in range(dim):
        for j in range(dim):
            a, b = int(abs(layout[i])) - 1, int(abs(layout[j])) - 1
            factor = math.copysign(widths[i] / widths[a] * widths[j] / widths[b], layout[i] * layout[j])
            entry = candidates.curvatures[source, a * len(layout) + b]
            candidates.curvatures[slot, i * len(layout) + j] = factor * entry


@inlined
def _unite_ends(run: Run, parent: int, end: int) -> None:
    """The leader of their orbit keeps the row, which the others will join once they are checked."""
    unite(run.guide, run.archive.rows[parent]["end"], end)
    run.guide.rows[leader_of(run.guide, end)]["end"] = parent + 1


@kernel
def joins_end(run: Run, parent: int, image: Vector, ends: Ends) -> bool:
    """Whether a bowl or another image stands for this image of a row. It then joins that row's orbit."""
    guide, own = ends.candidates.archive, run.archive.rows[parent]["end"]
    end, _ = same_minimum(guide, image, -math.inf, guide.rows[own]["x_error"], 0.0, False, ends.query)
    if end == NO_ROW:
        return False
    note = ends.candidates.ends[end]
    if note["sample"] != NO_SAMPLE and not guide.rows[end]["has_bowl"]:
        return False
    note["sample"] = NO_SAMPLE if is_waiting(note["fate"]) else note["sample"]
    _unite_ends(run, parent, end)
    return True


@kernel
def add_candidate(run: Run, place: int, ends: Ends) -> None:
    """With what is known of its parent's end point. The image of a kink skips the quick check."""
    task, x, finding = run.batch.tasks[place], run.batch.end[place], run.finding
    guide, parent = ends.candidates.archive, run.archive.rows[task["notes"][PARENT]]
    if joins_end(run, task["notes"][PARENT], x, ends):
        return
    read_finding(run, place)
    own = guide.rows[parent["end"]]
    finding.x_error, finding.f_error, finding.label = own["x_error"], own["f_error"], 0
    finding.has_bowl = parent["is_exact"] != 0 or parent["has_bowl"] != 0
    end = add(guide, x, task["value"], finding)
    note = ends.candidates.ends[end]
    note["fate"] = Fate.WAITING.value if finding.has_bowl else Fate.HARD.value
    note["sample"], note["noise"] = NO_SAMPLE, math.nan
    _carry_curvature(run, place, parent["end"], end, ends)
    _unite_ends(run, task["notes"][PARENT], end)


@kernel
def checks_image(run: Run, place: int, ends: Ends) -> bool:
    """Whether the task is the check of a candidate that is an image."""
    end = run.batch.tasks[place]["candidate"] - 1
    return end >= 0 and ends.candidates.ends[end]["sample"] == NO_SAMPLE
