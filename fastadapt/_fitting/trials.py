"""Trial calls before a curve fit, for what only the model can tell about its xdata.

A fit of arrays without gaps needs none, unless it is vectorized. A trial that raises shows nothing, since the
run will meet the same exception and report it with its point.
"""

import contextlib
import copy
import functools
import pickle
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._arrays import Array, Mask
from .._interrupts import exposed
from .._objective.box import Box
from .._objective.returns import unmasked
from .._objective.values import SINGLE_ERROR, probe_points
from .._tuning.fit_errors import FEW_TRIALS, MANY_TRIALS
from .calling import Model
from .containers import Numbers, axes_of, check_order, filled, numbers_in
from .curve import Data, curve_of
from .residuals import Residuals, for_batches, is_compiled, residuals_of

_BATCH = 8  # A run's batches are at least this large, so JAX must compile that size in any case.


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def _few_points(box: Box) -> Array:
    return box.from_unit(probe_points(box.dim, FEW_TRIALS))


def _attempt(function: Callable[..., Any], *args: object) -> Any:
    """Call the function quietly. Returns None if it raises."""
    with _quietly():
        return exposed(function, *args)
    return None


def _differ(one: Numbers, other: Numbers, share: float = SINGLE_ERROR) -> bool:
    """Whether any column differs by more than this share of its largest entry."""
    one, other = np.asarray(unmasked(one)), np.asarray(unmasked(other))
    sizes = np.where(np.isfinite(one), np.abs(one), 0.0).max(axis=0)
    return not np.isclose(other, one, 0, share * sizes, equal_nan=True).all()


def _outputs(residuals: Residuals, batch: Array) -> list[Numbers]:
    func, jac, args = residuals
    if jac is True:
        return list(func(batch, *args))
    return [function(batch, *args) for function in (func, jac) if callable(function)]


def _writes(model: Model, given: Any, box: Box) -> bool:
    """Whether calls of the model change both a copy of its xdata and its later values.

    A model that only keeps a cache or a log there is left to do so, and so is one with random noise.
    """
    x, points = _attempt(copy.deepcopy, given), _few_points(box)
    before = _attempt(pickle.dumps, x)
    for is_vectorized in (False, True)[: (1 + model.is_vectorized) * (x is not None)]:
        values = model._replace(is_vectorized=is_vectorized).values
        seen = [_attempt(values, x, point) for point in (*points, *box.bounds.T, *points)]
        for first, again in zip(seen[:FEW_TRIALS], seen[-FEW_TRIALS:], strict=True):
            is_repeated = first is None or _attempt(_differ, first, again, 0.0) is False
            if not is_repeated and (before is None or _attempt(pickle.dumps, x) != before):
                return True
    return False


def _needs_single_calls(model: Model, data: Data, box: Box) -> bool:
    """Whether the model works for one set of parameters, but raises or gives other values for a batch."""
    count = next(k for k in range(_BATCH, 10 * _BATCH) if k not in (len(box.low), data.y.size, *data.y.shape))
    batch = np.ascontiguousarray(box.from_unit(probe_points(box.dim, count)).T)
    curve = curve_of(data._replace(sigma=None), model.values)
    singly = _attempt(_outputs, for_batches(residuals_of(model._replace(is_vectorized=False), curve)), batch)
    if singly is None:
        return False
    together = _attempt(_outputs, residuals_of(model, curve), batch)
    return together is None or any(map(_differ, singly, together))


def _check_cut(model: Model, data: Data, box: Box) -> None:
    """Raise if cutting the gaps out of x changes the model's other values, as in a convolution."""
    assert data.uncut is not None
    whole, places = data.uncut
    # Each gap repeats a neighbour, which changes neither the range of x nor an integral over it.
    closed = whole.take(
        places[np.searchsorted(places, np.arange(whole.shape[-1])).clip(max=len(places) - 1)], -1
    )
    is_changed = False
    for point in _few_points(box):
        with _quietly():
            cut, again, uncut = (np.ravel(model.values(x, point)) for x in (data.x, data.x, closed))
            cut, again, uncut = cut - data.y, again - data.y, uncut[places] - data.y
            is_changed |= _differ(cut, uncut) and not _differ(cut, again)  # Random noise does not count.
    if is_changed:
        raise ValueError(
            "xdata has gaps, and the values of f at the other points depend on whether those are part of its "
            "grid. If they are, give xdata there too, and keep the gaps in ydata alone; if they are not, "
            "drop them from both"
        )


def _check_labels(model: Model, xdata: Any, ydata: Any, data: Data, box: Box) -> None:
    """Raise if the model's values are in another order than ydata. Without labels, they follow xdata."""
    returned = None
    if not is_compiled(model.f):
        singly, points = model._replace(is_vectorized=False), _few_points(box)
        tried = (_attempt(singly.returned, data.x, point) for point in points)
        returned = next((value for value in tried if value is not None), None)
    if axes_of(returned):
        check_order(returned, "what f returns", ydata)
    elif getattr(xdata, "shape", None) == ydata.shape:
        check_order(xdata, "xdata", ydata)


