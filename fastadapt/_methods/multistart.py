"""Multistart: search from every sample."""

from .._compile.jit import kernel
from .._numerics.sampling import uniform_point
from .._rounds.rounds import SURVEY_LEAVES, evaluate_start, survey
from .._rounds.run import Run
from .._search.searcher import Searcher
from .method import Method, Nothing


@kernel
def screen(run: Run, searcher: Searcher, own: Nothing, place: int) -> int:
    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    survey(searcher, SURVEY_LEAVES)
    return evaluate_start(searcher)


class Multistart(Method):
    screen = staticmethod(screen)
