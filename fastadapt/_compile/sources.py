"""The source files that a kernel can call: its own, and all of this package's that those import."""

import functools
import hashlib
import os
import re
import time
import zipfile
from pathlib import Path

PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_IMPORT = re.compile(rb"\n *from (\.+|fastadapt\.?)([\w.]*) import (\([^)]*\)|.*)")
_IMPORTED_AT = time.time()


@functools.cache
def _zipped_sources() -> dict[str, bytes]:
    """By their paths, the package's files if it was imported from a zip file."""
    archive = getattr(globals()["__loader__"], "archive", None)
    if archive is None:
        return {}
    with zipfile.ZipFile(archive) as zipped:
        paths = {name: os.path.abspath(Path(archive, name)) for name in zipped.namelist()}
        return {path: zipped.read(name) for name, path in paths.items() if path.startswith(PACKAGE)}


@functools.cache
def _exists(path: str) -> bool:
    return path in _zipped_sources() or os.path.isfile(path)


@functools.cache
def _imports(folder: str, root: bytes, dotted: bytes, names: bytes) -> list[str]:
    base = folder.rsplit(os.sep, len(root) - 1)[0] if root.startswith(b".") else PACKAGE
    base = os.sep.join(filter(None, (base, *dotted.decode().split("."))))
    if _exists(base + ".py"):
        return [base + ".py"]
    inner = (f"{base}{os.sep}{name}.py" for name in ("__init__", *re.findall(r"\w+", names.decode())))
    return list(filter(_exists, inner))


@functools.cache
def _read(path: str) -> tuple[bytes, list[str]]:
    """A file's digest, and the modules that it imports. Parsing would cost more than loading the kernels."""
    source, changed_at = _zipped_sources().get(path), 0.0
    if source is None:
        try:
            with open(path, "rb", buffering=0) as file:
                source, changed_at = file.readall(), os.fstat(file.fileno()).st_mtime
        except OSError:
            return b"", []
    folder = os.path.dirname(path)
    modules = [module for line in _IMPORT.findall(b"\n" + source) for module in _imports(folder, *line)]
    is_edited = path.startswith(PACKAGE) and _IMPORTED_AT < changed_at <= time.time()
    return b"" if is_edited else hashlib.sha256(source).digest(), modules


@functools.cache
def stamp(path: str) -> bytes:
    """A digest that changes when any file does that the module at this path can reach.

    It is empty if one cannot be read, or has changed since the package was imported and may not be what runs.
    """
    waiting = [os.path.abspath(path)]
    found = set(waiting)
    for module in waiting:
        new = set(_read(module)[1]) - found
        found |= new
        waiting += new
    digests = sorted(_read(module)[0] for module in found)
    return hashlib.sha256(b"".join(digests)).digest() if all(digests) else b""
