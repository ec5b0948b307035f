"""Find all the local minima of a function in a box.

Call `solve` for minima, `roots` for equations, and `curve_fit` or `least_squares` for fits. Each returns a
`Result`.
"""

from . import problems
from ._curve_fit import curve_fit
from ._objective.bounds import Log, Periodic
from ._problem import Problem
from ._results.result import LocalResult, Result, load
from ._results.status import Status
from ._solve import local_search, solve
from ._sweep.outcome import SweepResult
from ._sweep.sweep import sweep
from ._vectors import least_squares, roots
from ._version import __version__

__all__ = [
    "LocalResult",
    "Log",
    "Periodic",
    "Problem",
    "Result",
    "Status",
    "SweepResult",
    "__version__",
    "curve_fit",
    "least_squares",
    "load",
    "local_search",
    "problems",
    "roots",
    "solve",
    "sweep",
]
