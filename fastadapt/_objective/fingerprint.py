"""What the caller knows of its functions, for another process to check that it has the same ones."""

import contextlib
import sys

import numpy as np

from .._arrays import Array
from .._compile.reads import module_data
from .identity import Identity, data_identity, first_change, sampled_identity, unchanged_part
from .model import Model
from .values import changed_value, probe_points, values_at

_CURE = (
    "Workers import and compile it again, with the globals and the modules as they are there; "
    "pass such values in args"
)


def _globals(model: Model) -> Identity:
    functions = [f for part in model.functions.values() for f in (part.func, part.jac) if callable(f)]
    found: Identity = {}
    for name, value in module_data(functions).items():
        if not hasattr(value, "__dict__") or isinstance(value, np.ndarray):  # an object may hold a log
            found |= data_identity(value, name)
    return found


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
        self._globals, self._stale = _globals(model), model.stale_part()
        self._has_jax_doubles = _has_jax_doubles()

    def check(self, model: Model) -> str:
        """Raise if a function is another one here. Returns a warning if it may be."""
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
            return (
                "workers: JAX has double precision here, but not on a worker; set JAX_ENABLE_X64=1 for them"
            )
        if name := first_change(self._globals, _globals(model)):
            return f"workers: {name} has another value on a worker, so a function may differ there. {_CURE}"
        return ""
