"""The claim that a list holds all the local minima of one value, or all the local fits of residuals."""

import functools
from collections.abc import Callable

import numpy as np

from .._ad.derivatives import gradient, jacobian
from .._ad.graph import Graph
from .._ad.tracer import Tracer
from .._arrays import Array, Mask
from .._objective.objective import Objective
from .._objective.values import values_at
from .blocks import Block, separated, unscaled
from .claim import Claim
from .contractors import BoxContractor, Tactics
from .curvature import concavity_test, convexity_certificate
from .exact import is_level_across
from .frontier import Frontier, Task
from .inflation import LONGEST_REACH
from .newton import gauss_seidel
from .program import Program
from .shaving import shaving
from .signs import cutoff_test, monotonicity_test


def _falls_off_faces(block: Block, task: Task, boxes: Array) -> Mask:
    """Whether each box curves down along a variable whose derivative is exactly 0 on the faces it touches."""
    program, is_empty = task.program, np.zeros(len(boxes), bool)
    touches = np.stack([boxes[:, 0] <= task.lower_face, boxes[:, 1] >= task.upper_face], 1)
    if program.has_steps or not touches.any():
        return is_empty
    places = np.concatenate([program.slopes.diagonal(), program.values, program.equations])
    ends = program.over(boxes[:, 0], boxes[:, 1], places)
    is_concave = (ends[:, : program.dim, 1] < 0) & np.all(np.isfinite(ends), axis=(1, 2))[:, None]
    is_level = functools.cache(functools.partial(is_level_across, block))
    for k, axis in np.argwhere(is_concave & touches.any(axis=1)).tolist():
        is_empty[k] |= all(is_level(axis, bound) for bound in boxes[k, touches[k, :, axis], axis].tolist())
    return is_empty


class AllMinima(Claim):
    noun, has_faces, ranks_by_value, mixes_outputs = "minimum", True, True, False

    def blocks(self, function: Block) -> tuple[list[Block], float]:
        core, scale = unscaled(function)
        return separated(core), scale

    @staticmethod
    def equations(graph: Graph, outputs: list[int]) -> tuple[list[int], list[list[int]]]:
        variables = list(range(graph.n_inputs))
        slopes = gradient(graph, outputs[0], variables)
        return slopes, jacobian(graph, slopes, variables, is_symmetric=True)

    @staticmethod
    def tactics(program: Program) -> Tactics:
        return Tactics(
            on_batches=shaving(program.dim),
            on_ranges=(BoxContractor(monotonicity_test), BoxContractor(cutoff_test)),
            certificate=convexity_certificate,
            on_slopes=(BoxContractor(concavity_test), BoxContractor(gauss_seidel)),
        )

    def levels(self, task: Task, points: Array) -> Array:
        """The function is convex around a certified point, so the minimum lies above the tangent plane."""
        program = task.program
        ends = program.over(points, points, np.concatenate([program.values, program.equations]))
        values, slopes = ends[:, 0], ends[:, 1:]
        reach = LONGEST_REACH * np.where(task.span > 0, task.span, -task.span * points)
        left, right = np.minimum(reach, points - task.lower_face), np.minimum(reach, task.upper_face - points)
        with np.errstate(all="ignore"):
            falls = np.maximum(np.maximum(slopes[..., 1] * left, -slopes[..., 0] * right), 0.0)
            values[:, 0] -= np.nan_to_num(falls, posinf=0.0).sum(axis=1)
        return values

    def rules_out(self, block: Block, frontier: Frontier, boxes: Array) -> Mask:
        program, is_empty = frontier.task.program, _falls_off_faces(block, frontier.task, boxes)
        if frontier.cutoff < np.inf:
            ends = program.over(boxes[:, 0], boxes[:, 1], program.values)[:, 0]
            is_empty |= np.isfinite(ends).all(axis=1) & (ends[:, 0] > frontier.cutoff)
        return is_empty

    def own_outputs(self, objective: Objective, points: Array) -> Array:
        return values_at(objective, points)[:, None]

    def row_values(self, outputs: Array) -> Array:
        return outputs[:, 0]

    def outputs_of_rows(self, program: Program, points: Array, funl: Array) -> Array:
        return funl[:, None]

    def heights(self, outputs: Array) -> Array:
        return outputs


class AllFits(AllMinima):
    """The value is a sum over the residuals of `loss`, which for least squares is the square."""

    def __init__(self, loss: Callable[[Tracer], Tracer]) -> None:
        self._loss = loss

    def combined(self, outputs: Block) -> Block:
        first, *rest = (self._loss(Tracer(outputs.graph, root)) for root in outputs.roots)
        return outputs._replace(roots=[sum(rest, first).node])
