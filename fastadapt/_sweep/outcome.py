"""The table that a sweep returns."""

import math
import statistics
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .._checks import PathName, check_name, require
from .._results import tables
from .._results.plots.sweeps import plot_sweep
from .._results.result import Result, load
from .._results.status import Status
from .plan import Cell, Plan
from .union import Minima, union

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase
    from pandas import DataFrame

_FIGURES = ("fun", "unexplored", "nfev", "njev", "nit", "nlocal", "elapsed")
_AVERAGED = ("nfev", "njev", "nlocal", "elapsed", "unexplored")

Row = dict[str, Any]


class Entry(NamedTuple):
    """One run: its row in the table, and its result or the file that holds it. A run that raised has none."""

    row: Row
    source: Result | Path | None


def _head(cell: Cell, plan: Plan) -> Row:
    problem = plan.problems[cell.problem]
    return cell._asdict() | {"dim": len(problem.bounds), "n_minima": problem.n_minima}


def succeeded(cell: Cell, plan: Plan, result: Result, source: Result | Path) -> Entry:
    figures = {"found": len(result.xl)} | {name: getattr(result, name) for name in _FIGURES}
    ending = {"success": result.success, "status": result.status.value, "error": ""}
    return Entry(_head(cell, plan) | figures | ending, source)


def failed(cell: Cell, plan: Plan, error: str) -> Entry:
    ending = {"success": False, "status": Status.ERROR.value, "error": error}
    return Entry(_head(cell, plan) | dict.fromkeys(("found", *_FIGURES)) | ending, None)


