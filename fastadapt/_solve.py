"""The entry points that search a function of one value."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._archive.selection import KeyFunction
from ._checks import PathName
from ._driver.report import remarks_on_derivatives, result_of
from ._driver.spares import drive
from ._fitting.curve import Curve
from ._interrupts import attach_partial, guarded, held
from ._kinds import Fits, Minima, ProblemKind
from ._objective.box import Bounds
from ._objective.losses import Loss
from ._objective.objective import Function, Jac
from ._problem import Problem
from ._results.result import LocalResult, Result
from ._results.status import Status, status_after
from ._runtime.engine import descend_from
from ._runtime.options import MAX_MINIMA, Options, Seed
from ._runtime.state import State
from ._runtime.workers import GivenWorkers
from ._tuning.descents import USUAL_XTOL


def _attach_empty_result(error: BaseException, kind: type[ProblemKind], bounds: Bounds) -> None:
    """Give an error from before the run a `partial_result` too, unless the bounds themselves are at fault."""
    with held, contextlib.suppress(TypeError, ValueError):
        state = State(Minima.of(np.sum, bounds, jac="fd"), Options(symmetry=False))
        result = result_of(state, status_after(error))
        result._setup["seeks"] = kind.name
        result._fill_in()
        attach_partial(error, result)


def _check_starts(x0: Any, bounds: Bounds, model: ProblemKind) -> None:
    if hasattr(bounds, "lb") and len(model.box.low) == 1 and np.ndim(x0) == 1 and len(x0) > 1:
        raise ValueError(
            f"with one range in bounds, x0 may be {len(x0)} starts in one variable or, as in SciPy, one "
            f"start in {len(x0)} variables; give x0 as a column for the first, or a range for each variable"
        )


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
    """Check the options, build a problem of this kind and solve it. Every entry point ends here."""
    options = Options(**given).with_those_of(func) if isinstance(func, Problem) else Options(**given)
    kind.check_selection(options.selection)
    model = None
    try:
        model = kind.of(func, bounds, args, jac, constraints, options.vectorized, options.max_evals, loss)
        if isinstance(model, Fits):
            model.curve = curve
        _check_starts(options.x0, bounds, model)
        return drive(model, options)
    except BaseException as error:
        if model is None or not hasattr(error, "partial_result"):  # the run was still being set up
            _attach_empty_result(error, kind, getattr(func, "bounds", None) if bounds is None else bounds)
        raise


@guarded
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
    xtol: float = USUAL_XTOL,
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

    Only `func` and `bounds` are needed. The run stops by itself, and the result says how complete the list
    is.

    Parameters
    ----------
    func : callable or Problem
        ``func(x, *args)`` takes a 1-D float64 array and returns a number. Any callable works. A numba
        ``@njit`` or ``@cfunc`` function is fastest; see :doc:`/objective`.
    bounds : sequence, dict, array of shape (n, 2) or scipy.optimize.Bounds
        A finite range for each variable: ``(low, high)``, `Log` or `Periodic`. The keys of a dict name the
        variables, in order. Equal ends fix a variable. A `Problem` brings its own bounds.
    args : tuple
        Further arguments of `func` and `jac`.
    jac : callable, True, "inplace", "ad", "fd" or None
        Where the gradient comes from.

        - None: automatic differentiation for a numba function that allows it, else finite differences.
        - A callable: ``jac(x, *args)`` returns the gradient.
        - True: `func` returns ``(value, gradient)``.
        - "inplace": ``func(x, grad, *args)`` fills ``grad`` and returns the value.
        - "ad": automatic differentiation, of plain Python too. An error says what prevents it.
        - "fd", "2-point", "3-point" or "cs": finite differences, always inside the box. All four mean
          forward differences during a descent, and central ones at its end.

        A derivative that disagrees with the values of `func` gives way to differences, with a warning.
    method : "fastadapt", "adapt", "multistart", "minfinder" or "tml"
        Which samples get a local search. Keep the default, unless you study the methods of :doc:`/paper`.
    stop : "auto", "unexplored", "double-box", "observables", "expected-minimizers", "boender-kan" or None
        The stopping rule. "auto" waits until many samples in a row have found nothing; with the paper's
        methods it means "double-box". "unexplored" stops as soon as `max_unexplored` is met. None runs until
        a limit is reached. The other four are the paper's.
    max_unexplored : float, optional
        Look harder: go on until the result's `unexplored` is at most this share of the box. The stopping rule
        must be met too. None means 0.1 with the default rule, and no bound with any other.
    max_evals : int, optional
        A limit on `nfev`, the points at which `func` is called. It limits the calls of the constraints and of
        `key` too, each counted apart. :doc:`/limits` lists the few calls that are not counted.
    max_time : float, optional
        A limit in seconds. Compiling and tracing do not count.
    max_minima : int or None
        A limit on the number of rows. None lifts it.
    x0 : array of shape (n,) or (k, n), optional
        One start point or several, which are searched first.
    xtol : float
        Minima that are closer than this share of the box count as one.
    rng : int, list of int or numpy.random.Generator, optional
        The seed. One seed gives one answer, whatever the `workers`.
    workers : int, concurrent.futures.Executor, distributed.Client or map-like callable
        A number of threads (-1 for all cores), or a pool or cluster to send the work to; see
        :doc:`/parallel`.
    min_round : int
        The least number of samples that are handed out at once. Raise it to keep many workers busy. Like a
        new seed, it changes the path of the run.
    callback : callable, optional
        Gets the `Result` so far after each round of samples. It may raise ``StopIteration`` to end the run.
    progress : bool, optional
        Whether to show a bar, with the best value, `unexplored` and the time left. None shows it on terminals
        and in notebooks, after a second.
    checkpoint : path, optional
        A file in which the run is saved as it goes. If the file exists, the run resumes from it.
    prove : bool, optional
        Whether to prove that the list is complete; see :doc:`/proofs`. None makes a short attempt for a numba
        function. True also accepts plain Python, and goes on until it is done or
        `max_time` is up.
    key : "value" or callable, optional
        Lists equivalent minima once; see :doc:`/variables`. With "value", minima of one value are one row.
        With ``key(x, *args)``, which returns a number or a vector, they must agree in both value and key.
    within : float, optional
        List only the minima whose value is at most this far above the lowest.
    constraints : LinearConstraint, NonlinearConstraint or dict, or an iterable of them
        As in ``scipy.optimize.minimize``; see :doc:`/constraints`.
    noise : float, optional
        The standard deviation of the error in a value; see :doc:`/dear-and-noisy`. None measures it, and 0
        says that there is only rounding.
    vectorized : bool
        Whether `func`, `jac` and the constraints take k points at once, as the columns of an ``(n, k)``
        array. All that they return then has a last axis of length k; see :doc:`/batches`.
    symmetry : bool, optional
        None looks for mirrors and swaps of variables that leave `func` unchanged, and uses them to save
        calls; see :doc:`/symmetry`. False does not look. True is like None, but raises an error with the
        paper's methods and rules, which cannot use symmetry.

    Returns
    -------
    Result
        A row for each minimum, lowest first.

    See Also
    --------
    roots, curve_fit, least_squares, local_search

    Notes
    -----
    An exception that ends the run, Ctrl-C included, keeps its type. Its attribute ``partial_result`` holds
    what was found so far.

    Examples
    --------
    A tilted double well has two minima:

    >>> import fastadapt
    >>> def wells(x):
    ...     return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + (x[1] - 0.5) ** 2
    >>> result = fastadapt.solve(wells, [(-2, 2), (-2, 2)], rng=0)
    >>> result.xl.round(2)
    array([[-1.04,  0.5 ],
           [ 0.96,  0.5 ]])

    It is a plain formula, so it can be proved that there is no third:

    >>> fastadapt.solve(wells, [(-2, 2), (-2, 2)], prove=True).proven
    True
    """
    return run(Minima, **locals())


