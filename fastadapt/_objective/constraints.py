"""SciPy's forms of constraints, checked."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._compile.jit import kernel_address
from .._numerics.vectors import new_vectors
from .box import Array, Box
from .evaluator import Source
from .gradient import CENTRAL_STEP
from .limits import Limits, measure, read_function
from .objective import evaluator_for
from .residuals import FOLD
from .values import probe_points, traces_truly
from .vector import VectorObjective

_ACTIVE = 1e-7  # of the box: a constraint this near holds a row
_FORMS = "a LinearConstraint, a NonlinearConstraint, or a dict with type and fun"


class _Part(NamedTuple):
    source: Any  # a matrix, or a `VectorObjective`
    low: Array
    high: Array


def _function(func: Any, jac: Any, args: Any, box: Box) -> VectorObjective:
    if not callable(func) or not (jac is None or callable(jac) or isinstance(jac, str)):
        raise TypeError(f"its fun and jac must be functions of x, not {func!r:.40} and {jac!r:.40}")
    function = VectorObjective(func, box, tuple(args), jac if callable(jac) else None, "limits")
    if function.source == Source.TAPE and not traces_truly(function):
        function.give_up_tape("the traced function and the constraint disagree")
    if function.count > FOLD:
        raise ValueError(f"it has {function.count:,} rows, and the limit is {FOLD:,}")
    return function


def _part(given: Any, box: Box) -> _Part:
    if isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq") or set(given) - {"type", "fun", "jac", "args"}:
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


def constraints_of(given: Any, box: Box) -> "Constraints | None":
    listed = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    parts = []
    for index, constraint in enumerate(listed):
        try:
            parts.append(_part(constraint, box))
        except (TypeError, ValueError, IndexError) as error:
            raise (TypeError if isinstance(error, TypeError) else ValueError)(
                f"constraints[{index}]: {error}"
            ) from error
    return Constraints(parts, box) if parts else None


class Constraints:
    def __init__(self, parts: list[_Part], box: Box) -> None:
        is_function = [isinstance(part.source, VectorObjective) for part in parts]
        self._parts, self._box = [parts[k] for k in np.argsort(is_function, kind="stable")], box
        rows = np.argsort(np.repeat(is_function, [len(part.low) for part in parts]), kind="stable")
        self._as_given = np.argsort(rows)
        self.low, self.high = (np.concatenate([part[end] for part in self._parts]) for end in (1, 2))
        self.fingerprint = self.slacks(probe_points(box.dim))[0].clip(-1e300, 1e300).ravel().tolist()

    def new_limits(self) -> Limits:
        limits, sources = Limits(self._box.dim, self.low, self.high), [part.source for part in self._parts]
        matrices = [source for source in sources if isinstance(source, np.ndarray)]
        limits.mapper, limits.matrix = (
            evaluator_for(self._box),
            np.vstack([np.zeros((0, len(self._box.low))), *matrices]),
        )
        evaluators = limits.keep([source.new_evaluator() for source in sources[len(matrices) :]])
        for evaluator in evaluators:
            evaluator.allowance, evaluator.central = 2**62, True
            evaluator.step = max(CENTRAL_STEP, evaluator.least_step)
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
                slopes[k] = np.sqrt(np.square(limits.normals).sum(axis=1))
        return slacks[:, self._as_given], slopes[:, self._as_given]

    def active(self, points: Array) -> Any:
        slacks, slopes = self.slacks(points, True)
        return slacks <= _ACTIVE * slopes

    def is_feasible(self, points: Array, spacing: float) -> Any:
        """For a picture: an equality counts as met to within this spacing."""
        is_equality = (self.low == self.high)[self._as_given]
        slacks, slopes = self.slacks(points, bool(is_equality.any()))
        return (slacks >= np.where(is_equality, -spacing * np.maximum(slopes, 0), 0.0)).all(axis=1)