class Table:
    """A table that keeps its rows as a list of dicts, in `rows`."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __getitem__(self, index: int) -> Row:
        return self.rows[index]

    def __repr__(self) -> str:
        return tables.as_text(tables.from_rows(self.rows))

    def _repr_html_(self) -> str:
        return tables.as_html(tables.from_rows(self.rows))

    def to_csv(self, path: PathName) -> None:
        """Write the rows as CSV.

        Parameters
        ----------
        path : path or open text file
            Where to write.

        Examples
        --------
        >>> import fastadapt
        >>> runs = fastadapt.sweep("rastrigin", seeds=3)
        >>> runs.to_csv("runs.csv")
        """
        tables.write_csv(path, tables.from_rows(self.rows))

    def to_dataframe(self) -> "DataFrame":
        """Make a pandas table of the rows.

        Returns
        -------
        pandas.DataFrame
            A column for each key of the rows.

        Examples
        --------
        >>> import fastadapt
        >>> runs = fastadapt.sweep("rastrigin", seeds=3)
        >>> runs.to_dataframe()["found"].tolist()
        [49, 49, 49]
        """
        return require("pandas", "pandas").DataFrame(self.rows)


def _summarise(rows: list[Row]) -> Row:
    good = [row for row in rows if not row["error"]]
    counts = [row["found"] for row in good]
    means = {
        name: statistics.fmean(row[name] for row in good) if good else math.nan
        for name in ("found", *_AVERAGED)
    }
    summary = {name: rows[0][name] for name in ("problem", "method", "stop")}
    summary |= {"runs": len(rows), "errors": len(rows) - len(good), "n_minima": rows[0]["n_minima"]}
    summary |= {
        "found": means.pop("found"),
        "fewest": min(counts, default=None),
        "most": max(counts, default=None),
    }
    return summary | means


class SweepResult(Table):
    """What `sweep` returns: a table with a row for each run. It can be indexed and iterated like `rows`.

    Attributes
    ----------
    rows : list of dict
        The runs, ordered by problem, method, rule and seed. Each has these keys:

        - ``problem``, ``method``, ``stop``, ``seed`` and ``dim``;
        - ``n_minima``, the true number of minima or None, and ``found``, the number that the run listed;
        - ``fun``, ``unexplored``, ``nfev``, ``njev``, ``nit``, ``nlocal``, ``elapsed`` and ``success``, as in
          `Result`;
        - ``status``, as text, and ``error``, which is empty unless the run raised.

    Examples
    --------
    >>> import fastadapt
    >>> runs = fastadapt.sweep("rastrigin", seeds=3)
    >>> len(runs), runs[0]["found"], runs[0]["status"]
    (3, 49, 'converged')
    """

    def __init__(self, plan: Plan, entries: list[Entry]) -> None:
        super().__init__([entry.row for entry in entries])
        self._entries, self._xtol = entries, plan.options.xtol
        self._bounds = {label: problem.bounds for label, problem in plan.problems.items()}

    def _failures(self) -> str:
        errors = [row for row in self.rows if row["error"]]
        if not errors:
            return ""
        problem, error = errors[0]["problem"], errors[0]["error"]
        return f"{len(errors)} of {len(self)} runs raised; the first, on {problem!r}: {error:.300}"

    def __repr__(self) -> str:
        return f"{self.summary()!r}\n{self._failures()}".rstrip()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def summary(self) -> Table:
        """Average over the seeds.

        Returns
        -------
        table
            It has `rows`, `to_csv` and `to_dataframe`, with a row for each problem, method and rule. Each
            counts the ``runs`` and ``errors``, and gives ``n_minima`` and the ``fewest`` and ``most`` minima
            found. ``found``, ``nfev``, ``njev``, ``nlocal``, ``elapsed`` and ``unexplored`` are means.

        Examples
        --------
        >>> import fastadapt
        >>> runs = fastadapt.sweep("rastrigin", seeds=3)
        >>> line = runs.summary()[0]
        >>> line["runs"], line["fewest"], line["found"], line["most"]
        (3, 49, 49.0, 49)
        """
        groups: dict[Hashable, list[Row]] = {}
        for row in self.rows:
            groups.setdefault((row["problem"], row["method"], row["stop"]), []).append(row)
        return Table([_summarise(rows) for rows in groups.values()])

    def _select(self, **wanted: object) -> list[Entry]:
        if wanted["problem"] is not None:
            check_name("problem", wanted["problem"], self._bounds)
        return [
            e for e in self._entries if all(value in (None, e.row[name]) for name, value in wanted.items())
        ]

    def result(
        self,
        problem: str | None = None,
        seed: int | None = None,
        *,
        method: str | None = None,
        stop: str | None = None,
    ) -> Result:
        """Get the whole result of one run.

        Parameters
        ----------
        problem, seed, method, stop : optional
            These name the run. Leave out any that the sweep has only one of.

        Returns
        -------
        Result
            What `solve` returned for that run.

        Examples
        --------
        >>> import fastadapt
        >>> runs = fastadapt.sweep("rastrigin", seeds=3)
        >>> runs.result(seed=2).xl.shape
        (49, 2)
        """
        entries = self._select(problem=problem, seed=seed, method=method, stop=stop)
        if len(entries) != 1:
            raise ValueError(f"{len(entries)} runs match; give the problem, seed, method and stop of one row")
        row, source = entries[0]
        if source is None:
            raise ValueError(f"that run has no result, as it raised {row['error']}")
        return _opened(source)

    def union(self, problem: str | None = None) -> Minima:
        """List each minimum that any run of a problem found, once.

        Parameters
        ----------
        problem : str, optional
            Its name. Leave it out if the sweep has only one.

        Returns
        -------
        named tuple
            `xl`, `funl` and `isolated` as in `Result`, and ``runs``: how many runs found each minimum.

        Examples
        --------
        >>> import fastadapt
        >>> runs = fastadapt.sweep("rastrigin", seeds=3)
        >>> minima = runs.union()
        >>> print(len(minima.xl), minima.runs.min())
        49 3
        """
        if problem is None and len(self._bounds) > 1:
            raise ValueError(f"name the problem: one of {', '.join(self._bounds)}")
        sources = (entry.source for entry in self._select(problem=problem) if entry.source is not None)
        bounds = self._bounds[next(iter(self._bounds)) if problem is None else problem]
        return union(bounds, map(_opened, sources), self._xtol)

    def plot(self, *, ax: "Axes | FigureBase | None" = None) -> Any:
        """Draw the minima found beside the evaluations spent, with matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes or Figure, optional
            Where to draw. An Axes gets the evaluations alone.

        Returns
        -------
        matplotlib Figure or Axes
            What was drawn into.

        Examples
        --------
        >>> import fastadapt
        >>> runs = fastadapt.sweep("rastrigin", seeds=3)
        >>> runs.plot().savefig("runs.png")
        """
        require("matplotlib", "plot")

        return plot_sweep(self.rows, ax)


def _opened(source: Result | Path) -> Result:
    return load(source) if isinstance(source, Path) else source
