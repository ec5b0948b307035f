"""The error for a name that is not among the valid ones."""

import difflib
from collections.abc import Iterable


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
