"""The grid of a sweep, and one run of it."""

import contextlib
import dataclasses
import functools
import itertools
import numbers
import threading
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .. import problems as built_in
from .._archive.selection import Selection
from .._arrays import Header
from .._checks import check_name, whole_number
from .._driver.spares import drive
from .._kinds import Minima
from .._objective.box import Box
from .._objective.constraints import reusable
from .._objective.identity import Fingerprint
from .._objective.objective import is_built_in
from .._problem import Problem
from .._results.result import Result
from .._runtime.options import Options

_MOST_SEEDS = 10**6  # The whole grid must fit in memory before the first run.
_OWN_OPTIONS = {"rng": "give seeds", "checkpoint": "give store", "callback": "call solve in a loop"}
SHARED_OPTIONS = (
    "max_unexplored",
    "max_evals",
    "max_time",
    "max_minima",
    "x0",
    "xtol",
    "min_round",
    "prove",
    "noise",
    "vectorized",
    "symmetry",
    *Selection._fields,
)


class Cell(NamedTuple):
    """One run of the grid."""

    problem: str
    method: str
    stop: str | None
    seed: int


def _several(name: str, given: Any) -> list[Any]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    values = list(itertools.islice(given, _MOST_SEEDS + 1)) if is_several else [given]
    if len(values) > _MOST_SEEDS:
        raise ValueError(f"{name} has more entries than the limit of {_MOST_SEEDS:,}; give fewer")
    if not values:
        raise ValueError(f"{name} is empty; give at least one")
    return values


def _as_problem(given: object) -> Problem:
    if not isinstance(given, str | Problem):
        raise TypeError(f"problems must be names or Problem(name, func, bounds), not {given!r:.80}")
    return built_in.get(given) if isinstance(given, str) else given


def _labelled(problems: list[Problem]) -> dict[str, Problem]:
    """Problems that share a name are told apart by their box, or else by a number."""
    labels: dict[str, Problem] = {}
    for problem in problems:
        label, bounds = problem.name, Box(problem.bounds).bounds
        sides, namesakes = np.unique(bounds, axis=0), (other for other in problems if other.name == label)
        if len(sides) == 1 and any(not np.array_equal(Box(o.bounds).bounds, bounds) for o in namesakes):
            label += f" [{sides[0, 0]:g}, {sides[0, 1]:g}]"
        numbered = (f"{label} #{k}" if k > 1 else label for k in range(1, len(problems) + 2))
        labels[next(name for name in numbered if name not in labels)] = problem
    return labels


class Plan:
    """All that a worker needs for any run of a sweep."""

    def __init__(self, problems: object, seeds: object, options: dict[str, Any]) -> None:
        for name in options:
            if name in _OWN_OPTIONS:
                raise TypeError(f"sweep takes no {name}; {_OWN_OPTIONS[name]}")
            check_name("option", name, ("method", "stop", "jac", "constraints", *SHARED_OPTIONS))
        self.problems = _labelled([_as_problem(problem) for problem in _several("problems", problems)])
        self.jac, self._constraints = options.get("jac"), reusable(options.get("constraints"))
        shared = {name: options[name] for name in SHARED_OPTIONS if name in options}
        variants = [
            Options(method=method, stop=stop, progress=False, **shared)
            for method in _several("method", options.get("method", "fastadapt"))
            for stop in _several("stop", options.get("stop", "auto"))
        ]
        self.options = variants[0]
        seeds = (
            range(whole_number("seeds", seeds, most=_MOST_SEEDS))
            if isinstance(seeds, numbers.Real)
            else _several("seeds", seeds)
        )
        seeds = [whole_number("seeds", seed, least=0) for seed in seeds]
        grid = (
            Cell(label, v.method, v.stop, seed) for label in self.problems for v in variants for seed in seeds
        )
        self.cells = list(dict.fromkeys(grid))
        self._models: dict[str, Minima] = {}
        self._fingerprints: dict[str, Fingerprint] = {}
        self.cancel: threading.Event | None = None

    def __getstate__(self) -> Header:
        fingerprints = {label: Fingerprint(model) for label, model in self.own_models().items()}
        return vars(self) | {"cells": [], "_models": {}, "_fingerprints": fingerprints, "cancel": None}

    def own_models(self) -> dict[str, Minima]:
        """The models of the user's own problems. One that cannot be made fails later, in its own runs."""
        models = {}
        for label, problem in self.problems.items():
            if not is_built_in(problem.func):
                with contextlib.suppress(Exception):
                    models[label] = self.model(label)
        return models

    @functools.cached_property
    def settings(self) -> Header:
        """The options that all runs share, in the form that JSON returns them."""
        settings = {name: np.asarray(getattr(self.options, name)).tolist() for name in SHARED_OPTIONS}
        return settings | {"jac": _jac_form(self.jac), "key": self.options.selection.described()["key"]}

    def jac_form(self, label: str) -> object:
        return _jac_form(self.problems[label].jac)

    def model(self, label: str) -> Minima:
        if label not in self._models:
            options = self.options
            model = Minima.of(
                self.problems[label],
                None,
                (),
                self.jac,
                self._constraints,
                options.vectorized,
                options.max_evals,
            )
            if label in self._fingerprints:
                self._fingerprints[label].check(model)
            self._models[label] = model
        return self._models[label].copy()

    def options_for(self, label: str) -> Options:
        return self.options.with_those_of(self.problems[label])

    def run(self, cell: Cell) -> Result:
        options = dataclasses.replace(
            self.options_for(cell.problem), method=cell.method, stop=cell.stop, rng=cell.seed
        )
        return drive(self.model(cell.problem), options, self.cancel)


def _jac_form(jac: object) -> object:
    return "function" if callable(jac) else jac
