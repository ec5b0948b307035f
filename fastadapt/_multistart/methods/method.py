"""What a method is: which starts it proposes, and which of them get a search."""

from typing import Any

from ..._compile.jit import kernel, kernel_address
from ..._compile.struct import Opaque, Struct
from ..._local.searcher import Searcher
from ..rounds import Screen
from ..run import Origin, Run, issue


class Nothing(Struct):
    """The memory of a method that needs none."""


@kernel
def _propose_uniform(run: Run, size: int) -> None:
    for _ in range(size):
        issue(run, run.batch, Origin.UNIFORM.value)


class Method:
    """One run's method. All that it remembers is in `memory`, which checkpoints and other processes get."""

    # ``screen(run, searcher, own, place)`` is a kernel, run by any worker for the task at a place in the
    # round. It sets the searcher's point and returns an `Outcome`; PENDING asks for a search, and needs the
    # value and the gradient set too. It may change `own` and the task's notes, but not the memory.
    screen: Any
    kernels: tuple[Any, ...] = (_propose_uniform,)  # those that its steps call, to compile before the run
    default_rule = "double-box"
    judges_samples = True  # a sample that it skips has been traced to the basin of a known minimum
    n_origins = len(Origin)
    audit_origins: tuple[int, ...] = (Origin.UNIFORM, Origin.CHOSEN)

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.memory: Any = Nothing()

    def new_own(self, run: Run) -> Struct:
        """The record that `screen` gets, for one thread."""
        return self.memory

    def new_screen(self, run: Run) -> Screen:
        screen = Screen()
        screen.address, screen.own = kernel_address(self.screen), Opaque(self.new_own(run))
        return screen

    def round_size(self, run: Run) -> int:
        """It may depend on the run's history alone. This one makes a run, in effect, sequential."""
        return 1 + run.nit // 32

    def lull_size(self, run: Run) -> int:
        """A larger size that would do no harm, for where the rule is sure to let the run go that far."""
        return 0

    def generation_size(self) -> int:
        """How many samples to draw, for a method that judges them together; else 0."""
        return 0

    def propose(self, run: Run, size: int) -> None:
        """Fill an empty round with this many tasks."""
        _propose_uniform(run, size)

    def select(self, run: Run, searcher: Searcher) -> None:
        """Before the merge: skip each DEFERRED task, or put it in the queue."""

    def review(self, run: Run) -> None:
        """After the merge: learn from the round."""
