"""What a proof is of. All that differs between minima, roots and other kinds of solution is said here."""

import abc
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from .._ad.graph import Graph
from .._arrays import Array, Mask
from .._objective.objective import Objective
from .blocks import Block
from .cell import CENTRE
from .contractors import Tactics
from .frontier import Frontier, Task
from .program import Program


class Claim(abc.ABC):
    """The claim that a list holds every solution in the box.

    A solution is a zero of as many equations as there are variables, or lies on a face. Contractors may rule
    out zeros of the wrong sort, as those for minima rule out maxima.
    """

    noun: ClassVar[str]  # Messages call one solution by this word.
    has_faces: ClassVar[bool]  # A point on a bound may be a solution though that variable's equation fails.
    ranks_by_value: ClassVar[bool]  # Solutions have values to compare, and a flat set of them has one value.
    mixes_outputs: ClassVar[bool]  # Reordering or rescaling the function's outputs keeps the solutions.

    # These methods set up branch and prune. The static ones may be sent to other processes.

    def combined(self, outputs: Block) -> Block:
        """The function that the claim is about, made from what the user's function returns."""
        return outputs

    @abc.abstractmethod
    def blocks(self, function: Block) -> tuple[list[Block], float]:
        """Functions of separate variables, such that the solutions are all combinations of theirs.

        The second result is the factor from the sum of the blocks' values to the function's.
        """

    @staticmethod
    @abc.abstractmethod
    def equations(graph: Graph, outputs: list[int]) -> tuple[list[int], list[list[int]]]:
        """Add a block's equations and their Jacobian to its graph, and return their nodes."""

    @staticmethod
    @abc.abstractmethod
    def tactics(program: Program) -> Tactics:
        """New contractors and the certificate, for one thread."""

    # These methods read what branch and prune has left.

    def levels(self, task: Task, points: Array) -> Array:
        """A lower and an upper bound on the value of the solution that is certified beside each point."""
        return np.zeros((len(points), 2))

    def solutions(
        self, block: Block, program: Program, certificates: Array, limits: Array
    ) -> tuple[Array, Mask]:
        """The point to report for each certificate, and whether its solution surely lies within `limits`."""
        return certificates[:, CENTRE], np.ones(len(certificates), bool)

    def rules_out(self, block: Block, frontier: Frontier, boxes: Array) -> Mask:
        """Which unresolved boxes are empty after all, by tests that are too slow for a contractor."""
        return np.zeros(len(boxes), bool)

    # These methods compare the proof with the user's own function. Outputs have a row for each point.

    @abc.abstractmethod
    def own_outputs(self, objective: Objective, points: Array) -> Array:
        """Call the user's function at points of the unit cube, for the outputs that `combined` has."""

    @abc.abstractmethod
    def row_values(self, outputs: Array) -> Array:
        """What a result lists in `funl` for points with these outputs."""

    @abc.abstractmethod
    def outputs_of_rows(self, program: Program, points: Array, funl: Array) -> Array:
        """Of all outputs that rows with these values may have, the nearest to those of the program."""

    @abc.abstractmethod
    def heights(self, outputs: Array) -> Array:
        """The numbers that do not rise on the way from a misplaced row to its solution."""

    def is_near_miss(self, outputs_at: Callable[[Array], tuple[Array, Array]], point: Array) -> bool:
        """Whether the function shows a row to be no solution. `outputs_at` gives outputs and their errors."""
        return False
