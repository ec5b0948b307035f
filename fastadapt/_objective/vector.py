"""An objective that returns a vector. Only a descent sees the entries; all else sees their sum of squares."""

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
from .._arrays import Array, Mask
from .._compile import bound
from .._compile.foreign import as_compiled
from .._compile.simd import WIDTH
from .._interrupts import exposed
from .._tuning import inputs as tuned
from . import compiled, vector_compiled
from .box import Box
from .compiled import EntryPoint
from .evaluator import Evaluator
from .interpreted import Hook, VectorWriter, hooks
from .jacobian import difference_jacobian, read_tape
from .losses import LINEAR, OWN, Loss, check_start
from .objective import Function, Objective, evaluator_for
from .residuals import HUGE, Residuals
from .returns import CHANGING_MASK, Layout, as_pair, as_vector
from .values import probe_points
from .vectorized import Calls

_EXTREME = 1e60  # the fourth powers of residuals between this and its reciprocal are still floats
_OWN_LOSS = "loss is a function, and only a loss by name can be traced"


def _gaps_in(vectors: list[Array]) -> Mask:
    """The entries that are masked in all of these vectors."""
    if not all(np.ma.isMaskedArray(vector) and len(vector) == len(vectors[0]) for vector in vectors):
        raise ValueError(CHANGING_MASK)
    gaps = np.all([np.ma.getmaskarray(vector) for vector in vectors], axis=0)
    if gaps.all():
        raise ValueError("func returns a masked array in which every entry is masked")
    return gaps


def _gain_for(vectors: list[Array]) -> float:
    """A power of two, which rounds nothing, to bring residuals into range if they are extreme everywhere."""
    sizes = [size for vector in vectors if 0 < (size := float(np.abs(vector).max())) < math.inf]
    if not sizes or (min(sizes) < _EXTREME and max(sizes) > 1 / _EXTREME):
        return 1.0
    # Large ones are left large, as those of the best fit may be far smaller than any that were seen.
    excess = min(sizes) / _EXTREME if min(sizes) >= _EXTREME else max(*sizes, 1e-300)
    return math.ldexp(1.0, -math.frexp(excess)[1])


class VectorObjective(Objective):
    """Equations, constraints, or the residuals of a fit.

    Only a fit's are not `is_ordered`: as only their sum of squares matters, its tape may reorder them.
    """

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
        if loss.name == OWN and as_compiled(func):  # Python must call the loss, so it calls func too
            func = functools.partial(as_compiled(func) or func)
        super().__init__(func, box, args, jac, calls)
        if loss.name == OWN and jac is None:
            self.fd_reason = _OWN_LOSS
        vectors = self._first_vectors()
        count = len(vectors[0])
        if self.has_tape and self.count != count:
            self.give_up_tape(f"the traced function returns {self.count} numbers where func returns {count}")
        self.count = count
        if loss.function is not None:
            check_start(loss.function, count)
        if not is_ordered:
            self.use_gain(_gain_for(vectors))

    def without_loss(self) -> "VectorObjective":
        if not self.loss.is_robust:
            return self
        plain = copy.copy(self)
        plain.loss = LINEAR
        plain.recording = self.recording and plain._record()
        return plain

    def _vector_at(self, x: Array) -> Array:
        self.early_calls += 1
        func, args, _ = self._at_one_point()
        with np.errstate(all="ignore"):
            returned = exposed(func, x, *args)
        return as_vector(as_pair(returned)[0] if self.jac is True else returned).copy()

    def _first_vectors(self) -> list[Array]:
        """Find the layout, and return some residuals. Gaps or an extreme scale take more than one call."""
        first, *others = self.box.from_unit(probe_points(self.box.dim, tuned.FIRST_VECTORS))
        vectors = [vector := self._vector_at(first)]
        is_masked = np.ma.is_masked(vector)
        if is_masked or (not self.is_ordered and not 1 / _EXTREME < float(np.abs(vector).max()) < _EXTREME):
            vectors += map(self._vector_at, others)
        self.layout = Layout(vector.dtype.kind == "c", _gaps_in(vectors) if is_masked else None)
        return [self.layout.residuals(vector) for vector in vectors]

    def graph(self, limits: Limits) -> Traced:
        """The graph of the residuals, before any loss."""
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

    def _entry_point(self) -> EntryPoint:
        buffers = (np.zeros(1), np.zeros(1), np.zeros(1), np.zeros((1, 1)))
        compiled.args_type(self.args)  # an error from this call numbers the user's args from 0
        extra = compiled.args_type((*buffers, *self.args))
        return vector_compiled.entry_point(self.func, self.form, extra, self.loss.name)

    def _native_args(self, evaluator: Evaluator) -> tuple[object, ...]:
        residuals = evaluator.residuals
        return residuals.raw, residuals.scaling, residuals.signs, residuals.given, *self.args

    def _hooks(self, evaluator: Evaluator) -> tuple[Hook, Hook, Hook]:
        writer = VectorWriter(evaluator.residuals, self.layout, self.loss)
        return hooks(evaluator, *self._at_one_point(), writer)

    def new_evaluator(self, rows: int | None = None) -> Evaluator:
        """An evaluator for one thread, which keeps this many rows of residuals; see `Residuals`."""
        evaluator = evaluator_for(self.box)
        rows = rows or min(self.count, tuned.FOLD)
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
        if self.has_tape:
            _give_tape(evaluator.residuals, self._of_vector)
            evaluator.read_tape = bound(read_tape, evaluator)


def _give_tape(residuals: Residuals, recording: Recording) -> None:
    """Set up what `read_tape` needs. A map is a compiled loop that gives a residual for each of its lanes."""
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
