"""In a run with candidates, an image that has become a row guides descents like any checked end point."""

import math

from ..._archive.archive import NO_ROW, add
from ..._archive.sameness import Admission, same_minimum
from ..._compile.hints import Vector
from ..._compile.jit import inlined, kernel
from ..._compile.struct import Struct
from ..._linalg.nearest import Query
from ..frugal.candidates import Candidates, is_waiting, slot_of
from ..frugal.merge import settle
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


@kernel
def enter_end(run: Run, place: int, admission: Admission, ends: Ends) -> None:
    """A candidate that waits there needs no check of its own."""
    candidates, task, x, finding = ends.candidates, run.batch.tasks[place], run.batch.end[place], run.finding
    guide, row = candidates.archive, run.archive.rows[task["row"]]
    if admission != Admission.NEW:
        return
    own = run.archive.rows[task["notes"][PARENT]]["end"]
    finding.x_error, finding.f_error = guide.rows[own]["x_error"], guide.rows[own]["f_error"]
    finding.has_bowl = guide.rows[own]["has_bowl"] != 0
    end, _ = same_minimum(guide, x, task["value"], finding.x_error, finding.f_error, False, ends.query)
    if end != NO_ROW and is_waiting(candidates.ends[end]["fate"]) and guide.rows[end]["has_bowl"]:
        row["found_by_audit"] = guide.rows[end]["found_by_audit"]
        settle(run, end, task["row"], candidates)
    else:
        end = add(guide, x, task["value"], finding)
        note = candidates.ends[end]
        note["fate"], note["sample"], note["noise"] = task["row"], run.nit, math.nan
        _carry_curvature(run, place, own, end, ends)
    row["end"] = end
