"""Drawing a puzzle and a variation, running it, and naming what is wrong with the result."""

import contextlib
import warnings
from typing import Any, NamedTuple

import numpy as np

import fastadapt
from fastadapt._kinds import Fits, Minima, Roots
from fastadapt._runtime.engine import descend_from

from . import deceptive, fields, formulas, one_sided, waves
from .puzzle import Puzzle, Variation, fitted, height_of_window, posed, to_unit
from .scan import Unclear

KINDS = (
    *[waves.landscape] * 4,
    *[waves.system] * 3,
    *[waves.cut_landscape, waves.misfit, formulas.formula] * 2,
    *[formulas.equation, fields.diode, fields.acid, fields.ephemeris, fields.mixture, fields.lasso],
    *[deceptive.multiple_roots, deceptive.wrong_gradient, deceptive.noisy_valley, one_sided.one_sided_kink],
)
CHOICES: dict[str, Any] = {
    "form": ("plain", "opaque", "differences", "differences"),
    "prove": (True, False),
    "value_power": range(-200, 201),
    "value_shift": (-1_000_000, -3, 1000),
    "equation_power": range(-200, 201),
    "variable_power": range(-30, 31),
    "variable_shift": (-10_000, -1, 7, 1000),
    "is_swapped": (True,),
    "is_mirrored": (True,),
    "seam": (0.5, 0.37, -0.11, 3.25),
    "key": ("value", "sorted"),
    "window": (0.0, 0.3, 0.8),
    "has_idle_constraint": (True,),
}
_CHANCE = 0.3  # of each change
_MOST_CALLS = 300_000
_STARTS = 3000  # measure the basins of what was missed
_KIND_OF = {fastadapt.solve: Minima, fastadapt.roots: Roots, fastadapt.least_squares: Fits}


class Trial(NamedTuple):
    faults: list[str]
    result: fastadapt.Result
    missed: int


def puzzle_of(seed: int, kind: Any = None) -> Puzzle:
    rng = np.random.default_rng([seed, 0])
    while True:
        with contextlib.suppress(Unclear), np.errstate(all="ignore"):
            return (kind or KINDS[seed % len(KINDS)])(rng)


def variation_of(seed: int) -> Variation:
    rng = np.random.default_rng([seed, 1])
    chosen = {name: choices[rng.integers(len(choices))] for name, choices in CHOICES.items()}
    return Variation(**{name: value for name, value in chosen.items() if rng.random() < _CHANCE})


def _classes(puzzle: Puzzle, variation: Variation) -> Any:
    """By hand: a label for each answer, which is -1 above the window."""
    labels = np.arange(len(puzzle.answers))
    if variation.key is not None:
        is_same = np.abs(puzzle.values[:, None] - puzzle.values) < 1e-9
        if variation.key == "sorted":
            keys = np.sort(puzzle.answers, axis=1)
            is_same &= np.abs(keys[:, None] - keys).max(axis=2) < 1e-6
        labels = is_same.argmax(axis=1)
    if variation.window is not None:
        labels[puzzle.values > puzzle.values.min() + height_of_window(puzzle, variation.window) + 1e-9] = -1
    return labels


def _matches(puzzle: Puzzle, variation: Variation, xl: Any, frame: Any) -> Any:
    """For each row the place of its answer, or -1. A large shift of the values rounds their minima off."""
    gaps = np.reshape([to_unit(x, frame) for x in xl], (len(xl), 1, xl.shape[1])) - puzzle.answers
    gaps = np.abs((gaps + 0.5) % 1 - 0.5 if puzzle.is_periodic else gaps)
    if puzzle.keeps_zero:
        gaps = gaps / puzzle.answers
    tolerance = puzzle.tolerance + 1e-6 * abs(variation.value_shift) ** 0.5
    apart = np.column_stack([np.ones(len(xl)), (gaps / tolerance).max(axis=2)])
    return apart.argmin(axis=1) - 1


def _is_excused(puzzle: Puzzle, variation: Variation, missed: Any, unexplored: float) -> bool:
    """Whether searches can reach these answers, and do so from no more of the box than is unexplored."""
    options, frame = posed(puzzle, variation)
    model = _KIND_OF[puzzle.call].of(
        *(options[name] for name in ("func", "bounds", "args", "jac", "constraints"))
    )
    (order, origins, widths), (low, high) = frame, model.box.bounds.T
    uniform = np.random.default_rng(0).uniform(low, high, (_STARTS, len(low)))
    own = (origins + widths * puzzle.answers[missed])[:, order]
    state, rows = descend_from(
        model, np.vstack([own if puzzle.is_periodic else own.clip(low, high), uniform])
    )
    places = _matches(puzzle, variation, model.box.from_unit(state.run.archive.best()[0]), frame)
    reached = np.append(places, -1)[rows]
    count = np.isin(reached[len(own) :], missed).sum()
    return np.isin(missed, reached).all() and count - 2 * np.sqrt(count) <= unexplored * _STARTS


def trial(puzzle: Puzzle, variation: Variation, seed: int, call: Any = None) -> Trial:
    """`call` stands in for the puzzle's own."""
    variation = fitted(puzzle, variation)
    options, frame = posed(puzzle, variation)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        result = (call or puzzle.call)(
            **options, rng=seed, max_evals=_MOST_CALLS, max_time=10, progress=False
        )
        labels, places = _classes(puzzle, variation), _matches(puzzle, variation, result.xl, frame)
        shown = np.append(labels, -1)[places]
        missed = np.flatnonzero((labels >= 0) & ~np.isin(labels, shown))
        is_claimed = result.success or result.proven
        is_complete = is_claimed or result.status == fastadapt.Status.NO_MINIMUM
        found = {
            "a false certificate": (result.certified & (places < 0)).any(),
            "a false row": is_claimed and (places < 0).any(),
            "a row above the window": is_claimed and (shown[places >= 0] < 0).any(),
            "a row twice": is_claimed and len(set(shown[shown >= 0])) < np.count_nonzero(shown >= 0),
            "a row that is not isolated": is_claimed and not (result.isolated.all() or puzzle.is_noisy),
            "a false proof": result.proven and len(missed),
            "a miss beyond unexplored": is_complete
            and len(missed)
            and not _is_excused(puzzle, variation, missed, result.unexplored),
        }
    return Trial([name for name, is_so in found.items() if is_so], result, len(missed))
