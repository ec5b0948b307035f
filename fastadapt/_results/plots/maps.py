"""The objective over one or two variables, with the minima marked. Without an objective, the minima alone."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm

from ..._arrays import Array
from ..._kinds import ProblemKind
from ..._objective.values import values_at
from ..._runtime.engine import descend_from
from ..display import nouns
from ..facts import Facts
from ..tables import counted
from .panels import UNCHECKED, as_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A grid is sized to take 3 s, and by default is left out if it must take over 20.
_SECONDS, _MOST_SECONDS = 3.0, 20.0
# A grid of 20 points a side still shows a shape. The finest grid and the finest curve match the pixels.
_FEWEST_POINTS, _MOST_POINTS, _MOST_ON_CURVE = 400, 400**2, 4000
_LEVELS = 24  # The eye tells no more shades of contours apart.
_DARK = "#202020"
_STAR: dict[str, Any] = {"s": 150, "marker": "*", "color": "crimson", "edgecolors": "white"}


def is_too_dear(result: Facts) -> bool:
    """Whether even the coarsest grid takes too long to be drawn by default."""
    return result.nfev > 0 and _FEWEST_POINTS * result.elapsed / result.nfev > _MOST_SECONDS


def _grid(result: Facts, calls: int, most: int) -> tuple[Array, list[Array]]:
    """The points of a grid in the unit cube, and the user's coordinates of them in the grid's shape.

    A point is expected to take as long as each of the run's `calls` did.
    """
    box, seconds_each = result._box, result.elapsed / max(calls, 1)
    side = int(np.clip(_SECONDS / max(seconds_each, 1e-12), _FEWEST_POINTS, most) ** (1 / box.dim))
    unit = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * box.dim), axis=-1).reshape(-1, box.dim)
    unit = box.unit_of_shares(np.minimum(unit, 1 - 1e-9 * box.is_periodic))
    return unit, [column.reshape((side,) * box.dim) for column in box.from_unit(unit).T[box.axes]]


def _values(model: ProblemKind, unit: Array) -> Array:
    return model.objective.in_own_units(values_at(model.objective, unit))


def _mark(result: Facts, ax: "Axes", xs: Array, ys: Array, **style: Any) -> Any:
    size = float(np.clip(4000 / max(len(xs), 1), 1, 30))
    dots = ax.scatter(xs, ys, s=size, linewidths=0.6 if size > 4 else 0, zorder=3, clip_on=False, **style)
    has_star = int(result._kind.ranks_by_value)
    ax.scatter(xs[:has_star], ys[:has_star], **_STAR, zorder=4, clip_on=False)
    box, star = result._box, "; the star is the lowest" if has_star and len(xs) > 1 else ""
    ax.set_title(counted(len(xs), *nouns(result)) + star)
    for letter, axis, is_log in zip("xy", box.axes, box.is_log, strict=False):
        ax.set(**{f"{letter}scale": "log"} if is_log else {})
        ax.set(**{f"{letter}label": as_label(result.names[axis]), f"{letter}lim": result.bounds[axis]})
    _shade_unresolved(result, ax)
    if len(result.candidates):
        places = [*result.candidates.T[box.axes], result.candidate_values][:2]
        ax.plot(*places, **UNCHECKED, linestyle="none", marker="x", zorder=4, clip_on=False)
        ax.legend(loc="upper right")
    return dots


def _shade_unresolved(result: Facts, ax: "Axes") -> None:
    """Shade the unresolved boxes. Each also gets a ring, as it may be too small to see."""
    if np.array_equal(result.unresolved, result.bounds[None]):
        return
    style: dict[str, Any] = {"color": "darkorange", "zorder": 2.5, "gid": "unresolved"}
    for sides in result.unresolved[:, result._box.axes]:
        if len(sides) == 1:
            ax.axvspan(*sides[0], alpha=0.35, **style)
        else:
            ax.fill_between(sides[0], *sides[1], alpha=0.35, **style)
            ax.plot(*sides.mean(axis=1), marker="o", markersize=13, fillstyle="none", **style)


def curve(result: Facts, model: ProblemKind | None, ax: "Axes") -> None:
    box = result._box
    if model is not None:
        unit, (xs,) = _grid(result, result.nfev, _MOST_ON_CURVE)
        ax.plot(xs, np.ma.masked_invalid(_values(model, unit)))
    _mark(result, ax, result.xl[:, box.axes[0]], result.funl, color=_DARK)
    ax.set_ylabel("value")


def contours(result: Facts, model: ProblemKind | None, ax: "Axes") -> None:
    box = result._box
    if model is None:
        ax.figure.colorbar(_mark(result, ax, *result.xl.T[box.axes], c=result.funl), ax=ax, label="value")
        return
    unit, (xs, ys) = _grid(result, result.nfev, _MOST_POINTS)
    values = np.ma.masked_invalid(_values(model, unit).reshape(xs.shape))
    # Levels of equal area show the shallow basins too.
    defined = values.compressed()
    levels = np.unique(np.quantile(defined, np.linspace(0, 1, _LEVELS + 1))) if len(defined) else defined
    if len(levels) > 1:
        filled = ax.contourf(xs, ys, values, levels, norm=BoundaryNorm(levels, 256))
        ax.figure.colorbar(filled, ax=ax, label="value", format="%.3g")
    if model.constraints is not None:
        unit, (xs, ys) = _grid(result, result.nfev, _MOST_POINTS // 4)
        is_feasible = model.constraints.is_feasible(unit, 1 / len(xs)).reshape(xs.shape)
        ax.contourf(xs, ys, is_feasible, [-1, 0.5], colors="white", alpha=0.7).set_gid("infeasible")
    _mark(result, ax, *result.xl.T[box.axes], color="white", edgecolors=_DARK)


def basins(result: Facts, model: ProblemKind, ax: "Axes") -> None:
    """Each pixel has the colour of the minimum that a search from there reaches; white if it reaches none."""
    box = result._box
    unit, (xs, ys) = _grid(result, result.nlocal, _MOST_POINTS)
    rows = descend_from(model, box.from_unit(unit))[1].reshape(xs.shape)
    draws = np.random.default_rng(0).random((rows.max() + 2, 2))
    palette = 1 - (1 - colormaps["hsv"](draws[:, 0])[:, :3] * 0.85) * (0.3 + 0.6 * draws[:, 1:])
    palette[-1] = 1.0
    ax.pcolormesh(xs, ys, palette[rows], shading="nearest", rasterized=True)
    _mark(result, ax, *result.xl.T[box.axes], color=_DARK)
    ax.set_title(f"The basins of {counted(len(result.xl), *nouns(result))}")
