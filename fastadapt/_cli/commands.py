"""What each command does. Their docstrings are their help."""

import contextlib
import functools
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .. import _solve, _vectors
from .._checks import as_path, require, whole_number
from .._problem import Problem
from .._results import display, tables
from .._results.result import load
from .._sweep import compare as _compare
from .._sweep import sweep as _sweep
from .._sweep.plan import SHARED_OPTIONS
from ..problems._catalogue import CATALOGUE, SCALABLE, SUITE
from . import outputs
from .preparing import compile_all
from .targets import load_key, load_problem

FORMATS = ("text", "markdown", "csv")
_OPTIONS = {*SHARED_OPTIONS, "workers", "progress"}  # These flags are passed on under their own names.
_CONNECT_SECONDS = 10  # A wrong address should fail sooner than after Dask's own 30 seconds.


def _given(arguments: Namespace, names: set[str]) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in names and value is not None}


def _jac(arguments: Namespace) -> Any:
    return True if arguments.jac == "pair" else arguments.jac


def _problem(target: str, arguments: Namespace) -> Problem:
    return load_problem(
        target, arguments.bounds, arguments.dim, _jac(arguments), arguments.scheduler is not None
    )


def _stop(name: str | None) -> str | None:
    return None if name == "none" else name or "auto"


@contextlib.contextmanager
def _options(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """The options that were given, with a connection to the cluster if there is one."""
    options = _given(arguments, _OPTIONS)
    options["jac"] = _jac(arguments)
    if arguments.key is not None:
        options["key"] = load_key(arguments.key, arguments.scheduler is not None)
    if arguments.scheduler is None:
        yield options
        return
    if "workers" in options:
        raise ValueError("give --workers or --scheduler, not both")
    try:
        client = require("distributed", "dask").Client(arguments.scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"--scheduler: no Dask scheduler answers at {arguments.scheduler} ({error})"
        ) from None
    with client:
        yield options | {"workers": client}


def _reported(work: Callable[[], Any], report: Callable[[Any], None]) -> Any:
    """Report what the work found, also if Ctrl-C or an error ends it."""
    try:
        result = work()
    except BaseException as error:
        partial = getattr(error, "partial_result", ())
        has_points = len(getattr(partial, "xl", partial)) + len(getattr(partial, "candidates", ())) > 0
        if has_points or (partial and isinstance(error, KeyboardInterrupt)):
            report(partial)
        raise
    report(result)
    return result


def _print_table(rows: Any, form: str) -> None:
    columns = tables.from_rows(rows)
    if form == "csv":
        tables.write_csv(sys.stdout, columns)
    else:
        print((tables.as_markdown if form == "markdown" else tables.as_text)(columns))


def _result_path(arguments: Namespace, source: str | None) -> Path | None:
    whole_number("--top", arguments.top, least=0)
    out = outputs.checked_path("--out", arguments.out, outputs.RESULT_SUFFIXES)
    if out and source and out.resolve() == as_path("file", source).resolve():
        raise ValueError(f"--out would overwrite {source}; give another name")
    return out


def solve(arguments: Namespace) -> None:
    """Find all the minima of a problem."""
    _run(_solve.solve, arguments)


def compile(arguments: Namespace) -> None:
    """Compile every feature now, as for a container or a cluster, so that no run has to."""
    count, folder = compile_all()
    print(f"{count} kernels are ready in {folder}")


def roots(arguments: Namespace) -> None:
    """Find all the roots of a function that returns a vector."""
    _run(_vectors.roots, arguments)


def least_squares(arguments: Namespace) -> None:
    """Find all the least-squares fits of a function that returns residuals."""
    _run(functools.partial(_vectors.least_squares, **_given(arguments, {"loss", "f_scale"})), arguments)


def _run(call: Callable[..., Any], arguments: Namespace) -> None:
    out = _result_path(arguments, arguments.checkpoint)
    picture = outputs.picture_path("--plot", arguments.plot)
    problem = _problem(arguments.problem, arguments)

    def report(result: Any) -> None:
        try:
            if out:
                outputs.write_result(out, result, arguments.unchecked)
        finally:
            print(display.as_text(result, arguments.top), flush=True)

    with _options(arguments) as options:
        options |= {"method": arguments.method or "fastadapt", "stop": _stop(arguments.stop)}
        options |= {"rng": arguments.seed, "checkpoint": arguments.checkpoint}
        result = _reported(lambda: call(problem, **options), report)
    if picture:
        outputs.write_picture(picture, result.plot())


def sweep(arguments: Namespace) -> int:
    """Solve problems with many seeds, methods and rules."""
    out = outputs.checked_path("--out", arguments.out, (".csv",))
    picture = outputs.picture_path("--plot", arguments.plot)
    chosen = [_problem(target, arguments) for target in arguments.problems]

    def report(runs: Any) -> None:
        if out:
            runs.to_csv(out)
        _print_table(runs.summary().rows, arguments.format)

    with _options(arguments) as options:
        options |= {
            "method": arguments.methods or "fastadapt",
            "stop": list(map(_stop, arguments.stops or [None])),
        }
        runs = _reported(
            lambda: _sweep.sweep(chosen, arguments.seeds, store=arguments.store, **options), report
        )
    if picture:
        outputs.write_picture(picture, runs.plot())
    if failures := runs._failures():
        print(f"fastadapt: {failures}", file=sys.stderr)
    return 1 if failures else 0


def compare(arguments: Namespace) -> None:
    """Print the paper's tables of methods and of stopping rules, as measured here."""
    chosen = [_problem(target, arguments) for target in arguments.problems or SUITE]
    with _options(arguments) as options:
        options |= {"seeds": arguments.seeds, "store": arguments.store}
        titled = _compare.compare(chosen, arguments.methods, arguments.stops, **options)
    if arguments.format == "csv":
        _print_table([{"table": title} | row for title, rows in titled.items() for row in rows], "csv")
        return
    for title, rows in titled.items():
        print(
            f"{'### ' if arguments.format == 'markdown' else ''}{title} (means of {arguments.seeds} seeds)\n"
        )
        _print_table(rows, arguments.format)
        print()


def problems(arguments: Namespace) -> None:
    """List the built-in problems."""
    rows = [
        {"name": name, "dim": entry.dim, "box": "{:g}:{:g}".format(*entry.side), "minima": entry.n_minima}
        | {"note": "takes any --dim" if name in SCALABLE else ""}
        for name, entry in CATALOGUE.items()
    ]
    _print_table(rows, "text")


def show(arguments: Namespace) -> None:
    """Print a saved result, or convert it."""
    out, result = _result_path(arguments, arguments.file), load(arguments.file)
    if out:
        outputs.write_result(out, result, arguments.unchecked)
    print(display.as_text(result, arguments.top))


def _as_ranges(bounds: Any) -> Any:
    return bounds.tolist() if hasattr(bounds, "tolist") else bounds


def plot(arguments: Namespace) -> None:
    """Draw a saved result."""
    result = load(arguments.file)
    picture: Any = outputs.picture_path(
        "--out", arguments.out or str(Path(arguments.file).with_suffix(".png"))
    )
    func = arguments.func and load_problem(
        arguments.func, _as_ranges(result._box.described()), len(result.bounds)
    )
    outputs.write_picture(picture, result.plot(arguments.kind, func=func))
    print(picture)
