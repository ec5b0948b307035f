"""Hunt for wrong answers: ``python -m benchmarks.relations [COUNT [FIRST]]``.

Each seed gives a problem with known answers. It is solved as it stands, and once more after random changes
that must not alter them. The exit status is 1 if any result is wrong.
"""

import collections
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from testbed.puzzles.puzzle import Variation, fitted
from testbed.puzzles.trial import KINDS, puzzle_of, trial, variation_of

from .shared.report import show

_COLUMNS = ("problems", "runs", "success", "proven", "with a miss", "wrong")


def counts_of(seed: int) -> collections.Counter[str]:
    puzzle, counts = puzzle_of(seed), collections.Counter(problems=1)
    for variation in dict.fromkeys(fitted(puzzle, v) for v in (Variation(), variation_of(seed))):
        faults, result, missed = trial(puzzle, variation, seed)
        counts.update(runs=1, success=int(result.success), proven=int(result.proven), wrong=int(bool(faults)))
        counts["with a miss"] += bool(missed and result.success)
        if faults:
            changes = {
                name: v for name, v in variation._asdict().items() if v != Variation._field_defaults[name]
            }
            print(f"seed {seed}, {KINDS[seed % len(KINDS)].__name__}, {changes}: {faults}", flush=True)
    return counts


def main(count: int = 5000, first: int = 0) -> int:
    seeds, totals = range(first, first + count), collections.defaultdict[str, Any](collections.Counter)
    with ProcessPoolExecutor() as pool:
        for seed, counts in zip(seeds, pool.map(counts_of, seeds, chunksize=10), strict=True):
            totals[KINDS[seed % len(KINDS)].__name__] += counts
    totals["all"] = sum(totals.values(), collections.Counter())
    show({"kind": kind} | {name: counts[name] for name in _COLUMNS} for kind, counts in totals.items())
    return int(totals["all"]["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
