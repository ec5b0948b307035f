"""A search that can stop between any two evaluations, wait, be stored, and go on.

Between two steps, all of a search is in its records. A copy of them is committed after each step, and a
journal keeps the answers of the user's functions since then. To go on, the copy is put back and the step is
taken again, with the journal answering for as long as it can. So no call is lost or repeated, and the search
ends just as it would have. This is redo logging, as databases do it.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from .._arrays import Indices
from .._compile.callbacks import bound
from .._compile.hints import IntegerMatrix, Integers
from .._compile.jit import kernel
from .._compile.regions import as_regions, pack, unpack
from .._compile.struct import Struct
from .._objective.evaluator import Evaluator, Source, call_through_journal
from .._objective.journal import Journal
from .search import Search


class Paused(NamedTuple):
    """It holds no address, so a search in any process can take it up, if that has the same solvers."""

    layout: str  # a digest of the names and the sizes of the parts of the state
    state: Indices
    journal: Indices


class _Commit(Struct):
    STATE = ()

    regions: IntegerMatrix
    words: Integers
    journal: Journal


@kernel
def _commit(commit: _Commit) -> None:
    pack(commit.regions, commit.words, 0)
    commit.journal.length = commit.journal.cursor = 0


def _keep_journal(evaluator: Evaluator, journal: Journal) -> None:
    is_vector, has_slopes = evaluator.difference_jacobian is not None, evaluator.source <= Source.SEPARATE
    arrays = [evaluator.user_grad] * has_slopes
    if is_vector:
        arrays += [evaluator.residuals.raw] + [evaluator.residuals.given] * has_slopes
    evaluator.outputs = as_regions(
        [(evaluator.address_of("returned"), 1), *((a.ctypes.data, a.size) for a in arrays)]
    )
    evaluator.journal, evaluator.journalled = journal, bound(call_through_journal, evaluator)


class Pauser:
    """Makes the searches of one evaluator able to pause. That costs a copy of their state at each step."""

    def __init__(self, *searches: Search) -> None:
        seen: set[int] = set()
        parts = [part for search in searches for part in search.state_parts(seen=seen)]
        evaluator = searches[0].searcher.evaluator
        self._layout = hashlib.sha256(repr([(name, words) for name, _, words in parts]).encode()).hexdigest()
        self._commit = commit = _Commit()
        commit.regions, commit.journal = as_regions(part[1:] for part in parts), Journal()
        commit.words = np.zeros(commit.regions[:, 1].sum(), np.int64)
        for one in (evaluator, *evaluator.inner):
            _keep_journal(one, commit.journal)
        for search in searches:
            search.commit = bound(_commit, commit)

    def paused(self) -> Paused:
        """The search as it stands, at a refused call, after an exception, or from within the poll hook."""
        journal = self._commit.journal
        return Paused(self._layout, self._commit.words.copy(), journal.words[: journal.length].copy())

    def take_up(self, paused: Paused) -> bool:
        """Make it the search in hand; False if it is of other solvers, such as those of another release."""
        commit = self._commit
        if paused.layout != self._layout or len(paused.journal) > len(commit.journal.words):
            return False
        commit.words[:], commit.journal.words[: len(paused.journal)] = paused.state, paused.journal
        commit.journal.length, commit.journal.cursor = len(paused.journal), 0
        unpack(commit.regions, commit.words, 0)
        return True
