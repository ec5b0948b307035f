"""A run's use of symmetry, put together."""

import math

from ..._compile.callbacks import bound
from ..._compile.jit import kernel
from ..._local.frugal.context import Context
from ..._objective.box import Box
from ..._objective.objective import Objective
from ..._symmetry.maps import Map
from ..frugal.briefing import suit_image
from ..frugal.candidates import Candidates
from ..run import Run
from ..schedule import Schedule
from ..work import Worker
from .check import ImageCheck, check_image
from .ends import Ends, enter_end
from .entries import compare_constraints, compare_equations
from .fixed_points import FixedPoints, draw_fixed_points
from .imager import Imager
from .proposals import propose_images
from .quota import first_unused_row, image_quota
from .review import review_images
from .twins import learn_maps

_ADVANCE = 0.1  # of a budget
_TIGHT_BUDGET = 1000  # calls: up to here, a larger budget only extends the run of a smaller one


@kernel
def _review(run: Run, imager: Imager) -> None:
    review_images(run, imager)
    # The compiled loop leaves an empty round wherever it stops, which must change nothing.
    if run.batch.count:
        learn_maps(run, imager)
    imager.group.rows_before = run.archive.tree.count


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

    def guide(self, candidates: Candidates | None) -> None:
        """By these end points, if the run has any."""
        self._imager.enter = None
        if candidates is not None:
            ends = Ends()
            ends.candidates, ends.query, ends.widths = candidates, self._imager.query, self._imager.width
            self._imager.enter = bound(enter_end, ends)

    def first_unused_row(self) -> int | None:
        """The first whose images are still to be tried; None while no map is trusted."""
        return first_unused_row(self._run, self._imager) if self.group.n_trusted else None

    @property
    def has_unchecked_images(self) -> bool:
        return self.first_unused_row() not in (None, len(self._run.archive))

    def used(self) -> list[Map]:
        return self.group.used(self._box) if self.group.issued else []


def give_image_check(worker: Worker, objective: Objective, context: Context | None) -> None:
    """`context` is that of a frugal worker."""
    searcher = worker.descent.searcher
    check = ImageCheck(searcher)
    check.prepare = None if context is None else bound(suit_image, context)
    if len(searcher.active):
        compare_constraints(check)
    if objective.is_ordered:
        compare_equations(check)
    worker.check_image = bound(check_image, check)
