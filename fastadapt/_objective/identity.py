"""What a checkpoint or a store keeps to notice that `args` or one of the functions has changed.

An identity maps a name to numbers. Each is paired with a size, by which its rounding is judged.
"""

import contextlib
import dataclasses
import functools
import itertools
import numbers
import types
import zlib
from collections.abc import Callable, Container, Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Header, Mask
from .._compile.reads import is_of_library
from .._linalg.vectors import new_vectors
from .agreement import given_slopes
from .model import Model
from .objective import Objective
from .values import SINGLE_ERROR, probe_points, spread_over, vectors_at

Identity = dict[str, list[list[float]]]
Functions = Mapping[str, Callable[..., ArrayLike]]  # further ones of x and `args`, by name

_POINTS, _GRADIENT_POINTS = 8, 2  # a change shows almost anywhere, and each point costs calls
# Room for another machine's rounding: in a sum of the data, and in a value computed from them.
_DATA_ERROR, _COMPUTED_ERROR = 1e-13, 1e-8
_DEEPEST, _MOST_PARTS = 6, 10_000  # levels of containers, and entries of one that is no array
# Uneven, so that a change of order shows, and prime in number, so that no shape of array repeats them.
_WEIGHTS = np.random.RandomState(3).uniform(1, 2, 1009)


def _sketch(values: ArrayLike, error: float) -> list[list[float]]:
    """Weighted sums, so that it is small for any amount of data, yet feels every entry."""
    flat = np.asarray(values, float).ravel()
    odd = np.flatnonzero(~np.isfinite(flat))
    marks = zlib.crc32(repr([*np.shape(values), odd.tolist(), flat[odd].tolist()]).encode())
    terms = np.where(np.isfinite(flat), flat, 0.0) / (2 * len(flat) + 1) * np.resize(_WEIGHTS, len(flat))
    # Several sums, so that changes seldom cancel.
    parts = np.array_split(terms, min(max(len(flat), 1), 16))
    return [[float(marks), 0.0], *([float(p.sum()), error * float(np.abs(p).sum())] for p in parts)]


def _attributes(value: Any) -> Any:
    """The public ones of a record. Of any other object, text may be a name or a path, and is left out."""
    if isinstance(value, types.ModuleType | type | types.FunctionType):
        return ()
    is_record = dataclasses.is_dataclass(value) or isinstance(value, types.SimpleNamespace)
    if not is_record and (is_of_library(type(value)) and not hasattr(type(value), "_numba_type_")):
        return ()
    slots = [name for kind in type(value).__mro__ for name in np.atleast_1d(vars(kind).get("__slots__", ()))]
    names = [
        *getattr(value, "__dict__", ()),
        *map(str, slots),
        *getattr(getattr(type(value), "_numba_type_", None), "struct", ()),
    ]
    pairs = ((name, getattr(value, name, None)) for name in names if not name.startswith("_"))
    return (pair for pair in pairs if is_record or not isinstance(pair[1], str | bytes))


def _parts(value: Any) -> Any:
    if hasattr(value, "tocoo"):
        matrix = value.tocsr().tocoo()
        return enumerate((matrix.data, matrix.row, matrix.col))
    if isinstance(value, Mapping):
        return (item for item in value.items() if isinstance(item[0], str | int))
    if isinstance(value, Set):
        return [(0, sorted(entry for entry in value if isinstance(entry, int | float)))]
    if isinstance(value, np.ndarray | np.poly1d):
        return enumerate(np.ravel(value).tolist())
    return enumerate(value) if isinstance(value, Sequence) else _attributes(value)


def data_identity(value: Any, name: str, depth: int = 0) -> Identity:
    """Of the numbers and the text in it."""
    if isinstance(value, str | bytes):
        return {name: [[float(zlib.crc32(ascii(value).encode())), 0.0]]}
    if isinstance(value, numbers.Number | np.generic | np.ndarray) or hasattr(value, "to_numpy"):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            array = np.ma.array(value.to_numpy() if hasattr(value, "to_numpy") else value)
            array = np.ma.stack([array.real, array.imag]) if array.dtype.kind == "c" else array
            if array.dtype.kind in "biuf":
                return {name: _sketch(np.ma.filled(array.astype(float), np.nan), _DATA_ERROR)}
        if not isinstance(value, np.ndarray):
            return {}
    if isinstance(value, list | tuple) and value and all(isinstance(entry, float | int) for entry in value):
        return data_identity(np.array(value), name, depth + 1) if depth < _DEEPEST else {}
    found: Identity = {}
    with contextlib.suppress(Exception):  # the user's own classes may do anything when they are read
        for key, part in itertools.islice(_parts(value), _MOST_PARTS if depth < _DEEPEST else 0):
            found |= data_identity(part, f"{name}[{key!r}]", depth + 1)
            if len(found) > _MOST_PARTS:
                break
    return found


