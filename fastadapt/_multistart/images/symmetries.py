"""A run's use of symmetry, put together."""

import math
from collections.abc import Callable

from ..._arrays import Array, Indices
from ..._compile.callbacks import bound
from ..._compile.jit import kernel
from ..._local.frugal.context import Context
from ..._objective.box import Box
from ..._symmetry.maps import Map
from ..frugal.briefing import suit_image
from ..frugal.candidates import Candidates
from ..run import Answer, Run
from ..schedule import Schedule
from ..work import Worker
from .ends import Ends, add_candidate, checks_image, joins_end
from .fixed_points import FixedPoints, draw_fixed_points
from .imager import Imager
from .proposals import link_new_rows, propose_images
from .quota import first_unused_row, image_quota
from .review import review_images
from .start import ImageStart, start_image
from .twins import learn_maps

_ADVANCE = 0.1  # of a budget
_TIGHT_BUDGET = 1000  # calls: up to here, a larger budget only extends the run of a smaller one


@kernel
def _review(run: Run, imager: Imager) -> None:
    if run.is_frugal:
        link_new_rows(run, imager)
    review_images(run, imager)
    # The compiled loop leaves an empty round wherever it stops, which must change nothing.
    if run.batch.count:
        learn_maps(run, imager)
    imager.group.rows_before = run.archive.tree.count


@kernel
def _has_unasked_maps(run: Run, imager: Imager) -> bool:
    for k in imager.group.trusted[: imager.group.n_trusted]:
        if imager.answers[k] == Answer.UNASKED:
            return True
    return False


class Symmetries:
    def __init__(self, run: Run, box: Box, has_values: bool, max_evals: int | None) -> None:
        self._run, self._box, self._imager = run, box, Imager(box, has_values)
        self.group, budget = self._imager.group, max_evals or math.inf
        self._imager.is_tight = budget <= _TIGHT_BUDGET
        # Under a window, the lowest minimum so far may have a great many images that will not matter.
        self._imager.advance = 0.0 if run.archive.is_selective else _ADVANCE * budget
        run.has_images = True

    def take_part(self, schedule: Schedule) -> None:
        imager = self._imager
        schedule.image_quota, schedule.propose_images = (
            bound(image_quota, imager),
            bound(propose_images, imager),
        )
        schedule.draw_fixed_points = bound(draw_fixed_points, FixedPoints(imager))
        schedule.review_images = bound(_review, imager)
        schedule.has_unasked_maps = bound(_has_unasked_maps, imager)

    def guide(self, candidates: Candidates | None) -> None:
        """By these end points, if the run has any."""
        imager = self._imager
        imager.joins_end = imager.add_candidate = imager.checks_image = None
        if candidates is not None:
            ends = Ends()
            ends.candidates, ends.query, ends.widths = candidates, imager.query, imager.width
            imager.joins_end, imager.add_candidate = bound(joins_end, ends), bound(add_candidate, ends)
            imager.checks_image = bound(checks_image, ends)

    def consult(self, shows: Callable[[Indices, Array, Array], bool] | None) -> None:
        """Ask the formula, if there is one, about each trusted map. A learnt plane is never exact."""
        group = self.group
        for k in group.trusted[: group.n_trusted].tolist():
            parts, is_exact = (
                (group.sources[k], group.factors[k], group.offsets[k]),
                not group.maps["error"][k],
            )
            self._imager.answers[k] = Answer.YES if shows and is_exact and shows(*parts) else Answer.NO

    @property
    def has_unchecked_images(self) -> bool:
        return self.group.n_trusted > 0 and first_unused_row(self._run, self._imager) < len(self._run.archive)

    def used(self) -> list[Map]:
        return self.group.used(self._box) if self.group.issued else []


def give_image_start(worker: Worker, context: Context | None) -> None:
    """`context` is that of a frugal worker."""
    start = ImageStart(worker.descent.searcher)
    start.prepare = None if context is None else bound(suit_image, context)
    worker.start_image = bound(start_image, start)
