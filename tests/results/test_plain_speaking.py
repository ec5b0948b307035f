"""The order of roots, and messages that must say what is so."""

import itertools

import numpy as np
import pytest

import fastadapt
from fastadapt import Periodic
from fastadapt._cli.parser import parse

GRID = np.pi * np.array(list(itertools.product(range(-1, 2), repeat=2)))


def crossings(x):
    return np.sin(x[0]) + 0.3 * np.sin(x[1]), np.sin(x[1]) - 0.7 * np.sin(x[0])


@pytest.mark.parametrize("prove", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_roots_are_sorted_by_place_whatever_their_rounding(seed, prove):
    def check(result):
        places = np.rint(result.xl / np.pi).tolist()
        assert places == sorted(places)

    result = fastadapt.roots(crossings, [(-4, 4.5)] * 2, rng=seed, prove=prove, callback=check)
    assert result.xl == pytest.approx(GRID, abs=1e-7)


def test_no_root_has_no_other_beside_it():
    summary = str(fastadapt.roots(lambda x: [1 / (x[0] - 0.3)], [(-1, 1)], prove=True, rng=0))
    assert summary.startswith("0 roots")
    assert "there is no root outside" in summary


def test_a_rounded_period_is_named_as_the_obstacle_to_a_proof():
    with pytest.raises(ValueError, match=r"period 6\.28, which is no multiple of 6\.283185"):
        fastadapt.solve(lambda x: -np.cos(x[0] + 0.002), [Periodic(0, 6.28)], prove=True)
    with pytest.raises(ValueError, match="other ways"):
        fastadapt.solve(lambda x: np.cos(x[0]) + (x[0] - 3) ** 2, [Periodic(0, 6)], prove=True)


@pytest.mark.parametrize("name", ["-1.csv", "-.5.csv", "-info.csv", "-pi.csv"])
def test_a_name_that_starts_like_a_number_stays_as_it_is(name):
    arguments = parse(["solve", "bird", "--out", name, "--checkpoint", name, "--bounds", "-pi:1", "-2:-1"])
    assert (arguments.out, arguments.checkpoint) == (name, name)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fastadapt.solve(np.sum, [(0, 1)], min_round=10**9),
        lambda: fastadapt.solve(np.sum, [(0, 1)], workers=10**9),
        lambda: fastadapt.sweep("bird", 10**12),
        lambda: fastadapt.sweep("bird", range(10**12)),
        lambda: fastadapt.problems.get("shubert", dim=10**12),
    ],
)
def test_a_size_past_its_limit_is_refused(call):
    with pytest.raises(ValueError, match="limit"):
        call()
