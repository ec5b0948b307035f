"""How a checkpoint, a store or a worker notices that one of the user's functions, or its data, has changed.

There are two tests. The code and the data that the functions can reach are read, which takes no call. The
functions are also sampled at a few points, since they may depend on files or on other programs. Each thing
that is read or sampled is kept as a *sketch*: a few sums, each with the rounding error that it may have.
"""

import contextlib
import functools
import math
import re
import sys
import zlib
from collections.abc import Callable, Container, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Header, Mask
from .._interrupts import exposed
from .._tuning import inputs as tuned
from .agreement import tangent_at
from .instance import Instance
from .noise.level import value_deviation
from .objective import Objective
from .reach import Reach, Thing
from .values import SINGLE_ERROR, padded_rows, probe_points, spread_over, values_at, vectors_at

Sketch = list[list[float]]
Identity = dict[str, Sketch]  # by the name that messages give each thing
Functions = Mapping[str, Callable[..., ArrayLike]]  # any further functions of x and `args`, such as a key

# Another machine rounds a sum of the data by the first of these shares, and a function's value by the second.
_DATA_ERROR, _COMPUTED_ERROR = 1e-13, 1e-8
# A stored value may be off by this share of itself, or of the spread of all if it has cancelled to nearly 0.
_SHARE_OF_VALUE, _SHARE_OF_SPREAD = 1e-11, 1e-7
_MOST_ENTRIES = 10**8  # a larger array is known by its shape alone, as it may lie on a disk
# Files hold sketches, so these belong to their format. The weights are uneven, so that a change of order
# shows, and prime in number, so that no shape of array repeats them.
_VALUE_POINTS, _JAC_POINTS, _MOST_SUMS = 8, 2, 16
_WEIGHTS = np.random.RandomState(3).uniform(1, 2, 1009)


def _sketch_of_floats(values: ArrayLike, error: float) -> Sketch:
    """A checksum of the shape and of what is not finite, and weighted sums that every other entry enters."""
    flat = np.asarray(values, float).ravel()
    odd = np.flatnonzero(~np.isfinite(flat))
    marks = zlib.crc32(repr([*np.shape(values), odd.tolist(), flat[odd].tolist()]).encode())
    terms = np.where(np.isfinite(flat), flat, 0.0) / (2 * len(flat) + 1) * np.resize(_WEIGHTS, len(flat))
    parts = np.array_split(terms, min(max(len(flat), 1), _MOST_SUMS))
    return [[float(marks), 0.0], *([float(p.sum()), error * float(np.abs(p).sum())] for p in parts)]


def _sketch(value: Any) -> Sketch:
    """The sketch of a text, a number or any kind of array."""
    if hasattr(value, "tocoo"):
        matrix = value.tocsr().tocoo()
        return [row for part in (matrix.data, matrix.row, matrix.col) for row in _sketch(part)]
    if math.prod(getattr(value, "shape", ())) > _MOST_ENTRIES:
        value = str(value.shape)
    if not isinstance(value, str | bytes):
        value = value.detach().cpu() if hasattr(value, "detach") else value
        array = value if np.ma.isMaskedArray(value) else np.ma.array(np.asarray(value))
        array = np.ma.stack([array.real, array.imag]) if array.dtype.kind == "c" else array
        if array.dtype.kind in "biuf":
            return _sketch_of_floats(np.ma.filled(array.astype(float), np.nan), _DATA_ERROR)
        value = re.sub(r" at 0x\w+", "", repr(array.tolist()))
    return [[float(zlib.crc32(ascii(value).encode())), 0.0]]


def _is_same(one: Sketch, other: Sketch) -> bool:
    return len(one) == len(other) and all(
        abs(a - b) <= error + other_error for (a, error), (b, other_error) in zip(one, other, strict=True)
    )


def _first_change(stored: Identity, now: Identity) -> str:
    """The name of something that both have, and in which they differ; or nothing."""
    return next((name for name in stored if name in now and not _is_same(stored[name], now[name])), "")


def _jac_samples(function: Objective) -> list[Array]:
    evaluator, points = function.new_evaluator(), padded_rows(probe_points(function.box.dim, _JAC_POINTS))
    evaluator.allowance = len(points)
    return [tangent.slopes for x in points if (tangent := tangent_at(function, evaluator, x)) is not None]


def _other_samples(function: Callable[..., ArrayLike], objective: Objective, points: Array) -> Array:
    return np.concatenate(
        [np.ravel(exposed(function, x, *objective.args)) for x in objective.box.from_unit(points)]
    )


