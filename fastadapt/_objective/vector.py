"""An objective that returns a vector. To all but the descent it is their sum of squares."""

import copy
import functools
import math
from typing import Any

import numpy as np

from .._ad.graph import Untraceable
from .._ad.lanes import unrolled
from .._ad.memo import remembered
from .._ad.ops import Op
from .._ad.record import INSISTENT, USUAL, Limits, Traced
from .._ad.recording import Recording, loop_codes
from .._ad.tape import BLOCK
from .._ad.tracer import Tracer
from .._arrays import Array
from .._compile.callbacks import bound
from .._compile.foreign import as_compiled
from .._compile.simd import WIDTH
from .._interrupts import exposed
from . import compiled, vector_compiled
from .box import Box
from .compiled import EntryPoint
from .evaluator import Evaluator, Source
from .interpreted import Hook, Reading, as_vector, mask_of, shown, vector_hooks
from .jacobian import difference_jacobian, read_tape
from .losses import LINEAR, OWN, Loss, check_start
from .objective import Function, Objective, evaluator_for
from .residuals import FOLD, HUGE, Residuals
from .returns import CHANGING_MASK, NOT_A_PAIR, unmasked
from .values import probe_points
from .vectorized import Calls

_EXTREME = 1e60  # the fourth powers of residuals between this and its reciprocal are still floats
_SURVEYED = 12  # points: enough to meet an ordinary value, and cheap beside a run
_OWN_LOSS = "loss is a function, and only a loss by name can be traced"


def _gain_for(vectors: list[Array]) -> float:
    """A power of two, which rounds nothing, to bring residuals into range if they are extreme everywhere."""
    sizes = [size for vector in vectors if 0 < (size := float(np.abs(vector).max())) < math.inf]
    if not sizes or (min(sizes) < _EXTREME and max(sizes) > 1 / _EXTREME):
        return 1.0
    # Large ones are left large, as those of the best fit may be far smaller than any that were seen.
    excess = min(sizes) / _EXTREME if min(sizes) >= _EXTREME else max(*sizes, 1e-300)
    return math.ldexp(1.0, -math.frexp(excess)[1])


