"""The end of a descent under a key. Runs without one do not compile this."""

import math

from ..._archive.archive import NO_ROW, Key, same_class, shows_better
from ..._compile.jit import kernel
from ..._linalg.vectors import dot
from ..._objective.evaluator import Source
from ..finding import Outcome
from ..newton import Check
from ..searcher import Searcher
from .descent import Ending, begin, descend
from .invariance import certify_with_symmetry

_TOLERANCE, _DIFFERENCE_TOLERANCE = 2e-7, 2e-6  # the value must be right before it can name a class
_STILL_TO_FALL = 10  # times what the model expects
_TRIES, _RESTART = 4, 1e-3


@kernel
def end_in_class(searcher: Searcher) -> int:
    """KNOWN; FOUND at a minimum with symmetry; or PENDING, for the usual checks."""
    descent, archive, point = searcher.descent, searcher.archive, searcher.point
    tolerance = _DIFFERENCE_TOLERANCE if searcher.evaluator.source == Source.DIFFERENCES else _TOLERANCE
    for _ in range(_TRIES):
        ending = descend(descent, searcher.evaluator, point, tolerance, 0.0)
        if ending == Ending.ABOVE:
            return Outcome.UNWANTED.value
        if archive.key == Key.VALUE and ending == Ending.SETTLED:
            fall = -_STILL_TO_FALL * dot(descent.line.direction, point.grad) if descent.model.exists else 0.0
            searcher.row = same_class(archive, point.value, fall if fall < math.inf else 0.0, 0.0, 0)
            if searcher.row != NO_ROW and not shows_better(archive, searcher.row, point.x):
                return Outcome.KNOWN.value
        check = certify_with_symmetry(searcher) if ending == Ending.SETTLED else Check.UNPOLISHED.value
        if check != Check.UNPOLISHED or searcher.evaluator.stopped:
            return Outcome.FOUND.value if check == Check.PASSED else Outcome.PENDING.value
        begin(descent, _RESTART)
        tolerance *= 0.1
    return Outcome.PENDING.value
