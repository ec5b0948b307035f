"""The options of `solve`, checked."""

import math
import numbers
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._archive.selection import Key, KeyFunction, Selection
from .._arrays import Header
from .._checks import as_path, check_name, flag, noise_level, optional_flag, positive, whole_number
from .._kinds import ProblemKind
from .._multistart.methods import METHODS
from .._multistart.stopping import RULES
from .._problem import Problem
from .._tuning.descents import USUAL_XTOL
from .workers import check_workers

MAX_MINIMA = 100_000  # so that a function with endless minima ends a run before it fills the memory
_MOST_IN_A_ROUND = 100_000  # no cluster needs more samples, and each takes room in several tables

Seed = (
    int | Sequence[int] | NDArray[np.integer]
    | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | np.random.RandomState
)  # fmt: skip


def _limit(name: str, value: object) -> int | None:
    is_lifted = value is None or (isinstance(value, float) and value == math.inf)
    return None if is_lifted else whole_number(name, value)


def _seed(rng: Any) -> int:
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**32, dtype=np.int64))
    is_entropy = isinstance(rng, list | tuple | np.ndarray) and np.asarray(rng).dtype.kind in "iu"
    if is_entropy and np.min(rng, initial=0) < 0:
        raise ValueError(f"rng must hold whole numbers of 0 or more, not {rng!r:.80}")
    if is_entropy or isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    if not isinstance(rng, numbers.Integral):
        raise TypeError(f"rng must be None, an integer, a list of them or a numpy Generator, not {rng!r:.80}")
    return whole_number("rng", rng, least=0)


def changed_setting(stored: Header, setup: Header) -> str:
    """Words for the first difference between two results of `Options.setup`; or nothing."""
    for name, value in setup.items():
        if (was := stored.get(name)) != value:
            if name == "constraints":
                return "other constraints"
            return f"other options: {name}={was!r}, not {value!r}"
    return ""


def fresh_seed() -> int:
    return secrets.randbits(53)  # a float holds this many bits, so the seed survives JSON and tables


@dataclass
class Options:
    """The arguments of `solve`. Once they are checked, `rng` is an int or None, and `stop` names a rule."""

    method: str = "fastadapt"
    stop: str | None = "auto"
    max_unexplored: float | None = None
    max_evals: int | None = None
    max_time: float | None = None
    max_minima: int | None = MAX_MINIMA
    x0: Any = None
    xtol: float = USUAL_XTOL
    rng: Any = None
    workers: Any = 1
    min_round: int = 1
    callback: Callable[..., object] | None = None
    progress: bool | None = None
    checkpoint: Any = None
    prove: bool | None = False  # the default of `solve` is None, but inner runs try no proof
    key: KeyFunction | str | None = None
    within: float | None = None
    noise: float | None = None
    vectorized: bool = False
    symmetry: bool | None = None

    @property
    def selection(self) -> Selection:
        return Selection(self.key, self.within)

    @property
    def _takes_images(self) -> bool:
        return METHODS[self.method].takes_images and (self.stop is None or RULES[self.stop].takes_images)

    @property
    def looks_for_symmetry(self) -> bool:
        """Whether the search does. Under key="value" it need not, as a minimum's images are in its class."""
        return self.symmetry is not False and self._takes_images and self.selection.kind != Key.VALUE

    def with_those_of(self, problem: Problem) -> "Options":
        """These options, with those of a `Problem` in place of any that were not given."""
        if all(part is None for part in (problem.noise, problem.symmetry, problem.key, problem.within)):
            return self
        noise = problem.noise if self.noise is None else self.noise
        symmetry = problem.symmetry if self.symmetry is None else self.symmetry
        selection = self.selection.filled_from(problem._selection)
        return replace(self, noise=noise, symmetry=symmetry, **selection._asdict())

    def setup(self, instance: ProblemKind) -> Header:
        """The settings that give the rows their meaning, in the form that a file keeps."""
        kinds, loss = instance.box.kinds, instance.objective.loss
        setup: Header = {"kinds": kinds, "seeks": instance.name, "constraints": instance.n_constraints}
        if instance.has_errors:
            setup["loss"] = [loss.name, loss.scale] if loss.is_robust else None
        return setup | self.selection.described() | {"noise": self.noise}

    def __post_init__(self) -> None:
        check_name("method", self.method, METHODS)
        if self.stop is not None:
            check_name("stop", self.stop, RULES)
            self.stop = METHODS[self.method].default_rule if self.stop == "auto" else self.stop
        if self.max_unexplored is not None:
            meaning = "a share of the box above 0 and at most 1, such as 1e-4"
            self.max_unexplored = positive("max_unexplored", self.max_unexplored, 1, meaning)
        elif self.stop == "unexplored":
            raise ValueError('stop="unexplored" needs max_unexplored, a share of the box such as 0.05')
        if self.max_time is not None:
            self.max_time = positive("max_time", self.max_time, math.inf, "a positive number of seconds")
        self.max_evals = _limit("max_evals", self.max_evals)
        self.max_minima = _limit("max_minima", self.max_minima)
        self.xtol = positive("xtol", self.xtol, 1, "a share of the box above 0 and at most 1, such as 1e-6")
        self.rng = None if self.rng is None else _seed(self.rng)
        self.workers = check_workers(self.workers)
        self.min_round = whole_number("min_round", self.min_round, most=_MOST_IN_A_ROUND)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of the result so far, not {self.callback!r:.80}")
        self.progress = optional_flag("progress", self.progress)
        self.prove = optional_flag("prove", self.prove)
        self.symmetry = optional_flag("symmetry", self.symmetry)
        if self.symmetry and not self._takes_images:
            other = f"stop={self.stop!r}" if METHODS[self.method].takes_images else f"method={self.method!r}"
            raise ValueError(f"symmetry=True cannot be combined with {other}, which runs as published")
        self.noise, self.vectorized = noise_level(self.noise), flag("vectorized", self.vectorized)
        if self.prove and self.noise:
            raise ValueError("prove=True cannot be combined with noise: a proof needs exact values")
        self.key, self.within = self.selection.checked()
        if self.stop in ("observables", "expected-minimizers"):
            self.selection.check_without_window(f"stop={self.stop!r}, which counts every minimum")
        if self.checkpoint is not None:
            self.checkpoint = as_path("checkpoint", self.checkpoint)
        ends = (self.stop, self.max_unexplored, self.max_evals, self.max_time, self.callback)
        if all(end is None for end in ends) and self.max_minima in (None, MAX_MINIMA):
            raise ValueError(
                "stop=None needs a limit: give max_evals, max_time, max_minima or max_unexplored"
            )
