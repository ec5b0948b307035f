"""A proof over all the blocks of a function: setting it up, its rounds, and what a checkpoint keeps of it."""

import hashlib
import math
import threading
import weakref

import numpy as np

from .._ad.graph import Graph, TooLarge, Unmodelled, Untraceable
from .._ad.record import Limits
from .._ad.recording import rounds
from .._arrays import Array, Arrays, Header, Indices
from .._compile import wish_for
from .._objective.box import Box
from .._objective.objective import Objective
from .._symmetry.maps import Map, on_axes
from .._symmetry.usual import Range
from .._tuning import proofs as tuned
from .blocks import Block, whole, why_not_periodic
from .cell import CENTRE
from .claim import Claim
from .folds import Folding, folding_of
from .frontier import Answer, Frontier, Settings, Task, work_on
from .program import Program, program_for
from .pruning import Pruner, prune

_MOST_THAT_FITS = Limits(1_000_000, 5_000_000, 0)  # Only memory limits a proof that was asked for.
_OVERLAP = 1e-9  # A period is searched this share past each end, so that a solution on the seam lies inside.

Part = tuple[Array, Settings, int]  # These are the arguments of `work_on`.

# Equal graphs share a program, which outlives a run. So a repeated run finds its symmetries here.
_foldings = weakref.WeakKeyDictionary[Program, tuple[tuple[Range, ...], Folding]]()


