"""ADAPT as published (Voglis and Lagaris, 2009, section 2.6)."""

import math

from ..._archive.archive import NO_ROW, leader_of
from ..._compile.jit import inlined, kernel
from ..._linalg.nearest import EVERY_LEAF
from ..._linalg.vectors import norm, slope_towards
from ..._local.solver import Searcher
from ..._numerics.sampling import uniform, uniform_point
from ..run import Outcome, Run
from ..work import Screen, evaluate_start, locate_start
from .method import Method


@inlined
def phi(z: float, count: int) -> float:
    """The chance that a start at z radii from a minimum met `count` times lies outside its basin."""
    return z * math.exp(-((count * (z - 1)) ** 2))


@inlined
def search_probability(searcher: Searcher, apart: float) -> float:
    """Equation 7, for an evaluated point this far from the minimum in `searcher.lookup.row`."""
    archive, point, index = searcher.archive, searcher.point, searcher.lookup.row
    if index == NO_ROW:
        return 1.0
    row = archive.rows[leader_of(archive, index)]
    slope = slope_towards(point.grad, point.x, archive.tree.points[index])
    if apart >= row["radius"] or slope >= 0:
        return 1.0
    return phi(apart / row["radius"], row["count"]) * (1 + slope / (apart * norm(point.grad)))


@kernel
def screen(run: Run, searcher: Searcher, place: int) -> Outcome:
    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    outcome = evaluate_start(searcher)
    apart = locate_start(searcher, EVERY_LEAF)
    if outcome == Outcome.PENDING and uniform(searcher.stream) >= search_probability(searcher, apart):
        return Outcome.SKIPPED
    return outcome


class Adapt(Method):
    def new_screen(self, run: Run) -> Screen:
        return screen
