"""A result in words and as a short table."""

import html
import math
import textwrap
from typing import Any

import numpy as np

from . import tables
from .facts import Facts

SHOWN = 5  # minima in a summary
_SHOWN_IN_NOTEBOOK = 10
_WIDTH = 100
_SHOWN_VARIABLES = 10


def counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def percent(share: float) -> str:
    """Two digits, rounded up, since the shares shown are upper bounds."""
    if share <= 0:
        return "0%"
    unit = 10.0 ** (math.floor(math.log10(100 * share)) - 1)
    return np.format_float_positional(math.ceil(100 * share / unit - 1e-9) * unit, 9, trim="-") + "%"


def columns(result: Facts) -> tables.Columns:
    """One row for each minimum."""
    coordinates = {f"x{i}": column for i, column in enumerate(result.xl.T)}
    facts = {name: getattr(result, name) for name in ("hits", "on_boundary", "isolated", "found_at")}
    return coordinates | {"fun": result.funl} | facts


def _headline(result: Facts) -> str:
    found = counted(len(result.xl), "minimum", "minima")
    kinds = {"on the boundary": result.on_boundary.sum(), "standing for a flat set": (~result.isolated).sum()}
    details = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
    return f"{found} in {counted(len(result.bounds), 'variable', 'variables')}" + (
        f" ({details})" if details else ""
    )


def _remarks(result: Facts) -> list[str]:
    if result.unexplored >= 1:
        completeness = "Too few searches have been made to bound the unexplored share of the box."
    else:
        completeness = (
            f"Unexplored: with 95% confidence, at most {percent(result.unexplored)} of the box "
            "leads to a minimum that is not listed."
        )
    if not math.isnan(result.remaining):
        completeness += f" An estimated {result.remaining:,.0f} or more minima remain."
    gradient = {"user": "supplied", "ad": "automatic differentiation"}.get(result.gradient)
    cost = (
        f"Cost: {counted(result.nfev, 'evaluation', 'evaluations')}, "
        f"{counted(result.njev, 'gradient', 'gradients')}, "
        f"{counted(result.nlocal, 'search', 'searches')}, {result.elapsed:.3g} s. Seed: {result.seed}."
    )
    remarks = [
        completeness,
        cost,
        f"Gradient: {gradient or 'finite differences, as ' + result.gradient_reason}.",
    ]
    if result.n_nonfinite:
        remarks.append(f"Not finite: {counted(result.n_nonfinite, 'value', 'values')}.")
    if result.n_unconverged:
        remarks.append(
            f"Not converged, and so left out: {counted(result.n_unconverged, 'search', 'searches')}."
        )
    return [*remarks, result.message]


def _best(result: Facts, count: int) -> tables.Columns:
    def point(x: Any) -> str:
        width = np.ptp(result.bounds, axis=1)
        x = np.where(np.abs(x) < 1e-9 * width, 0.0, x)  # below the accuracy of any search
        digits = 7 if len(x) <= 5 else 4
        shown = [f"{entry:.{digits}g}" for entry in x[:_SHOWN_VARIABLES]]
        return "[" + ", ".join(shown + ["..."] * (len(x) > _SHOWN_VARIABLES)) + "]"

    values = [f"{value: .8g}" for value in result.funl[:count]]
    return {"fun": values, "hits": result.hits[:count], "x": [point(x) for x in result.xl[:count]]}


def _rest(result: Facts, count: int) -> list[str]:
    return [f"... and {len(result.xl) - count:,} more"] if len(result.xl) > count else []


def as_text(result: Facts, count: int = SHOWN) -> str:
    table = [tables.as_text(_best(result, count)), *_rest(result, count)] if len(result.xl) else []
    remarks = (textwrap.fill(remark, _WIDTH) for remark in _remarks(result))
    return "\n".join([_headline(result), *(textwrap.indent(part, "  ") for part in table), *remarks])


def as_html(result: Facts) -> str:
    table = tables.as_html(_best(result, _SHOWN_IN_NOTEBOOK)) if len(result.xl) else ""
    remarks = "<br>".join(map(html.escape, _rest(result, _SHOWN_IN_NOTEBOOK) + _remarks(result)))
    return f"<div><p><strong>{html.escape(_headline(result))}</strong></p>{table}<p>{remarks}</p></div>"
