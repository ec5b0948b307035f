"""New processes."""

from fastadapt import problems, solve
from testbed.first_calls import WARM_RUN


class Start:
    timeout = 600

    def setup(self) -> None:
        solve(problems.get("rastrigin"), rng=0)  # fills the cache

    def timeraw_import(self) -> str:
        return "import fastadapt"

    def timeraw_warm(self) -> str:
        return WARM_RUN


class SlowStart:
    timeout, number, repeat, rounds, warmup_time = 600, 1, 1, 1, 0

    def timeraw_cold(self) -> str:
        return (
            "import os, tempfile\nwith tempfile.TemporaryDirectory() as folder:\n"
            f"    os.environ['NUMBA_CACHE_DIR'] = folder; {WARM_RUN}"
        )
