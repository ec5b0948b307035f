"""A problem with its answers, and the ways to pose it differently."""

import functools
import struct
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable

import fastadapt


class Puzzle(NamedTuple):
    """On the unit cube: ``model(u, *args)`` and ``limit(u, *args)`` compile, unless `is_plain`."""

    call: Any  # solve, roots or least_squares
    model: Any
    args: tuple[Any, ...]
    answers: Any
    values: Any = None  # of the answers, if windows and keys apply
    is_periodic: bool = False
    is_plain: bool = False
    is_symmetric: bool = False  # under a swap of variables
    keeps_zero: bool = False  # its answers are too near to 0 for a box that lies elsewhere
    limit: Any = None  # it must be 0 or more,
    is_equality: bool = False  # or just 0
    tolerance: Any = 1e-5  # one for all variables, or one for each
    slopes: Any = None  # the gradient that the user claims, as ``slopes(u, *args)``
    is_noisy: bool = False  # there is no proof then, and a shallow bottom may pass for flat


class Variation(NamedTuple):
    """The defaults change nothing. Powers are of ten."""

    form: str = "compiled"  # or "differences", "plain", or "opaque": plain Python that cannot be traced
    prove: bool | None = None
    value_power: int = 0
    value_shift: int = 0  # in units of the scaled values
    equation_power: int = 0  # of the first equation, or of the constraint
    variable_power: int = 0  # of the first variable; the last one gets its negative
    variable_shift: int = 0  # in widths of the box
    is_swapped: bool = False
    is_mirrored: bool = False
    seam: float = 0.0
    key: str | None = None  # "value" or "sorted"
    window: float | None = None  # the share of the levels that it takes in
    has_idle_constraint: bool = False


@register_jitable
def to_unit(x: Any, frame: Any) -> Any:
    order, origins, widths = frame
    return (x[order] - origins) / widths


@functools.cache
def _framed(model: Any, is_compiled: bool) -> Any:
    inner = numba.njit(model) if is_compiled else model

    def func(x: Any, frame: Any, factor: Any, shift: float, args: Any) -> Any:
        return factor * inner(to_unit(x, frame), *args) + shift

    return numba.njit(func) if is_compiled else func


@functools.cache
def _framed_slopes(slopes: Any, is_compiled: bool) -> Any:
    inner = numba.njit(slopes) if is_compiled else slopes

    def jac(x: Any, frame: Any, factor: Any, shift: float, args: Any) -> Any:
        order, _, widths = frame
        return (factor * inner(to_unit(x, frame), *args) / widths)[order]

    return numba.njit(jac) if is_compiled else jac


def _opaque(func: Any) -> Any:
    """As another program would, it reads x from bytes, which only real numbers can be turned into."""
    return lambda x, *args: func(np.frombuffer(struct.pack(f"{len(x)}d", *x)), *args)


def _idle(u: Any) -> Any:
    return len(u) - np.sum((u - 0.5) ** 2)


def _sorted(x: Any, frame: Any, *_: Any) -> Any:
    return np.sort(to_unit(x, frame))


def fitted(puzzle: Puzzle, variation: Variation) -> Variation:
    """Without what does not apply to this puzzle."""
    unchanged, is_vector = [], puzzle.call is not fastadapt.solve
    unchanged += ["value_shift"] * is_vector
    unchanged += ["equation_power"] * (puzzle.call is not fastadapt.roots and puzzle.limit is None)
    unchanged += ["variable_shift", "is_mirrored"] * puzzle.keeps_zero
    unchanged += ["seam"] * (not puzzle.is_periodic)
    unchanged += ["key", "window"] * (puzzle.values is None)
    unchanged += ["key"] * (variation.key == "sorted" and (puzzle.is_periodic or not puzzle.is_symmetric))
    unchanged += ["has_idle_constraint"] * (puzzle.call is fastadapt.roots or puzzle.is_periodic)
    unchanged += ["value_power"] * (puzzle.call is fastadapt.roots and variation.equation_power != 0)
    unchanged += ["prove"] * (puzzle.is_periodic and variation.variable_shift != 0)  # the period is rounded
    unchanged += ["prove"] * (puzzle.is_noisy or variation.form == "opaque")
    variation = variation._replace(**{name: Variation._field_defaults[name] for name in unchanged})
    is_limited = puzzle.limit is not None or variation.has_idle_constraint
    form = "plain" if puzzle.is_plain and variation.form != "opaque" else variation.form
    return variation._replace(prove=None if is_limited else variation.prove, form=form)


def height_of_window(puzzle: Puzzle, share: float) -> float:
    """0, or half way between two levels."""
    levels = np.unique(puzzle.values.round(9))
    gaps = np.flatnonzero(np.diff(levels) > 1e-3)
    if not share or not len(gaps):
        return 0.0
    below = gaps[int(share * (len(gaps) - 1))]
    return float(levels[below : below + 2].mean() - levels[0])


def posed(puzzle: Puzzle, variation: Variation) -> tuple[dict[str, Any], Any]:
    """The arguments of the call, and the frame in which `to_unit` undoes the change of variables."""
    dim, is_compiled = puzzle.answers.shape[1], variation.form in ("compiled", "differences")
    order = np.arange(dim)[::-1].copy() if variation.is_swapped else np.arange(dim)
    widths = 10.0 ** (variation.variable_power * np.linspace(1, -1, dim))
    origins = variation.variable_shift * widths
    widths[0] *= -1 if variation.is_mirrored else 1
    frame, kind = (order, origins, widths), fastadapt.Periodic if puzzle.is_periodic else lambda *ends: ends
    ends = np.sort(origins[:, None] + widths[:, None] * (variation.seam + np.array([0.0, 1.0])))
    scale = 10.0**variation.value_power
    factor: Any = np.sqrt(scale) if puzzle.call is fastadapt.least_squares else scale
    if puzzle.call is fastadapt.roots:
        factor = np.r_[scale * 10.0**variation.equation_power, np.full(dim - 1, scale)]
    constraints = []
    if puzzle.limit is not None:
        kind_of_limit, weight = "eq" if puzzle.is_equality else "ineq", 10.0**variation.equation_power
        function, args = _framed(puzzle.limit, is_compiled), (frame, weight, 0.0, puzzle.args)
        constraints.append({"type": kind_of_limit, "fun": function, "args": args})
    if variation.has_idle_constraint:
        constraints.append(
            {"type": "ineq", "fun": _framed(_idle, is_compiled), "args": (frame, 1.0, 0.0, ())}
        )
    func, jac = (
        _framed(puzzle.model, is_compiled),
        puzzle.slopes and _framed_slopes(puzzle.slopes, is_compiled),
    )
    options = {
        "func": _opaque(func) if variation.form == "opaque" else func,
        "bounds": [kind(*pair) for pair in ends[order].tolist()],
        "args": (frame, factor, scale * variation.value_shift, puzzle.args),
        "jac": "fd" if variation.form == "differences" else jac,
        "constraints": constraints,
        "prove": variation.prove,
        "key": _sorted if variation.key == "sorted" else variation.key,
        "within": None if variation.window is None else scale * height_of_window(puzzle, variation.window),
    }
    return options, frame
