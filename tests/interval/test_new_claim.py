"""A claim from outside the package runs in the prover, with its own contractors and its own certificate.

It lists the attracting fixed points of a triangular map, and certifies them by the theorem of Banach.
"""

import math

import numpy as np
import pytest
from common import assert_rows

from fastadapt._ad.tracer import Tracer
from fastadapt._compile.callbacks import bound
from fastadapt._compile.jit import kernel
from fastadapt._compile.struct import Struct
from fastadapt._interval.cell import Cell, Fate, enlarged, unit
from fastadapt._interval.contractors import BoxContractor, Tactics
from fastadapt._interval.findings import findings_of
from fastadapt._interval.hc4 import hc4
from fastadapt._interval.inflation import holds_reach, inflate, is_placed
from fastadapt._interval.newton import gauss_seidel
from fastadapt._interval.proof import Proof
from fastadapt._interval.roots import AllRoots
from fastadapt._interval.signs import sign_test
from fastadapt._kinds import Roots


class Gain(Struct):
    most: float


@kernel
def repulsion_test(cell: Cell, gain: Gain) -> Fate:
    for i in range(cell.dim):
        if abs(cell.slopes[i, i] + 1) - enlarged(cell, cell.slope_error[i, i]) > gain.most:
            return Fate.EMPTY
    return Fate.OPEN


@kernel
def banach(cell: Cell) -> Fate:
    """A map with Lipschitz constant L < 1 has its fixed point within |g(c) - c| / (1 - L) of any c."""
    lipschitz = step = 0.0
    for i in range(cell.dim):
        row = 0.0
        for j in range(cell.dim):
            row += abs(cell.slopes[i, j] + (i == j)) + cell.slope_error[i, j]
        lipschitz, step = max(lipschitz, row), max(step, abs(cell.at_centre[i]) + cell.centre_error[i])
    if not lipschitz < 0.99:
        return Fate.OPEN
    for i in range(cell.dim):
        cell.reach[i] = enlarged(cell, step / (1 - lipschitz)) + 1e-15 * unit(cell, i)
    if not is_placed(cell, False):
        return Fate.OPEN
    return Fate.CERTIFIED if holds_reach(cell) else inflate(cell)


class FixedPoints(AllRoots):
    noun = "fixed point"

    def combined(self, outputs):
        graph = outputs.graph
        moves = [Tracer(graph, root) - Tracer(graph, axis) for axis, root in enumerate(outputs.roots)]
        return outputs._replace(roots=[move.node for move in moves])

    @staticmethod
    def tactics(program):
        return Tactics((), (BoxContractor(sign_test),), banach, ())


class Attractors(FixedPoints):
    @staticmethod
    def tactics(program):
        gain = Gain()
        gain.most = 1.0
        return FixedPoints.tactics(program)._replace(on_slopes=(BoxContractor(bound(repulsion_test, gain)),))


class AttractorsByNewton(Attractors):
    @staticmethod
    def tactics(program):
        own = Attractors.tactics(program)
        return own._replace(
            on_batches=(hc4(program),), on_slopes=(*own.on_slopes, BoxContractor(gauss_seidel))
        )


def sliding(x):
    """Its fixed points are the pairs of multiples of pi. They attract where both multiples are odd."""
    return x[0] + 0.6 * np.sin(x[0]) + 0.1 * np.sin(x[1]), x[1] + 0.7 * np.sin(x[1])


ATTRACTORS = math.pi * np.array([(i, j) for i in (-1, 1) for j in (-1, 1)])


def prove(claim):
    """The findings, and the number of batches that they took."""
    objective = Roots.of(sliding, [(-4, 5)] * 2, jac="fd").objective
    proof, batches = Proof(objective, claim, True), 0
    while not proof.is_done:
        block, parts = proof.next_round()
        answers = [proof.pruners.work(block, *part) for part in parts]
        proof.take_in(block, parts, answers)
        batches += sum(answer[2] for answer in answers)
    return findings_of(proof, objective.box, 1e-6, 100, math.inf), batches


@pytest.mark.parametrize("claim", [Attractors(), AttractorsByNewton()])
def test_a_new_claim_is_proved(claim):
    findings, _ = prove(claim)
    assert_rows(findings.points, ATTRACTORS, 1e-8)
    assert not len(findings.unresolved)


def test_what_a_claim_neither_excludes_nor_certifies_stays_unresolved():
    findings, _ = prove(FixedPoints())
    assert_rows(findings.points, ATTRACTORS, 1e-8)
    others = math.pi * np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)])
    assert_rows(findings.unresolved.mean(axis=1), others, 1e-6)


def test_further_contractors_save_boxes():
    assert prove(AttractorsByNewton())[1] < prove(Attractors())[1] / 2
