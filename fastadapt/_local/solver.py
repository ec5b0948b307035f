"""What a local solver is: three kernels, each of which does a little and says which stage comes next."""

from collections.abc import Callable
from enum import IntEnum

from .._compile.callbacks import Bound
from .._compile.struct import Struct
from .searcher import Searcher


class Stage(IntEnum):
    IDLE = 0
    START = 1  # the point has its value and gradient

    # A solver returns one of these to go on,
    DESCENT = 2  # with a step of its descent;
    CHECK = 3  # with its check;
    HAND_OVER = 4  # with the next solver, from this point;
    RESTART = 5  # with the first solver, as the point has moved to new ground;
    PASSED = 6  # or with a new row, unless the archive knows the point.

    # And one of these to end the search.
    KNOWN = 7  # in the row that `Lookup.row` holds
    UNWANTED = 8  # at a minimum that does not matter, or at one that is no root
    FAILED = 9

    # `PASSED` leads to KNOWN or to one of these.
    FOUND = 10
    TAPE_WRONG = 11

    POSTPONED = 12  # `HAND_OVER` leads here if the next solver is too dear for now


Action = Callable[[Searcher], Stage]


class Solver(Struct):
    """Whatever one call leaves for a later one must be in the searcher, or in a record bound to these.

    That includes what it wants from the evaluator's last call, but for a gradient's source. `start` alone may
    read the evaluation of the start. A solver that keeps to this can pause, with no code of its own for it.
    """

    start: Action
    step: Action
    check: Action

    def __init__(self, start: Action, step: Action, check: Action) -> None:
        for action in (start, step, check):
            if isinstance(action, Bound):
                action.record.check_whole()
        self.start, self.step, self.check = start, step, check
