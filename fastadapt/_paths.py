"""Paths that the user gives."""

import os
from pathlib import Path

PathName = str | os.PathLike[str]


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {value!r:.80}")
    return Path(value).expanduser().absolute()  # an objective may change the working directory
