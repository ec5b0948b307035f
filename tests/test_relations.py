"""Generated problems with known answers. `python -m benchmarks.relations` is the long run."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.puzzles.fields import ephemeris
from testbed.puzzles.puzzle import Variation
from testbed.puzzles.trial import CHOICES, KINDS, puzzle_of, trial, variation_of

# Rows split or made by rounding, and multipliers that overflowed: each seed with the place of its kind.
ONCE_WRONG = {364: 19, 457: 1, 638: 11, 1442: 17, 2038: 14, 2486: 16, 3048: 8, 3527: 12}
VARIATIONS = st.builds(
    Variation,
    **{
        name: st.just(Variation._field_defaults[name]) | st.sampled_from(some)
        for name, some in CHOICES.items()
    },
)


@pytest.mark.parametrize("seed", [*range(2 * len(KINDS)), *ONCE_WRONG])
def test_every_kind(seed):
    puzzle = puzzle_of(seed, KINDS[ONCE_WRONG.get(seed, seed % len(KINDS))])
    assert trial(puzzle, variation_of(seed), seed).faults == []


@pytest.mark.parametrize("seed", [3213, 3215])
def test_values_on_a_coarse_grid_do_not_level_a_fit(seed):
    assert trial(puzzle_of(3213, ephemeris), Variation(), seed).faults == []


def test_an_idle_constraint_hides_no_narrow_basin():
    variation = Variation(form="plain", has_idle_constraint=True)
    puzzle = puzzle_of(4417, KINDS[9])
    assert [len(trial(puzzle, variation, seed).result.xl) for seed in range(10)] == [4] * 10


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10_000), VARIATIONS)
def test_no_variation_changes_the_answers(seed, variation):
    assert trial(puzzle_of(seed), variation, seed).faults == []


@pytest.mark.parametrize(
    ("spoil", "prove", "fault"),
    [
        (lambda rows: rows + 1e-3, False, "a false row"),
        (lambda rows: rows[np.r_[0, 0 : len(rows) - 1]], False, "a row twice"),
        (lambda rows: rows[np.r_[0, 0 : len(rows) - 1]], False, "a miss beyond unexplored"),
        (lambda rows: rows[np.r_[0, 0 : len(rows) - 1]], True, "a false proof"),
    ],
)
def test_a_spoilt_result_is_caught(spoil, prove, fault):
    puzzle = puzzle_of(1)

    def call(**options):
        result = puzzle.call(**options)
        return dataclasses.replace(result, xl=spoil(result.xl))

    assert fault in trial(puzzle, Variation(prove=prove), 0, call).faults
