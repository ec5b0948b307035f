"""A result in words and as a short table."""

import html
import math
import textwrap

import numpy as np

from .._arrays import Array
from .._kinds import Minima
from .._objective.box import default_names
from . import fit_table, fit_words, tables
from .facts import Facts
from .tables import counted

# A summary must fit on one screen. It shows this many rows in a terminal and in a notebook, and is wrapped
# at this width. Of a point it shows this many variables.
SHOWN, _SHOWN_IN_NOTEBOOK, _WIDTH, _SHOWN_VARIABLES = 5, 10, 100, 10
_LEAST_CANDIDATES, _SHOWN_SYMMETRIES, _INDENT = 3, 3, "  "


def percent(share: float) -> str:
    """A percentage with two digits. It is rounded up, since the shares shown are upper bounds."""
    if share <= 0:
        return "0%"
    unit = 10.0 ** (math.floor(math.log10(100 * share)) - 1)
    return np.format_float_positional(math.ceil(100 * share / unit - 1e-9) * unit, 9, trim="-") + "%"


def columns(result: Facts, with_candidates: bool = False) -> tables.Columns:
    """The table for a CSV file or a data frame, with a line for each row and perhaps each candidate."""
    coordinates = dict(zip(result.names, result.xl.T, strict=True))
    facts = {name: getattr(result, name) for name in ("hits", "on_boundary", "isolated", "found_at")}
    table = coordinates | {"fun": result.funl} | facts
    for name, errors in zip(result.names, () if result.stderr is None else result.stderr.T, strict=False):
        title = f"{name}_stderr"
        while title in table:  # A variable may have that name itself.
            title += "_"
        table[title] = errors
    if not with_candidates:
        return table
    if "checked" in table:
        raise ValueError("a variable is named checked, which is the column that marks candidates; rename it")
    points, (low, high) = result.candidates, result.bounds.T
    is_bounded = (low < high) & (np.array(result._setup["kinds"]) != "periodic")
    more = dict(zip(result.names, points.T, strict=True)) | {"fun": result.candidate_values}
    more["on_boundary"] = (((points == low) | (points == high)) & is_bounded).any(axis=1)
    more |= {name: np.full(len(points), math.nan) for name in table.keys() - more.keys() - facts.keys()}
    table["checked"] = np.ones(len(result.xl), bool)
    return {
        name: np.concatenate([column, more.get(name, np.zeros(len(points), column.dtype))])
        for name, column in table.items()
    }


def nouns(result: Facts) -> tuple[str, str]:
    """What a row is called, in the singular and the plural."""
    return result._kind.nouns


def _proof(result: Facts) -> list[str]:
    """The sentence that says what is proved, if anything is."""
    (one, many), boxes, setup = nouns(result), result.unresolved, result._setup
    scope = "" if setup["within"] is None else f" within {setup['within']:g} of the lowest"
    if result.proven:
        kinds = " Those with one value and key count once." if setup["key"] else ""
        return [
            f"Proven: these are all the {many}{scope} in the box.{kinds}"
            if len(result.xl)
            else f"Proven: the box holds no {one}."
        ]
    if not len(boxes) or np.array_equal(boxes, result.bounds[None]):
        return []
    widest = np.ptp(boxes, axis=2).max()
    where = (
        f"one box of width {widest:.1g}"
        if len(boxes) == 1
        else f"{len(boxes):,} boxes of width up to {widest:.1g}"
    )
    # A row may lie just outside its unresolved box, as the box can be smaller than the row's error.
    room = 1e-4 * np.ptp(result.bounds, axis=1)
    inside = np.flatnonzero(
        ((boxes[0, :, 0] - room <= result.xl) & (result.xl <= boxes[0, :, 1] + room)).all(axis=1)
    )
    around = f" around row {inside[0]}" if len(boxes) == len(inside) == 1 else ""
    other = "other " * (len(result.xl) > 0)
    return [f"Proved: there is no {other}{one}{scope} outside {where}{around}; see unresolved."]


