"""A sweep's folder: one result file for each finished run, which also says what it is a run of."""

import contextlib
import hashlib
import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._objective.box import Box
from .._objective.identity import Contents, Identity, changed_since, changed_value, stored_contents
from .._objective.values import probe_points, spread_over
from .._results import files
from .._results.result import Result, pack, unpack
from .._runtime.options import changed_setting
from .plan import Cell, Plan

_PREFIX = "run-"


class Store:
    def __init__(self, folder: Path, plan: Plan) -> None:
        if folder.exists() and not folder.is_dir():
            raise NotADirectoryError(f"store {folder} is a file; give a folder")
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._plan = folder, plan
        self._contents: dict[str, Contents] = {}

    def read_problems(self) -> None:
        """Record the problems' code and data before a run can change them. A faulty one fails later."""
        for label in self._plan.problems:
            with contextlib.suppress(Exception):
                self._contents_of(label)

    def _contents_of(self, label: str) -> Contents:
        if label not in self._contents:
            others = self._plan.options_for(label).selection.functions
            self._contents[label] = stored_contents(self._plan.model(label), others)
        return self._contents[label]

    def path(self, cell: Cell) -> Path:
        """The file of a run. Its name has a readable part in safe characters, and a unique digest."""
        readable = re.sub(r"[^A-Za-z0-9]+", "-", f"{cell.problem:.40}-{cell.method}-{cell.stop}-{cell.seed}")
        digest = hashlib.sha256(json.dumps(cell).encode()).hexdigest()[:12]
        return self._folder / f"{_PREFIX}{readable.strip('-'):.100}-{digest}.npz"

    def _refuse(self, what: str) -> ValueError:
        return ValueError(
            f"store {self._folder} was made with {what}; repeat the original call, or give another folder"
        )

    def _check_problem(self, label: str, result: Result, header: dict[str, Any]) -> None:
        note = header["sweep"]
        if not np.array_equal(result.bounds, Box(self._plan.problems[label].bounds).bounds):
            raise self._refuse(f"other bounds for {label!r}")
        if change := changed_setting(
            result._setup, self._plan.options_for(label).setup(self._plan.model(label))
        ):
            raise self._refuse(f"{change} for {label!r}")
        if note["problem_jac"] != self._plan.jac_form(label):
            raise self._refuse(f"another jac for {label!r}")
        model, chosen = self._plan.model(label), spread_over(len(result.xl))
        points = np.concatenate([probe_points(model.box.dim), model.box.to_unit(result.xl[chosen])])
        values = np.concatenate([note["probes"], result.funl[chosen]])
        if change := changed_value(model.objective, points, values, noise=result.noise):
            raise self._refuse(f"another objective or other args for {label!r}: {change}")
        if change := changed_since(header, result.xl, result.active, self._contents_of(label)):
            raise self._refuse(f"{change} for {label!r}")

    def finished(self) -> Any:
        """Yield the cell, result and path of each stored run. Raises if the store is another sweep's."""
        wanted = set(self._plan.cells)
        # One run of each problem is checked, and one more if runs of an older format lie beside newer ones.
        unchecked = set(itertools.product(self._plan.problems, (False, True)))
        for path in sorted(self._folder.glob(f"{_PREFIX}*.npz")):
            header, arrays = files.read_archive(path)
            result = unpack(path, header, arrays)
            with files.reading(path):
                note = header["sweep"]
                cell = Cell(note["problem"], result.method, result.stop, result.seed)
                other = {
                    name: was for name, was in note["settings"].items() if was != self._plan.settings[name]
                }
            if other:
                raise self._refuse("other settings: " + ", ".join(f"{k}={v!r:.60}" for k, v in other.items()))
            if (sort := (cell.problem, "func" in header["code"])) in unchecked:
                unchecked.remove(sort)
                self._check_problem(cell.problem, result, header)
            if cell in wanted:
                yield cell, result, path

    def write(self, cell: Cell, result: Result, probes: list[float], identity: Identity) -> Path:
        header, arrays = pack(result)
        note = {"problem": cell.problem, "problem_jac": self._plan.jac_form(cell.problem), "probes": probes}
        header |= {"sweep": note | {"settings": self._plan.settings}, "identity": identity}
        header["code"] = self._contents_of(cell.problem).steady()
        files.write_archive(self.path(cell), header, arrays)
        return self.path(cell)