class PrunerPool:
    """The task of each block, and for each thread a pruner for the block that it last worked on."""

    def __init__(self, tasks: list[Task]) -> None:
        self.tasks = tasks
        self._pruners: dict[int, tuple[int, Pruner]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {"tasks": self.tasks, "_pruners": {}}

    def work(self, block: int, boxes: Array, settings: Settings, quota: int) -> Answer:
        thread = threading.get_ident()
        if self._pruners.get(thread, (None,))[0] != block:
            self._pruners[thread] = block, self.tasks[block].new_pruner()
        return work_on(self._pruners[thread][1], boxes, settings, quota)


def _folding(box: Box, block: Block, program: Program, claim: Claim) -> Folding:
    ranges = tuple(Range(box.kinds[axis], *box.bounds[axis].tolist()) for axis in box.axes[block.axes])
    before, folding = _foldings.get(program, ((), Folding()))
    if ranges != before and len(ranges) > 1:  # A search over one variable is short anyway.
        _foldings[program] = ranges, (folding := folding_of(block, program, ranges, claim.mixes_outputs))
    return folding


def _frontier(
    box: Box, axes: Indices, program: Program, folding: Folding, claim: Claim, largest_cluster: int
) -> Frontier:
    low, high = box.bounds[box.axes[axes]].T.copy()
    wraps, span = box.is_periodic[axes], np.where(box.is_log[axes], -box.span[axes], high - low)
    has_faces = ~wraps & claim.has_faces
    lower_face, upper_face = np.where(has_faces, low, -np.inf), np.where(has_faces, high, np.inf)
    low, high = low - _OVERLAP * span * wraps, high + _OVERLAP * span * wraps
    task = Task(program, claim.tactics, lower_face, upper_face, span, folding.walls(len(axes)))
    return Frontier(task, folding.parts(low, high, has_faces), high - low, largest_cluster)


def _function(objective: Objective, claim: Claim, limits: Limits) -> tuple[Block, Graph]:
    """The function that the claim is about, and the traced graph that it comes from."""
    box, (graph, outputs) = objective.box, objective.graph(limits)
    if graph.doubt or graph.caveat or objective.gain != 1:
        raise Unmodelled(graph.doubt or graph.caveat or "the squares of func leave the range of floats")
    fixed = {i: float(low) for i, low in enumerate(box.low) if i not in box.axes}
    function = claim.combined(whole(graph, outputs, fixed, limits.nodes))
    for axis in np.flatnonzero(box.is_periodic).tolist():
        if reason := why_not_periodic(function, axis, box.span[axis]):
            raise Untraceable(f"{box.names[box.axes[axis]]} {reason}")
    return function, graph


class Proof:
    """Raises `Untraceable` if there can be no proof; or if it is dear to begin, unless it `is_asked_for`."""

    def __init__(
        self, objective: Objective, claim: Claim, is_asked_for: bool, uses_symmetry: bool = False
    ) -> None:
        box, self.claim = objective.box, claim
        allowance = tuned.FEW_VARIABLES_ALLOWANCE if box.dim <= tuned.FEW_VARIABLES else 1
        limits = Limits(allowance * tuned.MOST_NODES, allowance * tuned.MOST_LINES, 0)
        function, graph = _function(objective, claim, _MOST_THAT_FITS if is_asked_for else limits)
        self.staleness, self.rounds = graph.staleness, rounds(graph)
        self.values = program_for(function.graph, function.roots)
        described = repr(
            [(int(op), left, right) for op, left, right in function.graph.nodes] + function.roots
        )
        self.blocks, self.scale = claim.blocks(function)
        self.rounding = 0.0  # The driver sets this to the rounding error of the function's own values.
        self.work = tuned.SETUP_PER_NODE * sum(len(b.graph.nodes) * len(b.axes) for b in self.blocks)
        if self.work > allowance * tuned.MOST_SETUP and not is_asked_for:
            raise TooLarge("func is too large")
        self.axes = [np.array(block.axes) for block in self.blocks]
        programs = [program_for(block.graph, block.roots, claim.equations) for block in self.blocks]
        self.foldings = [
            _folding(box, block, program, claim) if uses_symmetry else Folding()
            for block, program in zip(self.blocks, programs, strict=True)
        ]
        largest_cluster = tuned.LARGEST_CLUSTER_IF_ASKED if is_asked_for else tuned.LARGEST_CLUSTER
        self.frontiers = [
            _frontier(box, axes, program, folding, claim, largest_cluster)
            for axes, program, folding in zip(self.axes, programs, self.foldings, strict=True)
        ]
        described += "".join(map(repr, self.symmetries))
        self._digest = hashlib.sha256(
            described.encode() + np.array(function.graph.tables).tobytes()
        ).hexdigest()
        self.pruners, self.setup = PrunerPool([frontier.task for frontier in self.frontiers]), self.work
        wish_for(prune)  # All the kernels are compiled now, side by side, and not in a worker.
        for program in programs:
            program.new_enclosure()

    @property
    def symmetries(self) -> list[Map]:
        """The symmetries that the proof rests on."""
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
        """A height above the lowest value, in the units of the blocks and with room for rounding."""
        # The margin is generous, since a window that is too wide only keeps some boxes longer.
        return (height + self.rounding) / self.scale * (1 + 1e-9)

    def block_levels(self, block: int, points: Array) -> Array:
        """Bounds on the block's value at the solution that is certified beside each point."""
        return self.claim.levels(self.frontiers[block].task, points)

    def levels(self, points: Array) -> Array:
        """As `block_levels`, for the sum of the blocks."""
        total, size = np.zeros((2, len(points), 2))
        for block, axes in enumerate(self.axes):
            distinct, places = np.unique(points[:, axes], axis=0, return_inverse=True)
            ends = self.block_levels(block, distinct)[places.ravel()]
            total, size = total + ends, size + np.abs(ends)
        # Each sum may round by a unit in the last place.
        return total + len(self.axes) * 2.0**-52 * size * [-1, 1]

    def lower_cutoffs(self, points: Array, height: float) -> None:
        """Let each block discard what lies more than `height` above its value at any known point."""
        for axes, frontier in zip(self.axes, self.frontiers, strict=True):
            program = frontier.task.program
            newest = frontier.certificates[-tuned.NEWEST_CERTIFICATES :, CENTRE]
            some = np.concatenate([points[:, axes], newest])
            highs = program.over(some, some, program.values)[:, 0, 1]
            highest = np.min(highs, initial=math.inf, where=np.isfinite(highs)) + self.window(height)
            # The margin is the same as in `window`.
            frontier.cutoff = min(frontier.cutoff, highest + 1e-9 * abs(highest))

    def next_round(self) -> tuple[int, list[Part]]:
        """A block and its parts. Their sizes follow from the work so far, never from the workers."""
        block = next(k for k, frontier in enumerate(self.frontiers) if not frontier.is_done)
        frontier, work = self.frontiers[block], max(tuned.FIRST_ROUND, (self.work - self.setup) // 4)
        count = math.isqrt(work // tuned.FIRST_ROUND)
        quota = max(min(work // count, tuned.LARGEST_PART) // frontier.batch_cost, 1)
        return block, [(boxes, frontier.settings, quota) for boxes in frontier.parts(count)]

    def take_in(self, block: int, parts: list[Part], answers: list[Answer]) -> None:
        frontier = self.frontiers[block]
        frontier.take_in([part[0] for part in parts], answers)
        self.work += frontier.batch_cost * sum(answer[2] for answer in answers)

    def snapshot(self) -> tuple[Header, Arrays]:
        header = {
            "graph": self._digest,
            "work": self.work,
            "stages": [[f.stage, f.cutoff] for f in self.frontiers],
        }
        return header, {
            f"{k}.{name}": getattr(f, name) for k, f in enumerate(self.frontiers) for name in f.ARRAYS
        }

    def restore(self, header: Header, arrays: Arrays) -> None:
        """Go on from a snapshot. That of any other graph is ignored, however alike the functions are."""
        if header["graph"] != self._digest:
            return
        self.work = header["work"]
        for k, (frontier, (stage, cutoff)) in enumerate(zip(self.frontiers, header["stages"], strict=True)):
            frontier.stage, frontier.cutoff = stage, cutoff
            for name in frontier.ARRAYS:
                setattr(frontier, name, arrays[f"{k}.{name}"])
