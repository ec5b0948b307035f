"""Checks of a user's arguments and installation. Each error says what to do instead."""

import difflib
import importlib
import math
import numbers
import os
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import cast

import numpy as np


def _real(name: str, value: object, meaning: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {meaning}, not {value!r:.80}")
    return cast(float, value)  # an integer keeps all its digits


def whole_number(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """An integer in this range. A float such as 1e6 is accepted too."""
    number = _real(name, value, "a whole number")
    if not least <= number < math.inf or number != int(number):
        raise ValueError(f"{name} must be a whole number of {least} or more, not {value!r}")
    if number > most:
        raise ValueError(f"{name} is {int(number):,} and the limit is {most:,}; give a smaller number")
    return int(number)


def positive(name: str, value: object, most: float, meaning: str) -> float:
    """A number above 0 and no higher than `most`. `meaning` says in the error what it must be."""
    number = float(_real(name, value, meaning))
    if not 0 < number <= most:
        raise ValueError(f"{name} must be {meaning}, not {value!r}")
    return number


def noise_level(value: object) -> float | None:
    if value is None:
        return None
    meaning = "None, or a finite standard deviation of 0 or more"
    number = float(_real("noise", value, meaning))
    if not 0 <= number < math.inf:
        raise ValueError(f"noise must be {meaning}, not {value!r}")
    return number


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r:.80}")
    return bool(value)


def optional_flag(name: str, value: object) -> bool | None:
    """True, False, or None, which leaves the choice to the run."""
    if value is not None and not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be None, True or False, not {value!r:.80}")
    return None if value is None else bool(value)


def suggestion(given: object, valid: Iterable[str]) -> str:
    """The nearest valid name, as a question; or nothing."""
    close = difflib.get_close_matches(str(given).lower(), list(valid), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def check_name(what: str, given: object, valid: Iterable[str]) -> None:
    names = list(valid)
    if not isinstance(given, str) or given not in names:
        raise ValueError(
            f"unknown {what} {given!r:.80}{suggestion(given, names)}; use one of {', '.join(names)}"
        )


PathName = str | os.PathLike[str]


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {value!r:.80}")
    return Path(value).expanduser().absolute()  # an objective may change the working directory


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, from the extra fastadapt[{extra}]: run pip install {package}, "
            f'or pip install ".[{extra}]" in a clone'
        ) from error
