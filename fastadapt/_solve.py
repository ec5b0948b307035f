"""The entry points that search a function of one value."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._archive.selection import KeyFunction
from ._driver.report import result_of
from ._driver.spares import drive
from ._fitting.curve import Curve
from ._kinds import Fits, Minima, ProblemKind
from ._objective.box import Bounds
from ._objective.losses import Loss
from ._objective.objective import Function, Jac
from ._paths import PathName
from ._problem import Problem
from ._results.result import LocalResult, Result
from ._results.status import Status, status_after
from ._runtime.descents import descend_from
from ._runtime.interrupts import attach_partial
from ._runtime.options import MAX_MINIMA, XTOL, Options, Seed
from ._runtime.state import State
from ._runtime.workers import GivenWorkers
from ._warn import warn


def _empty_result(bounds: Bounds, error: BaseException) -> Result:
    state = State(Minima.of(np.sum, bounds, jac="fd"), Options(symmetry=False))
    return result_of(state, status_after(error))


def run(
    kind: type[ProblemKind],
    func: Function | Problem,
    bounds: Bounds,
    args: object,
    jac: Jac,
    constraints: object,
    loss: Loss | None = None,
    curve: Curve | None = None,
    **given: Any,
) -> Result:
    """What all the entry points share."""
    options = Options(**given).with_those_of(func) if isinstance(func, Problem) else Options(**given)
    kind.check_selection(options.selection)
    try:
        model = kind.of(func, bounds, args, jac, constraints, options.vectorized, options.max_evals, loss)
    except BaseException as error:  # vector functions and constraints get their first call here
        with contextlib.suppress(TypeError, ValueError):  # there is no box
            attach_partial(
                error, _empty_result(getattr(func, "bounds", None) if bounds is None else bounds, error)
            )
        raise
    if isinstance(model, Fits):
        model.curve = curve
    x0 = options.x0
    if hasattr(bounds, "lb") and len(model.box.low) == 1 and np.ndim(x0) == 1 and len(x0) > 1:
        warn(
            f"x0 is read as {len(x0)} starts in one variable, where SciPy would broadcast bounds to as many "
            "variables; give bounds for each variable, or x0 as a column",
            UserWarning,
        )
    return drive(model, options)


def solve(
    func: Function | Problem,
    bounds: Bounds = None,
    *,
    args: tuple[object, ...] = (),
    jac: Jac = None,
    method: str = "fastadapt",
    stop: str | None = "auto",
    max_unexplored: float | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    max_minima: int | None = MAX_MINIMA,
    x0: ArrayLike | None = None,
    xtol: float = XTOL,
    rng: Seed | None = None,
    workers: GivenWorkers = 1,
    min_round: int = 1,
    callback: Callable[[Result], object] | None = None,
    progress: bool | None = None,
    checkpoint: PathName | None = None,
    prove: bool | None = None,
    key: KeyFunction | str | None = None,
    within: float | None = None,
    constraints: object = (),
    noise: float | None = None,
    vectorized: bool = False,
    symmetry: bool | None = None,
) -> Result:
    """Find all the local minima of a function in a box.

    Parameters
    ----------
    func : callable or Problem
        ``func(x, *args) -> float``, where `x` is a 1-D float64 array. A numba function is fastest.
    bounds : sequence or dict of (low, high), Log and Periodic; array of shape (n, 2); scipy.optimize.Bounds
        The box. A dict names the variables. Equal bounds fix one. A `Problem` brings its own.
    args : tuple
        Further arguments of `func` and `jac`.
    jac : callable, True, "inplace", "ad", "fd" or None
        The gradient: ``jac(x, *args)`` returns it; `func` returns ``(value, gradient)``;
        ``func(x, grad, *args)`` fills it in; automatic differentiation; finite differences. None means
        automatic differentiation for a numba function that allows it, and differences otherwise.
    method : "fastadapt", "adapt", "multistart", "minfinder" or "tml"
    stop : "auto", "unexplored", "double-box", "observables", "expected-minimizers", "boender-kan" or None
        The stopping rule. "unexplored" waits for `max_unexplored` alone. None runs to a limit.
    max_unexplored : float, optional
        Keep going until `Result.unexplored` is at most this.
    max_evals, max_time, max_minima : optional
        Limits on the calls of each of the user's functions, on seconds, and on the number of minima.
    x0 : array of shape (n,) or (k, n), optional
        Start points, searched first.
    xtol : float
        Minima closer than this share of the box are one.
    rng : int or numpy.random.Generator, optional
        One seed gives one answer, whatever the workers.
    workers : int, concurrent.futures.Executor, distributed.Client or map-like callable
        A number of threads (-1 for all cores), or somewhere to send the work.
    min_round : int
        The least number of samples in a round. Raise it to keep many workers busy.
    callback : callable, optional
        Is given the result so far after each round, and may raise StopIteration to end the run.
    progress : bool, optional
        Whether to show a bar. None shows one on terminals and in notebooks after a second.
    checkpoint : path, optional
        Save the run there as it goes, and resume from there if the file exists.
    prove : bool, optional
        Whether to prove the list complete. None tries, with bounded effort, for a numba function.
    key : "value" or callable, optional
        Minima that agree in value, and in ``key(x, *args)``, a number or a vector, are one.
    within : float, optional
        Only minima at most this far above the lowest matter.
    constraints : LinearConstraint, NonlinearConstraint or dict, or any iterable of them
        As in `scipy.optimize.minimize`.
    noise : float, optional
        The standard deviation of the error in a value. None measures it; 0 says there is only rounding.
    vectorized : bool
        Whether `func`, `jac` and the constraints take k points at once, as the columns of an ``(n, k)``
        array. All that they return then has a last axis of length k. Many searches share each call.
    symmetry : None or False
        None looks for mirrors and swaps of variables that leave `func` as it is, and then checks the images
        of each minimum rather than searching for them. False does not.

    Returns
    -------
    Result

    Notes
    -----
    An exception that ends the run, Ctrl-C included, carries the result so far as ``partial_result``.

    References
    ----------
    C. Voglis and I. E. Lagaris, "Towards 'Ideal Multistart'. A stochastic approach for locating the minima
    of a continuous function inside a bounded domain", Applied Mathematics and Computation 213 (2009).
    """
    return run(Minima, **locals())


def local_search(
    func: Function | Problem,
    x0: Any,
    bounds: Bounds = None,
    args: tuple[object, ...] = (),
    jac: Jac = None,
    constraints: object = (),
) -> LocalResult:
    """Descend from `x0` to the minimum of its basin, by the search that `solve` uses.

    The other arguments are as in `solve`.
    """
    model = Minima.of(func, bounds, args, jac, constraints)
    if len(model.box.starts(x0)) != 1:
        raise ValueError("x0 must be one point; to search from many, use solve(..., x0=points)")
    state, _ = descend_from(model, x0)
    result, run = result_of(state, Status.CONVERGED), state.run
    x, fun, message = result.x, result.fun, "The point is a local minimum."
    if not len(result.xl):
        x, fun = model.box.from_unit(run.batch.end[:1])[0], float(run.batch.tasks[0]["value"])
        message = "The search did not converge; check func and its gradient."
        if not run.nlocal:
            x, fun = model.box.from_unit(state.starts)[0], math.nan
            message = "func is not finite at x0; start elsewhere."
            message = (
                message if run.nfev and run.batch.tasks[0]["nfev"] else "No feasible point was found from x0."
            )
    return LocalResult(
        x=x,
        fun=fun,
        nfev=run.nfev,
        njev=run.njev,
        success=len(result.xl) > 0,
        message=f"{message} {state.warning}".strip(),
    )