def _scale_hint(result: Facts) -> list[str]:
    """Suggest `Log` for a plain variable that spans many decades, if the search seems to have suffered."""
    has_trouble = result.n_unconverged or not result.isolated.all() or not len(result.xl)
    for name, kind, (low, high), column in zip(
        result.names, result._setup["kinds"], result.bounds, result.xl.T, strict=True
    ):
        # In a range of over four decades, uniform starts almost never fall in the lowest.
        is_wide = kind == "plain" and 0 < 1e4 * low < high
        if is_wide and not result.proven and (has_trouble or column.min() < 1e-2 * high):
            return [f"{name} spans {math.log10(high / low):.0f} decades; try Log({low:g}, {high:g})."]
    return []


def _headline(result: Facts) -> str:
    variables = counted(len(result.bounds), "variable")
    headline = f"{counted(len(result.xl), *nouns(result))} in {variables}"
    kinds = {
        "on a constraint": result.active.any(axis=1).sum(),
        "on the boundary": result.on_boundary.sum(),
        "standing for a flat set": (~result.isolated).sum(),
    }
    if details := ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count):
        headline += f" ({details})"
    if len(result.candidates):
        headline += f", and {counted(len(result.candidates), 'unchecked candidate')}"
    return headline


def _noise(result: Facts) -> list[str]:
    place = f", and a row may be off by {result._blur:.1g} of the box" if result._blur else ""
    words = "Noise: some was found in the constraints. They are met to within a few times their noise"
    lines = [f"{words}{'' if result.noise else place}."] * ("constraint_noise" in result._setup)
    if not result.noise:
        return lines
    source = "jumps, as of an adaptive solver" if result._is_rough else "measured"
    size = (
        f"about {result.noise:.1g} ({source})"
        if result._setup.get("noise") is None
        else f"{result.noise:g} (given)"
    )
    what = "value" if result._kind is Minima else "entry"
    limit = (
        f"A dip that it can explain is no {nouns(result)[0]}"
        if result._kind.ranks_by_value
        else "A miss that it can explain counts as a root"
    )
    return [f"Noise: {size} in each {what}. {limit}{place}.", *lines]


def _symmetries(result: Facts) -> list[str]:
    shown, rest = result.symmetries[:_SHOWN_SYMMETRIES], len(result.symmetries) - _SHOWN_SYMMETRIES
    return [f"Symmetry used: {'; '.join(shown)}{f'; and {rest} more' * (rest > 0)}."] if shown else []


def _remarks(result: Facts) -> list[str]:
    if result.unexplored >= 1:
        completeness = "Too few searches have been made to bound the unexplored share of the box."
    else:
        completeness = (
            f"Unexplored: with 95% confidence, at most {percent(result.unexplored)} of the box "
            f"leads to a {nouns(result)[0]} that is not listed."
        )
    if not math.isnan(result.remaining):
        completeness += f" An estimated {result.remaining:,.0f} or more {nouns(result)[1]} remain."
    gradient = {"user": "supplied", "ad": "automatic differentiation"}.get(result.gradient)
    others = {"of the constraints": result.ncev, "of key": result.nkev}
    cost = (
        f"Cost: {counted(result.nfev, 'evaluation')}, "
        f"{''.join(f'{count:,} {whose}, ' for whose, count in others.items() if count)}"
        f"{counted(result.njev, 'gradient')}, "
        f"{counted(result.nlocal, 'search', 'searches')}, {result.elapsed:.3g} s. Seed: {result.seed}."
    )
    remarks = [
        *_proof(result),
        *[completeness] * (not result.proven),
        *_noise(result),
        *_symmetries(result),
        cost,
        f"Gradient: {gradient or 'finite differences, as ' + result.gradient_reason}.",
    ]
    if result.n_nonfinite:
        remarks.append(f"Not finite: {counted(result.n_nonfinite, 'value')}.")
    if result.n_unconverged:
        remarks.append(
            f"Not converged, and so left out: {counted(result.n_unconverged, 'search', 'searches')}."
        )
    return [*remarks, *_scale_hint(result), result.message]


