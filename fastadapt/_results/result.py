"""The result of a run."""

import dataclasses
from dataclasses import InitVar, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from .._arrays import Array, Arrays, Header, Indices, Mask
from .._checks import PathName, as_path, require
from .._kinds import ProblemKind
from .._objective.objective import Function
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
    """What `solve`, `roots`, `least_squares` and `curve_fit` return: the rows, and how complete they are.

    Print it for a summary, and see :doc:`/results` for a guide. Below, there are w rows in n variables. A row
    is a minimum, a root or a fit.

    Attributes
    ----------
    xl : ndarray of shape (w, n)
        The rows, lowest first.
    funl : ndarray of shape (w,)
        Their values. For roots and fits, these are sums of squares.
    x : ndarray of shape (n,)
        The lowest row; NaN if there is none.
    fun : float
        Its value; NaN if there is none.
    success : bool
        Whether `status` is ``Status.CONVERGED``.
    status : Status
        Why the run ended.
    message : str
        The same in words, with what to do next.
    proven : bool
        Whether it is proved that each row is a minimum and that there is no other.
    unexplored : float
        With 95% confidence, at most this share of the box leads a search to a minimum that is not listed, or
        to a failure.
    remaining : float
        An estimate of how many minima are missing; NaN unless many rows were reached only once.
    certified : ndarray of bool, of shape (w,)
        Whether each row is proved to lie beside exactly one strict minimum.
    unresolved : ndarray of shape (k, n, 2)
        Boxes that may hold unlisted minima. There are none if `proven`. If no proof was tried, this is the
        whole box.
    on_boundary : ndarray of bool, of shape (w,)
        Whether each row lies on a bound of a variable that is not fixed.
    isolated : ndarray of bool, of shape (w,)
        False for a row that stands for a flat set, such as a plateau or a ring of minima.
    active : ndarray of bool, of shape (w, m)
        For each row, which of the m constraints hold it in place.
    hits : ndarray of int, of shape (w,)
        How many searches ended at each row, or under a `key` in its class. It is 0 for a row that only
        symmetry or the proof found.
    found_at : ndarray of int, of shape (w,)
        `nfev` when each row was found, without the calls that measured the errors of fits.
    candidates : ndarray of shape (c, n)
        Points that have not been checked, lowest first: where descents ended or were cut short, and the
        lowest feasible point seen if it is below every row.
    candidate_values : ndarray of shape (c,)
        Their values.
    stderr : ndarray of shape (w, n), or None
        For fits, the standard errors. They are 0 for a parameter that is held, infinite for one that the data
        do not fix, and NaN if they were not measured.
    cov : ndarray of shape (w, n, n), or None
        For fits, the covariance matrices.
    noise : float
        The standard deviation of the error in a value, or in each residual or equation, at the lowest row or
        candidate. It is 0 if the run met nothing beyond the rounding of doubles.
    symmetries : list of str
        The mirrors and swaps that the run used, such as "mirror of x0 about 0".
    nfev, njev : int
        How many values and exact gradients were computed, checks included. A call that gives both counts in
        each, and finite differences count in `nfev` alone. A batch counts by its points.
    ncev, nkev : int
        The points at which the constraints were called, and the calls of `key`. Both are 0 in a file of
        format 1 or 2.
    nit, nlocal : int
        The points sampled, and the local searches started.
    n_nonfinite, n_unconverged : int
        The values that were NaN or infinite, and the searches that reached no minimum.
    gradient : "user", "ad" or "fd"
        Whether the gradient was yours, automatic, or from finite differences.
    gradient_reason : str
        For "fd", why it was not automatic.
    seed : int
        Pass it as `rng` to repeat the run.
    bounds : ndarray of shape (n, 2)
        The box.
    names : list of str
        The names of the variables.
    method, stop : str
        The method and the stopping rule that were used.
    elapsed : float
        The seconds taken, without compiling.

    Examples
    --------
    >>> import fastadapt
    >>> result = fastadapt.solve(fastadapt.problems.get("rastrigin"), rng=0)
    >>> print(result.xl.shape, round(result.fun, 6), result.proven)
    (49, 2) -2.0 True
    >>> len(result.xl[~result.on_boundary])
    25
    """

    # The problem that was solved, which `plot` draws. No file or pickle holds it.
    _drawn: InitVar[ProblemKind | None] = None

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
        """Write the result to a file that `fastadapt.load` reads.

        Parameters
        ----------
        path : path
            The file, which is a NumPy .npz archive. No suffix is added.

        Examples
        --------
        >>> import fastadapt
        >>> result = fastadapt.solve(fastadapt.problems.get("rastrigin"), rng=0)
        >>> result.save("rastrigin.npz")
        >>> len(fastadapt.load("rastrigin.npz").xl)
        49
        """
        files.write_archive(as_path("path", path), *pack(self))

    def to_csv(self, path: PathName, *, candidates: bool = False) -> None:
        """Write the table of `to_dataframe` as CSV. It does not need pandas.

        Parameters
        ----------
        path : path or open text file
            Where to write.
        candidates : bool
            As in `to_dataframe`.

        Examples
        --------
        >>> import fastadapt
        >>> result = fastadapt.solve(fastadapt.problems.get("rastrigin"), rng=0)
        >>> result.to_csv("rastrigin.csv")
        >>> from pathlib import Path
        >>> Path("rastrigin.csv").read_text().splitlines()[0]
        'x0,x1,fun,hits,on_boundary,isolated,found_at'
        """
        tables.write_csv(path, display.columns(self, candidates))

    def to_dataframe(self, *, candidates: bool = False) -> "DataFrame":
        """Make a pandas table with a line for each row.

        Parameters
        ----------
        candidates : bool
            Whether to append the candidates. A column ``checked`` then tells them from the rows.

        Returns
        -------
        pandas.DataFrame
            The variables by name, then ``fun``, ``hits``, ``on_boundary``, ``isolated`` and ``found_at``. A
            fit also has ``NAME_stderr`` for each parameter.

        Examples
        --------
        >>> import fastadapt
        >>> result = fastadapt.solve(fastadapt.problems.get("rastrigin"), rng=0)
        >>> len(result.to_dataframe().query("fun < -1.5"))
        13
        """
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
            What to draw.

            - "auto": the fit after `curve_fit`; else the landscape in one or two variables; else "values"
              beside "parallel".
            - "landscape": the curve or the contour map, with the minima marked. It needs one or two
              variables.
            - "fit": the data, the best fits and their residuals. It needs a fit that was not loaded from a
              file.
            - "values": the values by rank.
            - "parallel": a line for each minimum across the variables; 1,500 at most, spread evenly by rank.
            - "discovery": the minima found against the evaluations spent.
            - "basins": the minimum that a search reaches from each point. It needs two variables, and the
              function.
        ax : matplotlib Axes or Figure, optional
            Where to draw.
        func : callable or Problem, optional
            The objective, for a result that was loaded from a file.

        Returns
        -------
        matplotlib Axes or Figure
            The Axes, or the Figure if there are two panels. Either has ``.figure.savefig``.

        Examples
        --------
        >>> import fastadapt
        >>> result = fastadapt.solve(fastadapt.problems.get("rastrigin"), rng=0)
        >>> result.plot("discovery").figure.savefig("discovery.png")
        """
        require("matplotlib", "plot")
        from .plots.results import plot_result

        return plot_result(self, kind, ax, func, vars(self).get("_drawn"))


@dataclass(eq=False, kw_only=True)
class LocalResult:
    """What `local_search` returns.

    Attributes
    ----------
    x : ndarray of shape (n,)
        Where the search ended.
    fun : float
        The value there.
    nfev, njev : int
        How many values and exact gradients were computed.
    success : bool
        Whether `x` passed the check for a local minimum.
    message : str
        The same in words.

    Examples
    --------
    >>> import fastadapt
    >>> end = fastadapt.local_search(lambda x: (x[0] - 3) ** 2, [0.0], [(-1, 1)])
    >>> print(end.x, end.fun, end.message)
    [1.] 4.0 The point is a local minimum.
    """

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
    """A copy with these rows, in this order. It drops the errors of fits, so it must come before those."""
    columns = {name: changes.pop(name, getattr(result, name))[rows] for name in PER_MINIMUM}
    return dataclasses.replace(result, **columns, **changes, cov=DERIVED, _drawn=vars(result).get("_drawn"))


def load(path: PathName) -> Result:
    """Read a saved result. Nothing is unpickled.

    Parameters
    ----------
    path : path
        A file from `Result.save`, a checkpoint, or a run in the store of a `sweep`.

    Returns
    -------
    Result
        From a checkpoint, this is the result so far.

    Examples
    --------
    >>> import fastadapt
    >>> first = fastadapt.solve(fastadapt.problems.get("bird"), max_evals=500, checkpoint="run.npz", rng=0)
    >>> fastadapt.load("run.npz").status
    <Status.MAX_EVALS: 'max-evals'>
    """
    file = as_path("path", path)
    return unpack(file, *files.read_archive(file))
