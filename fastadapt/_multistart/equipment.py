"""A searcher with the kernels that its run needs, and no others."""

import math
from typing import Any

from .._archive.archive import Archive, Key
from .._compile.jit import kernel_address
from .._compile.struct import Opaque, Struct
from .._local.bfgs.classes import end_in_class
from .._local.bfgs.invariance import measure_level
from .._local.marquardt.equations import Rooter
from .._local.marquardt.fits import Fit, search_fit
from .._local.marquardt.roots import search_root, settle_on_roots
from .._local.searcher import Searcher
from .._local.sqp.descent import NEARLY_MET, Slider, move_start
from .._local.sqp.solver import penalised, search_feasible
from .._objective.box import Box
from .._objective.evaluator import Linkage, Source
from .._objective.gradient import FORWARD_STEP
from .._objective.limits import Limits
from .._objective.objective import Objective, evaluator_for


def new_searcher(objective: Objective, archive: Archive) -> Searcher:
    searcher = Searcher(objective.new_evaluator(), archive)
    if archive.key != Key.NONE:
        searcher.class_address = kernel_address(end_in_class)
    if archive.key != Key.NONE or archive.within < math.inf:
        searcher.level_address = kernel_address(measure_level)
    if objective.constraints is not None:
        limits = objective.constraints.new_limits(searcher.evaluator)
        _lead(searcher, _slider(searcher, limits), search_feasible, None)
        searcher.start_address, searcher.active = kernel_address(move_start), limits.active
    elif objective.seeks == "roots":
        _lead(searcher, Rooter(searcher.dim, searcher.evaluator.residuals.rows), search_root, settle_on_roots)
    elif objective.seeks == "fits":
        _lead(searcher, Fit(searcher.dim, searcher.evaluator.residuals.rows), search_fit, None)
    return searcher


def _slider(searcher: Searcher, limits: Limits) -> Slider:
    slider, dim = Slider(limits), searcher.dim
    on_cube = evaluator_for(Box([(0, 1)] * dim or [(0, 0)]))
    on_cube.source, on_cube.linkage, on_cube.allowance = Source.DIFFERENCES, Linkage.ADAPTER, 2**62
    on_cube.address, on_cube.data = kernel_address(penalised), slider._address
    on_cube.least_step = max(searcher.evaluator.least_step, 2 * NEARLY_MET)
    on_cube.step = max(FORWARD_STEP, on_cube.least_step)
    slider.evaluator, slider.rough = searcher.evaluator, Searcher(on_cube, searcher.archive)
    return slider


def _lead(searcher: Searcher, record: Struct, search: Any, settle: Any) -> None:
    searcher.lead, searcher.lead_address, walk = Opaque(record), kernel_address(search), searcher.walk
    walk.settle_address = 0 if settle is None else kernel_address(settle)
    walk.searcher_address, walk.lead_address = searcher._address, record._address