def sampled_identity(instance: Instance, others: Functions, names: Container[str] | None = None) -> Identity:
    """Sample the functions that have these names, and leave out one that raises.

    The default is all but "func", whose values a file holds anyway.
    """
    objective, points = instance.objective, probe_points(instance.box.dim, _VALUE_POINTS)
    samplers: dict[str, Callable[[], ArrayLike]] = {}
    if names is not None:
        samplers["func"] = lambda: values_at(objective, probe_points(instance.box.dim))
    if objective.gradient == "user":
        samplers["jac"] = functools.partial(_jac_samples, objective)
    for name, other in others.items():
        samplers[name] = functools.partial(_other_samples, other, objective, points)
    for name, function in instance.constraint_functions.items():
        samplers[name] = functools.partial(lambda function: vectors_at(function, points).T, function)
        if function.gradient == "user":
            samplers[f"the jac of {name}"] = functools.partial(_jac_samples, function)
    found, error = {}, _COMPUTED_ERROR if objective.vectorized is None else SINGLE_ERROR
    for name, sample in samplers.items():
        if names is None or name in names:
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                found[name] = _sketch_of_floats(sample(), error)
    return found


def _changed_samples(stored: Identity, instance: Instance, others: Functions) -> str:
    """The name of a function that gives other values now; or nothing. One with random noise never counts."""
    if not _first_change(stored, now := sampled_identity(instance, others, stored)):
        return ""
    again = sampled_identity(instance, others, stored)
    return _first_change(stored, {name: sketch for name, sketch in now.items() if again.get(name) == sketch})


def reach_of(instance: Instance, others: Functions) -> Reach:
    """All that the problem's functions can reach. Files hold the names that are given here."""
    objective = instance.objective
    roots = {"args": objective.args, "func": objective.func, **others}
    roots |= {
        name: f for name, f in (("jac", objective.jac), ("loss", objective.loss.function)) if callable(f)
    }
    for index, part in enumerate(instance.constraints.parts if instance.constraints else ()):
        roots[f"the limits of constraints[{index}]"] = np.stack([part.low, part.high])
        roots[f"the data of constraints[{index}]"] = getattr(part.body, "args", part.body)
    for name, function in instance.constraint_functions.items():
        roots |= {f"{name}.fun": function.func, f"{name}.jac": function.jac}
    return Reach(roots)


class Contents:
    """The sketches of a problem's code and data, or of those things that `matters` picks.

    Whatever changes while the functions run is their counter, log or scratch space, and is left out.
    """

    def __init__(
        self, instance: Instance, others: Functions, matters: Callable[[Thing], bool] = bool
    ) -> None:
        self.instance, self.others = instance, others
        self.identity = self._read(matters)

    def _read(self, matters: Callable[[Thing], bool]) -> Identity:
        found = {}
        for thing in filter(matters, reach_of(self.instance, self.others).things):
            with contextlib.suppress(Exception):  # the user's own classes may do anything when they are read
                found[thing.label] = _sketch(thing.value)
        return found

    def steady(self) -> Identity:
        """Drop what has changed since it was read, with all its parts, and return the rest."""
        now = self._read(lambda thing: thing.label in self.identity)
        changed = {name for name, sketch in self.identity.items() if now.get(name, sketch) != sketch}
        wholes = tuple(name + mark for name in changed for mark in ".[")
        kept = (name for name in self.identity if name not in changed and not name.startswith(wholes))
        self.identity = {name: self.identity[name] for name in kept}
        return self.identity

    def change_from(self, stored: Identity) -> str:
        """The name of something that differs; or nothing. A few calls show whether that is only a log."""
        for point in probe_points(self.instance.box.dim, 2):  # scratch space may already hold the first point
            if _first_change(stored, self.identity):
                with contextlib.suppress(Exception):
                    values_at(self.instance.objective, point[None])
                sampled_identity(self.instance, self.others)
                self.steady()
        return _first_change(stored, self.identity)


def stored_contents(instance: Instance, others: Functions) -> Contents:
    """The contents for a file. They also note a compiled function that is older than the data it reads."""
    contents = Contents(instance, others)
    contents.identity["what numba has frozen"] = _sketch(instance.stale_part())
    return contents


def changed_value(
    objective: Objective, points: Array, stored: Array, slack: Array | float = 0.0, noise: float = 0.0
) -> str:
    """Words for the first stored value that the objective does not reproduce, within the slack; or nothing.

    `noise` is the standard deviation that the stored run knew of.
    """
    finite = stored[np.isfinite(stored)]
    allowed = slack + _SHARE_OF_SPREAD * (np.ptp(finite) if len(finite) else 0.0)
    if noise > 0 and objective.vectorized is not None:  # its rounding may depend on the rest of the batch
        sizes = np.where(np.isfinite(stored), np.abs(stored), 0.0)
        deviations = np.array([value_deviation(objective.count, noise, size) for size in sizes.tolist()])
        allowed = allowed + tuned.STORED_DEVIATIONS * deviations + SINGLE_ERROR * sizes
    values = values_at(objective, points)
    is_same = np.isclose(values, stored, _SHARE_OF_VALUE, allowed)
    if not is_same.all() and not np.array_equal(again := values_at(objective, points), values):
        with np.errstate(invalid="ignore"):  # the function has random noise, which may grow with the value
            repeats = [values, again, *(values_at(objective, points) for _ in range(tuned.REPEATS - 2))]
            spread = np.nan_to_num(np.std(repeats, axis=0, ddof=1))
        allowed = allowed + tuned.STORED_DEVIATIONS * np.maximum(spread, np.median(spread))
        is_same = np.isclose(values, stored, _SHARE_OF_VALUE, allowed)
    for was, now in zip(stored[~is_same], values[~is_same], strict=True):
        return f"a value that was {was:.9g} is now {now:.9g}"
    return ""


