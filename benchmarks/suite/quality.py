"""What the default method misses and spends, over 10 seeds. These figures have no timing noise."""

from testbed import landscapes
from testbed.paper_suite import suite_figures
from testbed.sampling import solve

_SEEDS = range(10)


class Suite:
    timeout, unit = 600, "count"

    def setup_cache(self) -> dict[str, float]:
        return suite_figures(_SEEDS)

    def track_minima_missed_percent(self, figures: dict[str, float]) -> float:
        return 100 - figures["found, %"]

    def track_incomplete_runs_percent(self, figures: dict[str, float]) -> float:
        return 100 - figures["complete runs, %"]

    def track_false_rows(self, figures: dict[str, float]) -> float:
        return figures["false rows"]

    def track_evaluations_per_minimum(self, figures: dict[str, float]) -> float:
        return figures["evaluations a minimum"]

    def track_searches_per_minimum(self, figures: dict[str, float]) -> float:
        return figures["searches a minimum"]


class Landscapes:
    timeout, unit = 600, "count"

    def track_minima_missed(self) -> float:
        runs = ((name, solve(landscapes.get(name), rng=s)) for name in landscapes.NAMES for s in _SEEDS)
        return sum(landscapes.missed(name, result) for name, result in runs)
