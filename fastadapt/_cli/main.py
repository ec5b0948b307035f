"""The entry point, and how it reports a mistake."""

import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path

from .parser import parse

# A mistake has argparse's exit code. The other two are 128 plus the number of the signal.
MISTAKE, INTERRUPTED, BROKEN_PIPE = 2, 130, 141
_PACKAGE = str(Path(__file__).parent.parent)


def _one_line(error: Exception) -> str:
    """The first line of the message; if the user's own code raised it, also the type and the place."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    if type(error).__module__.startswith("numba"):
        lines = [line for line in lines if not line.startswith("Failed in")]
        cause = lines[0] if lines else ""
        return f"numba cannot compile the function: {cause} (plain Python works without @njit)"
    message, last = lines[0] if lines else "", traceback.extract_tb(error.__traceback__)[-1]
    notes = [note.removeprefix("fastadapt: ") for note in getattr(error, "__notes__", ()) if "\n" not in note]
    if not last.filename.startswith((_PACKAGE, "<")):
        return "; ".join([f"{type(error).__name__}: {message} ({last.filename}, line {last.lineno})", *notes])
    is_expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
    return message if is_expected else f"{type(error).__name__}: {message}"


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"fastadapt: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = parse(sys.argv[1:] if argv is None else argv)
            code = arguments.command(arguments)
        sys.stdout.flush()
        return code or 0
    except KeyboardInterrupt:
        print("fastadapt: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as head, has closed the pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except Exception as error:
        print(f"fastadapt: error: {_one_line(error)}", file=sys.stderr)
        return MISTAKE
