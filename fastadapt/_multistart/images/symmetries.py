"""The parts of the search for symmetry, joined to a run."""

from collections.abc import Callable

from ..._arrays import Array, Indices
from ..._compile import bound, kernel
from ..._local.noisy.context import SparingContext
from ..._objective.box import Box
from ..._symmetry.maps import Map
from ..._tuning import symmetry as tuned
from ..._tuning.rounds import TIGHT_BUDGET
from ..briefing import prepare_image
from ..candidates import Candidates
from ..run import FormulaSays, Run
from ..schedule import Schedule
from ..work import Worker
from .fixed_points import FixedPoints, draw_fixed_points
from .group import Imager
from .learning import learn_maps
from .proposals import first_unused_row, image_quota, link_new_rows, propose_images
from .review import ImageCandidates, add_candidate, joins_end, parent_of_checked, review_images
from .start import ImageStart, start_image


@kernel
def _review(run: Run, imager: Imager) -> None:
    if imager.joins_end is not None:
        link_new_rows(run, imager)
    review_images(run, imager)
    # The compiled loop leaves an empty round wherever it stops, which must change nothing.
    if run.batch.count:
        learn_maps(run, imager)
    imager.group.rows_before = run.archive.tree.count


@kernel
def _has_unasked_maps(run: Run, imager: Imager) -> bool:
    for k in imager.group.trusted[: imager.group.n_trusted]:
        if imager.answers[k] == FormulaSays.UNASKED:
            return True
    return False


class Symmetries:
    def __init__(self, run: Run, box: Box, has_values: bool, budget: int) -> None:
        self._run, self._box, self._imager = run, box, Imager(box, has_values)
        self.group, self._imager.is_tight = self._imager.group, budget <= TIGHT_BUDGET
        # Under a window, the lowest minimum so far may have a great many images that will not matter.
        self._imager.advance = 0.0 if run.archive.is_selective else tuned.ADVANCE * budget

    def register(self, schedule: Schedule, candidates: Candidates | None) -> None:
        imager = self._imager
        schedule.image_quota = bound(image_quota, imager)
        schedule.propose_images = bound(propose_images, imager)
        schedule.review_images = bound(_review, imager)
        schedule.has_unasked_maps = bound(_has_unasked_maps, imager)
        schedule.draw_fixed_points = bound(draw_fixed_points, FixedPoints(imager))
        imager.joins_end = imager.add_candidate = imager.parent_of_checked = None
        if candidates is not None:
            ends = ImageCandidates()
            ends.candidates, ends.query = candidates, imager.query
            imager.joins_end, imager.add_candidate = bound(joins_end, ends), bound(add_candidate, ends)
            imager.parent_of_checked = bound(parent_of_checked, ends)

    def forget_formula(self) -> None:
        self._imager.answers[:] = FormulaSays.UNASKED

    def consult(self, shows: Callable[[Indices, Array, Array], bool] | None) -> None:
        """Ask the formula, if there is one, about each trusted map. A learnt plane is never exact."""
        group = self.group
        for k in group.trusted[: group.n_trusted].tolist():
            parts = group.sources[k], group.factors[k], group.offsets[k]
            is_shown = shows is not None and not group.maps["error"][k] and shows(*parts)
            self._imager.answers[k] = FormulaSays.YES if is_shown else FormulaSays.NO

    @property
    def has_unchecked_images(self) -> bool:
        return self.group.n_trusted > 0 and first_unused_row(self._run, self._imager) < len(self._run.archive)

    def used(self) -> list[Map]:
        return self.group.used(self._box) if self.group.issued else []


def give_image_start(worker: Worker, context: SparingContext | None) -> None:
    """Let a worker perform the tasks of images. It has a `context` only if the run spares calls."""
    start = ImageStart(worker.descent.searcher)
    start.prepare = None if context is None else bound(prepare_image, context)
    worker.start_image = bound(start_image, start)