def args_identity(model: Model) -> Identity:
    """It takes no call."""
    found = data_identity(model.objective.args, "args")
    for index, part in enumerate(model.constraints.parts if model.constraints else ()):
        label = f"constraints[{index}]"
        found |= data_identity(np.stack([part.low, part.high]), f"the limits of {label}")
        found |= data_identity(getattr(part.source, "args", part.source), f"the data of {label}")
    return found


def _slopes(function: Objective) -> list[Array]:
    evaluator, points = function.new_evaluator(), new_vectors(_GRADIENT_POINTS, function.box.dim)
    evaluator.allowance, points[:, : evaluator.dim] = len(points), probe_points(evaluator.dim, len(points))
    found = (given_slopes(function, evaluator, x) for x in points)
    return [pair[1] for pair in found if pair is not None]


def _returned(function: Callable[..., ArrayLike], objective: Objective, points: Array) -> Array:
    return np.concatenate([np.ravel(function(x, *objective.args)) for x in objective.box.from_unit(points)])


def _samplers(model: Model, others: Functions) -> Iterator[tuple[str, Callable[[], ArrayLike]]]:
    objective, points = model.objective, probe_points(model.box.dim, _POINTS)
    if objective.gradient == "user":
        yield "jac", functools.partial(_slopes, objective)
    for name, other in others.items():
        yield name, functools.partial(_returned, other, objective, points)
    for name, function in model.constraint_functions.items():
        yield name, functools.partial(lambda f: vectors_at(f, points).T, function)
        if function.gradient == "user":
            yield f"the jac of {name}", functools.partial(_slopes, function)


def sampled_identity(model: Model, others: Functions, names: Container[str] | None = None) -> Identity:
    """Of all the functions but the objective itself, or of those named. One that raises is left out."""
    found, error = {}, _COMPUTED_ERROR if model.objective.vectorized is None else SINGLE_ERROR
    for name, sample in _samplers(model, others):
        if names is None or name in names:
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                found[name] = _sketch(sample(), error)
    return found


def is_same(one: list[list[float]], other: list[list[float]]) -> bool:
    return len(one) == len(other) and all(
        abs(a - b) <= error + other_error for (a, error), (b, other_error) in zip(one, other, strict=True)
    )


def unchanged_part(before: Identity, after: Identity) -> Identity:
    """What a function writes to is its scratch space, and says nothing of the problem."""
    return {name: sketch for name, sketch in before.items() if after.get(name) == sketch}


def first_change(stored: Identity, now: Identity) -> str:
    """The name of something that both have, and in which they differ; or nothing."""
    return next((name for name in stored if name in now and not is_same(stored[name], now[name])), "")


def _changed_identity(stored: Identity, model: Model, others: Functions) -> str:
    """Words for what has changed; or nothing."""
    name = first_change(stored, args_identity(model))
    if not name and first_change(stored, now := sampled_identity(model, others, stored)):
        # What has random noise does not even repeat itself.
        name = first_change(stored, unchanged_part(now, sampled_identity(model, others, stored)))
    if "constraints" in name:
        return f"other constraints: there is a change in {name}"
    if name == "jac" or name in others:
        return f"another {name}"
    return name and f"another objective or other args: {name} has changed"


def _changed_slacks(stored: list[float] | None, model: Model) -> str:
    """Format version 2 knew constraints by their slacks at three points alone."""
    if not stored or model.constraints is None:
        return ""
    slacks = model.constraints.slacks(probe_points(model.box.dim))[0].clip(-1e300, 1e300).ravel()
    return "" if len(slacks) == len(stored) and np.allclose(stored, slacks, 1e-9, 0) else "other constraints"


def _broken_row(model: Model, xl: Array, active: Mask) -> str:
    """Words if a stored minimum does not meet the constraints as it did; or nothing."""
    if model.constraints is None or not len(xl):
        return ""
    slacks, slopes = model.constraints.slacks(model.box.to_unit(xl), True)
    room = 1e-5 * slopes  # of the box: far more than a row is off its constraints
    is_kept = (slacks >= -room) & (~active | (slacks <= room))
    return "" if is_kept.all() else "other constraints: a stored row no longer meets them as it did"


def changed_since(header: Header, xl: Array, active: Mask, model: Model, others: Functions) -> str:
    """Words for what has changed since a file with this header and these rows was written; or nothing."""
    chosen = spread_over(len(xl))
    return (
        _changed_slacks(header.get("slacks"), model)
        or _changed_identity(header["identity"], model, others)
        or _broken_row(model, xl[chosen], active[chosen])
    )
