"""The solvers that end any search for a minimum without constraints."""

from .bfgs.classes import class_solvers
from .bfgs.solver import bfgs_solver
from .nonsmooth.solver import nonsmooth_solver
from .searcher import Searcher
from .solver import Solver


def general_solvers(searcher: Searcher) -> list[Solver]:
    smooth = class_solvers(searcher) if searcher.archive.has_classes else [bfgs_solver(searcher)]
    return [*smooth, nonsmooth_solver(searcher)]
