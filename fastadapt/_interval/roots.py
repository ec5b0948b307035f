"""The claim that a list holds all the roots of a system with as many equations as variables."""

import contextlib
from collections.abc import Callable

import numpy as np

from .._ad.derivatives import jacobian
from .._ad.graph import Graph, Untraceable
from .._arrays import Array, Mask
from .._objective.objective import Objective
from .._objective.residuals import HUGE
from .._objective.values import vectors_at
from .._tuning.pruning import ACCURACY
from .blocks import Block, unscaled_equations
from .claim import Claim
from .contractors import BoxContractor, Tactics
from .exact import is_exact_root
from .hc4 import hc4
from .newton import gauss_seidel, krawczyk
from .program import Program
from .shaving import shaving
from .signs import sign_test

_NEWTON_STEPS = 3  # Each step doubles the digits, and a certified root starts with six.


def _polish(program: Program, roots: Array, reach: Array) -> None:
    """A certificate is tight only beside the range. Newton's method gives a coordinate near 0 its digits."""
    rows = np.flatnonzero(((reach > ACCURACY * np.abs(roots)) & (roots != 0)).any(axis=1))
    x, dim, places = roots[rows], program.dim, np.concatenate([program.equations, program.slopes.ravel()])
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        for _ in range(_NEWTON_STEPS if len(rows) else 0):
            middles = program.over(x, x, places).mean(axis=2)
            x = x - np.linalg.solve(middles[:, dim:].reshape(-1, dim, dim), middles[:, :dim, None])[..., 0]
    is_within_reach = (np.abs(x - roots[rows]) <= reach[rows]).all(axis=1)
    roots[rows[is_within_reach]] = x[is_within_reach]


class AllRoots(Claim):
    noun, has_faces, ranks_by_value, mixes_outputs = "root", False, False, True

    def blocks(self, function: Block) -> tuple[list[Block], float]:
        count, dim = len(function.roots), len(function.axes)
        if count != dim:
            raise Untraceable(f"func has {count} equations in {dim} variables, and a proof needs as many")
        return [unscaled_equations(function)], 1.0

    @staticmethod
    def equations(graph: Graph, outputs: list[int]) -> tuple[list[int], list[list[int]]]:
        return outputs, jacobian(graph, outputs, list(range(graph.n_inputs)))

    @staticmethod
    def tactics(program: Program) -> Tactics:
        return Tactics(
            on_batches=(*shaving(program.dim), hc4(program)),
            on_ranges=(BoxContractor(sign_test),),
            certificate=krawczyk,
            on_slopes=(BoxContractor(gauss_seidel),),
        )

    def solutions(
        self, block: Block, program: Program, certificates: Array, limits: Array
    ) -> tuple[Array, Mask]:
        """A root within its reach of a bound may lie outside, unless it is shown to be exactly on it."""
        (low, high), (box_low, box_high, centres, reach) = limits, certificates.transpose(1, 0, 2)
        roots = centres.clip(low, high)
        is_inside = ((low <= centres - reach) & (centres + reach <= high)).all(axis=1)
        for k in np.flatnonzero(~is_inside):
            # An exact root is likely to be a round number, which the certificate's own error hides.
            x = np.where(centres[k] + reach[k] >= high, high, centres[k].round(9))
            roots[k] = x = np.where(centres[k] - reach[k] <= low, low, x)
            is_enclosed = ((np.maximum(low, box_low[k]) <= x) & (x <= np.minimum(high, box_high[k]))).all()
            is_inside[k] = is_enclosed and is_exact_root(block, x)
        _polish(program, roots, reach)
        return roots, is_inside

    def own_outputs(self, objective: Objective, points: Array) -> Array:
        return vectors_at(objective, points)

    def row_values(self, outputs: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.square(outputs).sum(axis=1).clip(0, HUGE)

    def outputs_of_rows(self, program: Program, points: Array, funl: Array) -> Array:
        """A row keeps only the sum of squares, so all that is known is that no residual exceeds its root."""
        # A sum below 1e-300 may have underflowed, and one above 1e300 may have been clipped. The last factor
        # allows for the rounding of the sum.
        most = np.where(funl < 1e300, np.sqrt(np.maximum(funl, 1e-300)), np.inf)[:, None] * (1 + 1e-12)
        with np.errstate(all="ignore"):
            middles = program.over(points, points, program.values).mean(axis=2)
            return np.clip(np.nan_to_num(middles), -most, most)

    def heights(self, outputs: Array) -> Array:
        return np.abs(outputs)

    def is_near_miss(self, outputs_at: Callable[[Array], tuple[Array, Array]], point: Array) -> bool:
        residuals, errors = outputs_at(point)
        return bool(((np.abs(residuals) > errors) & (errors > 0)).any())
