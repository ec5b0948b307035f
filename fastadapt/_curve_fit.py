"""The entry point that fits a model to data."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from ._checks import flag
from ._fitting.calling import Model
from ._fitting.curve import Curve, curve_of, data_of
from ._fitting.parameters import is_number, parameters_of
from ._fitting.residuals import WrongShape, for_batches, is_compiled, residuals_of
from ._fitting.trials import after_trials, check_finite_somewhere
from ._interrupts import guarded
from ._kinds import Fits
from ._objective.box import Bounds, Box
from ._objective.objective import Function
from ._results.result import Result
from ._vectors import LEAST_SQUARES_SIGNATURE, run_with

_Given = ParamSpec("_Given")

# SciPy has these options, and each gets its own explanation.
_REFUSED_OPTIONS = {
    "p0": "it needs no first guess. Give bounds for each parameter; a guess can go in x0",
    "args": "bind them to f, as in functools.partial(f, name=value)",
    "check_finite": "the data are always checked; see nan_policy",
    "full_output": "the result holds all that there is",
}


def _shape_error(curve: Curve, box: Box) -> ValueError:
    shape = curve.model(curve.x, box.bounds.mean(axis=1)).shape
    if np.prod(shape) == curve.size:
        return ValueError(
            f"ydata has the shape {curve.shape}, but f returns {shape}; transpose or reshape one of them, "
            "so that their points pair up"
        )
    given = f", and xdata has the shape {curve.x.shape}" if hasattr(curve.x, "shape") else ""
    return ValueError(
        f"ydata has the length {curve.size:,}, but f returns {np.prod(shape):,} values{given}; give xdata "
        "and ydata the same length, with a row of xdata for each independent variable"
    )


def _refusing_guesses(fit: Callable[_Given, Result]) -> Callable[_Given, Result]:
    """Refuse a fourth argument that may be SciPy's first guess, at two parameters.

    Such a guess looks like one range for both. The range is accepted if it holds the best fit, or if the
    call names it as `bounds`.
    """

    @functools.wraps(fit)
    def checked(*given: _Given.args, **named: _Given.kwargs) -> Result:
        result = fit(*given, **named)
        fourth = given[3] if len(given) > 3 else None
        is_two_numbers = isinstance(fourth, tuple) and all(map(is_number, fourth))
        if is_two_numbers and len(result.names) == 2 and result.on_boundary[:1].any():
            low, high = result.bounds[0]
            raise ValueError(
                f"({low:g}, {high:g}) could be a first guess or one range for both parameters, and the best "
                f"fit in that range lies on its edge. For the range, write bounds=({low:g}, {high:g}); a "
                "guess goes in x0, beside a range for each parameter"
            )
        return result

    return checked


@guarded
@_refusing_guesses
def curve_fit(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    bounds: Bounds = None,
    *,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    nan_policy: str | None = "raise",
    **options: Any,
) -> Result:
    """Find every fit of a model to data, with its errors. It needs no first guess.

    See :doc:`/fits` for a guide.

    Parameters
    ----------
    f : callable
        ``f(xdata, *parameters)`` returns the model's value at each point. The parameters take their names
        from it. A numba function is fastest.
    xdata : array of shape (m,) or (k, m), or any object that `f` takes
        The independent variable, or a row for each of several. As in SciPy, a list, a tuple or an array
        becomes an array of floats, and a plain Python `f` gets anything else as it is.
    ydata : array of shape (m,)
        The data, real or complex. `f` must return their shape. Masked points give no residual.
    bounds : dict, sequence, (lows, highs) or scipy.optimize.Bounds
        A finite range for each parameter: ``(low, high)``, `Log` or `Periodic`. A dict is matched to the
        parameters of `f` by name. Equal ends fix a parameter.
    sigma : float, or array of shape (m,) or (m, m), optional
        The standard deviation of all points or of each, or their covariance matrix.
    absolute_sigma : bool
        Whether `sigma` is the true size of the errors. Otherwise only its proportions count.
    nan_policy : "raise" or "omit"
        Whether a point that holds NaN is an error, or is left out.
    **options
        Those of `least_squares` and `solve`, such as `loss`, `max_evals` and `rng`, except `args`.
        ``jac(xdata, *parameters)`` returns the model's derivatives, with a row for each point. Constraints
        and `key` take the vector of parameters.

    Returns
    -------
    Result
        A row for each fit, best first. `x` and ``cov[0]`` are SciPy's ``popt`` and ``pcov``.

    Examples
    --------
    >>> import numpy as np
    >>> import fastadapt
    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> t, y = [0, 1, 2, 3, 4], [5.1, 2.9, 1.9, 1.1, 0.6]
    >>> fit = fastadapt.curve_fit(decay, t, y, {"height": (0.1, 10), "rate": (0, 3)}, rng=0)
    >>> print(fit.x.round(2), fit.stderr[0].round(2))
    [5.07 0.52] [0.09 0.02]
    """
    for name in options.keys() & _REFUSED_OPTIONS.keys():
        raise TypeError(f"curve_fit takes no {name}: {_REFUSED_OPTIONS[name]}")
    if not callable(f):
        raise TypeError(f"f must be a function, f(xdata, *parameters), not {f!r:.80}")
    ranges, keywords = parameters_of(f, bounds)
    box, data = Box(ranges), data_of(xdata, ydata, sigma, nan_policy, is_compiled(f))
    is_vectorized = flag("vectorized", options.get("vectorized", False))
    model = Model(f, options.get("jac"), len(ranges), keywords, data.unit, is_vectorized)
    model, data = after_trials(model, xdata, ydata, data, box)
    curve = curve_of(data, model.values)._replace(is_absolute=flag("absolute_sigma", absolute_sigma))
    residuals = residuals_of(model, curve)
    func, options["jac"], options["args"] = (
        for_batches(residuals) if is_vectorized and not model.is_vectorized else residuals
    )
    if callable(key := options.get("key")):
        options["key"] = lambda x, *_: key(x)
    try:
        result = run_with(Fits, func, ranges, options, curve)
    except WrongShape as error:
        if is_vectorized or error.partial_result.nfev:  # type: ignore[attr-defined]
            raise
        raise _shape_error(curve, box) from None
    if not (len(result.xl) or result.nlocal):
        check_finite_somewhere(model, data, box)
    return result


# Help and editors show the options of `least_squares` in place of **options.
_own = inspect.signature(curve_fit)
_options = [p for p in LEAST_SQUARES_SIGNATURE.parameters.values() if p.kind is p.KEYWORD_ONLY]
vars(curve_fit)["__signature__"] = _own.replace(
    parameters=[*list(_own.parameters.values())[:-1], *(p for p in _options if p.name != "args")]
)
