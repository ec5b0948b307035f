"""Variables that are not searched evenly between two ends."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class _Range:
    low: float
    high: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))


class Log(_Range):
    """In `bounds`, a positive variable that is searched evenly in its logarithm."""


class Periodic(_Range):
    """In `bounds`, a variable whose two ends are one point, such as an angle; reported in [low, high)."""


KINDS = {"plain": lambda *ends: ends, "log": Log, "periodic": Periodic}


def kind_of(entry: object) -> str:
    return "log" if isinstance(entry, Log) else "periodic" if isinstance(entry, Periodic) else "plain"
