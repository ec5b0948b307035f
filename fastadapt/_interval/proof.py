"""A proof over all the blocks of a function: setting it up, its rounds, and what a checkpoint keeps of it."""

import hashlib
import math
import threading
import weakref

import numpy as np

from .._ad.graph import TooLarge, Unmodelled, Untraceable
from .._ad.record import Limits
from .._ad.recording import rounds
from .._arrays import Array, Arrays, Header, Indices
from .._compile.jit import wish_for
from .._objective.box import Box
from .._objective.objective import Objective
from .._symmetry.maps import Map, on_axes
from .._symmetry.usual import Range
from .blocks import Block, Claim, separated, unscaled, unscaled_equations, whole, why_not_periodic
from .folds import Folding, folding_of
from .frontier import Answer, Frontier, Task, work_on
from .program import Program, program_for
from .pruning import LOOSEST, Pruner, prune

# A proof that nobody asked for must give up on a large graph at once. With prove=True memory is the limit.
_BOUNDED, _UNBOUNDED = Limits(8_000, 50_000, 0), Limits(1_000_000, 5_000_000, 0)
_SETUP_A_NODE = 8_000  # the cost in additions of differentiating it by one variable
_MOST_SETUP = 40_000_000  # additions; a few hundredths of a second, unless the proof was asked for
_FEW, _FEW_ALLOWANCE = 4, 10  # in so few variables a proof is likely, and worth this many times the setup
# A cluster of more boxes is taken for a curve of solutions, which no refinement resolves. A proof that was
# asked for is more patient.
_CROWDS = {False: 2_000, True: 50_000}
# In additions. The first round must repay its Python, and a part must end soon enough for Ctrl-C.
_FIRST_ROUND, _LARGEST_PART = 2_000_000, 20_000_000
_OVERLAP = 1e-9  # of a period, at each end, so that a minimum on the seam lies inside the box

Part = tuple[Array, tuple[float, float, float], int]  # the arguments of `work_on`

_foldings = weakref.WeakKeyDictionary[Program, tuple[tuple[Range, ...], Folding]]()  # the latest of each


