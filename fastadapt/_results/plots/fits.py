"""The data of a fit, the curves of the best fit and its rivals, and the residuals below them."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arrays import Array
from ..._fitting.containers import Numbers, numbers_in
from ..._fitting.curve import Curve
from ..._kinds import Fits
from ..._objective.values import vectors_at
from ..facts import Facts
from ..rivals import rivals_of
from .panels import UNCHECKED, as_label, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to 5 distinct curves are drawn, and are sought among the best 50 rivals.
_MOST_CURVES, _MOST_TRIED = 5, 50
_SMOOTH = 600  # A curve has this many points, about one for each pixel.
_MOST_BARS, _MOST_MARKERS = 300, 5000  # More error bars or full-sized markers would hide one another.
_SAME = 1e-5  # Curves that differ by less than this share of their size are drawn once.
_LOG_SPAN = 100  # Data that span this factor, and crowd at the low end, get a logarithmic axis.
_DARK = "#404040"


def _parts(values: Numbers) -> list[Array]:
    return [values.real, values.imag] if values.dtype.kind == "c" else [values]


def _at_data(curve: Curve, x: Array) -> Numbers:
    values = np.broadcast_to(np.ravel(curve.model(curve.x, x)), curve.size)
    return values if curve.kept is None else values[curve.kept]


def _values_on(curve: Curve, x: Array, grid: Array, places: Array) -> Numbers | None:
    """The model on a sorted grid that includes `places`; None if it fails there, or gives other values."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        values = np.broadcast_to(np.ravel(curve.model(grid, x)), len(grid))
        gap = np.abs(values[np.searchsorted(grid, places)] - _at_data(curve, x)).max()
        if gap <= 100 * _SAME * np.abs(curve.y - curve.y.mean()).max():
            return values
    return None


def _abscissa(curve: Curve, x: Array | None) -> tuple[Array, bool]:
    """The horizontal place of each point, and whether that is the model's own variable.

    Otherwise the points are counted, as where several sets of data follow one another.
    """
    kept = slice(None) if curve.kept is None else curve.kept
    if (own := numbers_in(curve.x)) is not None and own.shape == (curve.size,) and own.dtype == float:
        places, steps = own[kept], np.diff(own[kept])
        is_sorted = (steps >= 0).all() or (steps <= 0).all()
        if is_sorted or x is None or _values_on(curve, x, np.unique(places), places) is not None:
            return places, True
    return np.arange(curve.size, dtype=float)[kept], False


def _choose_scale(ax: "Axes", places: Array) -> None:
    """Use a logarithmic axis if the data call for one. A zero among them gets a short linear stretch."""
    if places.min() >= 0 and len(positive := places[places > 0]):
        low, middle, high = np.quantile(positive, [0, 0.5, 1])
        if _LOG_SPAN * low <= high and middle < 0.1 * high:
            ax.set_xscale("log") if places.min() else ax.set_xscale("symlog", linthresh=low)


def _finer(ax: "Axes", places: Array) -> Array:
    """These places, and further ones that lie evenly along the axis."""
    scale = ax.xaxis.get_transform()
    low, high = scale.transform([places.min(), places.max()])
    even = scale.inverted().transform(np.linspace(low, high, _SMOOTH))
    return np.union1d(places, even[1:-1])


def _chosen(result: Facts) -> Iterator[tuple[Array, dict[str, Any]]]:
    """The fits to draw, best first, with their styles."""
    rivals = rivals_of(result)
    rows = np.flatnonzero(rivals.is_rival) if rivals else np.arange(len(result.xl))[:1]
    for row in rows[:_MOST_TRIED]:
        yield result.xl[row], {"label": f"row {row}: fun = {result.funl[row]:.5g}"}
    if len(result.candidates) and not result.candidate_values[0] >= result.fun:
        yield result.candidates[0], UNCHECKED


