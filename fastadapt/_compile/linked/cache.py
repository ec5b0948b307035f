"""Compiled kernels on disk, for any number of processes at once.

An entry is one file, which appears whole or not at all, and counts only if it fits both its checksum and the
sources. So a damaged or a stale one is compiled again.
"""

import contextlib
import functools
import os
import sys
import zlib
from collections.abc import Iterator

import llvmlite
import numba
from numba.core import config
from numba.core.registry import cpu_target
from numba.misc.appdirs import user_cache_dir

from ..declarations import Declaration
from ..numba_cache import digest
from ..sources import PACKAGE, stamp

_CHECKSUM = 4  # bytes


@functools.cache
def _folders() -> list[str]:
    """Where numba would look, in its order. Each processor and each toolchain has a folder of its own."""
    machine = cpu_target.target_context.codegen().magic_tuple()
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    name = "kernels-" + digest(machine, tools, bool(config.BOUNDSCHECK), int(config.OPT))
    elsewhere = f"fastadapt-{digest(PACKAGE)}"
    roots = [os.path.join(config.CACHE_DIR, elsewhere)] if config.CACHE_DIR else []
    roots += [os.path.join(PACKAGE, "__pycache__"), os.path.join(user_cache_dir("numba", False), elsewhere)]
    return [os.path.join(root, name) for root in roots]


def settings() -> dict[str, str]:
    """Variables that make another process use the same folder, even if a program has set numba's options."""
    names = "CACHE_DIR", "BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES"
    found = {f"NUMBA_{name}": str(value) for name in names if (value := getattr(config, name)) is not None}
    return found | {"FASTADAPT_COMPILER": "linked"}


@functools.cache
def own_folder() -> str | None:
    """The first folder that can be written."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            os.makedirs(folder, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def is_writable_as_asked() -> bool:
    """Whether the folder in NUMBA_CACHE_DIR can be written; or any folder, if that is not set."""
    return own_folder() == _folders()[0] if config.CACHE_DIR else own_folder() is not None


def first_folder() -> str:
    """The first folder that exists."""
    return next(filter(os.path.isdir, _readable()))


def _readable() -> Iterator[str]:
    """A folder that cannot be written, as in a container, still serves."""
    for folder in _folders():
        yield folder
        if folder == own_folder():
            return


def _header(kernel: Declaration, sources: bytes, contents: bytes) -> bytes:
    return sources + zlib.crc32(contents, zlib.crc32(kernel.symbol.encode())).to_bytes(_CHECKSUM)


def read(kernel: Declaration, suffix: str) -> bytes | None:
    sources = stamp(kernel.py_func.__code__.co_filename)
    for folder in _readable() if sources else ():
        with contextlib.suppress(OSError), open(f"{folder}{os.sep}{kernel.symbol}{suffix}", "rb") as file:
            header, contents = file.read(len(sources) + _CHECKSUM), file.read()
            if header == _header(kernel, sources, contents):
                return contents
    return None


def write(kernel: Declaration, suffix: str, contents: bytes) -> None:
    if (folder := own_folder()) and (sources := stamp(kernel.py_func.__code__.co_filename)):
        header = _header(kernel, sources, contents)
        write_whole(os.path.join(folder, kernel.symbol + suffix), header + contents)


def write_whole(path: str, contents: bytes) -> None:
    """If the file cannot be written, as on a full disk, it is left as it was and the run goes on."""
    draft = f"{path}.{os.urandom(8).hex()}"
    try:
        with contextlib.suppress(OSError):
            with open(draft, "wb") as file:
                file.write(contents)
            os.replace(draft, path)
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)


def lock_path(name: str) -> str:
    return f"{own_folder()}{os.sep}{name}.lock"


@contextlib.contextmanager
def lock(name: str) -> Iterator[bool]:
    """Take a lock without waiting, and yield False if another process has it. A process that dies lets go.

    Where files cannot be locked, this yields True. Work is then done twice, which does no harm.
    """
    import filelock  # a run with a full cache need not import it

    with contextlib.ExitStack() as taken:
        is_ours = True
        try:
            if own_folder():
                taken.enter_context(filelock.FileLock(lock_path(name), timeout=0))
        except (OSError, NotImplementedError) as error:
            is_ours = not isinstance(error, filelock.Timeout)
        yield is_ours
