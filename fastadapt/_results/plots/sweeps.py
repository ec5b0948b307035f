"""A sweep's comparison: what each method found and what it spent, problem by problem."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .panels import as_label, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^v<>P"


def _draw(ax: "Axes", groups: dict[Any, dict[str, list[Any]]], problems: list[str], figure: Any) -> None:
    """Mark the mean of `figure` over the seeds, on a line from its least value to its greatest."""
    for k, (label, by_problem) in enumerate(groups.items()):
        samples = [np.array([figure(row) for row in rows], float) for rows in by_problem.values()]
        offset = 0.7 * ((k + 0.5) / len(groups) - 0.5)
        places = np.array([problems.index(name) for name in by_problem]) + offset
        ax.hlines(places, [s.min() for s in samples], [s.max() for s in samples], color=f"C{k}", linewidth=1)
        ax.plot(
            [s.mean() for s in samples], places, _MARKERS[k % 8], color=f"C{k}", markersize=4, label=label
        )
    for place in range(0, len(problems), 2):
        ax.axhspan(place - 0.5, place + 0.5, color="0.95", zorder=0)
    ax.set_yticks(range(len(problems)), list(map(as_label, problems)))
    ax.set_ylim(max(len(problems), 1) - 0.5, -0.5)


def plot_sweep(rows: list[dict[str, Any]], target: object) -> Any:
    groups: dict[Any, dict[str, list[Any]]] = {}
    most: dict[str, int] = {}
    for row in rows:
        if not row["error"]:
            by_problem = groups.setdefault(f"{row['method']}, {row['stop']}", {})
            by_problem.setdefault(row["problem"], []).append(row)
            most[row["problem"]] = max(most.get(row["problem"], 1), row["n_minima"] or row["found"])
    height = 1.6 + len(most) * (0.25 + 0.06 * len(groups))
    *left, right = panels(target, 2, (10, height), sharey=True)
    _draw(right, groups, list(most), lambda row: row["nfev"] + row["njev"])
    right.set(xscale="log", xlabel="values and gradients computed")
    for ax in left:
        _draw(ax, groups, list(most), lambda row: 100 * row["found"] / most[row["problem"]])
        ax.set_xlabel("minima found, % of the true count or else of the most found")
        ax.ticklabel_format(axis="x", useOffset=False)
    if groups:
        right.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return right.figure if left else right
