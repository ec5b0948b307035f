"""New processes, and calls that end at once."""

import textwrap

from fastadapt import problems, solve
from testbed.first_calls import CALLS, COMMAND, SET_UP, SMALL_CALLS, WARM_RUN

_QUIET_COMMAND = f"""
import contextlib, io
from fastadapt._cli.main import main
with contextlib.redirect_stdout(io.StringIO()):  # asv reads the time from there
    main({list(COMMAND[2:])})
"""
_FIRST_CALLS = {"command": _QUIET_COMMAND}
_FIRST_CALLS |= {name: SET_UP + call for name, call in CALLS.items()}


class Start:
    timeout = 600

    def setup(self) -> None:
        solve(problems.get("rastrigin"), rng=0)  # fills the cache

    def timeraw_import(self) -> str:
        return "import fastadapt"

    def timeraw_warm(self) -> str:
        return WARM_RUN


class FixedCost:
    params = tuple(SMALL_CALLS)
    param_names = ("call",)
    timeout = 600

    def setup(self, name: str) -> None:
        self.code, self.names = compile(SMALL_CALLS[name], name, "exec"), {}
        exec("\n".join([SET_UP, *[SMALL_CALLS[name]] * 2]), self.names)

    def time_repeated_call(self, name: str) -> None:
        exec(self.code, self.names)


class SlowStart:
    params = tuple(_FIRST_CALLS)
    param_names = ("call",)
    timeout, number, repeat, rounds, warmup_time = 600, 1, 1, 1, 0

    def timeraw_cold(self, name: str) -> str:
        return (
            "import os, tempfile\nwith tempfile.TemporaryDirectory() as folder:\n"
            f"    os.environ['NUMBA_CACHE_DIR'] = folder\n{textwrap.indent(_FIRST_CALLS[name], '    ')}"
        )
