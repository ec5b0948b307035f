"""Multistart: search from every sample."""

from ..._compile.jit import kernel
from ..._local.searcher import Searcher
from ..._numerics.sampling import uniform_point
from ..rounds import SURVEY_LEAVES, evaluate_start, survey
from ..run import Run
from .method import Method, Nothing


@kernel
def screen(run: Run, searcher: Searcher, own: Nothing, place: int) -> int:
    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    survey(searcher, SURVEY_LEAVES)
    return evaluate_start(searcher)


class Multistart(Method):
    screen = staticmethod(screen)
