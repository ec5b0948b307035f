"""What a checkpoint, a store or a worker keeps to notice that one of the functions or its data has changed.

An identity maps a name to numbers. Each is paired with a size, by which its rounding is judged. The code and
the data are read, and the functions are also sampled, since they may depend on files or other programs.
"""

import contextlib
import functools
import math
import re
import sys
import zlib
from collections.abc import Callable, Container, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Header, Mask
from .._interrupts import exposed
from .._linalg.vectors import new_vectors
from .agreement import given_slopes
from .instance import Instance
from .noise.level import value_deviation
from .objective import Objective
from .reach import Reach, Thing
from .values import SINGLE_ERROR, probe_points, spread_over, values_at, vectors_at

Identity = dict[str, list[list[float]]]
Functions = Mapping[str, Callable[..., ArrayLike]]  # further ones of x and `args`, by name

_POINTS, _GRADIENT_POINTS = 8, 2  # a change shows almost anywhere, and each point costs calls
# Room for another machine's rounding: in a sum of the data, and in a value computed from them.
_DATA_ERROR, _COMPUTED_ERROR = 1e-13, 1e-8
# Room for another machine's rounding. The second is for a value that has cancelled to nearly 0.
_SHARE_OF_VALUE, _SHARE_OF_SPREAD = 1e-11, 1e-7
_REPEATS, _DEVIATIONS = 4, 20  # so few measure a spread poorly, and a false refusal would cost a whole run
_MOST_ENTRIES = 10**8  # of an array that is read; a larger one may lie on a disk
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


def _sketch_of(value: Any) -> list[list[float]]:
    """Of a text, a number or any kind of array."""
    if hasattr(value, "tocoo"):
        matrix = value.tocsr().tocoo()
        return [row for part in (matrix.data, matrix.row, matrix.col) for row in _sketch_of(part)]
    if math.prod(getattr(value, "shape", ())) > _MOST_ENTRIES:
        value = str(value.shape)
    if not isinstance(value, str | bytes):
        value = value.detach().cpu() if hasattr(value, "detach") else value
        array = value if np.ma.isMaskedArray(value) else np.ma.array(np.asarray(value))
        array = np.ma.stack([array.real, array.imag]) if array.dtype.kind == "c" else array
        if array.dtype.kind in "biuf":
            return _sketch(np.ma.filled(array.astype(float), np.nan), _DATA_ERROR)
        value = re.sub(r" at 0x\w+", "", repr(array.tolist()))
    return [[float(zlib.crc32(ascii(value).encode())), 0.0]]


def reach_of(model: Instance, others: Functions) -> Reach:
    objective = model.objective
    roots = {"args": objective.args, "func": objective.func, **others}
    roots |= {
        name: f for name, f in (("jac", objective.jac), ("loss", objective.loss.function)) if callable(f)
    }
    for index, part in enumerate(model.constraints.parts if model.constraints else ()):
        roots[f"the limits of constraints[{index}]"] = np.stack([part.low, part.high])
        roots[f"the data of constraints[{index}]"] = getattr(part.source, "args", part.source)
    for name, function in model.constraint_functions.items():
        roots |= {f"{name}.fun": function.func, f"{name}.jac": function.jac}
    return Reach(roots)


class Contents:
    """The code and the data of a problem, as far as `counts` says. Reading them takes no call.

    Whatever changes while the functions run is their counter, log or scratch space, and is left out.
    """

    def __init__(self, model: Instance, others: Functions, counts: Callable[[Thing], bool] = bool) -> None:
        self.model, self.others = model, others
        self.identity = self._read(counts)

    def _read(self, counts: Callable[[Thing], bool]) -> Identity:
        found = {}
        for fact in filter(counts, reach_of(self.model, self.others).facts):
            with contextlib.suppress(Exception):  # the user's own classes may do anything when they are read
                found[fact.label] = _sketch_of(fact.value)
        return found

    def steady(self) -> Identity:
        """All that has stayed as it was, and is no part of something that has changed."""
        now = self._read(lambda fact: fact.label in self.identity)
        changed = {name for name, sketch in self.identity.items() if now.get(name, sketch) != sketch}
        wholes = tuple(name + mark for name in changed for mark in ".[")
        kept = (name for name in self.identity if name not in changed and not name.startswith(wholes))
        self.identity = {name: self.identity[name] for name in kept}
        return self.identity

    def change_from(self, stored: Identity) -> str:
        """The name of something that differs; or nothing. A few calls show whether that is only a log."""
        for point in probe_points(self.model.box.dim, 2):  # scratch space may still hold the first
            if first_change(stored, self.identity):
                with contextlib.suppress(Exception):
                    values_at(self.model.objective, point[None])
                sampled_identity(self.model, self.others)
                self.steady()
        return first_change(stored, self.identity)


