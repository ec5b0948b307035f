"""What the caller knows of its functions, for another process to check that it has the same ones."""

import contextlib
import sys

from .._arrays import Array
from .identity import Contents, first_change, sampled_identity, unchanged_part
from .model import Model
from .reach import Thing
from .values import changed_value, probe_points, values_at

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

    def __init__(self, model: Model) -> None:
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

    def check(self, model: Model) -> None:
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
