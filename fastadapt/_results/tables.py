"""Columns of values as text, Markdown, HTML or CSV."""

import csv
import html
import io
import types
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

from .._checks import PathName, as_path
from .files import atomic

Columns = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def counted(count: int, one: str, many: str = "") -> str:
    """A number with its noun. Without `many`, the plural ends in s."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def from_rows(rows: Sequence[Mapping[str, object]]) -> Columns:
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}


def _rows(columns: Columns) -> Iterator[tuple[object, ...]]:
    return zip(*(c.tolist() if hasattr(c, "tolist") else c for c in columns.values()), strict=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.6g}"
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))


def _cells(columns: Columns) -> list[list[str]]:
    return [list(map(_cell, columns)), *([_cell(value) for value in row] for row in _rows(columns))]


def as_text(columns: Columns) -> str:
    cells = _cells(columns)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligns = [str.ljust if len(c) and isinstance(c[0], str) else str.rjust for c in columns.values()]
    lines = (zip(aligns, row, widths, strict=True) for row in cells)
    return "\n".join("  ".join(align(cell, width) for align, cell, width in line).rstrip() for line in lines)


def as_markdown(columns: Columns) -> str:
    head, *body = _cells(columns)
    rows = (head, ["---"] * len(head), *body)
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows)


def as_html(columns: Columns) -> str:
    def line(tag: str, row: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    head, *body = _cells(columns)
    lines = "".join(line("td", row) for row in body)
    return f"<table><thead>{line('th', head)}</thead><tbody>{lines}</tbody></table>"


def _inert(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(value, str):
        return value
    is_formula = value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    return "'" + value if is_formula else value


def write_csv(target: PathName | TextIO, columns: Columns) -> None:
    """Write to a path, atomically, or to an open text file. Floats keep all their digits."""
    if not hasattr(target, "write"):
        with atomic(as_path("path", target)) as file:
            text = io.TextIOWrapper(file, "utf-8", newline="")
            write_csv(text, columns)
            text.detach()
        return
    # The writer quotes only the characters of its own line ending. So it writes CR LF, which becomes LF here.
    lines = types.SimpleNamespace(write=lambda line: target.write(line.removesuffix("\r\n") + "\n"))
    writer = csv.writer(lines, lineterminator="\r\n")
    writer.writerow(map(_inert, columns))
    writer.writerows(map(_inert, row) for row in _rows(columns))