@guarded
def local_search(
    func: Function | Problem,
    x0: Any,
    bounds: Bounds = None,
    args: tuple[object, ...] = (),
    jac: Jac = None,
    constraints: object = (),
) -> LocalResult:
    """Descend from one point to the minimum of its basin.

    This is the search that `solve` makes from each start. Its steps are kept short, so that it does not jump
    into another basin.

    Parameters
    ----------
    func : callable or Problem
        As in `solve`.
    x0 : array of shape (n,)
        The start.
    bounds, args, jac, constraints
        As in `solve`.

    Returns
    -------
    LocalResult
        Where the search ended, and whether that is a minimum.

    Examples
    --------
    >>> import math
    >>> import fastadapt
    >>> end = fastadapt.local_search(lambda x: math.cos(x[0]), [7.0], [(0, 20)])
    >>> print(end.success, (end.x / math.pi).round(3))
    True [3.]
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
            message = "No feasible point was found from x0."
            if run.nfev and run.batch.tasks[0]["nfev"]:
                message = "func is not finite at x0; start elsewhere."
    return LocalResult(
        x=x,
        fun=fun,
        nfev=run.nfev,
        njev=run.njev,
        success=len(result.xl) > 0,
        message=" ".join([message, *remarks_on_derivatives(model)]),
    )
