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
from .._objective.answers import note_outputs
from .._objective.evaluator import call_through_journal
from .._objective.journal import Journal
from .search import Search


class Paused(NamedTuple):
    """It holds no address, so a search in any process can take it up, if that has the same solvers."""

    layout: str  # a digest of the names and the sizes of the parts of the state
    state: Indices
    journal: Indices


class Commit(Struct):
    STATE = ()

    regions: IntegerMatrix
    words: Integers
    journal: Journal
    is_fresh: bool  # set by each commit


@kernel
def _commit(commit: Commit) -> None:
    pack(commit.regions, commit.words, 0)
    commit.journal.length, commit.journal.cursor, commit.is_fresh = 0, 0, True


class Pauser:
    """Makes the searches of one evaluator able to pause. That costs a copy of their state at each step."""

    def __init__(self, *searches: Search) -> None:
        seen: set[int] = set()
        parts = [part for search in searches for part in search.state_parts(seen=seen)]
        evaluator = searches[0].searcher.evaluator
        self.layout = hashlib.sha256(repr([(name, words) for name, _, words in parts]).encode()).hexdigest()
        self.commit = commit = Commit()
        commit.regions, commit.journal = as_regions(part[1:] for part in parts), Journal()
        commit.words = np.zeros(commit.regions[:, 1].sum(), np.int64)
        for rank, one in enumerate((evaluator, *evaluator.inner)):
            note_outputs(one)
            one.rank, one.journal, one.journalled = rank, commit.journal, bound(call_through_journal, one)
        for search in searches:
            search.commit = bound(_commit, commit)

    def paused(self) -> Paused:
        """The search as it stands, at a refused call, after an exception, or from within the poll hook."""
        journal = self.commit.journal
        return Paused(self.layout, self.commit.words.copy(), journal.words[: journal.length].copy())

    def fits(self, paused: Paused) -> bool:
        """False if it is of other solvers, such as those of another release."""
        return paused.layout == self.layout and len(paused.journal) <= len(self.commit.journal.words)

    def take_up(self, paused: Paused) -> bool:
        """Make it the search in hand, if it fits."""
        commit = self.commit
        if not self.fits(paused):
            return False
        commit.words[:], commit.journal.words[: len(paused.journal)] = paused.state, paused.journal
        commit.journal.length, commit.journal.cursor = len(paused.journal), 0
        unpack(commit.regions, commit.words, 0)
        return True
