"""All that a frugal run knows beyond its rows: the noise, and any candidates."""

import math

import numpy as np

from ..._arrays import Arrays, Header, Table, group
from ..._objective.noise.level import NoiseLaw, by_law
from ..run import Outcome, Run
from .candidates import Candidates

# A run looks for jumps unprompted once for so many calls, until it has done so this often. No more checks
# than that look in one round.
_CALLS_A_HUNT, MOST_HUNTS = 500, 4
_FADING = 0.2  # the weight of one descent in the typical fall


def _learn_deviation(law: NoiseLaw, value: float, deviation: float) -> None:
    if value <= law.low_value:
        if law.low_value < math.inf and not law.high:
            law.high_value, law.high = law.low_value, law.low
        law.low_value, law.low = value, deviation
    elif not law.high:
        law.high_value, law.high = value, deviation


class Ledger:
    def __init__(self, run: Run, law: NoiseLaw, lets_checks_wait: bool) -> None:
        self._run, self.law, run.is_frugal = run, law, True
        self.candidates = Candidates(run.archive) if lets_checks_wait else None
        if self.candidates is not None:
            run.guide = self.candidates.archive
            run.batch.curvature = np.zeros((len(run.batch.tasks), self.candidates.curvatures.shape[1]))

    def noise_at(self, value: float) -> float:
        return by_law(self.law, value)

    def learn(self, tasks: Table) -> None:
        """From the tasks of a round that has been merged."""
        law, values, noises = self.law, tasks["value"], tasks["noise"]
        has_ended = (tasks["outcome"] >= Outcome.KNOWN.value) & (tasks["outcome"] != Outcome.CUT_SHORT.value)
        law.hunts += int(tasks["has_hunted"][has_ended].sum())
        law.is_rough |= bool(tasks["is_rough"][has_ended].any())
        law.wants_hunt = law.hunts < min(self._run.spent // _CALLS_A_HUNT, MOST_HUNTS)
        measured = has_ended & np.isfinite(noises) & np.isfinite(values)
        for value, deviation in zip(values[measured].tolist(), noises[measured].tolist(), strict=True):
            _learn_deviation(law, value, deviation)
        descents = has_ended & (tasks["candidate"] == 0)
        with np.errstate(over="ignore", invalid="ignore"):
            falls = tasks["start_value"][descents] - values[descents]
        falls = falls[(falls > 0) & (falls < math.inf)]
        if len(falls):
            weight = 1 - (1 - _FADING) ** len(falls) if law.fall else 1.0
            law.fall = law.fall ** (1 - weight) * float(np.sort(falls)[len(falls) // 2]) ** weight

    def snapshot(self) -> tuple[Header, Arrays]:
        header: Header = {"law": self.law.scalars(), "lets_checks_wait": self.candidates is not None}
        arrays: Arrays = {"shape": self.law.shape}
        if self.candidates is not None:
            header["candidates"] = self.candidates.scalars()
            arrays |= {f"own.{name}": array for name, array in self.candidates.arrays().items()}
            arrays |= {f"archive.{name}": array for name, array in self.candidates.archive.snapshot().items()}
        return header, arrays

    def restore(self, header: Header, arrays: Arrays) -> None:
        """After the run's own archive."""
        self.law.refill(header["law"], arrays)
        if self.candidates is not None:
            self.candidates.refill(header["candidates"], group(arrays, "own."))
            self.candidates.archive.restore(**group(arrays, "archive."))
            self.candidates.archive.ceiling = self._run.archive.ceiling
