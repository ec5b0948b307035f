"""The files that commands write. Each is checked before the work, so that none is lost to a typo."""

import json
import math
import sys
from pathlib import Path
from typing import Any

from .._checks import as_path, require
from .._results import files
from .._results.result import Result, pack

RESULT_SUFFIXES = (".npz", ".csv", ".json")
_PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp", ".eps")
_DPI = 130  # a figure is then about as wide as a laptop's screen


def checked_path(flag: str, given: str | None, suffixes: tuple[str, ...]) -> Path | None:
    if given is None:
        return None
    path = as_path(flag, given)
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{flag} {given} must end in {' or '.join(suffixes)}")
    files.check_writable(path)
    return path


def picture_path(flag: str, given: str | None) -> Path | None:
    if given is not None:
        require("matplotlib", "plot").use("Agg")
    return checked_path(flag, given, _PICTURE_SUFFIXES)


def write_picture(path: Path, drawn: Any) -> None:
    with files.atomic(path) as file:
        drawn.figure.savefig(file, format=path.suffix[1:].lower(), dpi=_DPI)


def _or_null(value: object) -> object:
    """JSON has no NaN and no infinity."""
    if isinstance(value, list):
        return list(map(_or_null, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_json(result: Result) -> str:
    header, arrays = pack(result)
    fields = header["result"] | {"fun": result.fun, "success": result.success}
    fields["x"] = result.x.tolist() if len(result.xl) else None
    fields |= {name: array.tolist() for name, array in arrays.items()}
    public = {name: _or_null(value) for name, value in fields.items() if name[0] != "_"}
    return json.dumps(public, allow_nan=False) + "\n"


def write_result(path: Path, result: Result, with_candidates: bool = False) -> None:
    """Only CSV can go without the candidates."""
    if path.suffix.lower() == ".json":
        with files.atomic(path) as file:
            file.write(_as_json(result).encode())
    elif path.suffix.lower() == ".csv":
        result.to_csv(path, candidates=with_candidates)
        if len(result.candidates) and not with_candidates:
            print(f"{path.name} leaves out the candidates; --unchecked puts them in", file=sys.stderr)
    else:
        result.save(path)
