"""What the summary says of fits: the basis of their errors, what the data leave open, and the rivals."""

import numpy as np

from .._arrays import Indices, Mask
from .facts import Facts
from .rivals import CONFIDENCE, is_drained, is_rejected, rivals_of
from .tables import counted

_MOST_LISTED = 8  # A sentence names at most this many rows or variables.


def _listed(words: list[str]) -> str:
    rest = len(words) - _MOST_LISTED
    *first, last = words if rest <= 1 else [*words[:_MOST_LISTED], f"{rest:,} more"]
    return f"{', '.join(first)} and {last}" if first else last


def _rows(rows: Indices) -> str:
    is_range = len(rows) > 2 and rows[-1] - rows[0] == len(rows) - 1
    listed = f"{rows[0]} to {rows[-1]}" if is_range else _listed(list(map(str, rows)))
    return f"row{'s' * (len(rows) > 1)} {listed}"


def _names(result: Facts, chosen: Mask) -> str:
    return _listed([name for name, is_chosen in zip(result.names, chosen, strict=True) if is_chosen])


def _basis(result: Facts) -> str:
    """The sentence that says what the errors rest on."""
    facts, loss = result._statistics, result._setup.get("loss")
    freedom, residuals = facts["freedom"], counted(facts["residuals"], "residual")
    if not (freedom or facts["absolute_sigma"]):
        return f"Errors: infinite, as there is no degree of freedom to measure the scatter of {residuals}."
    source = "by sigma as given, for" if facts["absolute_sigma"] else "by the scatter of"
    words = f"Errors: one standard deviation, {source} {residuals} with "
    words += f"{counted(freedom, 'degree')} of freedom."
    if loss:
        return f"{words} Loss: {loss[0]}, with f_scale {loss[1]:g}."
    return words + " But fun is far above that number, so the model or sigma is wrong." * is_rejected(result)


def _open_questions(result: Facts, shown: int) -> list[str]:
    stderr, words = result.stderr, []
    has_scale = bool(result._statistics["freedom"] or result._statistics["absolute_sigma"])
    is_free = np.isinf(stderr[:shown]) & has_scale
    for pattern in dict.fromkeys(map(tuple, is_free[is_free.any(axis=1)])):
        rows = np.flatnonzero((is_free == pattern).all(axis=1))
        words.append(f"The data do not fix {_names(result, np.array(pattern))} in {_rows(rows)}.")
    is_loose = np.isfinite(stderr[0]) & (stderr[0] > np.ptp(result.bounds, axis=1))
    if is_loose.any():
        words.append(f"The data hardly fix {_names(result, is_loose)} in row 0: the error exceeds the range.")
    if len(unknown := np.flatnonzero(np.isnan(stderr).any(axis=1))):
        words.append(
            f"No errors for {_rows(unknown)}: the run stopped too soon to measure them, or there is no slope."
        )
    return words


def _rivals(result: Facts) -> list[str]:
    if (rivals := rivals_of(result)) is None:
        return []
    if len(values := result.candidate_values) and result.fun > rivals.ceiling_over(values[0]):
        return [f"Row 0 is not the best fit: an unchecked candidate is clearly better, at {values[0]:.6g}."]
    ceiling, window = rivals.ceiling_over(result.fun), result._setup["within"]
    rough = "approximate " * bool(result._setup.get("loss"))
    test = f"{rough}{rivals.test} at {CONFIDENCE:.0%}: fun up to {ceiling:.6g}"
    rows, equals = np.flatnonzero(rivals.is_rival)[1:], np.flatnonzero(rivals.is_equal)[1:]
    unchecked = int(((values <= ceiling) & ~is_drained(result, values)).sum())
    which, draining, words = [_rows(rows)] if len(rows) else [], np.flatnonzero(rivals.is_draining), []
    which += [counted(unchecked, "unchecked candidate")] * (unchecked > 0)
    if which:
        words.append(f"Rivals: the data cannot tell {' and '.join(which)} from row 0 ({test}).")
        if len(equals):
            words[-1] += f" {_rows(equals).capitalize()} fit{'s' * (len(equals) == 1)} exactly as well."
    elif len(result.xl) + len(values) > 1:
        but = f" but {_rows(draining)}" if len(draining) else ""
        words.append(f"Rivals: none; the data reject every other fit listed{but} ({test}).")
    if len(draining):
        each = "is a flat set that drains" if len(draining) == 1 else "are flat sets that drain"
        words.append(f"{_rows(draining).capitalize()} {each} into a better fit, and no second answer.")
    if window is not None and result.fun + window < ceiling:
        words.append(f"within={window:g} may hide rivals ({test}); raise it to {ceiling - result.fun:.3g}.")
    return words


def remarks(result: Facts, shown: int) -> list[str]:
    """The sentences that follow a table of `shown` fits."""
    if not result._statistics or not len(result.xl):
        return []
    basis = [_basis(result)] if result._statistics["freedom"] >= 0 else []
    return [*basis, *_open_questions(result, max(shown, 1)), *_rivals(result)]
