"""Checkpoints: the result so far, and beside it all that the run needs to go on exactly as it would have.

Within a round nothing changes but the task table, so a checkpoint can be taken while threads work.
"""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._local.finding import Outcome
from .._objective.identity import args_identity, changed_since, sampled_identity, unchanged_part
from .._objective.values import PROBES, changed_value, spread_over
from .._results import files
from .._results.result import Result, pack, unpack
from .._results.status import Status
from .._runtime.options import changed_setting
from .state import State

_INTERVAL = 2.0  # seconds
_COST_SHARE = 0.05  # of the run's time, at most

Snapshot = tuple[dict[str, Any], dict[str, Any]]


def _settings(state: State) -> dict[str, Any]:
    """The options that shape the rounds. Limits, workers and callbacks may change between parts of a run."""
    options = state.options
    names = ("method", "stop", "xtol", "min_round")
    return {name: getattr(options, name) for name in names} | {"rng": state.seed}


def _group(arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def snapshot(state: State) -> Snapshot:
    run, records = state.run, state.rule.records()
    header = {
        "settings": _settings(state),
        "run": run.scalars(),
        "rule": {name: record.scalars() for name, record in records.items()},
        "method": state.method.memory.scalars(),
        "round_is_open": state.round_is_open,
        "is_checked": state.is_checked,
        "gain": state.objective.gain,
        "warning": state.warning,
        "key_calls": 0 if state.keys is None else state.keys.calls,
        "distrusted": state.objective.constraints.distrusted if state.objective.constraints else [],
    }
    groups = {
        "run": {"tickets": run.tickets, "lowest": run.lowest, "x0": state.starts},
        "method": state.method.memory.arrays(),
        "registry": run.archive.snapshot(),
        "batch": run.batch.snapshot(),
        "queue": run.queue.snapshot(),
    } | {f"rule.{name}": record.arrays() for name, record in records.items()}
    if state.prover is not None and (proof := state.prover.snapshot()) is not None:
        header["proof"], groups["proof"] = proof
    return header, {
        f"{group}.{name}": a.copy() for group, arrays in groups.items() for name, a in arrays.items()
    }


class Checkpoint:
    def __init__(self, path: Path, state: State) -> None:
        self.path, self._state = path, state
        self._due = time.monotonic() + _INTERVAL
        self._has_warned = False
        self._args = args_identity(state.objective)
        self._samples: dict[str, Any] = {}

    def _refuse(self, what: str) -> ValueError:
        return ValueError(f"checkpoint {self.path} {what}; repeat the original call, or give another path")

    def resume(self) -> None:
        """Take up the stored run, if there is one. A file that does not fit is left as it is."""
        files.check_writable(self.path)
        objective, key = self._state.objective, self._state.options.key
        if not self.path.exists():
            self._samples = sampled_identity(objective, key)
            return
        header, arrays = files.read_archive(self.path)
        stored = unpack(self.path, header, arrays)
        if "checkpoint" not in header:
            raise ValueError(
                f"checkpoint {self.path} holds a saved result, which cannot resume; give another path"
            )
        with files.reading(self.path):
            difference = self._difference(stored, header["checkpoint"]["settings"], arrays["run.x0"])
            identity = header["identity"]
        difference = difference or changed_since(header, stored.xl, stored.active, objective, key)
        if difference:
            raise self._refuse(f"was made with {difference}")
        self._samples = {name: identity[name] for name in identity.keys() - self._args.keys()}
        self._samples = self._samples if identity else sampled_identity(objective, key)
        with files.reading(self.path):
            self._restore(stored, header["checkpoint"], arrays)
        self._probe()

    def _difference(self, stored: Result, settings: dict[str, Any], starts: Any) -> str:
        state, objective = self._state, self._state.objective
        if (
            not np.array_equal(stored.bounds, objective.box.bounds)
            or stored._setup["kinds"] != objective.box.kinds
        ):
            return "other bounds"
        if change := changed_setting(stored._setup, state.options.setup(objective)):
            return change
        if not np.array_equal(starts, state.starts):
            return "another x0"
        if state.options.rng is None:
            state.seed = stored.seed
        for name, value in _settings(state).items():
            if settings[name] != value:
                return f"other options: {name}={settings[name]!r}, not {value!r}"
        if (stored.gradient, objective.gradient, objective.jac) == ("fd", "ad", None):
            objective.give_up_tape(stored.gradient_reason)
        if stored.gradient != objective.gradient:
            return (
                f"another objective or jac: its gradient was {stored.gradient!r}, not {objective.gradient!r}"
            )
        return ""

    def _restore(self, stored: Result, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        state, run = self._state, self._state.run
        state.use_gain(header["gain"])
        run.assign(header["run"] | {"max_minima": run.max_minima, "is_interpreted": run.is_interpreted})
        run.tickets[:], run.lowest[:] = arrays["run.tickets"], arrays["run.lowest"]
        state.method.memory.refill(header["method"], _group(arrays, "method."))
        run.archive.restore(**_group(arrays, "registry."))
        run.batch.restore(_group(arrays, "batch."))
        run.queue.restore(_group(arrays, "queue."))
        for name, record in state.rule.records().items():
            record.refill(header["rule"][name], _group(arrays, f"rule.{name}."))
        state.round_is_open, state.is_checked = header["round_is_open"], header["is_checked"]
        if state.prover is not None and "proof" in header:
            state.prover.stored = header["proof"], _group(arrays, "proof.")
        state.warning = header["warning"]
        if state.keys is not None:
            state.keys.calls = header["key_calls"]
        if state.active is not None:
            state.active.restore(run, stored.xl, stored.active)
            state.objective.constraints = state.objective.constraints.without_jac(header["distrusted"])
        state.earlier_time = stored.elapsed
        if state.round_is_open:
            tasks = run.batch.tasks[: run.batch.count]
            spent = np.maximum(tasks["nfev"], tasks["ncev"])[tasks["outcome"] != Outcome.PENDING]
            left = state.budget - run.spent - int(spent.sum())
            if state.budget - run.spent < run.allowance * run.n_strands:  # the budget has been lowered
                run.allowance = max(left, 0) // run.n_strands

    def _probe(self) -> None:
        """These calls are not counted, so that a resumed run reports what an unbroken one would."""
        run = self._state.run
        points, rows, _ = run.archive.snapshot().values()
        chosen = spread_over(len(rows))
        tasks = run.batch.tasks[: run.batch.count]
        started = np.flatnonzero((tasks["outcome"] > Outcome.VOID) & (tasks["outcome"] < Outcome.TAPE_WRONG))
        started = started[np.isfinite(tasks["start_value"][started])][:PROBES]
        places = np.concatenate([points[chosen], run.batch.start[started, : points.shape[1]]])
        values = np.concatenate([rows["value"][chosen], tasks["start_value"][started]])
        slack = np.concatenate([rows["level"][chosen], np.zeros(len(started))])
        if change := changed_value(self._state.objective, places, values, slack):
            raise self._refuse(f"was made with another objective or other args: {change}")

    def write(self, taken: Snapshot, result: Result) -> None:
        header, arrays = pack(result)
        self._args = unchanged_part(self._args, args_identity(self._state.objective))
        header |= {"checkpoint": taken[0], "identity": self._samples | self._args}
        files.write_archive(self.path, header, arrays | taken[1])

    def try_to_write(self, taken: Snapshot, result: Result) -> None:
        """A full disk costs the checkpoint, and not the run."""
        try:
            self.write(taken, result)
        except OSError as error:
            if not self._has_warned:
                warnings.warn(f"the checkpoint could not be written: {error}", RuntimeWarning, stacklevel=2)
            self._has_warned = True

    def write_if_due(self) -> None:
        began = time.monotonic()
        if began >= self._due:
            self.try_to_write(snapshot(self._state), self._state.result(Status.RUNNING))
            now = time.monotonic()
            self._due = now + max(_INTERVAL, (now - began) / _COST_SHARE)
