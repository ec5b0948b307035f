"""SciPy's forms of constraints, checked."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._compile.jit import kernel_address
from .._linalg.vectors import new_vectors
from .agreement import TAPE_POINTS, tape_fault
from .box import Array, Box
from .evaluator import Evaluator, Source
from .gradient import CENTRAL_STEP
from .limits import Limits, measure, read_function
from .objective import evaluator_for
from .residuals import FOLD
from .values import probe_points
from .vector import VectorObjective

_UNLIMITED = 2**62
_FORMS = "a LinearConstraint, a NonlinearConstraint, or a dict with type and fun"


class _Part(NamedTuple):
    source: Any  # a matrix, or a `VectorObjective`
    low: Array
    high: Array


def _function(func: Any, jac: Any, args: Any, box: Box) -> VectorObjective:
    if not callable(func) or not (jac is None or callable(jac) or isinstance(jac, str)):
        raise TypeError(f"its fun and jac must be functions of x, not {func!r:.40} and {jac!r:.40}")
    function = VectorObjective(func, box, tuple(args), jac if callable(jac) else None, "limits")
    if function.source == Source.TAPE:
        evaluator, points = function.new_evaluator(), new_vectors(TAPE_POINTS, box.dim)
        evaluator.allowance, points[:, : box.dim] = _UNLIMITED, probe_points(box.dim, TAPE_POINTS)
        if fault := tape_fault(function, evaluator, points):
            function.give_up_tape(fault)
        function.early_calls += TAPE_POINTS - 1  # the first of the points has been counted
    if function.count > FOLD:
        raise ValueError(f"it has {function.count:,} rows, and the limit is {FOLD:,}")
    return function


def _part(given: Any, box: Box) -> _Part:
    if isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq") or "fun" not in given:
            raise ValueError('it needs "type", as "eq" or "ineq", and "fun"; and may have "jac" and "args"')
        source: Any = _function(given.get("fun"), given.get("jac"), given.get("args", ()), box)
        ends = 0.0, 0.0 if kind == "eq" else math.inf
    elif hasattr(given, "A"):
        source = np.array(given.A.toarray() if hasattr(given.A, "toarray") else given.A, float, ndmin=2)
        if source.shape[1:] != box.low.shape or not np.isfinite(source).all():
            raise ValueError(
                f"its matrix must be finite, with {len(box.low)} columns; its shape is {source.shape}"
            )
        if source[:, box.axes[box.is_periodic]].any():
            raise ValueError("it is linear in a Periodic variable")
        ends = given.lb, given.ub
    elif hasattr(given, "fun"):
        source, ends = _function(given.fun, given.jac, (), box), (given.lb, given.ub)
    else:
        raise TypeError(f"it must be {_FORMS}, not {given!r:.60}")
    count = source.count if isinstance(source, VectorObjective) else len(source)
    if any(np.size(end) not in (1, count) for end in ends):
        raise ValueError(
            f"it has {count} rows, but limits of the shapes {np.shape(ends[0])} and {np.shape(ends[1])}"
        )
    low, high = (np.broadcast_to(np.ravel(np.asarray(end, float)), count) for end in ends)
    if not ((low <= high) & (low < math.inf) & (high > -math.inf)).all():
        raise ValueError("its lower limit must be a number no higher than its upper one")
    return _Part(source, low, high)


def reusable(given: Any) -> Any:
    """Constraints in a form that can be read again, and pickled: an iterator or a view becomes a list."""
    is_whole = isinstance(given, Mapping | str | list | tuple) or not isinstance(given, Iterable)
    return () if given is None else given if is_whole else list(given)


def inner_evaluators(evaluator: Evaluator) -> list[Evaluator]:
    """Those of the constraints whose calls this one counts."""
    return vars(evaluator).get("inner", [])


def constraints_of(given: Any, box: Box) -> "Constraints | None":
    parts, given = [], reusable(given)
    for index, constraint in enumerate(given if isinstance(given, list | tuple) else [given]):
        try:
            parts.append(_part(constraint, box))
        except (TypeError, ValueError, IndexError) as error:
            raise (TypeError if isinstance(error, TypeError) else ValueError)(
                f"constraints[{index}]: {error}"
            ) from error
    return Constraints(parts, box) if parts else None


class Constraints:
    """The rows of `low`, `high` and of any `Limits` are the linear ones, and then the others."""

    def __init__(self, parts: list[_Part], box: Box, distrusted: Iterable[int] = ()) -> None:
        self.parts, self._box, self.distrusted = parts, box, sorted(distrusted)
        self.functions = {
            k: part.source for k, part in enumerate(parts) if isinstance(part.source, VectorObjective)
        }
        is_function = [k in self.functions for k in range(len(parts))]
        rows = np.argsort(np.repeat(is_function, [len(part.low) for part in parts]), kind="stable")
        self.as_given = np.argsort(rows)
        self.low, self.high = (np.concatenate([part[end] for part in parts])[rows] for end in (1, 2))

    @property
    def early_calls(self) -> int:
        return max((function.early_calls for function in self.functions.values()), default=0)

    def without_jac(self, indices: list[int]) -> "Constraints":
        """A copy in which these constraints use differences."""
        parts = list(self.parts)
        for index in indices:
            function = copy.copy(parts[index].source)
            function.source, function.form = Source.DIFFERENCES, None
            parts[index] = parts[index]._replace(source=function)
        return Constraints(parts, self._box, {*self.distrusted, *indices})

    def new_limits(self, gate: Evaluator | None = None) -> Limits:
        """`gate` counts the calls, and limits them."""
        limits = Limits(self._box.dim, self.low, self.high)
        limits.mapper = evaluator_for(self._box)
        limits.gate, limits.mapper.allowance = gate or limits.mapper, _UNLIMITED
        matrices = [part.source for k, part in enumerate(self.parts) if k not in self.functions]
        limits.matrix = np.vstack([np.zeros((0, len(self._box.low))), *matrices])
        evaluators = vars(limits.gate)["inner"] = [f.new_evaluator() for f in self.functions.values()]
        for evaluator in evaluators:
            evaluator.central, evaluator.step = True, max(CENTRAL_STEP, evaluator.least_step)
        limits.functions = np.array([evaluator._address for evaluator in evaluators], np.int64)
        limits.read_address = kernel_address(read_function) if evaluators else 0
        return limits

    def slacks(self, points: Array, with_slopes: bool = False) -> tuple[Array, Array]:
        """At rows of the cube: how far inside its nearer limit each constraint is, and its slope."""
        limits, x = self.new_limits(), new_vectors(1, self._box.dim)[0]
        slacks, slopes = np.full((2, len(points), len(self.low)), -np.inf)
        for k, point in enumerate(points):
            x[: len(point)] = point
            if measure(limits, x, with_slopes):
                slacks[k] = np.minimum(limits.values - self.low, self.high - limits.values)
                slopes[k] = np.hypot.reduce(limits.normals, axis=1)
        return slacks[:, self.as_given], slopes[:, self.as_given]

    def is_feasible(self, points: Array, spacing: float) -> Any:
        """For a picture: an equality counts as met to within this spacing."""
        is_equality = (self.low == self.high)[self.as_given]
        slacks, slopes = self.slacks(points, bool(is_equality.any()))
        return (slacks >= np.where(is_equality, -spacing * np.maximum(slopes, 0), 0.0)).all(axis=1)
