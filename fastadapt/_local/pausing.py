"""A search that can stop between any two evaluations, wait, be stored, and go on.

Between two steps, all of a search is in its records. A copy of them is committed after each step, and a
journal keeps the answers of the user's functions since then. To go on, the copy is put back and the step is
taken again, with the journal answering for as long as it can. So no call is lost or repeated, and the search
ends just as it would have. This is redo logging, as databases do it.
"""

import functools
import hashlib
from typing import NamedTuple

import numpy as np

from .._arrays import Indices
from .._compile import IntegerMatrix, Integers, Struct, bound, kernel
from .._compile.regions import as_regions, pack, unpack
from .._objective.answers import note_outputs
from .._objective.evaluator import call_through_journal
from .._objective.journal import Journal
from .search import Search


class Paused(NamedTuple):
    """A stored search. It holds no address, so any process that has the same solvers can take it up."""

    layout: str  # a digest of the names and the sizes of the parts of the state
    state: Indices
    journal: Indices


class Commit(Struct):
    """The copy of a search's state after its last step, and the journal of the calls since then."""

    STATE = ()

    regions: IntegerMatrix  # the address and the length of each part of the state
    words: Integers  # the copy of those parts
    ends: IntegerMatrix  # for each search, how many of those regions and words it needs
    journal: Journal
    is_fresh: bool  # set by each commit


class _Committer(Struct):
    STATE = ()

    commit: Commit
    n_regions: int


@kernel
def _commit(committer: _Committer) -> None:
    commit = committer.commit
    pack(commit.regions[: committer.n_regions], commit.words, 0)
    commit.journal.length, commit.journal.cursor, commit.is_fresh = 0, 0, True


class Pauser:
    """Makes the searches of one evaluator able to pause. That costs a copy of their state at each step.

    Each search also copies the records of those before it, so the one with the fewest should come first.
    """

    def __init__(self, *searches: Search) -> None:
        seen: set[int] = set()
        self._parts, self.commit = [search.state_parts(seen=seen) for search in searches], Commit()
        commit, regions = self.commit, [as_regions(part[1:] for part in own) for own in self._parts]
        commit.regions, commit.journal = np.vstack(regions), Journal()
        commit.ends = np.cumsum([(len(own), own[:, 1].sum()) for own in regions], 0, np.int64)
        commit.words = np.zeros(commit.ends[-1, 1], np.int64)
        pack(commit.regions, commit.words, 0)
        evaluator = searches[0].searcher.evaluator
        for rank, one in enumerate((evaluator, *evaluator.inner)):
            note_outputs(one)
            one.rank, one.journal, one.journalled = rank, commit.journal, bound(call_through_journal, one)
        for search, n_regions in zip(searches, commit.ends[:, 0], strict=True):
            committer = _Committer()
            committer.commit, committer.n_regions = commit, n_regions
            search.commit = bound(_commit, committer)

    @functools.cached_property
    def layout(self) -> str:
        names = [(name, words) for own in self._parts for name, _, words in own]
        return hashlib.sha256(repr(names).encode()).hexdigest()

    def paused(self) -> Paused:
        """The search as it stands, at a refused call, after an exception, or from within the poll hook."""
        journal = self.commit.journal
        return Paused(self.layout, self.commit.words.copy(), journal.words[: journal.length].copy())

    def fits(self, paused: Paused) -> bool:
        """False if the search was stored by other solvers, such as those of another release."""
        return paused.layout == self.layout and len(paused.journal) <= len(self.commit.journal.words)

    def take_up(self, paused: Paused) -> bool:
        """Make a stored search the current one, if it fits."""
        commit = self.commit
        if not self.fits(paused):
            return False
        commit.words[:], commit.journal.words[: len(paused.journal)] = paused.state, paused.journal
        commit.journal.length, commit.journal.cursor = len(paused.journal), 0
        unpack(commit.regions, commit.words, 0)
        return True
