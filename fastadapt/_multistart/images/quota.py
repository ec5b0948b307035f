"""How many images, and trials of maps, a round can afford."""

import math

from ..._archive.archive import has_ceiling, n_wanted
from ..._compile.jit import inlined, kernel
from ..run import Answer, Run
from .group import Standing
from .imager import MOST_IMAGES, Imager

# Calls for maps that the function does not bear out: some at once, and one in so many of the run's, up to a
# limit. A learnt map may go beyond that by a few, and each trusted one pays for more trials.
_FIRST_LOOK, _LOOK_SHARE, _LONGEST_LOOK, _LEARNT_LOOK, _REWARD = 12, 100, 36, 12, 6
# While samples find new minima, images get the first share of their calls, or the run's advance; on a tight
# budget, the second. They also get what the samples that find nothing take beyond the others. An orbit may be
# too large to list, so they never number more than a multiple of all those calls.
_SHARE, _TIGHT_SHARE, _MOST_SHARE = 0.1, 0.04, 2.0
_TRIAL_CALLS, _SEARCH_CALLS = 3, 10  # as a rule; a search from an image takes the second beside its Hessian


@inlined
def _price(run: Run, imager: Imager) -> int:
    """The calls of an image: one value; or, where a search follows at once, about one for each variable."""
    is_searched = False
    for k in imager.group.trusted[: imager.group.n_trusted]:
        is_searched |= imager.answers[k] != Answer.YES
    return run.archive.tree.dim + _SEARCH_CALLS if is_searched and imager.add_candidate is None else 1


@inlined
def _calls_left(run: Run, imager: Imager) -> float:
    group, own = imager.group, run.nfev - imager.group.calls
    allowed = _TIGHT_SHARE * own if imager.is_tight else max(_SHARE * own, imager.advance)
    allowed += max(2 * group.repeats - own, 0)
    return min(allowed, _MOST_SHARE * own * _price(run, imager)) - (group.calls - group.wasted)


@kernel
def trials_left(run: Run, imager: Imager, is_learnt: bool) -> int:
    group, earned = imager.group, run.nfev // _LOOK_SHARE
    allowed = min(_FIRST_LOOK + earned, _LONGEST_LOOK) + _LEARNT_LOOK * is_learnt
    left = allowed + (_REWARD * group.n_trusted + earned if group.n_trusted else 0) - group.wasted
    return min(left, math.ceil(_calls_left(run, imager) / _TRIAL_CALLS)) if imager.is_tight else left


@kernel
def first_unused_row(run: Run, imager: Imager) -> int:
    """Whose images are still to be tried; or the number of rows."""
    group, first = imager.group, run.archive.tree.count
    for k in group.trusted[: group.n_trusted]:
        first = min(first, group.maps[k]["cursor"])
    return first


@kernel
def _due_trials(run: Run, imager: Imager, is_learnt: bool) -> int:
    group, count, most = imager.group, 0, trials_left(run, imager, is_learnt)
    if most <= 0 or not run.fall:
        return 0
    for entry in group.maps[group.n_usual :] if is_learnt else group.maps[: group.n_usual]:
        count += entry["standing"] == Standing.ON_TRIAL and entry["cursor"] < run.archive.tree.count
    return min(count, most)


@inlined
def has_usual_trials(run: Run, imager: Imager) -> bool:
    return _due_trials(run, imager, False) > 0


@inlined
def n_trials(run: Run, imager: Imager) -> int:
    return _due_trials(run, imager, False) + _due_trials(run, imager, True)


@kernel
def image_quota(run: Run, is_forced: bool, imager: Imager) -> int:
    """The most tasks that `propose_images` adds. It is forced once the samples have ended."""
    affordable = MOST_IMAGES if is_forced else max(_calls_left(run, imager), 0.0) / _price(run, imager)
    unused = run.archive.tree.count - first_unused_row(run, imager)
    # A window may yet move down, so images must not end the run by filling it.
    most_rows = run.max_minima // 4 if has_ceiling(run.archive) and not is_forced else run.max_minima
    count = int(min(affordable, MOST_IMAGES, most_rows - n_wanted(run.archive))) if unused else 0
    return min(max(count, 0) + n_trials(run, imager), MOST_IMAGES)
