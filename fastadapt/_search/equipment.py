"""A searcher with the kernels that its run needs, and no others."""

import math

from .._compile.jit import kernel_address
from .._minima.registry import Key, Registry
from .._objective.objective import Objective
from .classes import end_in_class
from .searcher import Searcher
from .symmetry import measure_level


def new_searcher(objective: Objective, registry: Registry) -> Searcher:
    searcher = Searcher(objective.new_evaluator(), registry)
    if registry.key != Key.NONE:
        searcher.class_address = kernel_address(end_in_class)
    if registry.key != Key.NONE or registry.within < math.inf:
        searcher.level_address = kernel_address(measure_level)
    return searcher
