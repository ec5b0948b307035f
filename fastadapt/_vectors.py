"""The entry points for a function that returns a vector."""

import inspect
from typing import Any

from ._kinds import Fits, ProblemKind, Roots
from ._names import check_name
from ._objective.box import Bounds
from ._objective.objective import Function
from ._problem import Problem
from ._results.result import Result
from ._solve import run, solve

_SIGNATURE = inspect.signature(solve)
_DEFAULTS = {p.name: p.default for p in _SIGNATURE.parameters.values() if p.kind is p.KEYWORD_ONLY}


def _run(
    kind: type[ProblemKind], func: Function | Problem, bounds: Bounds, options: dict[str, Any]
) -> Result:
    for name in options.keys() - _DEFAULTS.keys():
        try:
            check_name("option", name, _DEFAULTS)
        except ValueError as error:
            raise TypeError(str(error)) from None
    return run(kind, func, bounds, **_DEFAULTS | options)


def roots(func: Function | Problem, bounds: Bounds = None, **options: Any) -> Result:
    """Find every x in a box at which a vector function is zero.

    Parameters
    ----------
    func : callable or Problem
        ``func(x, *args)`` returns an array or a tuple, of any length.
    bounds, **options
        As in `solve`. `jac` gives the Jacobian, with a row for each equation.

    Returns
    -------
    Result
        A row for each root; `funl` is the sum of squares.
    """
    return _run(Roots, func, bounds, options)


def least_squares(func: Function | Problem, bounds: Bounds = None, **options: Any) -> Result:
    """Find every local minimum, in a box, of the sum of squares of a vector function.

    Parameters
    ----------
    func : callable or Problem
        ``func(x, *args)`` returns the residuals, as an array or a tuple of any length.
    bounds, **options
        As in `solve`. `jac` gives the Jacobian, with a row for each residual.

    Returns
    -------
    Result
        A row for each fit; `funl` is the sum of squares.
    """
    return _run(Fits, func, bounds, options)


for _function in (roots, least_squares):
    vars(_function)["__signature__"] = _SIGNATURE