class VectorObjective(Objective):
    """Equations and constraints are ordered. The residuals of a fit are not, as only their sum matters."""

    is_vector = True

    def __init__(
        self,
        func: Function,
        box: Box,
        args: object,
        jac: Any,
        calls: Calls,
        is_ordered: bool = True,
        loss: Loss = LINEAR,
    ) -> None:
        if isinstance(jac, str) and jac == "inplace":
            raise ValueError('jac="inplace" is for solve; give a function that returns the Jacobian, or True')
        self.is_ordered, self.count, self.loss = is_ordered, 0, loss
        self._of_vector: Any = None
        self.reading = Reading(loss=loss)
        if loss.name == OWN and as_compiled(func):  # Python must call the loss, so it calls func too
            func = functools.partial(as_compiled(func) or func)
        super().__init__(func, box, args, jac, calls)
        if loss.name == OWN and jac is None:
            self.fd_reason = _OWN_LOSS
        vectors = self._first_vectors()
        count = len(vectors[0])
        if self.source == Source.TAPE and self.count != count:
            self.give_up_tape(f"the traced function returns {self.count} numbers where func returns {count}")
        self.count = count
        if loss.function is not None:
            check_start(loss.function, count)
        if not is_ordered:
            self.use_gain(_gain_for(vectors))

    @property
    def is_complex(self) -> bool:
        return (self.vectorized or self.reading).is_complex

    def without_loss(self) -> "VectorObjective":
        if not self.loss.is_robust:
            return self
        plain = copy.copy(self)
        plain.loss, plain.reading = LINEAR, self.reading._replace(loss=LINEAR)
        plain.recording = self.recording and plain._record()
        return plain

    def _returned(self, x: Array) -> object:
        self.early_calls += 1
        func, args, _ = self._at_one_point()
        with np.errstate(all="ignore"):
            returned = exposed(func, x, *args)
        if self.jac is True and not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise TypeError(NOT_A_PAIR)
        return copy.copy(returned[0] if self.jac is True else returned)

    def _first_vectors(self) -> list[Array]:
        """One call gives the length. It takes more to tell gaps in the data, or an extreme scale."""
        first, *others = self.box.from_unit(probe_points(self.box.dim, _SURVEYED))
        returns = [self._returned(first)]
        vector, mask = as_vector(returns[0]), mask_of(returns[0])
        self.reading = self.reading._replace(is_complex=vector.dtype.kind == "c")
        is_masked = mask is not None and mask.any()
        if is_masked or (not self.is_ordered and not 1 / _EXTREME < float(np.abs(vector).max()) < _EXTREME):
            returns += map(self._returned, others)
        if is_masked:
            masks = [mask_of(returned) for returned in returns]
            if any(other is None or len(other) != len(mask) for other in masks):
                raise ValueError(CHANGING_MASK)
            gaps = np.all(masks, axis=0).repeat(1 + self.reading.is_complex)
            if gaps.all():
                raise ValueError("func returns a masked array in which every entry is masked")
            self.reading = self.reading._replace(gaps=gaps)
        return [shown(returned, self.reading) for returned in returns]

    def graph(self, limits: Limits) -> Traced:
        """Of the residuals before any loss."""
        if self.loss.name == OWN:
            raise Untraceable(_OWN_LOSS)
        graph, outputs = super().graph(limits)
        if self.gain != 1:
            outputs = [((Tracer(graph, node) * self.gain).node, lanes) for node, lanes in outputs]
        return Traced(graph, outputs)

    def _record(self) -> Recording:
        func = self.func if self.vectorized is None else None
        facts = len(self.box.low), self.jac, self.is_ordered, self.gain, self.loss
        self.count, self._of_vector, of_squares = remembered(self._recordings, func, self.args, *facts)
        return of_squares

    def _recordings(self) -> tuple[int, Recording, Recording]:
        """The length of the vector, its tape, and that of its sum of squares."""
        limits = INSISTENT if self.jac == "ad" else USUAL
        graph, outputs = self.graph(limits)
        graph.check_for_tape(insist=self.jac == "ad")
        count = sum(lanes or 1 for _, lanes in outputs)
        if self.is_ordered and len(outputs) > 1:
            outputs = [
                (n, 0)
                for node, lanes in outputs
                for n in (unrolled(graph, node, (lanes,)) if lanes else [node])
            ]
        if not outputs:
            raise Untraceable("func returns nothing")
        graph.room, total = np.inf, Tracer(graph, graph.constant(0.0))
        loss = self.loss.times(self.gain)
        outputs = [(loss.softened(Tracer(graph, node)).node, lanes) for node, lanes in outputs]
        of_vector = Recording(graph, outputs, limits.operands, may_reorder=not self.is_ordered)
        for node, lanes in outputs:
            square = graph.add(Op.SQUARE, node)
            total += Tracer(graph, graph.add(Op.REDUCE, square, lanes) if lanes else square)
        return count, of_vector, Recording(graph, [(total.node, 0)], limits.operands)

    def _values_of(self, outputs: Array) -> Array:
        return np.square(self.loss.times(self.gain).softened(self._shown_columns(outputs).T).T).sum(axis=0)

    def _shown_columns(self, outputs: Array) -> Array:
        return self.gain * (outputs if self.reading.gaps is None else outputs[~self.reading.gaps])

    def batch_vectors(self, points: Array) -> Array:
        """As `batch_values`, with a row of residuals before any loss for each point."""
        assert self.vectorized is not None
        outputs = self.vectorized.values(self.box.from_unit(points))[0]
        return self._shown_columns(np.asarray(unmasked(outputs), float)).T

    def _entry_point(self) -> EntryPoint:
        buffers = (np.zeros(1), np.zeros(1), np.zeros(1), np.zeros((1, 1)))
        compiled.args_type(self.args)  # its error counts from the user's first
        extra = compiled.args_type((*buffers, *self.args))
        return vector_compiled.entry_point(self.func, self.form, extra, self.loss.name)

    def _native_args(self, evaluator: Evaluator) -> tuple[object, ...]:
        residuals = evaluator.residuals
        return residuals.raw, residuals.scaling, residuals.signs, residuals.given, *self.args

    def _hooks(self, evaluator: Evaluator) -> tuple[Hook, Hook, Hook]:
        return vector_hooks(evaluator, *self._at_one_point(), self.reading)

    def new_evaluator(self, rows: int | None = None) -> Evaluator:
        """`rows` is as in `Residuals`."""
        evaluator = evaluator_for(self.box)
        rows = rows or min(self.count, FOLD)
        evaluator.residuals = Residuals(self.count, self.box.dim, len(self.box.low), rows)
        # Only a fit needs the sum of squares, so only a fit is undefined where that overflows.
        overflow = HUGE if self.is_ordered else math.inf
        evaluator.residuals.scaling = np.array([self.gain, overflow, self.loss.times(self.gain).scale])
        evaluator.difference_jacobian = bound(difference_jacobian, evaluator)
        self.attach(evaluator)
        return evaluator

    def detach(self, evaluator: Evaluator) -> None:
        super().detach(evaluator)
        evaluator.residuals.clear("tape", "maps")

    def attach(self, evaluator: Evaluator) -> None:
        super().attach(evaluator)
        if self.source == Source.TAPE:
            _give_tape(evaluator.residuals, self._of_vector)
            evaluator.read_tape = bound(read_tape, evaluator)


def _give_tape(residuals: Residuals, recording: Recording) -> None:
    tape = residuals.tape = recording.new_tape()
    maps, ends = recording.maps, np.cumsum([0, *map(len, recording.map_slots)])
    shapes = [
        (ends[k], ends[k + 1], loop.body.n_uniform, loop.body.n_gathered) for k, loop in enumerate(maps)
    ]
    residuals.maps, residuals.map_shapes = (
        loop_codes(maps, is_map=True),
        np.array(shapes, np.int64).reshape(-1, 4),
    )
    residuals.map_slots = np.concatenate([np.zeros(0, np.int64), *recording.map_slots])
    gathers = [column for loop in maps for column in loop.columns[: loop.body.n_gathered]]
    residuals.places = np.zeros((len(gathers), max(map(len, gathers), default=0)), np.int64)
    for row, column in zip(residuals.places, gathers, strict=True):
        row[: len(column)] = column
    residuals.operands, residuals.tangents = np.zeros(ends[-1] + 1), np.zeros(WIDTH * len(tape.left))
    residuals.block = np.zeros(BLOCK * max((len(loop.body.results) for loop in maps), default=1))
