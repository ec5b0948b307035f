"""New processes of this clone or of an earlier commit, each with a cache of its own."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent.parent

_SERVE = """
import sys, time
for line in sys.stdin:
    code, began = compile(line, "", "exec"), time.perf_counter()
    for _ in range({repeats}):
        exec(code)
    print((time.perf_counter() - began) / {repeats}, flush=True)
"""


class Release:
    def __init__(self, package: Path, scratch: Path) -> None:
        self._package, self._scratch = package, scratch
        self.empty_cache()

    def empty_cache(self) -> None:
        cache = tempfile.mkdtemp(dir=self._scratch)
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(self._package)}
        self._options: dict[str, Any] = {"env": environment, "cwd": self._scratch, "text": True}

    def python(self, *arguments: str) -> str:
        command = [sys.executable, *arguments]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, **self._options).stdout

    @contextlib.contextmanager
    def timer(self, set_up: str, repeats: int) -> Iterator[Callable[[str], float]]:
        """One process that times statements on request, so that two releases can take turns."""
        command, pipe = [sys.executable, "-c", set_up + _SERVE.format(repeats=repeats)], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, **self._options) as process:

            def seconds(statement: str) -> float:
                print(statement, file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield seconds


@contextlib.contextmanager
def release(commit: str | None = None) -> Iterator[Release]:
    """None is the clone as it stands."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "package")
        if commit is not None:
            package.mkdir()
            archive = subprocess.check_output(["git", "archive", commit, "fastadapt"], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=package, check=True)
        yield Release(ROOT if commit is None else package, Path(folder))
