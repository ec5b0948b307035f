"""An operation as kernels see it."""

from collections.abc import Callable

from .._compile import Struct, Vector
from .._compile.simd import Pack


class Tables(Struct):
    """A graph's tables of constants. Each is its length, then its entries."""

    entries: Vector

    def __init__(self, entries: Vector) -> None:
        self.entries = entries


class Routine(Struct):
    """The formulas of an `Operation`. Only those that a run needs are compiled, and the others are None."""

    value: Callable[[float, float], float]
    by_left: Callable[[float, float, float], float] | None
    by_right: Callable[[float, float, float], float] | None
    packed: Callable[[Vector, Vector, int, int], None] | None
    enclose: Callable[[Pack, Pack, Pack, Pack], tuple[Pack, Pack]]

    arity: int
    is_step: bool
    needs_positive: bool
    is_discrete: bool  # At this use, its operands are piecewise constant.
