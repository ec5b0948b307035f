"""An objective that returns a vector. To all but the descent it is their sum of squares."""

from typing import Any

import numpy as np

from .._compile.jit import kernel_address
from .._compile.simd import WIDTH
from .._tape.graph import Untraceable
from .._tape.lanes import unrolled
from .._tape.ops import Op
from .._tape.record import INSISTENT, USUAL
from .._tape.recording import Recording, loop_table
from .._tape.tape import BLOCK
from .._tape.tracer import Tracer
from . import compiled, vector_calls
from .box import Box
from .evaluator import Evaluator, Source
from .jacobian import difference_jacobian, from_tape
from .messages import NOT_A_PAIR
from .objective import Objective
from .residuals import Residuals
from .values import probe_points


class VectorObjective(Objective):
    """`seeks` is "roots" or "fits"; or "limits", for a constraint."""

    def __init__(self, func: Any, box: Box, args: Any, jac: Any, seeks: str) -> None:
        if isinstance(jac, str) and jac == "inplace":
            raise ValueError('jac="inplace" is for solve; give a function that returns the Jacobian, or True')
        self.seeks, self.count = seeks, 0
        self._of_vector: Any = None
        super().__init__(func, box, args, jac)
        with np.errstate(all="ignore"):
            returned = self.func(box.from_unit(probe_points(box.dim))[0], *self.args)
        if self.jac is True and not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise TypeError(NOT_A_PAIR)
        count = len(vector_calls.as_vector(returned[0] if self.jac is True else returned))
        if self.source == Source.TAPE and self.count != count:
            self.give_up_tape(f"the traced function returns {self.count} numbers where func returns {count}")
        self.count = count

    def _record(self) -> Recording:
        limits = INSISTENT if self.jac == "ad" else USUAL
        graph, outputs = self.graph(limits)
        self.count = sum(lanes or 1 for _, lanes in outputs)
        if self.seeks != "fits" and len(outputs) > 1:  # their order matters
            outputs = [
                (n, 0)
                for node, lanes in outputs
                for n in (unrolled(graph, node, (lanes,)) if lanes else [node])
            ]
        if not outputs:
            raise Untraceable("func returns nothing")
        graph.room, total = np.inf, Tracer(graph, graph.constant(0.0))
        self._of_vector = Recording(graph, outputs, limits.operands, may_reorder=self.seeks == "fits")
        for node, lanes in outputs:
            square = graph.add(Op.SQUARE, node)
            total += Tracer(graph, graph.add(Op.REDUCE, square, lanes) if lanes else square)
        return Recording(graph, [(total.node, 0)], limits.operands)

    def _entry_point(self) -> tuple[Any, int, bool]:
        buffers = (np.zeros(1), np.zeros(1), np.zeros((1, 1)))
        compiled.args_type(self.args)  # its error counts from the user's first
        return vector_calls.entry_point(self.func, self.form, compiled.args_type((*buffers, *self.args)))

    def _native_args(self, evaluator: Evaluator) -> tuple[Any, ...]:
        return evaluator.residuals.raw, evaluator.residuals.signs, evaluator.residuals.given, *self.args

    def _hooks(self, evaluator: Evaluator) -> tuple[Any, ...]:
        return vector_calls.hooks(evaluator, self.func, self.args, self.form)

    def _bare_evaluator(self) -> Evaluator:
        evaluator = super()._bare_evaluator()
        evaluator.residuals = Residuals(self.count, self.box.dim, len(self.box.low))
        evaluator.jacobian_address = kernel_address(difference_jacobian)
        if self.source == Source.TAPE:
            _give_tape(evaluator.residuals, self._of_vector)
        return evaluator


def _give_tape(residuals: Residuals, recording: Recording) -> None:
    tape = residuals.tape = recording.new_tape()
    maps, ends = recording.maps, np.cumsum([0, *map(len, recording.map_slots)])
    shapes = [
        (ends[k], ends[k + 1], loop.body.n_uniform, loop.body.n_gathered) for k, loop in enumerate(maps)
    ]
    residuals.maps = np.hstack(
        [loop_table(tape, maps, is_map=True), np.array(shapes, np.int64).reshape(-1, 4)]
    )
    residuals.map_slots = np.concatenate([np.zeros(0, np.int64), *recording.map_slots])
    gathers = [column for loop in maps for column in loop.columns[: loop.body.n_gathered]]
    residuals.places = np.zeros((len(gathers), max(map(len, gathers), default=0)), np.int64)
    for row, column in zip(residuals.places, gathers, strict=True):
        row[: len(column)] = column
    residuals.operands, residuals.tangents = np.zeros(ends[-1] + 1), np.zeros(WIDTH * len(tape.left))
    residuals.block = np.zeros(BLOCK * max((len(loop.body.results) for loop in maps), default=1))
    residuals.tape_address = kernel_address(from_tape)
