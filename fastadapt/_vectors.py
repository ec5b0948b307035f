"""The entry points for a function that returns a vector."""

import inspect
from typing import Any

from ._checks import check_name
from ._fitting.curve import Curve
from ._interrupts import guarded
from ._kinds import Fits, ProblemKind, Roots
from ._objective.bounds import is_written_as_pairs, refuse_lows_and_highs
from ._objective.box import Bounds
from ._objective.losses import checked_loss
from ._objective.objective import Function
from ._problem import Problem
from ._results.result import Result
from ._solve import run, solve

_SIGNATURE = inspect.signature(solve)
_DEFAULTS = {p.name: p.default for p in _SIGNATURE.parameters.values() if p.kind is p.KEYWORD_ONLY}
# These options of SciPy's functions are refused, each with its advice.
_OF_SCIPY = dict.fromkeys(("maxfev", "max_nfev"), "use max_evals") | dict.fromkeys(
    ("ftol", "gtol", "x_scale", "diff_step", "epsfcn"),
    "the search sets its own steps and tolerances, so leave it out",
)
_OF_LOSS = {"loss": "linear", "f_scale": 1.0}
LEAST_SQUARES_SIGNATURE = _SIGNATURE.replace(
    parameters=[
        *_SIGNATURE.parameters.values(),
        *(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value, annotation=type(value))
            for name, value in _OF_LOSS.items()
        ),
    ]
)


def run_with(
    kind: type[ProblemKind],
    func: Function | Problem,
    bounds: Bounds,
    options: dict[str, Any],
    curve: Curve | None = None,
) -> Result:
    """Solve a problem with the options that the user gave, and the defaults of `solve` for the rest."""
    known = _DEFAULTS | _OF_LOSS if issubclass(kind, Fits) else _DEFAULTS
    for name in options.keys() - known.keys():
        if name in _OF_SCIPY:
            raise TypeError(f"there is no option {name}: {_OF_SCIPY[name]}")
        try:
            check_name("option", name, [other for other in known if other != "args" or curve is None])
        except ValueError as error:
            raise TypeError(str(error)) from None
    if options.get("method") in ("lm", "trf", "dogbox"):
        raise ValueError(f"method={options['method']!r} is SciPy's; leave method out")
    own = {name: getattr(func, name) for name in _OF_LOSS} if isinstance(func, Problem) else _OF_LOSS
    options = _DEFAULTS | own | options
    options["loss"] = checked_loss(options["loss"], options.pop("f_scale"))
    return run(kind, func, bounds, curve=curve, **options)


@guarded
def roots(func: Function | Problem, bounds: Bounds = None, **options: Any) -> Result:
    """Find every solution of a system of equations in a box.

    See :doc:`/roots-and-fits` for a guide.

    Parameters
    ----------
    func : callable or Problem
        ``func(x, *args)`` returns an array or a tuple, whose entries are all zero at a root. There may be
        more or fewer entries than variables. A complex entry is two equations.
    bounds : sequence, dict, array of shape (n, 2) or scipy.optimize.Bounds
        As in `solve`.
    **options
        Those of `solve`, except `within` and ``key="value"``. `jac` gives the Jacobian, with a row for each
        equation, and `noise` is the error in each equation.

    Returns
    -------
    Result
        A row for each root. `funl` is the sum of squares of the equations there.

    Examples
    --------
    A circle meets a line twice:

    >>> import fastadapt
    >>> def crossing(x):
    ...     return x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1
    >>> result = fastadapt.roots(crossing, [(-6, 6), (-6, 6)], rng=0)
    >>> result.xl.round(4).tolist()
    [[-3.0, -4.0], [4.0, 3.0]]
    """
    return run_with(Roots, func, bounds, options)


@guarded
def least_squares(func: Function | Problem, bounds: Bounds = None, **options: Any) -> Result:
    """Find every local minimum, in a box, of a sum of squared residuals.

    For a model and data, `curve_fit` is shorter. See :doc:`/fits` for a guide to both.

    Parameters
    ----------
    func : callable or Problem
        ``func(x, *args)`` returns the residuals, as an array or a tuple of any length. A complex residual
        counts as two.
    bounds : sequence, dict, array of shape (n, 2) or scipy.optimize.Bounds
        As in `solve`. For SciPy's ``(lows, highs)``, give ``Bounds(lows, highs)``.
    loss : "linear", "soft_l1", "huber", "cauchy", "arctan" or callable
        As in ``scipy.optimize.least_squares``. All but the first give outliers less weight. A function takes
        the vector z of scaled squares, and returns rho(z) and its first two derivatives as three rows.
    f_scale : float
        The size of residual from which a point counts as an outlier.
    **options
        Those of `solve`. `jac` gives the Jacobian, with a row for each residual, and `noise` is the error in
        computing each residual.

    Returns
    -------
    Result
        A row for each fit, best first, with its errors in `stderr` and `cov`. `funl` is the sum of squares,
        which is twice SciPy's ``cost``.

    Examples
    --------
    Distances from three beacons that stand nearly in a line leave two places for a ship:

    >>> import numpy as np
    >>> import fastadapt
    >>> beacons = np.array([[0.0, 0.0], [4.0, 0.1], [8.0, 0.0]])
    >>> def misfit(place):
    ...     return np.linalg.norm(beacons - place, axis=1) - [5.0, 4.0, 6.4]
    >>> fastadapt.least_squares(misfit, [(0, 8), (-6, 6)], rng=0).xl.round(1)
    array([[ 3. ,  4. ],
           [ 3. , -3.9]])
    """
    if isinstance(bounds, list | tuple) and not is_written_as_pairs(bounds):
        refuse_lows_and_highs(bounds)
    return run_with(Fits, func, bounds, options)


vars(roots)["__signature__"], vars(least_squares)["__signature__"] = _SIGNATURE, LEAST_SQUARES_SIGNATURE
