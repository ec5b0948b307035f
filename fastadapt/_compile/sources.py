"""The source files that a kernel can call: its own, and all of this package's that those import."""

import functools
import hashlib
import re
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (\.+|fastadapt\.?)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _read(path: Path) -> tuple[bytes, tuple[Path, ...]]:
    """A file's digest, and the modules that it imports. Parsing would cost more than loading the kernels."""
    source, modules = path.read_bytes(), []
    for root, dotted, names in _IMPORT.findall(source.decode()):
        base = (path.parents[len(root) - 1] if root[0] == "." else _PACKAGE).joinpath(*dotted.split("."))
        if base.is_dir():
            modules += [base / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        else:
            modules.append(base.with_suffix(".py"))
    return hashlib.sha256(source).digest(), tuple(module for module in modules if module.is_file())


def reachable(path: Path) -> set[Path]:
    found, waiting = set(), [path]
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += _read(module)[1]
    return found


@functools.cache
def stamp(path: Path) -> str:
    """Changes when any file does that the module at this path can reach."""
    return hashlib.sha256(b"".join(sorted(_read(module)[0] for module in reachable(path)))).hexdigest()
