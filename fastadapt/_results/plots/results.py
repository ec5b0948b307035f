"""Pictures of one result that need no objective, and the choice among all of them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ..._checks import check_name
from ..._kinds import Fits, ProblemKind
from ..._objective.losses import Loss
from ..._objective.objective import Function
from ..._problem import Problem
from ..display import nouns
from ..facts import Facts
from ..tables import counted
from . import maps
from .fits import plot_fits
from .panels import UNCHECKED, as_label, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("auto", "landscape", "values", "parallel", "discovery", "basins", "fit")
_MOST_LINES, _MOST_MARKERS, _MOST_LABELS = 1500, 300, 15  # More of each would hide one another.


def _values(result: Facts, ax: "Axes") -> None:
    marker = "o" if len(result.funl) <= _MOST_MARKERS else None
    values, count = np.concatenate([result.funl, result.candidate_values]), len(result.funl)
    ranks = 1 + np.argsort(np.argsort(values, kind="stable"))
    ax.plot(ranks[:count], result.funl, marker=marker, markersize=3)
    if len(values) > count:
        ax.plot(ranks[count:], result.candidate_values, **UNCHECKED, linestyle="none", marker="x")
        ax.legend(loc="upper left")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(xlabel="rank", ylabel="value", title=counted(len(result.funl), *nouns(result)))


def _parallel(result: Facts, ax: "Axes") -> None:
    box, count = result._box, len(result.xl)
    shown = np.linspace(count - 1, 0, min(count, _MOST_LINES)).astype(int)  # The lowest are drawn last.
    unit = box.shares(result.xl[shown][:, box.axes])
    segments = np.stack(np.broadcast_arrays(box.axes, unit), axis=-1)
    lines = LineCollection(
        list(segments), linewidths=1, alpha=float(np.clip(30 / max(len(shown), 1), 0.03, 0.9))
    )
    lines.set_array(result.funl[shown])
    ax.add_collection(lines)
    if count:
        ax.plot(box.axes, unit[-1], color="crimson", marker="o", markersize=4, label="lowest")
        if solids := ax.figure.colorbar(lines, ax=ax, label="value").solids:
            solids.set_alpha(1)
    for k, x in enumerate(box.shares(result.candidates[:_MOST_LABELS, box.axes])):
        (line,) = ax.plot(box.axes, x, **UNCHECKED, linestyle="--", linewidth=1)
        line.set_label("_" * k + UNCHECKED["label"])  # A legend leaves out a label that starts with _.
    if count or len(result.candidates):
        ax.legend(loc="upper right")
    ticks = box.axes[:: 1 + box.dim // (_MOST_LABELS + 1)]
    ax.set_xticks(ticks, [as_label(result.names[axis]) for axis in ticks])
    ax.set_yticks([0, 0.5, 1], ["low", "middle", "high"])
    one, many = nouns(result)
    title = f"a line for each {one}" if len(shown) == count else f"{len(shown):,} {many}, evenly by rank"
    ax.set(ylim=(-0.04, 1.04), ylabel="place between the bounds", title=title)


def _discovery(result: Facts, ax: "Axes") -> None:
    count = len(result.xl)
    ax.step([0, *np.sort(result.found_at), result.nfev], [*range(count + 1), count], where="post")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="evaluations", ylabel=f"{nouns(result)[1]} found", xlim=(0, None), ylim=(0, None))
    waiting = len(result.candidates)
    hint = f", and {waiting:,} unchecked" if waiting else "; a long level end suggests a complete list"
    ax.set_title(counted(count, *nouns(result)) + hint)


def _model_of(result: Facts, func: Function | Problem) -> ProblemKind:
    is_vectorized, loss = "vectorized" in result._setup, Loss(*result._setup.get("loss") or ())
    loss = func._loss if isinstance(func, Problem) and func._loss[:2] == loss[:2] else loss
    return result._kind.of(func, result._box.described(), vectorized=is_vectorized, loss=loss)


def plot_result(
    result: Facts, kind: str, target: object, func: Function | Problem | None, model: ProblemKind | None
) -> Any:
    """`model` is the problem that was solved, or None after loading. A `func` takes its place."""
    check_name("kind", kind, KINDS)
    dim, has_curve = result._box.dim, isinstance(model, Fits) and model.curve is not None
    if kind == "fit" or (kind == "auto" and has_curve and func is None):
        model = model if func is None else _model_of(result, func)
        if not isinstance(model, Fits):
            raise ValueError(
                'kind "fit" needs a result of curve_fit or least_squares, with its function. A file does not '
                "hold that; give the residuals as func"
            )
        return plot_fits(result, model, target)
    if kind == "auto" and dim not in (1, 2):
        *left, right = panels(target, 2, (11, 4), width_ratios=(2, 3))
        _parallel(result, right)
        for ax in left:
            _values(result, ax)
        return right.figure if left else right
    if kind == "auto" and maps.is_too_dear(result):
        model = None
    if func is not None:
        model = _model_of(result, func)
    if (kind == "landscape" and dim not in (1, 2)) or (kind == "basins" and dim != 2):
        raise ValueError(f'kind "{kind}" cannot show {counted(dim, "variable")}; use "parallel"')
    if kind == "basins" and model is None:
        raise ValueError('kind "basins" needs the objective, which a file does not hold; give it as func')
    (ax,) = panels(target, 1, (6.4, 5.2) if dim == 2 and kind in ("auto", "landscape", "basins") else (7, 4))
    if kind == "basins" and model is not None:
        maps.basins(result, model, ax)
    elif kind in ("auto", "landscape"):
        (maps.curve if dim == 1 else maps.contours)(result, model, ax)
    else:
        {"values": _values, "parallel": _parallel, "discovery": _discovery}[kind](result, ax)
    return ax
