"""Values of the user's own function outside a run: for plots, and to recognise a stored run's objective."""

import numpy as np

from .._compile.hints import Matrix, Vector
from .._compile.jit import kernel
from .._numerics.vectors import new_vectors
from .._tape.interpreter import forward
from .box import Array
from .evaluator import Evaluator, own_value_at
from .objective import Objective

_AT_ONCE = 256  # Ctrl-C gets through between these
PROBES = 6  # stored minima, and as many other points, whose values an objective must reproduce
_SHARE_OF_VALUE, _SHARE_OF_SPREAD = 1e-11, 1e-7  # room for another machine's rounding


@kernel
def own_value(evaluator: Evaluator, x: Vector) -> float:
    return own_value_at(evaluator, x)


@kernel
def _own_values(evaluator: Evaluator, points: Matrix, out: Vector) -> None:
    for k in range(len(points)):
        out[k] = own_value_at(evaluator, points[k])


def values_at(objective: Objective, points: Array) -> Array:
    """At rows of the unit cube; infinite where the function is undefined."""
    evaluator, values = objective.new_evaluator(), np.empty(len(points))
    evaluator.allowance = len(points)
    rows = new_vectors(min(_AT_ONCE, len(points)), evaluator.dim)
    for first in range(0, len(points), _AT_ONCE):
        part = points[first : first + _AT_ONCE]
        rows[: len(part), : part.shape[1]] = part
        _own_values(evaluator, rows[: len(part)], values[first:])
    return values


def spread_over(count: int, most: int = PROBES) -> list[int]:
    """The places of a few items among this many, the first and last included."""
    return np.linspace(0, count - 1, min(most, count)).astype(int).tolist()


def changed_value(objective: Objective, points: Array, stored: Array, slack: Array | float = 0.0) -> str:
    """Words for the first stored value that the objective does not reproduce; or nothing."""
    finite = stored[np.isfinite(stored)]
    allowed = slack + _SHARE_OF_SPREAD * (np.ptp(finite) if len(finite) else 0.0)
    values = values_at(objective, points)
    changed = np.flatnonzero(~np.isclose(values, stored, _SHARE_OF_VALUE, allowed))
    return (
        f"a value that was {stored[changed[0]]:.9g} is now {values[changed[0]]:.9g}" if len(changed) else ""
    )


def probe_points(dim: int) -> Array:
    """Where an objective is sampled to be recognised. The stream is frozen, so later releases agree."""
    return np.random.RandomState(1).random_sample((3, dim))


def traces_truly(objective: Objective) -> bool:
    """At a few points."""
    points, tape = (
        np.random.RandomState(2).random_sample((8, objective.box.dim)),
        objective.recording.new_tape(),
    )
    taped = np.array([forward(tape, x) for x in objective.box.from_unit(points)])
    own = values_at(objective, points)
    return bool(np.all(np.isclose(taped, own, 1e-9, 0) | ~np.isfinite(taped) & ~np.isfinite(own)))


def witness_of(objective: Objective) -> Array | None:
    """The values that another process must reproduce. Plain Python may be meant to run only there."""
    if not objective.is_compiled:
        return None
    try:
        return values_at(objective, probe_points(objective.box.dim))
    except Exception:  # the run will meet it, and report it with its point
        return None


def check_same_function(objective: Objective, witness: Array | None) -> None:
    if witness is not None and (change := changed_value(objective, probe_points(objective.box.dim), witness)):
        raise ValueError(
            f"workers: func is another function on a worker ({change}). Workers compile it again, with the "
            "globals and the modules as they are now; pass such values in args, or compile func anew"
        )
