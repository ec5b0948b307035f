"""Double-Box (Lagaris and Tsoulos, 2008): the variance of the share of draws that land in the box."""

from ..._compile.callbacks import bound
from ..._compile.jit import inlined, kernel
from ..._compile.native import lowest_bit
from ..._compile.struct import Struct
from ..._numerics.sampling import mix
from ..run import Outcome, Run
from ..schedule import Schedule
from .rule import VarianceRule, VarianceTest, judge, series_variance


class _Draws(Struct):
    test: VarianceTest
    total: int


@inlined
def draws_needed(key: int, sample: int) -> int:
    """Draws from a box of twice the volume until one lands inside: geometric, with p = 1/2."""
    return 1 + lowest_bit(mix(~key, sample) | 1 << 62)


@kernel
def _observe(run: Run, draws: _Draws) -> None:
    test = draws.test
    for task in run.batch.tasks[: run.batch.count]:
        if task["outcome"] != Outcome.VOID and task["outcome"] != Outcome.DEFERRED:
            draws.total += draws_needed(run.stream_key, test.samples)
            judge(test, series_variance(test, (test.samples + 1) / draws.total), task["is_new"] != 0)


class DoubleBox(VarianceRule):
    def take_part(self, schedule: Schedule) -> None:
        self.draws = draws = _Draws()
        draws.test, schedule.observe = self.test, bound(_observe, draws)

    def records(self) -> dict[str, Struct]:
        return {"test": self.test, "draws": self.draws}
