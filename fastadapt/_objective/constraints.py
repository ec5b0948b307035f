"""SciPy's forms of constraints, checked."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._compile import bound
from .._tuning.descents import CENTRAL_STEP
from .._tuning.inputs import FOLD, TAPE_POINTS
from .agreement import tape_fault
from .box import Box
from .constraint_rows import ConstraintRows, is_surely_feasible, measure, read_function
from .evaluator import UNLIMITED, Evaluator
from .objective import evaluator_for
from .units import Units
from .values import padded_rows, probe_points
from .vector import VectorObjective
from .vectorized import Calls

_FORMS = "a LinearConstraint, a NonlinearConstraint, or a dict with type and fun"


class _Part(NamedTuple):
    """One constraint as the user gave it, with the limits of each of its rows."""

    body: Array | VectorObjective  # a matrix, or a function
    low: Array
    high: Array


def _function(func: object, jac: object, args: Iterable[object], box: Box, calls: Calls) -> VectorObjective:
    if not callable(func) or not (jac is None or callable(jac) or isinstance(jac, str)):
        raise TypeError(f"its fun and jac must be functions of x, not {func!r:.40} and {jac!r:.40}")
    function = VectorObjective(func, box, tuple(args), jac if callable(jac) else None, calls)
    if function.layout.is_complex:
        raise TypeError("it must return real numbers; give its real and imaginary parts, or its abs")
    if function.has_tape:
        evaluator = function.new_evaluator()
        evaluator.allowance = UNLIMITED
        if fault := tape_fault(function, evaluator, padded_rows(probe_points(box.dim, TAPE_POINTS))):
            function.give_up_tape(fault)
        function.early_calls += TAPE_POINTS - 1  # the first of the points has been counted
    if function.count > FOLD:
        raise ValueError(f"it has {function.count:,} rows, and the limit is {FOLD:,}")
    return function


def _part(given: Any, box: Box, calls: Calls) -> _Part:
    if isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq") or "fun" not in given:
            raise ValueError('it needs "type", as "eq" or "ineq", and "fun"; and may have "jac" and "args"')
        body: Array | VectorObjective = _function(
            given.get("fun"), given.get("jac"), given.get("args", ()), box, calls
        )
        ends = 0.0, 0.0 if kind == "eq" else math.inf
    elif hasattr(given, "A"):
        body = np.array(given.A.toarray() if hasattr(given.A, "toarray") else given.A, float, ndmin=2)
        if body.shape[1:] != box.low.shape or not np.isfinite(body).all():
            raise ValueError(
                f"its matrix must be finite, with {len(box.low)} columns; its shape is {body.shape}"
            )
        if body[:, box.axes[box.is_periodic]].any():
            raise ValueError("it is linear in a Periodic variable")
        ends = given.lb, given.ub
    elif hasattr(given, "fun"):
        body, ends = _function(given.fun, given.jac, (), box, calls), (given.lb, given.ub)
    else:
        raise TypeError(f"it must be {_FORMS}, not {given!r:.60}")
    count = body.count if isinstance(body, VectorObjective) else len(body)
    if any(np.size(end) not in (1, count) for end in ends):
        raise ValueError(
            f"it has {count} rows, but limits of the shapes {np.shape(ends[0])} and {np.shape(ends[1])}"
        )
    low, high = (np.broadcast_to(np.ravel(np.asarray(end, float)), count) for end in ends)
    if not ((low <= high) & (low < math.inf) & (high > -math.inf)).all():
        raise ValueError("its lower limit must be a number no higher than its upper one")
    return _Part(body, low, high)


def reusable(given: object) -> object:
    """Constraints in a form that can be read again, and pickled: an iterator or a view becomes a list."""
    if isinstance(given, Iterable) and not isinstance(given, Mapping | str | list | tuple):
        return list(given)
    return () if given is None else given


def constraints_of(given: object, box: Box, calls: Calls) -> "Constraints | None":
    parts, given = [], reusable(given)
    for index, constraint in enumerate(given if isinstance(given, list | tuple) else [given]):
        try:
            parts.append(_part(constraint, box, calls))
        except (TypeError, ValueError, IndexError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            words = [f"constraints[{index}]: {error}", *getattr(error, "__notes__", ())]
            raise kind("\n".join(words)) from error
    return Constraints(parts, box) if parts else None


class Constraints:
    """All the constraints of a problem.

    In `low`, `high` and any `ConstraintRows`, the linear rows come first. Indexing such an array with
    `as_given` puts its rows back in the user's order.
    """

    def __init__(self, parts: list[_Part], box: Box) -> None:
        self.parts, self._box = parts, box
        self.distrusted: list[int] = []  # the places of the constraints whose jac was wrong
        self.noise: list[float] = []  # in noise: the deviation of each row, then each function's step
        self.functions = {
            k: part.body for k, part in enumerate(parts) if isinstance(part.body, VectorObjective)
        }
        for k, function in self.functions.items():
            if function.vectorized is not None:
                function.vectorized.name = f"constraints[{k}]"
        is_function = [k in self.functions for k in range(len(parts))]
        rows = np.argsort(np.repeat(is_function, [len(part.low) for part in parts]), kind="stable")
        self.as_given = np.argsort(rows)
        self.low, self.high = np.hstack([(part.low, part.high) for part in parts])[:, rows].copy()

    @property
    def early_calls(self) -> int:
        return max((function.early_calls for function in self.functions.values()), default=0)

    def without_jac(self, indices: list[int]) -> "Constraints":
        """A copy in which these constraints use differences."""
        other = self._copy()
        other.distrusted = sorted({*self.distrusted, *indices})
        for index in indices:
            other.functions[index].give_up_jac()
        return other

    def in_noise(self, noise: list[float]) -> "Constraints":
        """A copy with this `noise`."""
        other = self._copy()
        other.noise = noise
        for index, function in other.functions.items():
            if function.has_tape and other.deviation_of(index):
                function.give_up_tape("it rounds its values, and a tape would find them level")
        return other

    def _copy(self) -> "Constraints":
        other = Constraints([part._replace(body=copy.copy(part.body)) for part in self.parts], self._box)
        other.distrusted, other.noise = self.distrusted, self.noise
        return other

    @property
    def deviations(self) -> Array:
        """The standard deviation of each row's noise, in the user's order."""
        return np.array(self.noise)[self.as_given] if self.noise else np.zeros(len(self.low))

    def deviation_of(self, index: int) -> float:
        """The largest deviation among the rows of one constraint."""
        first = sum(len(part.low) for part in self.parts[:index])
        return float(self.deviations[first : first + len(self.parts[index].low)].max(initial=0.0))

    def new_rows(self, gate: Evaluator | None = None) -> ConstraintRows:
        """The record by which one thread evaluates the constraints. `gate` counts and limits the calls."""
        rows = ConstraintRows(self._box.dim, self.low, self.high)
        rows.units, rows.gate = Units(self._box), gate or evaluator_for(self._box)
        if gate is None:
            rows.gate.allowance = UNLIMITED
        else:
            gate.is_feasible = bound(is_surely_feasible, rows)
        matrices = [part.body for part in self.parts if isinstance(part.body, np.ndarray)]
        rows.matrix = np.vstack([np.zeros((0, len(self._box.low))), *matrices])
        rows.functions = rows.gate.inner = tuple(f.new_evaluator() for f in self.functions.values())
        for evaluator in rows.functions:
            evaluator.central, evaluator.step = True, max(CENTRAL_STEP, evaluator.least_step)
            rows.read_function = bound(read_function, rows)
        if self.noise:
            rows.deviations[:] = self.noise[: rows.count]
            for evaluator, step in zip(rows.functions, self.noise[rows.count :], strict=True):
                evaluator.step, evaluator.noise_step = step, step * (step > evaluator.step)
        return rows

    def slacks(self, points: Array, with_slopes: bool = False) -> tuple[Array, Array]:
        """At each point of the unit cube: how far each row is inside its nearer limit, and its slope."""
        rows = self.new_rows()
        slacks, slopes = np.full((2, len(points), len(self.low)), -np.inf)
        for k, x in enumerate(padded_rows(points)):
            if measure(rows, x, with_slopes):
                slacks[k] = np.minimum(rows.values - self.low, self.high - rows.values)
                slopes[k] = np.hypot.reduce(rows.normals, axis=1)
        return slacks[:, self.as_given], slopes[:, self.as_given]

    def is_feasible(self, points: Array, spacing: float) -> Mask:
        """Which points of a plot's grid meet all constraints, and any equality to within the spacing."""
        is_equality = (self.low == self.high)[self.as_given]
        slacks, slopes = self.slacks(points, bool(is_equality.any()))
        return np.all(slacks >= np.where(is_equality, -spacing * np.maximum(slopes, 0), 0.0), axis=1)
