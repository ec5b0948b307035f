"""Where checks wait, an image becomes a candidate. It guides descents at once, and waits for its check."""

import math

from ..._archive.archive import NO_ROW
from ..._archive.orbits import leader_of, unite
from ..._archive.sameness import same_minimum
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.nearest import Query
from ..candidates.table import NO_SAMPLE, Candidates, Fate, add_end, is_waiting
from ..merge import read_finding
from ..run import Run
from .imager import PARENT


class Ends(Struct):
    candidates: Candidates
    query: Query


@inlined
def _unite_ends(run: Run, parent: int, end: int, ends: Ends) -> None:
    """The leader of their orbit keeps the row, which the others will join once they are checked."""
    unite(run.guide, run.archive.rows[parent]["end"], end)
    ends.candidates.ends[leader_of(run.guide, end)]["parent"] = parent + 1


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
    _unite_ends(run, parent, end, ends)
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
    end = add_end(ends.candidates, x, task["value"], finding, NO_SAMPLE)
    ends.candidates.ends[end]["fate"] = Fate.WAITING.value if finding.has_bowl else Fate.HARD.value
    for axis in range(guide.tree.dim):  # the task's `grad` says where each of the parent's axes has gone
        source = int(abs(run.batch.grad[place, axis])) - 1
        ends.candidates.curvatures[end, axis] = ends.candidates.curvatures[parent["end"], source]
    _unite_ends(run, task["notes"][PARENT], end, ends)


@kernel
def parent_of_checked(run: Run, place: int, ends: Ends) -> int:
    """If the task checks a candidate that is an image: a row of its orbit. Otherwise NO_ROW."""
    end, notes = run.batch.tasks[place]["candidate"] - 1, ends.candidates.ends
    is_image = end >= 0 and notes[end]["sample"] == NO_SAMPLE
    return notes[leader_of(run.guide, end)]["parent"] - 1 if is_image else NO_ROW
