"""Paths that the user gives."""

import os
from pathlib import Path
from typing import Any


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {value!r:.80}")
    return Path(value).expanduser().absolute()  # an objective may change the working directory