class PrunerPool:
    """The blocks' tasks, and each thread's pruner for the one in hand."""

    def __init__(self, tasks: list[Task]) -> None:
        self.tasks = tasks
        self._pruners: dict[int, tuple[int, Pruner]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {"tasks": self.tasks, "_pruners": {}}

    def work(self, block: int, boxes: Array, settings: tuple[float, float, float], quota: int) -> Answer:
        thread = threading.get_ident()
        if self._pruners.get(thread, (None,))[0] != block:
            self._pruners[thread] = block, Pruner(*self.tasks[block])
        return work_on(self._pruners[thread][1], boxes, settings, quota)


def _folding(box: Box, block: Block, program: Program, is_system: bool) -> Folding:
    """A program stands for its graph, and outlives one run."""
    ranges = tuple(Range(box.kinds[axis], *box.bounds[axis].tolist()) for axis in box.axes[block.axes])
    before, folding = _foldings.get(program, ((), Folding()))
    if ranges != before and len(ranges) > 1:  # one variable is soon searched
        _foldings[program] = ranges, (folding := folding_of(block, program, ranges, is_system))
    return folding


def _frontier(
    box: Box, axes: Indices, program: Program, folding: Folding, is_system: bool, crowd: int
) -> Frontier:
    low, high = box.bounds[box.axes[axes]].T.copy()
    wraps, span = box.is_periodic[axes], np.where(box.is_log[axes], -box.span[axes], high - low)
    has_faces = ~wraps & (not is_system)
    floor, ceiling = np.where(has_faces, low, -np.inf), np.where(has_faces, high, np.inf)
    low, high = low - _OVERLAP * span * wraps, high + _OVERLAP * span * wraps
    task = Task(program, floor, ceiling, span, is_system, folding.walls(len(axes)))
    return Frontier(task, folding.parts(low, high, has_faces), high - low, crowd)


class Proof:
    """Raises `Untraceable` if there can be none; or, unless `is_unbounded`, if it costs much to begin."""

    def __init__(
        self, objective: Objective, claim: Claim, is_unbounded: bool, uses_symmetry: bool = False
    ) -> None:
        box, self.is_system = objective.box, claim.is_system
        allowance = _FEW_ALLOWANCE if box.dim <= _FEW else 1
        limits = _UNBOUNDED if is_unbounded else Limits(*(allowance * limit for limit in _BOUNDED))
        fixed = {i: float(low) for i, low in enumerate(box.low) if i not in box.axes}
        graph, outputs = objective.graph(limits)
        if graph.doubt or graph.caveat or objective.gain != 1:
            raise Unmodelled(graph.doubt or graph.caveat or "the squares of func leave the range of floats")
        function, self.staleness = whole(graph, outputs, fixed, limits.nodes), graph.staleness
        self.rounds = rounds(graph)
        function = function if claim.combine is None else claim.combine(function)
        if self.is_system and len(function.roots) != box.dim:
            raise Untraceable(
                f"func has {len(function.roots)} equations in {box.dim} variables, and a proof needs as many"
            )
        for axis in np.flatnonzero(box.is_periodic).tolist():
            if reason := why_not_periodic(function, axis, box.span[axis]):
                raise Untraceable(f"{box.names[box.axes[axis]]} {reason}")
        self.function, self.values = function, program_for(function.graph, function.roots, "values")
        described = repr(
            [(int(op), left, right) for op, left, right in function.graph.nodes] + function.roots
        )
        # The blocks sum to the function over `scale`, but for a constant. `rounding` is that of its values.
        core, self.scale = (unscaled_equations(function), 1.0) if self.is_system else unscaled(function)
        blocks = self.blocks = [core] if self.is_system else separated(core)
        self.rounding = 0.0
        self.work = _SETUP_A_NODE * sum(len(block.graph.nodes) * len(block.axes) for block in blocks)
        if self.work > allowance * _MOST_SETUP and not is_unbounded:
            raise TooLarge("func is too large")
        self.axes = [np.array(block.axes) for block in blocks]
        programs = [program_for(b.graph, b.roots, "roots" if self.is_system else "minima") for b in blocks]
        self.foldings = [
            _folding(box, block, program, self.is_system) if uses_symmetry else Folding()
            for block, program in zip(blocks, programs, strict=True)
        ]
        self.frontiers = [
            _frontier(box, axes, program, folding, self.is_system, _CROWDS[is_unbounded])
            for axes, program, folding in zip(self.axes, programs, self.foldings, strict=True)
        ]
        described += "".join(map(repr, self.symmetries))
        self._digest = hashlib.sha256(
            described.encode() + np.array(function.graph.tables).tobytes()
        ).hexdigest()
        self.pruners, self.setup = PrunerPool([frontier.task for frontier in self.frontiers]), self.work
        wish_for(prune)
        for program in programs:
            program.new_enclosure()

    @property
    def symmetries(self) -> list[Map]:
        """Those that it rests on."""
        pairs = zip(self.blocks, self.foldings, strict=True)
        return [on_axes(moves, block.axes) for block, folding in pairs for moves in folding.used]

    @property
    def is_done(self) -> bool:
        return all(frontier.is_done for frontier in self.frontiers)

    @property
    def progress(self) -> float:
        return sum(frontier.progress for frontier in self.frontiers) / len(self.frontiers)

    @property
    def expected_work(self) -> float:
        return self.setup + (self.work - self.setup) / max(self.progress, 1e-12)

    def window(self, height: float) -> float:
        """In the units of the blocks, and wide enough for all that the function's own values leave in it."""
        # Far wider than rounding needs: a window that is too wide only keeps a box.
        return (height + self.rounding) / self.scale * (1 + 1e-9)

    def block_levels(self, block: int, points: Array) -> Array:
        """The ends of the value of the minimum that is certified beside each of a block's points.

        The function is convex there, so it lies above its tangent plane.
        """
        task = self.frontiers[block].task
        ends = task.program.over(
            points, points, np.concatenate([task.program.values, task.program.equations])
        )
        reach = LOOSEST * np.where(task.span > 0, task.span, -task.span * points)
        left, right = np.minimum(reach, points - task.floor), np.minimum(reach, task.ceiling - points)
        with np.errstate(all="ignore"):
            falls = np.maximum(np.maximum(ends[:, 1:, 1] * left, -ends[:, 1:, 0] * right), 0.0)
            return np.column_stack(
                [ends[:, 0, 0] - np.nan_to_num(falls, posinf=0.0).sum(axis=1), ends[:, 0, 1]]
            )

    def levels(self, points: Array) -> Array:
        """As `block_levels`, for the sum of the blocks."""
        total, size = np.zeros((2, len(points), 2))
        for block, axes in enumerate(self.axes):
            distinct, places = np.unique(points[:, axes], axis=0, return_inverse=True)
            ends = self.block_levels(block, distinct)[places.ravel()]
            total, size = total + ends, size + np.abs(ends)
        # Each sum may round by a unit in the last place.
        return total + len(self.axes) * 2.0**-52 * size * [-1, 1]

    def lower_ceilings(self, points: Array, height: float) -> None:
        """No minimum matters that is this far above a known one, in any block."""
        for axes, frontier in zip(self.axes, self.frontiers, strict=True):
            # Any point gives a valid ceiling, so a bounded number of the newest will do.
            program, some = (
                frontier.task.program,
                np.concatenate([points[:, axes], frontier.certificates[-256:, 2]]),
            )
            highs = program.over(some, some, program.values)[:, 0, 1]
            highest = np.min(highs, initial=math.inf, where=np.isfinite(highs)) + self.window(height)
            # With the margin of `window`.
            frontier.highest = min(frontier.highest, highest + 1e-9 * abs(highest))

    def next_round(self) -> tuple[int, list[Part]]:
        """A block and its parts. Their sizes follow from the work so far, never from the workers."""
        block = next(k for k, frontier in enumerate(self.frontiers) if not frontier.is_done)
        frontier, work = self.frontiers[block], max(_FIRST_ROUND, (self.work - self.setup) // 4)
        count = math.isqrt(work // _FIRST_ROUND)
        quota = max(min(work // count, _LARGEST_PART) // frontier.task.cost, 1)
        return block, [(boxes, frontier.settings, quota) for boxes in frontier.parts(count)]

    def take_in(self, block: int, parts: list[Part], answers: list[Answer]) -> None:
        frontier = self.frontiers[block]
        frontier.take_in([part[0] for part in parts], answers)
        self.work += frontier.task.cost * sum(answer[2] for answer in answers)

    def snapshot(self) -> tuple[Header, Arrays]:
        header = {
            "graph": self._digest,
            "work": self.work,
            "stages": [[f.stage, f.highest] for f in self.frontiers],
        }
        return header, {
            f"{k}.{name}": getattr(f, name) for k, f in enumerate(self.frontiers) for name in f.ARRAYS
        }

    def restore(self, header: Header, arrays: Arrays) -> None:
        """A proof of another function, however like this one, is no start."""
        if header["graph"] != self._digest:
            return
        self.work = header["work"]
        for k, (frontier, (stage, highest)) in enumerate(zip(self.frontiers, header["stages"], strict=True)):
            frontier.stage, frontier.highest = stage, highest
            for name in frontier.ARRAYS:
                setattr(frontier, name, arrays[f"{k}.{name}"])
