"""The one gate that every call of the objective passes: the budget, counts and interruption."""

import math
import sys
from collections.abc import Callable
from enum import IntEnum
from typing import cast

from .._ad.tape import Tape
from .._compile import IntegerMatrix, Integers, Struct, Vector, inlined, kernel
from .._compile.callbacks import call_or_nan
from .._compile.native import call_python, float_bits
from .._linalg.vectors import clear, copy
from .journal import Journal, close_entry, open_entry, replays
from .residuals import Residuals
from .units import FENCE_BITS, READS_PAST_END, Units, read_user_grad, write_user_x

ROUNDING = 4 * sys.float_info.epsilon  # the least relative error assumed of a value: a few operations
UNLIMITED = 2**62  # a count that no run reaches, and that can still be added to

_SIGN_OFF = 2**63 - 1  # every bit of a float but its sign


class GradientSource(IntEnum):
    """Where gradients come from."""

    WITH_VALUE = 0
    SEPARATE = 1
    TAPE = 2
    DIFFERENCES = 3


class Request(IntEnum):
    """What the user's code is asked for."""

    VALUE = 0
    GRADIENT = 1
    VALUE_OR_NAN = 2  # where the tape has no value; an arithmetic error then means that there is none


N_REQUESTS = len(Request)


class Evaluator(Struct):
    """One thread's way to the objective."""

    STATE = (
        *("step", "central", "noise", "least_noise", "noise_step", "has_differences", "is_off_tape"),
        *("ceiling", "residuals", "lowest", "lowest_value"),
        *("nfev", "njev", "ncev", "n_nonfinite"),
    )
    inner = cast("tuple[Evaluator, ...]", ())  # the constraints' evaluators, whose calls this one counts

    dim: int  # the number of free variables
    units: Units
    source: GradientSource  # only this folder may read it; see `point`
    gradient_calls: int  # the least number of calls that a gradient takes after its value

    # The function is called in one of three ways. The hooks are the ids of Python functions, by `Request`,
    # which read `units.x` and write `returned` and `units.grad`.
    direct: Callable[[Vector, Vector], float] | None
    adapter: Callable[[Vector, Vector, bool], float] | None  # the flag asks for the gradient alone
    hooks: Integers
    returned: float

    journalled: Callable[[Request], float] | None  # takes the place of a call, in a search that can pause
    journal: Journal
    outputs: IntegerMatrix  # the regions that a call writes
    rank: int  # the function's number in the journal: 0 for the objective, and from 1 for constraints

    # These serve searches that wait for the answers to their calls; see `open_stencil`.
    is_waiting: bool  # an answer is still to come, so the current step will be discarded
    in_stencil: bool
    has_stand_in: bool  # the last value only stood in for an answer that is still to come

    tape: Tape
    forward: Callable[[Tape, Vector], float]
    backward: Callable[[Tape, Vector], None]
    is_off_tape: bool  # the last value is the function's own, as the tape had none

    residuals: Residuals  # a function that returns a vector has their sum of squares as its value
    difference_jacobian: Callable[[Vector, Vector], None] | None
    read_tape: Callable[[bool], None]  # sets the residuals, and their Jacobian if asked

    has_differences: bool  # the last gradient came from differences
    step: float  # the step of finite differences
    least_step: float  # the finest step that the user's floats resolve
    central: bool
    noise: float  # a bound on the noise of values, where that has been measured
    least_noise: float  # the part of that bound which is more than rounding; no measurement lowers it
    noise_step: float  # the shortest step over which a difference rises above the noise
    ceiling: float  # a higher value counts as undefined: it lies beyond a jump that the search slides along
    shifted: Vector  # work space: the point that differences move
    stencil: Vector  # work space: the value at the centre, the value at `shifted`, and the slope

    lowest: Vector  # the lowest feasible point that has been evaluated since `lowest_value` was reset
    lowest_value: float
    is_feasible: Callable[[Vector], bool] | None  # tells what it can without calling a constraint

    nfev: int
    njev: int
    ncev: int  # points at which the constraints were called
    n_nonfinite: int
    allowance: int  # neither nfev nor ncev may pass this
    stopped: bool  # a call was refused, so the current step will be discarded
    halt: bool  # set from another thread: refuse all calls
    poll_in: int  # the calls until `poll_hook` is called, if positive; another thread may set it
    poll_hook: int


@inlined
def value_error(evaluator: Evaluator, value: float) -> float:
    """Values near this one that differ by less cannot be told apart."""
    return max(evaluator.noise, ROUNDING * abs(value)) if value < math.inf else 0.0


@inlined
def call_function(evaluator: Evaluator, request: Request) -> float:
    x, grad = evaluator.units.x, evaluator.units.grad
    if evaluator.direct is not None:
        return evaluator.direct(x, grad)
    if evaluator.adapter is None:
        call_python(evaluator.hooks[request.value])
        return evaluator.returned
    if request == Request.VALUE_OR_NAN:
        return call_or_nan(evaluator.adapter, (x, grad, False))
    return evaluator.adapter(x, grad, request == Request.GRADIENT)


