"""Files that are written whole or not at all, and the versioned .npz container."""

import contextlib
import io
import json
import math
import os
import secrets
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._arrays import Arrays, Header
from .._interrupts import guarded
from .migrations import bring_up_to_date

FORMAT, FORMAT_VERSION = "fastadapt", 4


@contextlib.contextmanager
def _beside(path: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    """A new temporary file in the folder of `path`. Errors name `path`."""
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder; give the name of a file")
    temporary = path.with_name(f".fastadapt-{secrets.token_hex(6)}.tmp")
    try:
        file = temporary.open("xb")
    except OSError as error:
        raise type(error)(
            f"cannot write {path}: {error.strerror}; choose a folder that can be written"
        ) from None
    try:
        with file:
            yield temporary, file
    finally:
        temporary.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """Whether the path is a device or a pipe, such as /dev/stdout."""
    return path.exists() and not path.is_file() and not path.is_dir()


def check_writable(path: Path) -> None:
    if not _is_stream(path):
        with _beside(path := path.resolve()), contextlib.suppress(FileNotFoundError):
            try:
                path.replace(path)  # this changes nothing, but Windows refuses it while the file is open
            except PermissionError:
                raise PermissionError(
                    f"cannot replace {path}: it is open in another program, or protected; close it"
                ) from None


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` once it is complete and on the disk."""
    if _is_stream(path):
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    with _beside(path) as (temporary, file):
        yield file
        file.flush()
        os.fsync(file.fileno())
        file.close()
        if path.exists():
            temporary.chmod(path.stat().st_mode)
        temporary.replace(path)


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than this release reads ({FORMAT_VERSION}); "
            "upgrade fastadapt"
        )


@guarded
def write_archive(path: Path, header: Header, arrays: Arrays) -> None:
    with atomic(path) as file:
        entries: dict[str, Any] = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "header": json.dumps(header),
        }
        entries |= arrays
        np.savez(file, **entries)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a bad file provokes into one error."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"{path} is damaged, truncated or not a fastadapt file; use another path") from error


def _read_entry(archive: zipfile.ZipFile, name: str) -> NDArray[np.generic]:
    """Read one array. `np.load` would trust a damaged header, and might stop before it met the checksum."""
    content = archive.read(f"{name}.npy")
    stream = io.BytesIO(content)
    is_first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
    if math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError(f"{name} has the wrong length")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_archive(path: Path) -> tuple[Header, Arrays]:
    with path.open("rb") as file:
        with reading(path):
            archive = zipfile.ZipFile(file)
            if any(entry.compress_size > os.fstat(file.fileno()).st_size for entry in archive.infolist()):
                raise ValueError("an entry is longer than the file")
            if str(_read_entry(archive, "format")) != FORMAT:
                raise KeyError("format")
            version = int(_read_entry(archive, "format_version"))
        check_version(path, version)
        with reading(path):
            names = [name.removesuffix(".npy") for name in archive.namelist()]
            arrays = {name: _read_entry(archive, name) for name in names}
            header = json.loads(str(arrays["header"]))
            bring_up_to_date(version, header, arrays)
    return header, arrays