def _best(result: Facts, count: int) -> tables.Columns:
    """The table of the lowest `count` rows, and of some candidates."""

    def listed(words: list[str]) -> str:
        return "[" + ", ".join(words[:_SHOWN_VARIABLES] + ["..."] * (len(words) > _SHOWN_VARIABLES)) + "]"

    width = np.ptp(result.bounds, axis=1)
    # In a range far from 0, such as one of dates, the leading digits are the same in every row.
    offset = np.abs(result.bounds).max(axis=1) / np.where(width > 0, width, np.inf)
    digits = np.minimum((7 if len(width) <= 5 else 4) + np.log10(np.maximum(offset, 1)).astype(int), 16)

    def point(x: Array) -> str:
        # A coordinate that is nearer to 0 than any search resolves is shown as 0.
        x = np.where((np.abs(x) < 1e-9 * width) & (result.bounds[:, 0] <= 0), 0.0, x)
        return listed([f"{entry:.{shown}g}" for entry, shown in zip(x, digits, strict=True)])

    is_named = result.names != default_names(len(result.names))
    title = listed(result.names) if is_named else "x"
    rows, candidates = result.xl[:count], result.candidates[: _n_candidates(result, count)]
    values = [*result.funl[:count], *result.candidate_values[: len(candidates)]]
    return {
        "fun": [f"{value: .8g}" for value in values],
        "hits": [*result.hits[:count].tolist(), *["unchecked"] * len(candidates)],
        title: [point(x) for x in (*rows, *candidates)],
    }


def _best_fits(result: Facts, count: int) -> tables.Columns:
    return fit_table.with_errors(result, _best(result, count), min(count, len(result.xl)))


def _text_of_fits(result: Facts, count: int) -> tuple[list[str], int]:
    """The table of the best fits, in parts that are not too wide, and the number of fits in it."""
    room = _WIDTH - len(_INDENT)
    across = fit_table.fits_across(table := _best_fits(result, count), room)
    if across is None:
        return [tables.as_text(table)], count
    if count == SHOWN:  # By default, only the fits that go side by side are shown.
        table = _best_fits(result, count := min(count, across))
    return [tables.as_text(part) for part in fit_table.on_its_side(table, across)], count


def _n_candidates(result: Facts, count: int) -> int:
    """How many candidates to show: as many as the rows leave room for, and always a few."""
    return min(len(result.candidates), max(count - len(result.xl), min(count, _LEAST_CANDIDATES)))


def _rest(result: Facts, count: int) -> list[str]:
    """The line that counts what the table leaves out, if it leaves out anything."""
    rest = {
        "more": len(result.xl) - count,
        "more unchecked": len(result.candidates) - _n_candidates(result, count),
    }
    words = [f"{number:,} {what}" for what, number in rest.items() if number > 0]
    return [f"... and {', and '.join(words)}"] if words else []


def _has_table(result: Facts) -> bool:
    return len(result.xl) + len(result.candidates) > 0


def _shows_errors(result: Facts, count: int) -> bool:
    return bool(result._statistics) and min(len(result.xl), count) > 0


def as_text(result: Facts, count: int = SHOWN) -> str:
    if _shows_errors(result, count):
        table, count = _text_of_fits(result, count)
    else:
        table = [tables.as_text(_best(result, count))] if _has_table(result) else []
    parts = (textwrap.indent(part, _INDENT) for part in (*table, *_rest(result, count)))
    remarks = (
        textwrap.fill(remark, _WIDTH) for remark in fit_words.remarks(result, count) + _remarks(result)
    )
    return "\n".join([_headline(result), *parts, *remarks])


def as_html(result: Facts) -> str:
    count = _SHOWN_IN_NOTEBOOK
    best = _best_fits if _shows_errors(result, count) else _best
    table = tables.as_html(best(result, count)) if _has_table(result) else ""
    remarks = "<br>".join(
        map(html.escape, _rest(result, count) + fit_words.remarks(result, count) + _remarks(result))
    )
    return f"<div><p><strong>{html.escape(_headline(result))}</strong></p>{table}<p>{remarks}</p></div>"
