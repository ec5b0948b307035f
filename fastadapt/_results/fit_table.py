"""The table of the best fits, with each value beside its error."""

import math
from collections.abc import Iterator

import numpy as np

from . import tables
from .facts import Facts

_MOST_DIGITS, _PLAIN_DIGITS = 12, 7  # A value has at most so many digits, with an error and without one.
_MOST_VARIABLES = 30  # With a line for each, this many variables fill a screen.


def with_error(value: float, error: float) -> str:
    """Write the error with two digits, and the value to the same decimal place."""
    if not 0 < error < math.inf:
        return f"{value:.{_PLAIN_DIGITS}g} ± {'?' if math.isnan(error) else f'{error:g}'}"
    lead, last = math.floor(math.log10(max(abs(value), error))), math.floor(math.log10(error)) - 1
    if lead - last >= _MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS}g} ± {error:.1e}"
    if -4 <= lead < 7 and last > -8:
        return f"{value:z.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
    return f"{value:.{max(math.floor(math.log10(abs(value) or error)) - last, 0)}e} ± {error:.1e}"


def _cells(result: Facts, row: int) -> list[str]:
    """The text for each variable of one fit."""
    x, (low, high) = result.xl[row], result.bounds.T
    is_on_bound = result.on_boundary[row] & (np.minimum(x - low, high - x) <= 1e-6 * (high - low))
    marks = np.where(
        low == high, "fixed", np.where(is_on_bound, "bound", "held" * int(result.active[row].any()))
    )
    return [
        f"{value:.{_PLAIN_DIGITS}g} ({mark})" if mark and not error else with_error(value, error)
        for value, error, mark in zip(x.tolist(), result.stderr[row].tolist(), marks, strict=True)
    ]


def with_errors(result: Facts, plain: tables.Columns, n_rows: int) -> tables.Columns:
    """Give each variable a column with errors. `plain` is the usual table: `n_rows` rows, then candidates."""
    candidates = result.candidates[: len(plain["fun"]) - n_rows]
    cells = [_cells(result, row) for row in range(n_rows)]
    cells += [[f"{value:.{_PLAIN_DIGITS}g}" for value in x] for x in candidates]
    labels = [f"row {row}" for row in range(n_rows)] + [""] * len(candidates)
    variables = zip(result.names[:_MOST_VARIABLES], zip(*cells, strict=True), strict=False)
    return {"": labels, "fun": plain["fun"], "hits": plain["hits"]} | dict(variables)


def fits_across(table: tables.Columns, width: int) -> int | None:
    """How many fits go side by side in `width` characters; None if the table need not be turned."""
    if max(map(len, tables.as_text(table).splitlines())) <= width:
        return None
    widest = max(len(str(cell)) for column in table.values() for cell in column)
    return max((width - max(map(len, table))) // (widest + 2), 1)


def on_its_side(table: tables.Columns, across: int) -> Iterator[tables.Columns]:
    """Turn the table, so that each fit is a column. Each part has at most `across` of them."""
    (_, labels), *rest = table.items()
    for first in range(0, len(labels), across):
        places = range(first, min(first + across, len(labels)))
        # Spaces make the headings of candidates differ, as the keys of a dict must.
        columns = {
            labels[k] or "candidate" + " " * (k - first): [str(c[k]).strip() for _, c in rest] for k in places
        }
        yield {"": [name for name, _ in rest]} | columns