def stored_contents(model: Instance, others: Functions) -> Contents:
    """For a file. Numba freezes what a function reads, so its code may be older than what is read now."""
    contents = Contents(model, others)
    contents.identity["what numba has frozen"] = _sketch_of(model.stale_part())
    return contents


def _slopes(function: Objective) -> list[Array]:
    evaluator, points = function.new_evaluator(), new_vectors(_GRADIENT_POINTS, function.box.dim)
    evaluator.allowance, points[:, : evaluator.dim] = len(points), probe_points(evaluator.dim, len(points))
    found = (given_slopes(function, evaluator, x) for x in points)
    return [pair[1] for pair in found if pair is not None]


def _returned(function: Callable[..., ArrayLike], objective: Objective, points: Array) -> Array:
    return np.concatenate(
        [np.ravel(exposed(function, x, *objective.args)) for x in objective.box.from_unit(points)]
    )


def _samplers(model: Instance, others: Functions) -> Iterator[tuple[str, Callable[[], ArrayLike]]]:
    objective, points = model.objective, probe_points(model.box.dim, _POINTS)
    if objective.gradient == "user":
        yield "jac", functools.partial(_slopes, objective)
    for name, other in others.items():
        yield name, functools.partial(_returned, other, objective, points)
    for name, function in model.constraint_functions.items():
        yield name, functools.partial(lambda f: vectors_at(f, points).T, function)
        if function.gradient == "user":
            yield f"the jac of {name}", functools.partial(_slopes, function)


def sampled_identity(model: Instance, others: Functions, names: Container[str] | None = None) -> Identity:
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
    return {name: sketch for name, sketch in before.items() if after.get(name) == sketch}


def first_change(stored: Identity, now: Identity) -> str:
    """The name of something that both have, and in which they differ; or nothing."""
    return next((name for name in stored if name in now and not is_same(stored[name], now[name])), "")


def _noise_of_batches(count: int, deviation: float, stored: Array) -> Array:
    """Coarse rounding repeats itself at one point, but not in another batch."""
    sizes = np.where(np.isfinite(stored), np.abs(stored), 0.0)
    own = np.array([value_deviation(count, deviation, size) for size in sizes.tolist()])
    return _DEVIATIONS * own + SINGLE_ERROR * sizes


def changed_value(
    objective: Objective, points: Array, stored: Array, slack: Array | float = 0.0, noise: float = 0.0
) -> str:
    """Words for the first stored value that the objective does not reproduce; or nothing.

    `noise` is the deviation that the stored run knew of.
    """
    finite = stored[np.isfinite(stored)]
    allowed = slack + _SHARE_OF_SPREAD * (np.ptp(finite) if len(finite) else 0.0)
    if noise > 0 and objective.vectorized is not None:
        allowed = allowed + _noise_of_batches(objective.count, noise, stored)
    values = values_at(objective, points)
    changed = np.flatnonzero(~np.isclose(values, stored, _SHARE_OF_VALUE, allowed))
    if len(changed) and not np.array_equal(again := values_at(objective, points), values):
        with np.errstate(invalid="ignore"):  # it has random noise, which may grow with the value
            repeats = np.array([values, again, *(values_at(objective, points) for _ in range(_REPEATS - 2))])
            spread = np.nan_to_num(repeats.std(axis=0, ddof=1))
        allowed = allowed + _DEVIATIONS * np.maximum(spread, np.median(spread))
        changed = np.flatnonzero(~np.isclose(values, stored, _SHARE_OF_VALUE, allowed))
    return (
        f"a value that was {stored[changed[0]]:.9g} is now {values[changed[0]]:.9g}" if len(changed) else ""
    )


def _changed_samples(stored: Identity, model: Instance, others: Functions) -> str:
    if not first_change(stored, now := sampled_identity(model, others, stored)):
        return ""
    # What has random noise does not even repeat itself.
    return first_change(stored, unchanged_part(now, sampled_identity(model, others, stored)))