@inlined
def journal_key(evaluator: Evaluator, request: Request) -> int:
    return N_REQUESTS * evaluator.rank + request.value


@kernel
def call_through_journal(request: Request, evaluator: Evaluator) -> float:
    journal, x, outputs = evaluator.journal, evaluator.units.x, evaluator.outputs
    key = journal_key(evaluator, request)
    if not replays(journal, key, x, outputs):
        has_room = open_entry(journal, key, x, outputs)
        evaluator.returned = call_function(evaluator, request)
        if has_room:
            close_entry(journal, key, x, outputs)
    return evaluator.returned


@inlined
def _call(evaluator: Evaluator, request: Request) -> float:
    if evaluator.journalled is not None:
        return evaluator.journalled(request)
    return call_function(evaluator, request)


@inlined
def is_halted(evaluator: Evaluator) -> bool:
    """Whether the run refuses all calls. Ask before each call, since this is where Python gets its turn."""
    evaluator.poll_in -= 1
    if not evaluator.poll_in:
        call_python(evaluator.poll_hook)
    return evaluator.halt


@inlined
def is_refused(evaluator: Evaluator, count: int) -> bool:
    """Whether a function that has been called this often may not be called again."""
    if is_halted(evaluator) or evaluator.stopped or count >= evaluator.allowance:
        evaluator.stopped = True
        return True
    return False


@inlined
def open_stencil(evaluator: Evaluator, most_calls: int) -> bool:
    """Declare that, until `close_stencil`, the points do not depend on the values. Pass it the result.

    A search that has to wait for a value then goes on with a stand-in, and so asks for all the points at
    once. No call may be wasted, so a stencil never ends early, and skips what depends on a stand-in.
    """
    was_open = evaluator.in_stencil
    evaluator.in_stencil = was_open or most_calls <= evaluator.allowance - evaluator.nfev
    return was_open


@inlined
def close_stencil(evaluator: Evaluator, was_open: bool) -> None:
    evaluator.in_stencil = was_open
    evaluator.stopped |= evaluator.is_waiting and not was_open


@kernel
def gated_value(evaluator: Evaluator, x: Vector, from_tape: bool) -> float:
    if is_refused(evaluator, evaluator.nfev):
        return math.inf
    write_user_x(evaluator.units, x)
    evaluator.nfev += 1
    if from_tape:
        value = evaluator.forward(evaluator.tape, evaluator.units.x)
        evaluator.is_off_tape = not math.isfinite(value)
        if evaluator.is_off_tape:
            value = _call(evaluator, Request.VALUE_OR_NAN)
    else:
        if evaluator.source == GradientSource.WITH_VALUE:
            evaluator.njev += 1
            clear(evaluator.units.padded_grad)
        value = _call(evaluator, Request.VALUE)
    if math.isfinite(value):
        if value < evaluator.lowest_value and (evaluator.is_feasible is None or evaluator.is_feasible(x)):
            evaluator.lowest_value = value
            copy(x, evaluator.lowest)
        return value if value <= evaluator.ceiling else math.inf
    if float_bits(value) & _SIGN_OFF == FENCE_BITS:
        raise IndexError(READS_PAST_END)
    evaluator.n_nonfinite += 1
    return math.inf


@inlined
def undo_counts(evaluator: Evaluator, request: Request) -> None:
    """Undo the counts of a call that has not been made."""
    evaluator.njev -= request == Request.GRADIENT or evaluator.source == GradientSource.WITH_VALUE
    evaluator.nfev -= request != Request.GRADIENT
    evaluator.n_nonfinite -= request != Request.GRADIENT


def possible_requests(evaluator: Evaluator) -> tuple[bool, bool, bool]:
    """For each `Request`, whether the function may get it."""
    return True, evaluator.source == GradientSource.SEPARATE, evaluator.source == GradientSource.TAPE


@inlined
def value_at(evaluator: Evaluator, x: Vector) -> float:
    """The objective at a point of the unit cube; infinite where it is undefined or the call is refused."""
    return gated_value(evaluator, x, evaluator.source == GradientSource.TAPE)


@inlined
def own_value_at(evaluator: Evaluator, x: Vector) -> float:
    """As `value_at`, but from the user's own function even where a tape stands in for it."""
    return gated_value(evaluator, x, False)


@inlined
def exact_gradient(evaluator: Evaluator, x: Vector, out: Vector) -> None:
    """The gradient at `x`, which must be the point of the last `value_at`."""
    if evaluator.source == GradientSource.TAPE:
        evaluator.njev += 1
        evaluator.backward(evaluator.tape, evaluator.units.grad)
    elif evaluator.source == GradientSource.SEPARATE:
        evaluator.njev += 1
        write_user_x(evaluator.units, x)
        _call(evaluator, Request.GRADIENT)
    read_user_grad(evaluator.units, x, out)
