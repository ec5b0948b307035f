"""The source files that a kernel can call: its own, and all of this package's that those import."""

import functools
import hashlib
import os
import re
import time

PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_IMPORT = re.compile(rb"\nfrom (\.+|fastadapt\.?)([\w.]*) import (\([^)]*\)|.*)")
_IMPORTED_AT = time.time()

_exists = functools.cache(os.path.isfile)


@functools.cache
def _imports(folder: str, root: bytes, dotted: bytes, names: bytes) -> list[str]:
    base = folder.rsplit(os.sep, len(root) - 1)[0] if root.startswith(b".") else PACKAGE
    base = os.sep.join(filter(None, (base, *dotted.decode().split("."))))
    if _exists(base + ".py"):
        return [base + ".py"]
    inner = (f"{base}{os.sep}{name}.py" for name in ("__init__", *re.findall(r"\w+", names.decode())))
    return list(filter(_exists, inner))


@functools.cache
def _read(path: str) -> tuple[bytes | None, list[str]]:
    """A file's digest, and the modules that it imports. Parsing would cost more than loading the kernels."""
    try:
        with open(path, "rb", buffering=0) as file:
            source, changed_at = file.readall(), os.fstat(file.fileno()).st_mtime
    except OSError:
        return None, []
    folder = os.path.dirname(path)
    modules = [module for line in _IMPORT.findall(b"\n" + source) for module in _imports(folder, *line)]
    is_edited = path.startswith(PACKAGE) and _IMPORTED_AT < changed_at <= time.time()
    return None if is_edited else hashlib.sha256(source).digest(), modules


def reachable(*paths: str) -> set[str]:
    found, waiting = set(paths), list(paths)
    for module in waiting:
        new = set(_read(module)[1]) - found
        found |= new
        waiting += new
    return found


@functools.cache
def stamp(path: str) -> bytes | None:
    """Changes when any file does that the module at this path can reach.

    None if one cannot be read, or has changed since the package was imported and may not be what runs.
    """
    digests = [_read(module)[0] for module in reachable(os.path.abspath(path))]
    return None if None in digests else hashlib.sha256(b"".join(sorted(filter(None, digests)))).digest()
