"""Compiled kernels on disk, for any number of processes at once.

An entry is one file, which appears whole or not at all, and counts only if it fits both its checksum and the
sources. So a damaged or a stale one is compiled again.
"""

import contextlib
import functools
import hashlib
import os
import sys
import zlib
from collections.abc import Iterator

import llvmlite
import numba
from numba.core import config
from numba.core.registry import cpu_target
from numba.misc.appdirs import user_cache_dir

from .declarations import Declaration
from .sources import PACKAGE

if sys.platform != "win32":
    import fcntl

_CHECKSUM = 4  # bytes


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]


@functools.cache
def _folders() -> list[str]:
    """Where numba would look, in its order. Each processor and each toolchain has a folder of its own."""
    machine = cpu_target.target_context.codegen().magic_tuple()
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    name = "kernels-" + _digest(machine, tools, bool(config.BOUNDSCHECK), int(config.OPT))
    elsewhere = f"fastadapt-{_digest(PACKAGE)}"
    roots = [os.path.join(config.CACHE_DIR, elsewhere)] if config.CACHE_DIR else []
    roots += [os.path.join(PACKAGE, "__pycache__"), os.path.join(user_cache_dir("numba", False), elsewhere)]
    return [os.path.join(root, name) for root in roots]


def settings() -> dict[str, str]:
    """Variables that make another process use the same folder, even if a program has set numba's options."""
    names = "CACHE_DIR", "BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES"
    return {f"NUMBA_{name}": str(value) for name in names if (value := getattr(config, name)) is not None}


@functools.cache
def own_folder() -> str | None:
    """The first that can be written."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            os.makedirs(folder, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def is_writable_as_asked() -> bool:
    """The folder in NUMBA_CACHE_DIR, if that is set; else any."""
    return own_folder() == _folders()[0] if config.CACHE_DIR else own_folder() is not None


def first_folder() -> str | None:
    """Of those that exist."""
    return next(filter(os.path.isdir, _readable()), None)


def _readable() -> Iterator[str]:
    """A folder that cannot be written, as in a container, still serves."""
    for folder in _folders():
        yield folder
        if folder == own_folder():
            return


def _checksum(stamp: bytes, contents: bytes) -> bytes:
    return zlib.crc32(contents, zlib.crc32(stamp)).to_bytes(_CHECKSUM)


def _header(kernel: Declaration, contents: bytes) -> bytes:
    return kernel.stamp + _checksum(kernel.symbol.encode(), contents) if kernel.stamp else b""


def read(kernel: Declaration, suffix: str) -> bytes | None:
    for folder in _readable() if kernel.stamp else ():
        with contextlib.suppress(OSError), open(f"{folder}{os.sep}{kernel.symbol}{suffix}", "rb") as file:
            header, contents = file.read(len(kernel.stamp or b"") + _CHECKSUM), file.read()
            if header == _header(kernel, contents):
                return contents
    return None


def write(kernel: Declaration, suffix: str, contents: bytes) -> None:
    """A full disk costs the cache, not the run."""
    if (folder := own_folder()) is None or not kernel.stamp:
        return
    path = os.path.join(folder, kernel.symbol + suffix)
    draft = f"{path}.{os.urandom(8).hex()}"
    try:
        with contextlib.suppress(OSError):
            with open(draft, "wb") as file:
                file.write(_header(kernel, contents) + contents)
            os.replace(draft, path)
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)


class Claim:
    """A name that one process holds at a time, and lets go of if it dies.

    Where files cannot be locked, every claim is granted. Work is then done twice, but no harm.
    """

    def __init__(self, name: str) -> None:
        self.descriptor: int | None = None
        self.is_granted, self._is_bequeathed = True, False
        try:
            if sys.platform != "win32" and (folder := own_folder()) is not None:
                self.descriptor = os.open(os.path.join(folder, name + ".lock"), os.O_RDWR | os.O_CREAT, 0o666)
                fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.is_granted = not isinstance(error, BlockingIOError)

    def bequeath(self) -> tuple[int, ...]:
        """The descriptors by which a child process holds it from now on."""
        self._is_bequeathed = True
        return () if self.descriptor is None else (self.descriptor,)

    def __enter__(self) -> "Claim":
        return self

    def __exit__(self, *_: object) -> None:
        if sys.platform != "win32" and self.descriptor is not None:
            with contextlib.suppress(OSError):  # closing is not enough if another thread has forked
                if not self._is_bequeathed:
                    fcntl.flock(self.descriptor, fcntl.LOCK_UN)
            os.close(self.descriptor)