def _dots(ax: "Axes", places: Array, values: Numbers, sigma: Numbers | None = None, **style: Any) -> None:
    """Draw values as dots, and their imaginary parts as open squares."""
    size, parts = 3.5 if len(places) <= _MOST_MARKERS else 0.5, _parts(values)
    for k, part in enumerate(parts):
        own: dict[str, Any] = style | ({"marker": "s", "markerfacecolor": "none"} if k else {"marker": "o"})
        if "label" in style and len(parts) > 1:
            own["label"] += (", real part", ", imaginary part")[k]
        ax.plot(places, part, linestyle="none", markersize=size, rasterized=size < 1, **own)
        if sigma is not None and len(places) <= _MOST_BARS:
            bars = np.nan_to_num(_parts(sigma)[k * (sigma.dtype.kind == "c")], posinf=0.0)
            ax.vlines(places, part - bars, part + bars, style["color"], linewidths=0.7, zorder=1)


def _in_sigmas(curve: Curve, misses: Numbers) -> Numbers:
    if curve.sigma is None or curve.sigma.dtype.kind != "c":
        return misses if curve.sigma is None else misses / curve.sigma
    return misses.real / curve.sigma.real + 1j * misses.imag / curve.sigma.imag


def _curves(result: Facts, curve: Curve, top: "Axes", bottom: "Axes | None") -> None:
    chosen, drawn = list(_chosen(result)), list[Numbers]()
    places, is_own = _abscissa(curve, chosen[0][0] if chosen else None)
    if is_own:
        _choose_scale(top, places)
    _dots(top, places, curve.y, curve.sigma, color=_DARK, label="data")
    for x, style in chosen:
        grid = _finer(top, places) if is_own and len(places) < _SMOOTH else places
        values, between = _at_data(curve, x), None if grid is places else _values_on(curve, x, grid, places)
        grid, fine = (places, values) if between is None else (grid, between)
        is_drawn = (
            np.abs(fine - other).max() <= _SAME * np.abs(fine).max()
            for other in drawn
            if len(other) == len(fine)
        )
        if any(is_drawn) or (len(drawn) >= _MOST_CURVES and style is not UNCHECKED):
            continue
        order, colour = np.argsort(grid, kind="stable"), style.get("color", f"C{len(drawn)}")
        rank = {"color": colour, "zorder": 3 if not drawn else 2.5, "alpha": 0.7 if drawn else 1.0}
        width = 1 if drawn else 1.8
        for k, part in enumerate(_parts(fine)):
            label = "_" * k + style["label"]  # A legend leaves out a label that starts with an underscore.
            top.plot(grid[order], part[order], "--" if k else "-", linewidth=width, label=label, **rank)
        if bottom is not None:
            _dots(bottom, places, _in_sigmas(curve, curve.y - values), **rank)
        drawn.append(fine)
    top.legend(loc="best" if len(places) <= _MOST_MARKERS else "upper right", fontsize="small")
    top.set_ylabel(as_label(curve.labels[1]))
    top.set_title("The best fit, and those that the data cannot tell from it" if len(drawn) > 1 else "")
    (bottom or top).set_xlabel(as_label(curve.labels[0]) if is_own else "point")
    if bottom is not None:
        bottom.axhline(0, color=_DARK, linewidth=0.7)
        bottom.set_ylabel("data - fit" if curve.sigma is None else "(data - fit) / sigma")


def _residuals(result: Facts, model: Fits, ax: "Axes") -> None:
    objective = model.objective.without_loss()
    for k, (x, style) in zip(range(_MOST_CURVES), _chosen(result), strict=False):
        (values,) = vectors_at(objective, model.box.to_unit(x[None])) / objective.gain
        own = {"color": f"C{k}", "zorder": 3 - 0.1 * k} | style
        _dots(ax, np.arange(len(values), dtype=float), values, None, **own)
        ax.legend(fontsize="small")
    ax.axhline(0, color=_DARK, linewidth=0.7)
    ax.set(xlabel="entry", ylabel="residual")


def plot_fits(result: Facts, model: Fits, target: object) -> Any:
    """Draw the curves above their residuals. One given Axes gets the curves; `least_squares` has none."""
    if model.curve is None:
        (ax,) = panels(target, 1, (7, 4))
        _residuals(result, model, ax)
        return ax
    top, *bottom = panels(target, 2, (7, 5.5), is_stacked=True, sharex=True, height_ratios=(3, 1))
    with np.errstate(all="ignore"):
        _curves(result, model.curve, top, bottom[0] if bottom else None)
    return top.figure if bottom else top
