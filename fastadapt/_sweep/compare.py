"""The paper's two tables, as measured here."""

import collections
from typing import Any

import numpy as np

from .._checks import as_path
from .._multistart.methods import METHODS
from .._multistart.stopping import RULES
from .._problem import Problem
from .._tuning.sweeps import TML_BUDGET
from ..problems._catalogue import CATALOGUE
from .outcome import Row
from .sweep import sweep

PUBLISHED_RULES = [name for name in RULES if name not in ("auto", "unexplored")]
_COUNTS = {"of": "n_minima", "FC": "nfev", "GC": "njev", "searches": "nlocal"}


def _rounded(value: float | None, digits: int | None = None) -> float | None:
    return None if value is None else round(value, digits)


def _line(row: Row) -> Row:
    line = {name: row.get(name) for name in ("problem", "method", "stop")}
    line["found"] = _rounded(row["found"], 1)
    line |= {column: _rounded(row[name]) for column, name in _COUNTS.items()}
    line["ms"] = round(1000 * row["elapsed"], 1) if "elapsed" in row else None
    return line | {"cut off": row.get("cut off")}


def measure(problems: list[Problem], method: str, stop: str, settings: dict[str, Any]) -> list[Row]:
    """Each problem's summary, with the number of runs that a limit ended."""
    if method == "tml" and "max_evals" not in settings:
        store = settings.get("store")  # A store holds runs of one budget, so these get their own.
        settings = settings | {"max_evals": TML_BUDGET, "store": store and as_path("store", store) / method}
    runs = sweep(problems, method=method, stop=stop, **settings)
    for row in runs:
        if row["error"]:
            raise ValueError(f"{row['problem']} raised {row['error']}")
    cut_off = collections.Counter(row["problem"] for row in runs if not row["success"])
    return [row | {"cut off": cut_off[row["problem"]]} for row in runs.summary()]


def references(problem: Problem, multistart: Row) -> list[Row]:
    """The rows to compare with: the paper's own, and Ideal Multistart, which has one search a minimum."""
    head, rows = {"problem": multistart["problem"], "n_minima": problem.n_minima}, []
    if (count := problem.n_minima or multistart["most"]) and multistart["nlocal"]:
        cost = {name: count * multistart[name] / multistart["nlocal"] for name in ("nfev", "njev")}
        rows.append(head | {"method": "ideal multistart", "found": count, "nlocal": count} | cost)
    entry = CATALOGUE.get(problem.name)
    if (
        entry
        and entry.published
        and entry.func is problem.func
        and np.array_equal(problem.bounds, [entry.side] * entry.dim)
    ):
        rows.append(head | {"method": "adapt, published", "stop": "double-box"} | entry.published._asdict())
    return rows


def compare(
    problems: list[Problem], methods: list[str] | None, stops: list[str] | None, **settings: Any
) -> Any:
    """The rows of two tables by their titles: the methods under the first rule, and the rules by method.

    If only methods or only rules are given, the other table is left out.
    """
    plans: dict[str, tuple[list[str], list[str]]] = {}
    if methods or not stops:
        plans["Table 1: methods"] = methods or list(METHODS), (stops or ["auto"])[:1]
    if stops or not methods:
        plans["Table 2: stopping rules"] = methods or ["adapt"], stops or PUBLISHED_RULES
    done: dict[tuple[str, str], list[Row]] = {}

    def measured(method: str, stop: str) -> list[Row]:
        key = method, METHODS[method].default_rule if stop == "auto" else stop
        if key not in done:
            done[key] = measure(problems, method, stop, settings)
        return done[key]

    tables = {}
    for title, (some_methods, some_stops) in plans.items():
        columns = [measured(method, stop) for method in some_methods for stop in some_stops]
        by_problem = zip(problems, measured("multistart", "double-box"), *columns, strict=True)
        tables[title] = [
            _line(r) for problem, floor, *rows in by_problem for r in rows + references(problem, floor)
        ]
    return tables
