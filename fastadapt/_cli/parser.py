"""The commands and their flags."""

import argparse
import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NoReturn

from .._checks import check_name, suggestion
from .._multistart.methods import METHODS
from .._multistart.stopping import RULES
from .._objective import losses
from .._objective.bounds import RANGES
from .._version import __version__
from . import commands

_NEGATIVE = re.compile(r"-(\.?\d|inf|nan|pi\b|π)", re.IGNORECASE)
_OF_PI = re.compile(r"([+-]?)(?:([\d.]+)\*?)?(?:pi|π)(?:/([\d.]+))?", re.IGNORECASE)
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_TARGET = "a built-in problem, FILE.py:FUNCTION or MODULE:FUNCTION"

_RUNS = ("solve", "roots", "least-squares")
_EXAMPLES = {
    "solve": [
        "shubert --dim 10 --seed 1",
        "mine.py:f --bounds -5:5 -5:5 --out r.npz --plot p.png",
        "package.module:f --bounds -1:1 --dim 6 --max-time 60 --checkpoint run.npz",
    ],
    "roots": ["mine.py:equations --bounds -5:5 -5:5"],
    "least-squares": ["mine.py:residuals --bounds height=0:5 rate=1e-3:10:log"],
    "sweep": [
        "griewank shubert --dim 10 --seeds 30 --store runs",
        "bird --methods adapt tml --out table.csv",
    ],
    "compare": ["--seeds 30 --workers -1", "rastrigin --methods adapt multistart --format markdown"],
    "problems": [""],
    "compile": [""],
    "show": ["r.npz", "r.npz --top 20 --out r.csv"],
    "plot": ["r.npz --out p.png", "r.npz --kind basins --func mine.py:f"],
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._negative_number_matcher = _NEGATIVE  # This makes -5:5 and -1.csv values, and not flags.

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def _number(text: str) -> float:
    text = text.translate(_DASHES)
    try:
        if multiple := _OF_PI.fullmatch(text.strip()):
            sign, times, over = multiple.groups()
            return float(sign + (times or "1")) * math.pi / float(over or 1)
        return int(text) if text.strip().isdecimal() else float(text)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text.strip()!r} is not a number") from None


def _range(text: str) -> tuple[str, Any]:
    """Parse NAME=LOW:HIGH:KIND into the name, which may be empty, and the variable's range."""
    name, _, rest = text.strip().rpartition("=")
    ends = rest.split(":")
    kind = ends.pop() if len(ends) == 3 and ends[2] in RANGES else "plain"
    if len(ends) != 2:
        raise argparse.ArgumentTypeError(
            f"{text.strip()!r} is not a range; write LOW:HIGH, such as -5:5, k=1:1e6:log or 0:2pi:periodic"
        )
    return name, RANGES[kind](*map(_number, ends))


def _bounds(ranges: list[tuple[str, Any]], parser: argparse.ArgumentParser) -> Any:
    """The ranges as a list, or as a dict if any has a name."""
    named = {name or f"x{i}": variable for i, (name, variable) in enumerate(ranges)}
    if len(named) < len(ranges):
        parser.error("--bounds gives one name twice")
    return named if any(name for name, _ in ranges) else list(named.values())


def _one_of(what: str, names: Collection[str]) -> dict[str, Any]:
    """The settings of a flag that takes one of these names, and suggests the nearest after a slip."""

    def checked(text: str) -> str:
        try:
            check_name(what, text, names)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        return text

    return {"type": checked, "metavar": what.upper(), "help": ", ".join(names)}


def _add_run_flags(parser: argparse.ArgumentParser) -> None:
    box = parser.add_argument_group("problem").add_argument
    box(
        "--bounds",
        nargs="+",
        type=_range,
        metavar="LOW:HIGH",
        help="a range for each variable, or one with --dim; in full, NAME=LOW:HIGH:log or :periodic",
    )
    box("--dim", type=int, metavar="N", help="the number of variables")
    forms = "; pair and inplace say that the function gives its own gradient"
    box("--jac", **(jac := _one_of("jac", ("ad", "fd", "pair", "inplace"))) | {"help": jac["help"] + forms})
    box("--key", metavar="KEY", help="value, or FILE.py:FUNCTION: minima that agree in value and key are one")
    box("--within", type=_number, metavar="HEIGHT", help="only minima at most this far above the lowest")
    box("--noise", type=_number, metavar="SIGMA", help="the error of a value; by default it is measured")
    box(
        "--vectorized",
        action="store_true",
        default=None,
        help="the function takes many points, as the columns of x",
    )
    box(
        "--symmetry",
        action=argparse.BooleanOptionalAction,
        help="look for symmetry and use it, as the default method does by itself",
    )
    box(
        "--prove",
        action=argparse.BooleanOptionalAction,
        help="prove the list complete; by default solve tries briefly",
    )
    limit = parser.add_argument_group("limits").add_argument
    limit("--max-evals", type=_number, metavar="N")
    limit("--max-time", type=_number, metavar="SECONDS")
    limit("--max-minima", type=_number, metavar="N", help="default: 100000")
    limit(
        "--max-unexplored", type=_number, metavar="SHARE", help="go on until no more of the box is unexplored"
    )
    limit("--xtol", type=_number, metavar="SHARE", help="minima closer than this share of the box are one")
    where = parser.add_argument_group("workers").add_argument
    where("--workers", type=int, metavar="N", help="threads; -1 for all cores")
    where("--scheduler", metavar="ADDRESS", help="use this Dask cluster")
    where("--min-round", type=_number, metavar="N", help="the least number of samples in a round")
    where("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")


