"""From a name on the command line to a `Problem`."""

import dataclasses
import importlib
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from .. import problems
from .._checks import suggestion, whole_number
from .._objective.box import MAX_DIM, Bounds
from .._problem import Problem


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise FileNotFoundError(
            f"there is no file {path}{suggestion(path.name, (p.name for p in path.parent.glob('*.py')))}"
        )
    name = path.stem if path.stem not in sys.modules else f"_fastadapt_{path.stem}"
    spec: Any = importlib.util.spec_from_file_location(name, path.absolute())
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.absolute().parent))
    spec.loader.exec_module(module)
    return module


def _find(target: str, by_value: bool) -> Any:
    source, _, name = target.rpartition(":")
    if source.endswith(".py"):
        module = _run_file(Path(source))
        if by_value:  # The cluster then does not need the file.
            import cloudpickle

            cloudpickle.register_pickle_by_value(module)
    else:
        sys.path.insert(0, os.getcwd())
        module = importlib.import_module(source)
    found = getattr(module, name, None)
    if not callable(found) and not isinstance(found, Problem):
        raise ValueError(
            f"{source} has no function {name!r}{suggestion(name, filter(name.__ne__, dir(module)))}"
        )
    return found


def load_key(target: str, by_value: bool) -> Any:
    if target != "value" and ":" not in target:
        raise ValueError(f"--key must be value or FILE.py:FUNCTION, not {target!r}")
    return target if target == "value" else _find(target, by_value)


def load_problem(
    target: str, bounds: Bounds, dim: int | None, jac: Any = None, by_value: bool = False
) -> Problem:
    """`bounds` is None or a list of ranges; a single range serves all `dim` variables."""
    dim = dim if dim is None else whole_number("--dim", dim, most=MAX_DIM)
    if ":" not in target:
        if target.endswith(".py"):
            raise ValueError(f"name the function too, as in {target}:f")
        return problems.get(
            target, dim, bounds[0] if isinstance(bounds, list) and len(bounds) == 1 else bounds
        )
    found = _find(target, by_value)
    if isinstance(found, Problem) and bounds is None and dim in (None, len(found.bounds)):
        return found
    if bounds is None:
        raise ValueError("--bounds is missing; give a range for each variable, such as --bounds -5:5 -5:5")
    if dim is not None and len(bounds) not in (1, dim):
        raise ValueError(f"--dim is {dim} but --bounds has {len(bounds)} ranges; give one, or {dim}")
    if dim is not None and len(bounds) == 1 < dim:
        bounds = (
            bounds * dim
            if isinstance(bounds, list)
            else {f"{name}{i}": entry for name, entry in bounds.items() for i in range(dim)}
        )
    if isinstance(found, Problem):
        return dataclasses.replace(found, bounds=bounds, n_minima=None)
    return Problem(target, found, bounds, jac=jac)
