"""Answering calls that searches wait for. Each is a row that holds a journal's entry, to be filled in."""

import threading
import time

import numpy as np

from .._arrays import Array, Indices
from .._compile.hints import Integers
from .._compile.jit import kernel
from .._compile.native import address_of, copy_words
from .._compile.regions import as_regions, pack, unpack
from .evaluator import N_REQUESTS, Evaluator, Request, Source, call_function
from .fingerprint import Fingerprint
from .interpreted import unmasked
from .model import Model
from .objective import Objective
from .vector import VectorObjective
from .vector_calls import fill_columns


def note_outputs(evaluator: Evaluator) -> None:
    """Tell it what a call writes: the value, the gradient, the residuals and their Jacobian, if it has them."""
    is_vector, has_slopes = evaluator.difference_jacobian is not None, evaluator.source <= Source.SEPARATE
    arrays = [evaluator.user_grad] * has_slopes
    if is_vector:
        arrays += [evaluator.residuals.raw] + [evaluator.residuals.given] * has_slopes
    evaluator.outputs = as_regions(
        [(evaluator.address_of("returned"), 1), *((a.ctypes.data, a.size) for a in arrays)]
    )


@kernel
def _answer_one(evaluator: Evaluator, request: Request, entry: Integers) -> None:
    size = len(evaluator.user_x)
    copy_words(address_of(entry, 1), address_of(evaluator.user_x, 0), size)
    unpack(evaluator.outputs, entry, 1 + size)
    evaluator.returned = call_function(evaluator, request)
    pack(evaluator.outputs, entry, 1 + size)


def _answer_batch(function: Objective, evaluator: Evaluator, request: Request, entries: Array) -> None:
    size, vectorized = len(function.box.low), function.vectorized
    assert vectorized is not None
    points, values, rest = entries[:, 1 : 1 + size], entries[:, 1 + size], entries[:, 2 + size :]
    outputs, slopes = (
        (None, vectorized.slopes(points)) if request == Request.GRADIENT else vectorized.values(points)
    )
    has_slopes = evaluator.source <= Source.SEPARATE
    outputs, slopes = unmasked(outputs), unmasked(slopes) if has_slopes else None
    grads, rest = rest[:, : size * has_slopes], rest[:, size * has_slopes :]
    if isinstance(function, VectorObjective):
        fill_columns(evaluator.residuals, function.gaps, outputs, slopes, values, grads, rest)
        return
    if outputs is not None:
        values[:] = outputs
    if slopes is not None:
        grads[:] = slopes.T


class Answerer:
    """It pickles, so that another process can answer too. There it first checks the fingerprint."""

    def __init__(self, model: Model, fingerprint: Fingerprint | None = None) -> None:
        self._model, self._fingerprint = model, fingerprint
        self.functions = list(model.functions.values())  # by rank
        self._evaluators: dict[tuple[int, int], Evaluator] = {}

    def first_remark(self) -> str:
        fingerprint, self._fingerprint = self._fingerprint, None
        try:
            return "" if fingerprint is None else fingerprint.check(self._model)
        except BaseException:
            self._fingerprint = fingerprint
            raise

    def _evaluator(self, rank: int) -> Evaluator:
        key = threading.get_ident(), rank
        if key not in self._evaluators:
            self._evaluators[key] = self.functions[rank].new_evaluator()
            note_outputs(self._evaluators[key])
        return self._evaluators[key]

    def answer(self, entries: Indices) -> tuple[Indices, float]:
        """They must have one key, and fit one call. Returns them, and the seconds that this took."""
        rank, request = divmod(int(entries[0, 0]), N_REQUESTS)
        function, evaluator, began = self.functions[rank], self._evaluator(rank), time.perf_counter()
        entries = entries if entries.flags.writeable else entries.copy()  # as they came off the wire
        try:
            if function.vectorized is None:
                _answer_one(evaluator, Request(request), entries[0])
            else:
                _answer_batch(function, evaluator, Request(request), entries.view(np.float64))
        except Exception as error:
            points = entries.view(np.float64)[:, 1 : 1 + len(function.box.low)]
            error.add_note(where_called(rank > 0, points))
            raise
        return entries, time.perf_counter() - began


def where_called(is_constraint: bool, points: Array) -> str:
    """A note for an exception."""
    who, more = "a constraint" if is_constraint else "the objective", len(points) - 1
    return f"fastadapt: {who} was last called at x = {points[0].tolist()}" + f", and {more} more" * (more > 0)
