"""The result of a run."""

import dataclasses
from dataclasses import InitVar, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from .._arrays import Array, Arrays, Header, Indices, Mask
from .._extras import require
from .._kinds import ProblemKind
from .._objective.objective import Function
from .._paths import PathName, as_path
from .._problem import Problem
from . import display, files, tables
from .facts import DERIVED, Facts
from .status import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase
    from pandas import DataFrame

PER_MINIMUM = ("xl", "funl", "hits", "on_boundary", "isolated", "found_at", "certified", "active", "_errors")
_ARRAYS = (*PER_MINIMUM, "bounds", "unresolved", "candidates", "candidate_values")
_OF_FITS = ("stderr", "cov")


@dataclass(eq=False, repr=False, kw_only=True)
class Result(Facts):
    """The minima that `solve` found, lowest first, and how complete the list is.

    Attributes
    ----------
    xl, funl : ndarray
        The minima, of shape ``(w, n)``, and their values.
    x, fun
        The lowest minimum and its value; NaN when there is none.
    hits, on_boundary, isolated, found_at : ndarray
        For each minimum: the searches that ended there; whether it lies on a bound; False if it stands
        for a flat set; `nfev` when it was found.
    candidates, candidate_values : ndarray
        Points that are not checked, of shape ``(c, n)``, and their values, lowest first: end points that
        wait, where searches were cut short, and the lowest feasible point seen if it is below every row.
    stderr, cov : ndarray or None
        For fits, the standard errors, of shape ``(w, n)``, and the covariances, ``(w, n, n)``. They are 0 for
        a variable that is held, infinite for one that the data do not fix, and NaN where not measured.
    noise : float
        The standard deviation of a value, or of a residual, that the run assumed at its lowest point.
    symmetries : list of str
        The mirrors and swaps that the run has used, such as "mirror of x0 about 0".
    proven : bool
        True only if the list is proved exact: each row encloses one minimum, and there is no other.
    certified : ndarray
        For each row, whether it is proved to lie beside exactly one strict minimum.
    unresolved : ndarray
        Boxes, of shape ``(k, n, 2)``, outside which no unlisted minimum can lie.
    active : ndarray
        For each row and each constraint, whether it holds the row.
    unexplored : float
        A 95% upper bound on the share of the box from which a search would reach a minimum not in `xl`.
    remaining : float
        An estimate of the number of minima not yet found; NaN where the counts support none.
    nfev, njev, nit, nlocal : int
        Values, exact gradients, points sampled and local searches.
    ncev, nkev : int
        Points at which the constraints were called, and calls of `key`.
    n_nonfinite, n_unconverged : int
        Values that were NaN or infinite, and searches that reached no minimum.
    success : bool
        True only if the stopping rule ended the run and there is a minimum.
    status : Status
    message : str
    gradient, gradient_reason : str
        "user", "ad" or "fd"; and, for "fd", why.
    seed : int
        As `rng`, it repeats the run.
    bounds, names, method, stop
        What was solved, and how.
    elapsed : float
        Seconds, without compiling.
    """

    _drawn: InitVar[ProblemKind | None] = None  # what `plot` draws without `func`; no file or pickle holds it

    def __post_init__(self, _drawn: ProblemKind | None) -> None:
        vars(self)["_drawn"] = _drawn
        self._fill_in()

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._fill_in()

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __getitem__(self, index: object) -> NoReturn:
        raise TypeError(
            "a Result is no tuple; use result.x and result.xl, and for SciPy's popt and pcov, result.x and "
            "result.cov[0]"
        )

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def save(self, path: PathName) -> None:
        """Write a NumPy .npz file, at exactly this path, that `fastadapt.load` reads."""
        files.write_archive(as_path("path", path), *pack(self))

    def to_csv(self, path: PathName, *, candidates: bool = False) -> None:
        """Write one line for each minimum, to a path or an open text file.

        With `candidates`, those follow, and a column ``checked`` tells the two apart.
        """
        tables.write_csv(path, display.columns(self, candidates))

    def to_dataframe(self, *, candidates: bool = False) -> "DataFrame":
        """A pandas DataFrame with the rows and columns of `to_csv`."""
        return require("pandas", "pandas").DataFrame(display.columns(self, candidates))

    def plot(
        self,
        kind: str = "auto",
        *,
        ax: "Axes | FigureBase | None" = None,
        func: Function | Problem | None = None,
    ) -> Any:
        """Draw the result with matplotlib.

        Parameters
        ----------
        kind : str
            "landscape" (one or two variables), "values", "parallel", "discovery", "basins" (two
            variables) or "fit". "auto" is the fit after `curve_fit`; else the landscape, or else the values
            beside the parallel coordinates.
        ax : Axes or Figure, optional
            Where to draw.
        func : callable or Problem, optional
            The objective, for a result that was loaded from a file.

        Returns
        -------
        The Axes, or the Figure when there are two panels.
        """
        require("matplotlib", "plot")
        from .plots.results import plot_result

        return plot_result(self, kind, ax, func, vars(self).get("_drawn"))


@dataclass(eq=False, kw_only=True)
class LocalResult:
    """Where `local_search` ended. `success` says whether that is a checked local minimum."""

    x: Array
    fun: float
    nfev: int
    njev: int
    success: bool
    message: str


def pack(result: Result) -> tuple[Header, Arrays]:
    """The header and the arrays of a result's file."""
    scalars = result.__getstate__()
    arrays = {name: scalars.pop(name) for name in _ARRAYS}
    arrays |= {name: array for name in _OF_FITS if (array := scalars.pop(name)) is not None}
    return {"result": scalars | {"status": result.status.value}}, arrays


def unpack(path: Path, header: Header, arrays: Arrays) -> Result:
    with files.reading(path):
        scalars = header["result"] | {"status": Status(header["result"]["status"])}
        of_fits = _OF_FITS * ("cov" in arrays)
        result = Result(**scalars | {name: arrays[name] for name in _ARRAYS + of_fits})
        is_ragged = len(result.candidates) != len(result.candidate_values)
        if is_ragged or any(len(arrays[name]) != len(result.xl) for name in PER_MINIMUM + of_fits):
            raise ValueError("the columns differ in length")
    return result


def with_rows(result: Result, rows: Indices | Mask | slice, **changes: Any) -> Result:
    """These of its rows, in this order. It comes before any errors are measured."""
    columns = {name: changes.pop(name, getattr(result, name))[rows] for name in PER_MINIMUM}
    return dataclasses.replace(result, **columns, **changes, cov=DERIVED, _drawn=vars(result).get("_drawn"))


def load(path: PathName) -> Result:
    """Read a file that `Result.save` wrote, or the result so far from a checkpoint. Nothing is unpickled."""
    file = as_path("path", path)
    return unpack(file, *files.read_archive(file))