def _in_words(name: str, others: Functions) -> str:
    if "constraints[" in name:
        return f"other constraints: there is a change in {name}"
    if (root := name.partition(".")[0]) in ("jac", "loss", *others):
        return f"another {root}" + f": {name} has changed" * (name != root)
    return name and f"another objective or other args: {name} has changed"


def _changed_slacks(stored: list[float] | None, model: Instance) -> str:
    """Format version 2 knew constraints by their slacks at three points alone."""
    if not stored or model.constraints is None:
        return ""
    slacks = model.constraints.slacks(probe_points(model.box.dim))[0].clip(-1e300, 1e300).ravel()
    return "" if len(slacks) == len(stored) and np.allclose(stored, slacks, 1e-9, 0) else "other constraints"


def _broken_row(model: Instance, xl: Array, active: Mask, noise: list[float]) -> str:
    """Words if a stored minimum does not meet the constraints as it did; or nothing."""
    if model.constraints is None or not len(xl):
        return ""
    constraints = model.constraints.in_noise(noise)
    slacks, slopes = constraints.slacks(model.box.to_unit(xl), True)
    room = 1e-5 * slopes + 30 * constraints.deviations  # both far more than a row is off its constraints
    is_kept = (slacks >= -room) & (~active | (slacks <= room))
    return "" if is_kept.all() else "other constraints: a stored row no longer meets them as it did"


def changed_since(header: Header, xl: Array, active: Mask, contents: Contents) -> str:
    """Words for what has changed since a file with this header and these rows was written; or nothing."""
    chosen, model, others = spread_over(len(xl)), contents.model, contents.others
    noise = header["result"].get("_setup", {}).get("constraint_noise", [])
    return (
        _changed_slacks(header.get("slacks"), model)
        or _in_words(contents.change_from(header["code"]), others)
        or _in_words(_changed_samples(header["identity"], model, others), others)
        or _broken_row(model, xl[chosen], active[chosen], noise)
    )


_CURE = (
    "Workers import and compile it again, with the globals and the modules as they are there; "
    "pass such values in args"
)


def _may_differ(fact: Thing) -> bool:
    """Data that are sent cannot. None marks a place for what a worker loads by itself."""
    is_none = isinstance(fact.value, str) and fact.value == "None"
    return ".<code " in fact.label or (fact.is_imported and not fact.is_written and not is_none)


def _has_jax_doubles() -> bool | None:
    """A setting of the process, which no function carries along. None without JAX."""
    return getattr(getattr(sys.modules.get("jax"), "config", None), "jax_enable_x64", None)


class Fingerprint:
    """A plain Python objective may be meant to run only on the workers, so the caller does not call it."""

    def __init__(self, model: Instance) -> None:
        self._values: Array | None = None
        names = ["jac"] * model.objective.is_compiled
        for name in model.constraint_functions:
            names += [name, f"the jac of {name}"]
        self._samples = sampled_identity(model, {}, names)
        if self._samples:  # a function with random noise does not repeat itself anywhere
            self._samples = unchanged_part(self._samples, sampled_identity(model, {}, names))
        if model.objective.is_compiled:
            with contextlib.suppress(Exception):  # the run will meet it, and report it with its point
                self._values = values_at(model.objective, probe_points(model.box.dim))
        self._imported, self._stale = Contents(model, {}, _may_differ).identity, model.stale_part()
        self._has_jax_doubles = _has_jax_doubles()

    def check(self, model: Instance) -> None:
        """Raise if a function is another one here."""
        name = "" if not self._stale or model.stale_part() else self._stale
        change = "what it reads has changed since it was compiled"
        if self._values is not None and (
            words := changed_value(model.objective, probe_points(model.box.dim), self._values)
        ):
            name, change = "func", words
        elif other := first_change(self._samples, sampled_identity(model, {}, self._samples)):
            name, change = other, "it gives other values"
        if name:
            raise ValueError(
                f"workers: {name} is another function on a worker ({change}). {_CURE}, or compile it anew"
            )
        if self._has_jax_doubles and _has_jax_doubles() is False:
            raise ValueError(
                "workers: JAX has double precision here, but not on a worker; set JAX_ENABLE_X64=1 for them"
            )
        if name := Contents(model, {}, lambda fact: fact.label in self._imported).change_from(self._imported):
            raise ValueError(f"workers: {name} is not the same on a worker. {_CURE}")
