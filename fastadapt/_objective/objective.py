"""The user's function, arguments and box, and the evaluators that call it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._ad import interpreter
from .._ad.graph import Untraceable
from .._ad.memo import remembered
from .._ad.record import Limits, Traced, record, traced
from .._ad.recording import Recording
from .._arrays import Array
from .._compile.callbacks import machine_code
from .._compile.foreign import as_compiled
from .._compile.frozen import check_cfunc, note_uncompiled
from .._compile.prospects import may_compile
from .._linalg.vectors import new_vectors
from .._tuning import descents as tuned
from . import compiled, interpreted
from .arity import check_arity
from .box import Box
from .compiled import EntryPoint
from .evaluator import Evaluator, GradientSource
from .interpreted import Hook
from .losses import LINEAR
from .returns import JAC_DISAGREES, Layout
from .units import Units
from .vectorized import Calls, Vectorized, for_tracing

Function = Callable[..., Any]  # the user's, which is checked by what it returns
Jac = Function | bool | str | None

_STEP_IN_FLOATS = 16  # A difference step spans this many of the user's floats, so rounding moves it by 3%.
_COMPILE_IT = '; compile it with numba.njit or pass jac="ad"'
_JAC_FORMS = 'None, a function, True, "inplace", "ad" or "fd"'


class Objective:
    """The function to minimise. It pickles as the user's own objects and the tape, for other processes.

    `ignored` is the form, True or "inplace", of a gradient that `func` gives and `jac` says not to use.
    """

    is_vector = False
    count = 0  # the length of the vector that the function returns
    is_ordered = False  # each entry of that vector matters by itself, and not only their sum of squares
    layout = Layout()  # how the entries become residuals
    loss = LINEAR  # how large residuals are softened
    gain = 1.0  # the factor on residuals whose squares would leave the range of floats
    has_inner_solver = False  # it may hide an iteration, as it is compiled and could not be traced
    early_calls = 0  # the calls that were made to build this object

    def __init__(
        self, func: Function, box: Box, args: object, jac: Any, calls: Calls, ignored: Any = None
    ) -> None:
        jac = "fd" if jac is False or (isinstance(jac, str) and jac in ("2-point", "3-point", "cs")) else jac
        is_named = isinstance(jac, str) and jac in ("inplace", "ad", "fd")
        if not (jac is None or jac is True or callable(jac) or is_named):
            raise ValueError(f"jac must be {_JAC_FORMS}, not {jac!r:.80}")
        self.box, self.args = box, args if isinstance(args, tuple) else (args,)
        for given in (func, jac):
            check_cfunc(given)
        self.func = as_compiled(func) or func
        self.jac = as_compiled(jac) or jac
        is_pointwise = calls is Calls.POINTWISE
        self.is_compiled = is_pointwise and all(as_compiled(f) for f in (self.func, self.jac) if callable(f))
        self.form = ignored if jac in (None, "ad", "fd") else self.jac  # how `func` is called
        if self.is_compiled:
            self.args = tuple(self.args)  # numba types a namedtuple as one value
        check_arity(self.func, self.args, len(box.low), self.form == "inplace")
        self.vectorized: Vectorized | None = None
        if not is_pointwise:
            self.vectorized = Vectorized(self.func, self.form, self.args, len(box.low), self.is_vector, calls)
        self.recording: Recording | None = None
        self.fd_reason = ""
        if callable(jac):
            self.source = GradientSource.SEPARATE
        elif jac in (True, "inplace"):
            self.source = GradientSource.WITH_VALUE
        else:
            self.source = GradientSource.DIFFERENCES
        for function in filter(callable, (self.func, self.jac)):
            note_uncompiled(function)
        if self.is_compiled:
            self._entry_point()  # Any error in compiling it is raised now, before the run.
        if self.source == GradientSource.DIFFERENCES:
            self._choose_gradient()

    @property
    def gradient(self) -> str:
        """The source of gradients, in the words of `Result.gradient`."""
        return {GradientSource.TAPE: "ad", GradientSource.DIFFERENCES: "fd"}.get(self.source, "user")

    @property
    def has_tape(self) -> bool:
        return self.source == GradientSource.TAPE

    @property
    def is_formula(self) -> bool:
        """Whether it is compiled and was traced, even if its tape has been given up since."""
        was_tried = self.is_compiled and self.jac in (None, "ad") and self.form is None
        return was_tried and not self.has_inner_solver

    @property
    def gradient_calls(self) -> int:
        """The least number of calls that a gradient takes after its value."""
        return self.box.dim * (self.source == GradientSource.DIFFERENCES)

    @property
    def gradients_a_call(self) -> int:
        """What a call for a value adds to `njev`."""
        return int(self.source == GradientSource.WITH_VALUE)

    @property
    def takes_even_time(self) -> bool:
        """Whether no call can take much longer than any other."""
        return self.has_tape or is_built_in(self.func)

    @property
    def suits_lanes(self) -> bool:
        """Whether several searches can go through its tape at once."""
        if self.is_vector or self.box.is_mapped or self.recording is None:
            return False
        return self.recording.suits_lanes and 0 < self.box.dim <= tuned.MOST_VARIABLES_IN_LANES

    def use_gain(self, gain: float) -> None:
        """Adopt the gain of a stored run."""
        if gain != self.gain:
            self.gain = gain
            if self.has_tape:
                self.recording = self._record()

    def in_own_units(self, values: Array) -> Array:
        """Convert values that the kernels see to the user's own units."""
        if self.gain == 1:
            return values
        with np.errstate(over="ignore"):
            return values / self.gain / self.gain

    def _choose_gradient(self) -> None:
        """Trace the function, or note why not."""
        if self.jac == "fd":
            self.fd_reason = 'jac="fd" was given'
        elif self.jac is None and self.vectorized is not None:
            self.fd_reason = "func is vectorized, and has no jac"
        elif self.jac is None and not self.is_compiled:
            self.fd_reason = "func is plain Python" + _COMPILE_IT * may_compile(self.func, self.args)
        elif self.form is not None:
            self.give_up_tape("func computes its own gradient")
        else:
            try:
                self.recording = self._record()
                self.recording.compile_loops()  # Compile them now, before the run's clock starts.
                self.source = GradientSource.TAPE
            except Untraceable as obstacle:
                self.has_inner_solver = self.is_compiled
                self.give_up_tape(str(obstacle))

    def _record(self) -> Recording:
        func = self.func if self.vectorized is None else for_tracing(self.func, None, False)
        size, insists = len(self.box.low), self.jac == "ad"
        return remembered(lambda: record(func, self.args, size, insists), func, self.args, size, insists)

    def give_up_tape(self, reason: str) -> None:
        """Go on with differences, unless the user insisted on the tape."""
        if self.jac == "ad":
            raise ValueError(f'jac="ad" cannot be used: {reason}; pass jac="fd" or a gradient') from None
        self.source, self.recording, self.fd_reason = GradientSource.DIFFERENCES, None, reason

    def give_up_jac(self) -> None:
        """Go on with differences, as the user's derivative is wrong."""
        self.source, self.fd_reason = GradientSource.DIFFERENCES, JAC_DISAGREES

    def graph(self, limits: Limits) -> Traced:
        """The traced graph of the value alone, whatever the source of gradients."""
        form = self.form if self.form in (True, "inplace") else None
        func = getattr(self.func, "plain_twin", self.func)
        if self.vectorized is not None:
            func, form = for_tracing(func, form, self.is_vector), None
        return traced(func, self.args, len(self.box.low), limits, form)

    def _at_one_point(self) -> tuple[Function, tuple[object, ...], Any]:
        """A function to call from Python, its `args` and its form."""
        return self.vectorized.at_one_point() if self.vectorized else (self.func, self.args, self.form)

    def batch_vectors(self, points: Array) -> Array:
        """Call a vectorized function on points of the cube. Each gets a value or a row of residuals."""
        assert self.vectorized is not None
        outputs = self.layout.residuals(self.vectorized.values(self.box.from_unit(points))[0])
        return self.gain * np.asarray(outputs, float).T

    def _entry_point(self) -> EntryPoint:
        return compiled.entry_point_for(self.func, self.form, self.args)

    def _native_args(self, evaluator: Evaluator) -> tuple[object, ...]:
        return self.args

    def _hooks(self, evaluator: Evaluator) -> tuple[Hook, Hook, Hook]:
        return interpreted.hooks(evaluator, *self._at_one_point())

    def new_evaluator(self) -> Evaluator:
        """An evaluator for one thread."""
        evaluator = evaluator_for(self.box)
        self.attach(evaluator)
        return evaluator

    @property
    def setup(self) -> tuple[object, ...]:
        """Two compiled objectives that agree in this and in their box can use each other's records."""
        return type(self), self.source, self.suits_lanes, self.count, self.is_ordered, self.gain, self.loss

    def detach(self, evaluator: Evaluator) -> None:
        """Remove all that an evaluator holds of a compiled function."""
        evaluator.clear("direct", "adapter", "tape")

    def attach(self, evaluator: Evaluator) -> None:
        evaluator.source, evaluator.gradient_calls = self.source, self.gradient_calls
        if self.is_compiled:
            slot, is_direct = self._entry_point()
            args = self._native_args(evaluator)
            data = compiled.NativeArgs(args, compiled.args_type(args)) if args else None
            code = machine_code(slot, data.address if data else 0, data)
            evaluator.direct, evaluator.adapter = (code, None) if is_direct else (None, code)
        else:
            evaluator.hooks = np.array([*map(id, evaluator.keep("hooks", self._hooks(evaluator)))], np.int64)
        if self.recording is not None:
            evaluator.tape = self.recording.new_tape(self.suits_lanes)
            evaluator.forward, evaluator.backward = interpreter.forward, interpreter.backward


def is_built_in(func: object) -> bool:
    return str(getattr(func, "__module__", "")).startswith("fastadapt.problems")


def evaluator_for(box: Box) -> Evaluator:
    """An evaluator that has no function yet, and would take differences."""
    evaluator = Evaluator()
    evaluator.dim, evaluator.units = box.dim, Units(box)
    evaluator.source, evaluator.gradient_calls = GradientSource.DIFFERENCES, box.dim
    evaluator.shifted, evaluator.stencil, evaluator.lowest = new_vectors(3, box.dim)
    evaluator.lowest_value, evaluator.ceiling = -math.inf, math.inf
    farthest = np.abs(box.bounds[box.axes]).max(axis=1)
    largest = np.where(box.is_log, 1 + np.abs(box.origin) + box.span, farthest)
    resolution = np.spacing(largest) / box.width
    # The step is capped, so that a stencil still fits into a box of a few floats.
    evaluator.least_step = min(_STEP_IN_FLOATS * resolution.max(initial=0.0), 0.1)
    return evaluator
