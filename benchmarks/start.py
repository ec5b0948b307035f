"""Starting, beside an earlier release in the git history: ``python -m benchmarks.start [TABLE ...]``."""

import os
import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from testbed.first_calls import CALLS, COMMAND, SET_UP, SMALL_CALLS, WARM_RUN

from .shared.releases import Release, release
from .shared.report import digits, medians, run_sections, seconds

Rows = Iterator[dict[str, Any]]

EARLIER = "a938d3c"
_BARE_NUMBA = "import numba\n@numba.njit(cache=True)\ndef one(x):\n    return x + 1\none(1.0)\n"
_TURNS, _CALLS_A_TURN = 25, 40


def _row(name: str, unit: str, now: float, before: float) -> dict[str, Any]:
    return {
        "case": name,
        unit: digits(now),
        f"at {EARLIER}": digits(before),
        "ratio": digits(now / before, 2),
    }


def _first_calls(one: Release) -> dict[str, float]:
    times = {"the README's command": seconds(partial(one.python, *COMMAND))}
    for name, call in CALLS.items():
        times[f"{name}, after those above"] = seconds(partial(one.python, "-c", SET_UP + call))
    for name, call in CALLS.items():
        one.empty_cache()
        times[f"{name}, with nothing compiled"] = seconds(partial(one.python, "-c", SET_UP + call))
    return times


def cold() -> Rows:
    with release() as now, release(EARLIER) as earlier:
        ours, theirs = _first_calls(now), _first_calls(earlier)
        yield from (_row(name, "seconds", ours[name], theirs[name]) for name in ours)
        now.empty_cache()
        spent = seconds(partial(now.python, "-m", "fastadapt", "compile"))
        yield dict.fromkeys(_row("", "seconds", 1, 1)) | {
            "case": "`fastadapt compile`",
            "seconds": digits(spent),
        }


def plain() -> Rows:
    """The first and the second run of the README's command, on each back end."""
    for compiler in ("linked", "numba"):
        with mock.patch.dict(os.environ, FASTADAPT_COMPILER=compiler), release() as now:
            first, second = (seconds(partial(now.python, *COMMAND)) for _ in range(2))
        yield {"back end": compiler, "first run, seconds": digits(first), "second run": digits(second)}


def warm() -> Rows:
    with release() as now, release(EARLIER) as earlier, tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "bare.py")
        script.write_text(_BARE_NUMBA)
        runs = {
            "imports numba and calls one cached function": partial(now.python, str(script)),
            "solves 2-D rastrigin": partial(now.python, "-c", WARM_RUN),
            f"the same, at {EARLIER}": partial(earlier.python, "-c", WARM_RUN),
        }
        times = medians(*runs.values(), repeats=15)
    for name, spent in zip(runs, times, strict=True):
        yield {"process": name, "seconds": digits(spent), "ratio": digits(spent / times[0])}


def fixed() -> Rows:
    """Calls that end at once, so that their time is that of setting up and reporting."""
    with (
        release() as now,
        release(EARLIER) as earlier,
        now.timer(SET_UP, _CALLS_A_TURN) as ours,
        earlier.timer(SET_UP, _CALLS_A_TURN) as theirs,
    ):
        for name, call in SMALL_CALLS.items():
            times = [(ours(call), theirs(call)) for _ in range(1 + _TURNS)][1:]
            yield _row(name, "ms", *(1e3 * statistics.median(side) for side in zip(*times, strict=True)))


if __name__ == "__main__":
    run_sections(cold, plain, warm, fixed)