def _in_words(name: str, others: Functions) -> str:
    """What a file was made with, if the thing of this name has changed."""
    if "constraints[" in name:
        return f"other constraints: there is a change in {name}"
    if (root := name.partition(".")[0]) in ("jac", "loss", *others):
        return f"another {root}" + f": {name} has changed" * (name != root)
    return name and f"another objective or other args: {name} has changed"


def _changed_slacks(stored: list[float] | None, instance: Instance) -> str:
    """A file of format 2 knows its constraints only by their slacks at three points."""
    if not stored or instance.constraints is None:
        return ""
    slacks = instance.constraints.slacks(probe_points(instance.box.dim))[0].clip(-1e300, 1e300).ravel()
    return "" if len(slacks) == len(stored) and np.allclose(stored, slacks, 1e-9, 0) else "other constraints"


def _broken_row(instance: Instance, xl: Array, active: Mask, noise: list[float]) -> str:
    """Words if a stored minimum does not meet the constraints as it did; or nothing."""
    if instance.constraints is None or not len(xl):
        return ""
    constraints = instance.constraints.in_noise(noise)
    slacks, slopes = constraints.slacks(instance.box.to_unit(xl), True)
    room = tuned.STORED_DISTANCE * slopes + tuned.STORED_DEVIATIONS * constraints.deviations
    is_kept = (slacks >= -room) & (~active | (slacks <= room))
    return "" if is_kept.all() else "other constraints: a stored row no longer meets them as it did"


def changed_since(header: Header, xl: Array, active: Mask, contents: Contents) -> str:
    """Words for what has changed since a file with this header and these rows was written; or nothing."""
    chosen, instance, others = spread_over(len(xl)), contents.instance, contents.others
    noise = header["result"].get("_setup", {}).get("constraint_noise", [])
    return (
        _changed_slacks(header.get("slacks"), instance)
        or _in_words(contents.change_from(header["code"]), others)
        or _in_words(_changed_samples(header["identity"], instance, others), others)
        or _broken_row(instance, xl[chosen], active[chosen], noise)
    )


def _may_differ_on_a_worker(thing: Thing) -> bool:
    """Code may, and so may data that a worker imports. None there holds a place for what it loads later."""
    is_none = isinstance(thing.value, str) and thing.value == "None"
    return ".<code " in thing.label or (thing.is_imported and not thing.is_written and not is_none)


def _has_jax_doubles() -> bool | None:
    """JAX's precision is a setting of the process, which no function carries along. None without JAX."""
    return getattr(getattr(sys.modules.get("jax"), "config", None), "jax_enable_x64", None)


class Fingerprint:
    """What the caller knows of its functions, for another process to check that it has the same ones.

    A plain Python objective may be meant to run only on the workers, so it is read but not sampled.
    """

    def __init__(self, instance: Instance) -> None:
        names = ["func", "jac"] if instance.objective.is_compiled else []
        for name in instance.constraint_functions:
            names += [name, f"the jac of {name}"]
        self._samples = sampled_identity(instance, {}, names)
        self._imported = Contents(instance, {}, _may_differ_on_a_worker).identity
        self._stale, self._has_jax_doubles = instance.stale_part(), _has_jax_doubles()

    def check(self, instance: Instance) -> None:
        """Raise if a function is another one in this process."""
        cure = (
            "Workers import and compile it again, with the globals and the modules as they are there; "
            "pass such values in args"
        )
        name, change = _changed_samples(self._samples, instance, {}), "it gives other values"
        if not name and self._stale and not instance.stale_part():
            name, change = self._stale, "what it reads has changed since it was compiled"
        if name:
            raise ValueError(
                f"workers: {name} is another function on a worker ({change}). {cure}, or compile it anew"
            )
        if self._has_jax_doubles and _has_jax_doubles() is False:
            raise ValueError(
                "workers: JAX has double precision here, but not on a worker; set JAX_ENABLE_X64=1 for them"
            )
        contents = Contents(instance, {}, lambda thing: thing.label in self._imported)
        if name := contents.change_from(self._imported):
            raise ValueError(f"workers: {name} is not the same on a worker. {cure}")
