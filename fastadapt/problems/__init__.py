"""The test problems of Voglis and Lagaris (2009), compiled, with value and gradient in one call."""

from typing import Any as _Any

import numpy as _np

from .. import _checks, _problem
from .._objective import bounds as _bounds
from .._objective import box as _box
from . import _catalogue, _plain  # noqa: F401

__all__ = ["get", "names"]

# Minima are counted on a grid, with hundreds of points to the shortest wave. A wider box is not counted, so
# that making a problem stays quick.
_GRID_PER_UNIT, _WIDEST_COUNTED = 1000, 200


def names() -> list[str]:
    """List the built-in problems.

    Returns
    -------
    list of str
        The names that `get` and `fastadapt.sweep` take.

    Examples
    --------
    >>> from fastadapt import problems
    >>> problems.names()[:3]
    ['ackley', 'bird', 'bohachevsky']
    """
    return list(_catalogue.CATALOGUE)


def get(name: str, dim: int | None = None, bounds: _Any = None) -> _problem.Problem:
    """Get a built-in problem.

    Parameters
    ----------
    name : str
        One of `names`.
    dim : int, optional
        The number of variables, for griewank, rastrigin and shubert. The range is that of the built-in
        version whose dimension is nearest.
    bounds : (low, high), or a sequence of them, optional
        Another box: one range for all variables, or one for each.

    Returns
    -------
    Problem
        Its `func` is compiled, and has the form ``func(x, grad)``.

    Examples
    --------
    >>> from fastadapt import problems
    >>> problems.get("shubert", dim=10)
    <Problem 'shubert10': 10 variables, n_minima=1024>
    """
    _checks.check_name("problem", name, _catalogue.CATALOGUE)
    listed = _catalogue.CATALOGUE[name]
    family = listed.func.__name__
    if dim is not None and (isinstance(dim, bool) or not isinstance(dim, int | _np.integer) or dim < 1):
        raise ValueError(f"dim must be a positive integer, not {dim!r}")
    if dim is not None and dim > _box.MAX_DIM:
        raise ValueError(f"dim is {dim:,} and the limit is {_box.MAX_DIM}; use fewer variables")
    if bounds is not None:
        is_pair = (
            isinstance(bounds, tuple | list | _np.ndarray) and len(bounds) == 2 and _np.isscalar(bounds[0])
        )
        is_pair = is_pair or _bounds.kind_of(bounds) != "plain"
        bounds = _box.Box([bounds] * (dim or listed.dim) if is_pair else bounds).described()
        if dim not in (None, len(bounds)):
            raise ValueError(f"dim is {dim} but bounds has {len(bounds)} pairs; give one pair, or {dim}")
        dim = len(bounds)
    size = int(dim or listed.dim)
    if size != listed.dim and family not in _catalogue.SCALABLE:
        raise ValueError(f"{name} has 2 variables; only {', '.join(_catalogue.SCALABLE)} take any dim")

    relatives = (entry for entry in _catalogue.CATALOGUE.values() if entry.func is listed.func)
    entry = min(relatives, key=lambda relative: abs(relative.dim - size))
    usual = _np.array([entry.side] * size, float)
    box = usual if bounds is None else bounds
    count: int | None = entry.n_minima
    if size != entry.dim or not _np.array_equal(box, usual):
        count = _count(entry.func, box) if isinstance(box, _np.ndarray) else None
    return _problem.Problem(family if size == 2 else f"{family}{size}", entry.func, box, (), "inplace", count)


def _count(func: _Any, box: _Any) -> int | None:
    if func.__name__ == "griewank" and len(box) == 10 and _np.all(box == box[0]):
        return _catalogue.GRIEWANK_COUNTS.get(tuple(box[0]))
    return _count_separable(func, box) if func.__name__ in ("rastrigin", "shubert") else None


def _count_separable(func: _Any, box: _Any) -> int | None:
    """A sum of one-variable terms has the product of their minima, which a fine grid counts."""
    count = 1
    for (low, high), repeats in zip(*_np.unique(box, axis=0, return_counts=True), strict=True):
        if high - low > _WIDEST_COUNTED:
            return None
        grid = _np.linspace(low, high, 2 + int(_GRID_PER_UNIT * (high - low)))
        slope = _np.empty_like(grid)
        func.kernel(grid, slope)
        rising = _np.concatenate([[False], slope > 0, [True]])
        count *= int(_np.count_nonzero(rising[1:] & ~rising[:-1])) ** int(repeats)
    return count
