"""The maps that a box suggests, and their names."""

import math

import numpy as np
import pytest

from fastadapt import Log, Periodic
from fastadapt._objective.box import Box
from fastadapt._symmetry import redundancy
from fastadapt._symmetry.maps import Move, from_cube, in_cube, mirror, permutation
from fastadapt._symmetry.usual import ranges_of, usual_maps
from fastadapt._symmetry.words import names_of

PEAK = [(0.1, 2), (0, 10), (0.2, 3)]


def suggested(bounds):
    return usual_maps(ranges_of(Box(bounds)))


@pytest.mark.parametrize(
    ("bounds", "one", "other"),
    [
        (PEAK * 3, [0, 1, 2], [3, 4, 5]),
        ([(-1, 5), *PEAK * 2], [1, 2, 3], [4, 5, 6]),
        ([(0, 1), (0, 1), (2, 9), (2, 9)], [0, 2], [1, 3]),
    ],
    ids=["side by side", "after a baseline", "interleaved"],
)
def test_the_swap_of_two_blocks_is_tried_first(bounds, one, other):
    assert suggested(bounds)[0] == permutation(one + other, other + one)


def test_many_variables_get_few_maps():
    assert len(suggested([(-1, 1)] * 500)) == 256


def test_variables_of_two_kinds_are_not_swapped():
    maps = suggested([Log(1, 5), (1, 5), Periodic(1, 5)])
    assert all(move.axis == move.source for moves in maps for move in moves)


def test_a_map_in_the_cube_moves_the_users_point():
    box, moves = Box([(-1, 3), (0, 7), (2, 4)]), (Move(0, 1), Move(1, 0), Move(2, 2, -1, 6.5))
    (sources, factors, offsets), u = in_cube(moves, box), np.array([0.6, 0.2, 0.7])
    x, image = box.from_unit(np.array([u, offsets + factors * u[sources]]))
    assert image == pytest.approx([x[1], x[0], 6.5 - x[2]])
    assert from_cube(sources, factors, offsets, box, 1e-9) == moves


@pytest.mark.parametrize(
    ("moves", "name"),
    [
        (mirror([(0, 0.5)]), "mirror of a about 0.5"),
        (mirror([(0, 0), (1, 0)]), "mirror of (a, b) about 0"),
        (mirror([(4, math.log(2))]), "mirror of rate about 2"),
        (permutation([0, 1, 2, 3], [2, 3, 0, 1]), "swap of (a, b) and (c, d)"),
        (permutation([0, 1, 2], [1, 2, 0]), "cyclic shift of (a, b, c) by 1"),
        (permutation([0, 1, 2, 3], [3, 2, 1, 0]), "reversal of (a, b, c, d)"),
        ((Move(0, 1, -1), Move(1, 0, 1, 0.5)), "(a, b) -> (-b, a + 0.5)"),
    ],
)
def test_names(moves, name):
    box = Box({"fixed": (1, 1), **dict.fromkeys("abcd", (-1, 1)), "rate": Log(1, 4)})
    assert names_of([moves], box) == [name]


def test_the_name_of_a_turn():
    assert names_of([(Move(0, 0, 1, 180),)], Box({"phi": Periodic(0, 360)})) == ["half a turn of phi"]


def test_a_product_of_others_gets_no_name():
    maps = [permutation([0, 1, 2], [1, 2, 0]), permutation([0, 1], [1, 0]), permutation([1, 2], [2, 1])]
    assert names_of(maps, Box([(-1, 1)] * 3)) == ["swap of x0 and x1", "swap of x1 and x2"]


def test_naming_takes_a_bounded_effort_in_many_variables(monkeypatch):
    """The reversal is a product of the swaps, but far too long a one to find."""
    entries, images = [], redundancy._Products._images
    monkeypatch.setattr(
        redundancy._Products,
        "_images",
        lambda self, points, moves: entries.append(points.size) or images(self, points, moves),
    )
    mirrors = [mirror([(axis, 0.0)]) for axis in range(500)]
    swaps = [permutation([axis, axis + 1], [axis + 1, axis]) for axis in range(499)]
    reversal = permutation(range(500), range(499, -1, -1))
    assert len(names_of([*mirrors, *swaps, reversal], Box([(-1, 1)] * 500))) == 1000
    assert 0 < sum(entries) < 10_000_000