def _add_single_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", metavar="PROBLEM", help=_TARGET)
    add("--seed", type=int, metavar="N", help="repeat a run")
    add("--method", **_one_of("method", METHODS))
    add("--stop", **_one_of("stop", (*RULES, "none")))
    add("--x0", nargs="+", type=_number, metavar="X", help="a start point")
    add("--checkpoint", metavar="FILE", help="save the run there as it goes, and resume from there")


def _add_grid_flags(parser: argparse.ArgumentParser, count: str, stops: Collection[str]) -> None:
    parser.add_argument("problems", nargs=count, metavar="PROBLEM", help=_TARGET)
    parser.add_argument("--seeds", type=int, default=30, metavar="N", help="default: 30")
    parser.add_argument("--methods", nargs="+", **_one_of("method", METHODS))
    parser.add_argument("--stops", nargs="+", **_one_of("stop", stops))
    parser.add_argument(
        "--store", metavar="DIR", help="keep each run there, and do only those that are missing"
    )
    parser.add_argument("--format", default="text", **_one_of("format", commands.FORMATS))


def _examples(lines: Iterable[str]) -> dict[str, Any]:
    epilog = "examples:\n" + "\n".join(f"  fastadapt {line}".rstrip() for line in lines)
    return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}


def _build() -> tuple[_Parser, dict[str, Any]]:
    firsts = (f"{name} {lines[0]}" for name, lines in _EXAMPLES.items())
    main = _Parser(
        prog="fastadapt", description="Find all the local minima of a function in a box.", **_examples(firsts)
    )
    main.add_argument("--version", action="version", version=f"fastadapt {__version__}")
    add_parser, parsers = main.add_subparsers(metavar="COMMAND", required=True).add_parser, {}
    for name, lines in _EXAMPLES.items():
        command = getattr(commands, name.replace("-", "_"))
        examples = _examples(f"{name} {line}" for line in lines)
        parsers[name] = add_parser(name, help=command.__doc__, description=command.__doc__, **examples)
        parsers[name].set_defaults(command=command)

    for name in _RUNS:
        _add_single_flags(parsers[name])
    add = parsers["least-squares"].add_argument
    add("--loss", **_one_of("loss", losses.NAMES))
    add("--f-scale", type=_number, metavar="SIZE", help="the residual at which a robust loss sets in")
    _add_grid_flags(parsers["sweep"], "+", (*RULES, "none"))
    parsers["sweep"].add_argument("--out", metavar="FILE", help="write a row for each run to a .csv file")
    _add_grid_flags(parsers["compare"], "*", [name for name in RULES if name != "unexplored"])
    for name in ("show", "plot"):
        parsers[name].add_argument("file", metavar="FILE", help="a saved result or a checkpoint")
    for name in (*_RUNS, "show"):
        parsers[name].add_argument("--out", metavar="FILE", help="write the result as .npz, .csv or .json")
        parsers[name].add_argument(
            "--unchecked", action="store_true", help="put the candidates in a .csv too"
        )
        parsers[name].add_argument("--top", type=int, default=5, metavar="N", help="print this many minima")
    for name in (*_RUNS, "sweep"):
        parsers[name].add_argument("--plot", metavar="FILE", help="write a picture, such as p.png")
    for name in (*_RUNS, "sweep", "compare"):
        _add_run_flags(parsers[name])
    add = parsers["plot"].add_argument
    add("--out", "--plot", metavar="FILE", help="default: the result's name with .png")
    add("--kind", default="auto", help="auto, landscape, values, parallel, discovery, basins, fit")
    add("--func", metavar="PROBLEM", help=f"the objective, for contours and basins: {_TARGET}")
    return main, parsers


def parse(argv: Sequence[str]) -> argparse.Namespace:
    main, parsers = _build()
    if argv and not argv[0].startswith("-"):
        check_name("command", argv[0], parsers)
    arguments, rest = main.parse_known_args(argv or ["--help"])
    parser = parsers[arguments.command.__name__.replace("_", "-")]
    if getattr(arguments, "bounds", None):
        arguments.bounds = _bounds(arguments.bounds, parser)
    if rest:
        flags = re.findall(r"--[\w-]+", parser.format_usage())
        parser.error(f"unknown argument {rest[0]!r}{suggestion(rest[0], flags)}")
    return arguments
