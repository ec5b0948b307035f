"""A function with its box."""

from dataclasses import dataclass

from ._archive.selection import KeyFunction, Selection
from ._checks import flag, noise_level, optional_flag
from ._objective.box import Bounds, Box
from ._objective.constraints import reusable
from ._objective.losses import Loss, LossFunction, checked_loss
from ._objective.objective import Function, Jac


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A function together with its box and options, under a name.

    Pass it to `sweep`, or to `solve`, `roots` or `least_squares` in place of ``func, bounds``. Its arguments
    are kept as attributes, which cannot be changed.

    Parameters
    ----------
    name : str
        What tables call it.
    func, bounds, args, jac
        As in `solve`. A list of ``(low, high)`` pairs is kept as an ``(n, 2)`` array.
    n_minima : int, optional
        The true number of minima, if it is known. Reports show it, and the search never reads it.
    key, within, constraints, noise, vectorized, symmetry
        As in `solve`.
    loss, f_scale
        As in `least_squares`, which is the only call that takes a problem with a robust loss.

    Examples
    --------
    >>> import math
    >>> import fastadapt
    >>> wave = fastadapt.Problem("wave", lambda x, k: math.cos(k * x[0]), [(0, 2 * math.pi)], args=(3,))
    >>> len(fastadapt.solve(wave, rng=0).xl)
    3
    """

    name: str
    func: Function
    bounds: Bounds
    args: tuple[object, ...] = ()
    jac: Jac = None
    n_minima: int | None = None
    key: KeyFunction | str | None = None
    within: float | None = None
    constraints: object = ()
    noise: float | None = None
    vectorized: bool = False
    symmetry: bool | None = None
    loss: str | LossFunction = "linear"
    f_scale: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"name must be a string, not {self.name!r:.80}; use Problem(name, func, bounds)")
        if not callable(self.func):
            raise TypeError(f"func must be a function of x, not {self.func!r:.80}")
        object.__setattr__(self, "bounds", Box(self.bounds).described())
        object.__setattr__(self, "constraints", reusable(self.constraints))
        object.__setattr__(self, "noise", noise_level(self.noise))
        object.__setattr__(self, "vectorized", flag("vectorized", self.vectorized))
        object.__setattr__(self, "symmetry", optional_flag("symmetry", self.symmetry))
        checked_loss(self.loss, self.f_scale)

    @property
    def _loss(self) -> Loss:
        return checked_loss(self.loss, self.f_scale)

    @property
    def _selection(self) -> Selection:
        return Selection(self.key, self.within)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {len(self.bounds)} variables, n_minima={self.n_minima}>"
