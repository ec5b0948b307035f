"""Making the calls that searches wait for.

A call is a row that holds an entry of a journal: a key for the function and the `Request`, the point, and
room for the answer.
"""

import threading
import time
from collections.abc import Callable

import numpy as np

from .._arrays import Array, Indices
from .._compile import Integers, kernel
from .._compile.native import address_of, copy_words
from .._compile.regions import as_regions, pack, unpack
from .evaluator import N_REQUESTS, Evaluator, GradientSource, Request, call_function
from .identity import Fingerprint
from .instance import Instance
from .interpreted import VectorWriter
from .journal import ENTRY
from .objective import Objective
from .returns import unmasked
from .vectorized import Vectorized

Filler = Callable[[Indices], None]  # makes the calls in these rows, and writes the answers into them


def note_outputs(evaluator: Evaluator) -> None:
    """Tell an evaluator where a call writes: to the value, and to any gradient, residuals and Jacobian."""
    is_vector, has_slopes = (
        evaluator.difference_jacobian is not None,
        evaluator.source <= GradientSource.SEPARATE,
    )
    arrays = [evaluator.units.grad] * has_slopes
    if is_vector:
        arrays += [evaluator.residuals.raw] + [evaluator.residuals.given] * has_slopes
    evaluator.outputs = as_regions(
        [(evaluator.address_of("returned"), 1), *((a.ctypes.data, a.size) for a in arrays)]
    )


@kernel
def _answer_one(evaluator: Evaluator, number: int, entry: Integers) -> None:
    size = len(evaluator.units.x)
    request = (
        Request.GRADIENT if number == Request.GRADIENT else Request.VALUE_OR_NAN if number else Request.VALUE
    )
    copy_words(address_of(entry, 1), address_of(evaluator.units.x, 0), size)
    unpack(evaluator.outputs, entry, 1 + size)
    evaluator.returned = call_function(evaluator, request)
    pack(evaluator.outputs, entry, 1 + size)


def _batch_filler(function: Objective, vectorized: Vectorized, request: Request) -> Filler:
    size, gives_slopes, writer = len(function.box.low), function.source == GradientSource.WITH_VALUE, None
    # After the point, a row has the value, any gradient and then the rest, in the order of `note_outputs`.
    value = ENTRY + 1 + size
    rest = value + 1 + size * (function.source <= GradientSource.SEPARATE)
    if function.is_vector:
        writer = VectorWriter(function.new_evaluator().residuals, function.layout, function.loss)

    def fill(calls: Indices) -> None:
        rows = calls.view(np.float64)
        points = rows[:, ENTRY + 1 : value]
        if request != Request.GRADIENT:
            outputs, slopes = vectorized.values(points)
            slopes = slopes if gives_slopes else None
        else:
            outputs, slopes = None, vectorized.slopes(points)
        if writer is not None:
            writer.batch(outputs, slopes, rows[:, value], rows[:, value + 1 : rest], rows[:, rest:])
            return
        if outputs is not None:
            rows[:, value] = unmasked(outputs)
        if slopes is not None:
            rows[:, value + 1 : rest] = unmasked(slopes).T

    return fill


def _filler(function: Objective, request: Request) -> Filler:
    """It has work space of its own, and so serves one thread."""
    if function.vectorized is not None:
        return _batch_filler(function, function.vectorized, request)
    evaluator, number = function.new_evaluator(), request.value
    note_outputs(evaluator)
    return lambda calls: _answer_one(evaluator, number, calls[0, ENTRY:])


class Answerer:
    """Makes calls on any thread. It pickles, and in another process it first checks the fingerprint."""

    def __init__(self, instance: Instance, fingerprint: Fingerprint | None = None) -> None:
        self._instance, self._fingerprint = instance, fingerprint
        self.functions = list(instance.functions.values())  # by rank
        self._fillers: dict[tuple[int, int], Filler] = {}  # by thread and key

    def check(self) -> None:
        if self._fingerprint is not None:
            self._fingerprint.check(self._instance)
            self._fingerprint = None

    def fill(self, calls: Indices) -> None:
        """Write the answers into these calls, which must have one key and fit one batch."""
        user = threading.get_ident(), calls.item(ENTRY)
        if user not in self._fillers:
            rank, request = divmod(user[1], N_REQUESTS)
            self._fillers[user] = _filler(self.functions[rank], Request(request))
        try:
            self._fillers[user](calls)
        except Exception as error:
            points = calls.view(np.float64)[:, ENTRY + 1 : ENTRY + 1 + len(self._instance.box.low)]
            error.add_note(where_called(user[1] >= N_REQUESTS, points))
            raise

    def answer(self, calls: Indices) -> tuple[Indices, float]:
        """As `fill`, for a worker. Returns the calls, and the seconds that they took."""
        began = time.perf_counter()
        self.fill(calls)
        return calls, time.perf_counter() - began


def where_called(is_constraint: bool, points: Array) -> str:
    """A note that tells the user at which points an exception arose."""
    who, more = "a constraint" if is_constraint else "the objective", len(points) - 1
    return f"fastadapt: {who} was last called at x = {points[0].tolist()}" + f", and {more} more" * (more > 0)