def _flat_values(model: Model, x: Any, point: Array, size: int) -> Numbers:
    return np.ravel(model.values(x, point)).reshape(size)


def _always(is_bad: Callable[[Numbers], Mask], model: Model, data: Data, box: Box) -> tuple[Mask, Mask, int]:
    """Returns the points that were bad in every trial, those masked in all, and the number of trials."""
    points = probe_points(box.dim, MANY_TRIALS)
    # A model that is undefined in most of the box may have values at a corner.
    points[1::2] = points[1::2].round()
    is_blank, is_masked, n_tried = ~data.gaps, ~data.gaps, 0
    for point in box.from_unit(points):
        with _quietly():
            values = _flat_values(model, data.x, point, data.y.size)
            is_blank, is_masked = is_blank & is_bad(unmasked(values)), is_masked & np.ma.getmaskarray(values)
            n_tried += 1
        if not (is_blank.any() and n_tried):
            return np.zeros(data.y.size, bool), is_masked, n_tried
    return is_blank, is_masked, n_tried


def _blank_points(model: Model, data: Data, box: Box) -> Mask:
    """The points at which the model has no value whatever its parameters, for a gap in what it reads."""
    is_blank, is_masked, n_tried = _always(np.isnan, model, data, box)
    if (is_blank | data.gaps).all():
        raise ValueError(
            f"f gives NaN at every point, for all {n_tried} sets of parameters that were tried. If a gap in "
            "xdata has spread to all, fill it, and keep the gap in ydata alone"
        )
    if not data.omits and (is_nan := is_blank & ~is_masked).any():
        raise ValueError(
            f"f gives NaN at point {is_nan.argmax()}, for all {n_tried} sets of parameters that were tried. "
            'If xdata has a gap there, pass nan_policy="omit" to leave such points out'
        )
    return is_blank


def _points_that_read_gaps(model: Model, data: Data, box: Box) -> Mask:
    """The points whose value changes when the gaps of xdata are filled. A model can hide a NaN it reads."""
    reads, size = np.zeros(data.y.size, bool), data.y.size
    lowest = _attempt(filled, data.x, 0.0)
    if lowest is None:
        return reads
    ends = (lowest, _attempt(filled, data.x, 1.0))
    is_same = functools.partial(np.isclose, rtol=1e-9, atol=0, equal_nan=True)
    for k, point in enumerate(_few_points(box), 1):
        is_changed = np.zeros(size, bool)
        with _quietly():
            first = unmasked(_flat_values(model, data.x, point, size))
            for x in (*ends, filled(data.x, k / (FEW_TRIALS + 1))):
                with _quietly():
                    is_changed |= ~is_same(first, unmasked(_flat_values(model, x, point, size)))
            if (is_changed := is_changed & ~(data.gaps | reads)).any():
                again = unmasked(_flat_values(model, data.x, point, size))
                reads |= is_changed & is_same(first, again).all()  # Random noise does not count.
    if (reads | data.gaps).all():
        raise ValueError("the value of f at every point depends on a gap in xdata; fill it, or drop its row")
    if reads.any() and not data.omits:
        raise ValueError(
            f"the value of f at point {reads.argmax()} depends on a gap in xdata; fill the gap, or "
            'pass nan_policy="omit" to leave such points out'
        )
    return reads


def check_finite_somewhere(model: Model, data: Data, box: Box) -> None:
    """After a run without a fit, raise if some points, but not all, never have a finite value."""
    is_bad, _, n_tried = _always(lambda values: ~np.isfinite(values), model, data, box)
    if not is_bad.any() or (is_bad | data.gaps).all():
        return
    first, x = int(is_bad.argmax()), numbers_in(data.x)
    place = first if data.uncut is None else data.uncut[1][first]
    where = f", where xdata is {x.flat[first]:g}" if x is not None and x.shape == data.y.shape else ""
    others = f" The same holds for {is_bad.sum() - 1:,} more." * bool(is_bad.sum() > 1)
    raise ValueError(
        f"f is not finite at point {place}{where}, for all {n_tried} sets of parameters that were tried."
        f"{others} Give f its limit there, or drop such points"
    )


def after_trials(model: Model, xdata: Any, ydata: Any, data: Data, box: Box) -> tuple[Model, Data]:
    """The model as it must be called, and the data with any gaps that only the model shows."""
    is_array = isinstance(data.x, np.ndarray)
    model = model._replace(writes=not is_array and _writes(model, data.x, box))
    if axes_of(ydata):
        _check_labels(model, xdata, ydata, data, box)
    if model.is_vectorized and _needs_single_calls(model, data, box):
        model = model._replace(is_vectorized=False)
    if data.uncut is not None:
        _check_cut(model, data, box)
    numbers = data.x if is_array else numbers_in(data.x)
    if numbers is None or np.isnan(numbers).any():
        data = data._replace(gaps=data.gaps | _blank_points(model, data, box))
        data = data._replace(gaps=data.gaps | _points_that_read_gaps(model, data, box))
    return model, data
