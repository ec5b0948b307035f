"""What a method is: which starts it proposes, and which of them get a search."""

from ..._compile import Struct, kernel
from ..._local.solver import Searcher
from ..._numerics.sampling import uniform_point
from ..._tuning import starts as tuned
from ..._tuning.trees import NEAR_LEAVES
from ..run import Origin, Outcome, Run, issue
from ..schedule import Schedule
from ..work import Screen, evaluate_start, locate_start


class _Nothing(Struct):
    """The memory of a method that needs none."""


@kernel
def _screen(run: Run, searcher: Searcher, place: int) -> Outcome:
    uniform_point(searcher.stream, searcher.dim, searcher.point.x)
    locate_start(searcher, NEAR_LEAVES)
    return evaluate_start(searcher)


@kernel
def _propose_uniform(run: Run, size: int) -> None:
    for _ in range(size):
        issue(run, run.batch, Origin.UNIFORM.value)


@kernel
def _small_round(run: Run) -> int:
    """Rounds this small make a run, in effect, sequential."""
    return 1 + run.nit // tuned.SAMPLES_A_TASK_IF_PUBLISHED


class Method:
    """One run's method. As it stands this is plain multistart, which searches from every sample.

    All that a method remembers is in `memory`, which checkpoints and other processes get.
    """

    default_rule = "double-box"
    judges_samples = True  # a sample that it skips has been traced to the basin of a known minimum
    lets_checks_wait = False  # it can work with end points that are not yet rows
    takes_images = False  # it can work with rows that no search has reached
    is_paced = False  # where calls are spared, `pacing` may size its rounds
    n_origins = Origin.CHOSEN + 1
    audit_origins: tuple[int, ...] = (Origin.UNIFORM, Origin.CHOSEN)

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.memory: Struct = _Nothing()

    def new_screen(self, run: Run) -> Screen:
        """One thread's kernel that draws the start of the task at a place in the round.

        It sets the searcher's point and returns an `Outcome`. PENDING asks for a search, and needs the value
        and the gradient set too. It may change the task's notes, but not the memory.
        """
        return _screen

    def register(self, schedule: Schedule) -> None:
        """Give the schedule the kernels that run between rounds. They may use the run's history alone.

        round_size      how many tasks the next round gets
        lull_size       a larger size that would do no harm, if the rule is sure to let the run go that far
        propose         fill an empty round with this many tasks
        propose_audits  the same with audits alone, if its default rule has a `max_unexplored`
        select          before the merge: skip each DEFERRED task, or put it in the queue
        review          after the merge: learn from the round
        """
        schedule.round_size, schedule.propose = _small_round, _propose_uniform

    def generation_size(self, run: Run) -> int:
        """How many samples to draw, for a method that judges them together; else 0."""
        return 0

    def tasks_per_sample(self, run: Run) -> float:
        """The tasks that it takes to get one sample, as some may be void. Only a paced method is asked."""
        return 1.0

    def thin_out(self, run: Run, searcher: Searcher) -> None:
        """Remove the proposed tasks of a large round that would be void, without calling the function."""

    def reserve(self, capacity: int) -> None:
        """Make room in the memory for this many rows."""
