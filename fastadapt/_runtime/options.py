"""The options of `solve`, checked."""

import math
import numbers
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._multistart.methods import METHODS
from .._multistart.stopping import RULES
from .._names import check_name
from .._objective.objective import Objective
from .._paths import as_path
from .workers import check_workers

MAX_MINIMA = 100_000
XTOL = 1e-6  # smooth minima are placed to 1e-9 of the box, so this merges no true pair and splits no minimum


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """An integer option. A float such as 1e6 will do."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r:.80}")
    number: Any = value
    if not least <= number < math.inf or number != int(number):
        raise ValueError(f"{name} must be a whole number of {least} or more, not {value!r}")
    return int(number)


def _limit(name: str, value: Any) -> int | None:
    return (
        None
        if value is None or (isinstance(value, float) and value == math.inf)
        else whole_number(name, value)
    )


def _positive(name: str, value: Any, most: float, meaning: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {meaning}, not {value!r:.80}")
    if not 0 < float(value) <= most:
        raise ValueError(f"{name} must be {meaning}, not {value!r}")
    return float(value)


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


def changed_setting(stored: dict[str, Any], setup: dict[str, Any]) -> str:
    """Words for the first difference between two results of `Options.setup`; or nothing."""
    for name, value in setup.items():
        if (was := stored.get(name)) != value:
            return (
                "other constraints"
                if name == "constraints"
                else f"other options: {name}={was!r}, not {value!r}"
            )
    return ""


def fresh_seed() -> int:
    return secrets.randbits(53)  # survives a trip through a float


@dataclass
class Options:
    """As the arguments of `solve`. Afterwards `rng` is an int or None, and `stop` names the rule in use."""

    method: str = "fastadapt"
    stop: str | None = "auto"
    max_unexplored: float | None = None
    max_evals: int | None = None
    max_time: float | None = None
    max_minima: int | None = MAX_MINIMA
    x0: Any = None
    xtol: float = XTOL
    rng: Any = None
    workers: Any = 1
    min_round: int = 1
    callback: Callable[..., Any] | None = None
    progress: bool | None = None
    checkpoint: Any = None
    prove: bool | None = False  # `solve` passes None
    key: Any = None
    within: float | None = None

    def with_those_of(self, problem: Any) -> "Options":
        """A `Problem` supplies what was not given."""
        own = {name: getattr(problem, name) for name in ("key", "within") if getattr(self, name) is None}
        return replace(self, **own)

    def setup(self, objective: Objective) -> dict[str, Any]:
        """What gives the rows their meaning, as a file keeps it."""
        setup: dict[str, Any] = {
            "kinds": objective.box.kinds,
            "seeks": objective.seeks,
            "within": self.within,
        }
        setup["constraints"] = objective.n_constraints
        return setup | {"key": "function" if callable(self.key) else self.key}

    def __post_init__(self) -> None:
        check_name("method", self.method, METHODS)
        if self.stop is not None:
            check_name("stop", self.stop, RULES)
            self.stop = METHODS[self.method].default_rule if self.stop == "auto" else self.stop
        if self.max_unexplored is not None:
            meaning = "a share of the box above 0 and at most 1, such as 1e-4"
            self.max_unexplored = _positive("max_unexplored", self.max_unexplored, 1, meaning)
        if self.max_time is not None:
            self.max_time = _positive("max_time", self.max_time, math.inf, "a positive number of seconds")
        self.max_evals = _limit("max_evals", self.max_evals)
        self.max_minima = _limit("max_minima", self.max_minima)
        self.xtol = _positive("xtol", self.xtol, 1, "a share of the box above 0 and at most 1, such as 1e-6")
        self.rng = None if self.rng is None else _seed(self.rng)
        self.workers = check_workers(self.workers)
        self.min_round = whole_number("min_round", self.min_round)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of the result so far, not {self.callback!r:.80}")
        if self.progress is not None and not isinstance(self.progress, bool | np.bool_):
            raise TypeError(f"progress must be None, True or False, not {self.progress!r:.80}")
        if self.prove is not None and not isinstance(self.prove, bool | np.bool_):
            raise TypeError(f"prove must be None, True or False, not {self.prove!r:.80}")
        if not (
            self.key is None or callable(self.key) or (isinstance(self.key, str) and self.key == "value")
        ):
            raise TypeError(f'key must be "value" or a function of x, not {self.key!r:.80}')
        if self.within is not None and self.within != 0:
            self.within = _positive(
                "within", self.within, math.inf, "a height above the lowest minimum, 0 or more"
            )
        self.within = None if self.within in (None, math.inf) else float(self.within)
        if self.within is not None and self.stop in ("observables", "expected-minimizers"):
            raise ValueError(f"within cannot be combined with stop={self.stop!r}, which counts every minimum")
        if self.checkpoint is not None:
            self.checkpoint = as_path("checkpoint", self.checkpoint)
        ends = (self.stop, self.max_unexplored, self.max_evals, self.max_time, self.callback)
        if all(end is None for end in ends) and self.max_minima in (None, MAX_MINIMA):
            raise ValueError(
                "stop=None needs a limit: give max_evals, max_time, max_minima or max_unexplored"
            )
