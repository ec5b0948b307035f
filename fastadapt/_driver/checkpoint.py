"""Checkpoints: the result so far, and beside it all that the run needs to go on exactly as it would have.

Within a round nothing changes but the task table, so a checkpoint can be taken while threads work.
"""

import math
import time
from pathlib import Path

import numpy as np

from .._arrays import Array, Arrays, Header, Indices, group
from .._kinds import Fits
from .._local.pausing import Paused
from .._multistart.run import Outcome
from .._objective.identity import Identity, changed_since, changed_value, sampled_identity, stored_contents
from .._objective.returns import JAC_DISAGREES
from .._objective.values import spread_over
from .._results import files
from .._results.result import Result, pack, unpack
from .._results.status import Status
from .._runtime.options import changed_setting
from .._runtime.serial import Serial
from .._runtime.state import State
from .._tuning.inputs import STORED_POINTS
from .._warn import warn
from .proving import Prover
from .report import result_of

_INTERVAL = 2.0  # seconds: the most work that a kill should lose,
_COST_SHARE = 0.05  # unless writing would then take more than this share of the run's time

Snapshot = tuple[Header, Arrays]


def _settings(state: State) -> Header:
    """The options that shape the rounds. Limits, workers and callbacks may change between parts of a run."""
    options = state.options
    names = ("method", "stop", "xtol", "min_round")
    return {name: getattr(options, name) for name in names} | {"rng": state.seed}


class Checkpoint:
    def __init__(self, path: Path, state: State, prover: Prover | None) -> None:
        self.path, self._state, self._prover = path, state, prover
        self._due = time.monotonic() + _INTERVAL
        self._has_warned = False
        self._contents = stored_contents(state.model, state.options.selection.functions)
        self._samples: Identity = {}

    def snapshot(self, paused: dict[int, Paused]) -> Snapshot:
        state, run, records = self._state, self._state.run, self._state.rule.records()
        header: Header = {
            "settings": _settings(state) | {"symmetry": False if state.options.symmetry is False else None},
            "run": run.scalars(),
            "rule": {name: record.scalars() for name, record in records.items()},
            "method": state.method.memory.scalars(),
            "round_is_open": state.round_is_open,
            "paused": [(place, search.layout) for place, search in paused.items()],
            "is_checked": state.is_checked,
            "gain": state.model.objective.gain,
            "key_calls": 0 if state.keys is None else state.keys.calls,
            "distrusted": state.model.constraints.distrusted if state.model.constraints else [],
        }
        groups: dict[str, Arrays] = {
            "run": {"tickets": run.tickets, "lowest": run.lowest, "x0": state.starts},
            "method": state.method.memory.arrays(),
            "archive": run.archive.snapshot(),
            "batch": run.batch.snapshot(),
            "queue": run.queue.snapshot(),
        }
        groups |= {f"rule.{name}": record.arrays() for name, record in records.items()}
        groups |= {
            f"paused.{place}": {"state": one.state, "journal": one.journal} for place, one in paused.items()
        }
        if state.ledger is not None:
            header["ledger"], groups["ledger"] = state.ledger.snapshot()
        if state.symmetries is not None:
            header["group"], groups["group"] = (
                state.symmetries.group.scalars(),
                state.symmetries.group.arrays(),
            )
        if self._prover is not None and (proof := self._prover.snapshot()) is not None:
            header["proof"], groups["proof"] = proof
        return header, {
            f"{part}.{name}": a.copy() for part, arrays in groups.items() for name, a in arrays.items()
        }

    def _refuse(self, what: str) -> ValueError:
        return ValueError(f"checkpoint {self.path} {what}; repeat the original call, or give another path")

    def resume(self) -> None:
        """Take up the stored run, if there is one. A file that does not fit is left as it is."""
        files.check_writable(self.path)
        model, others = self._state.model, self._state.options.selection.functions
        if not self.path.exists():
            self._samples = sampled_identity(model, others)
            return
        header, arrays = files.read_archive(self.path)
        stored = unpack(self.path, header, arrays)
        if "checkpoint" not in header:
            raise ValueError(
                f"checkpoint {self.path} holds a saved result, which cannot resume; give another path"
            )
        with files.reading(self.path):
            difference = self._difference(stored, header["checkpoint"]["settings"], arrays["run.x0"])
            identity, code = header["identity"], header["code"]
        difference = difference or changed_since(header, stored.xl, stored.active, self._contents)
        if difference:
            is_data = isinstance(model, Fits) and model.curve is not None and "args[" in difference
            difference = "other data, or another sigma" if is_data else difference
            raise self._refuse(f"was made with {difference}")
        self._samples = identity or sampled_identity(model, others)
        if "func" in code:  # what an earlier part of the run has seen to change stays out
            self._contents.identity = {k: v for k, v in self._contents.identity.items() if k in code}
        with files.reading(self.path):
            self._restore(stored, header["checkpoint"], arrays)
        self._probe()

    def _difference(self, stored: Result, settings: Header, starts: Array) -> str:
        state, objective = self._state, self._state.model.objective
        if (
            not np.array_equal(stored.bounds, objective.box.bounds)
            or stored._setup["kinds"] != objective.box.kinds
        ):
            return "other bounds"
        if change := changed_setting(stored._setup, state.options.setup(state.model)):
            return change
        if not np.array_equal(starts, state.starts):
            return "another x0"
        if state.options.rng is None:
            state.seed = stored.seed
        for name, value in _settings(state).items():
            if settings[name] != value:
                return f"other options: {name}={settings[name]!r}, not {value!r}"
        if settings["symmetry"] is None and state.options.symmetry is False:
            return "other options: symmetry=None, not False"
        state.options.symmetry = settings["symmetry"]
        if (stored.gradient, objective.gradient, objective.jac) == ("fd", "ad", None):
            objective.give_up_tape(stored.gradient_reason)
        if stored.gradient_reason == JAC_DISAGREES and objective.gradient == "user":
            objective.give_up_jac()
        if stored.gradient != objective.gradient:
            return (
                f"another objective or jac: its gradient was {stored.gradient!r}, not {objective.gradient!r}"
            )
        return ""

    def _restore(self, stored: Result, header: Header, arrays: Arrays) -> None:
        state, run, model = self._state, self._state.run, self._state.model
        state.use_gain(header["gain"])
        if "group" not in header:
            state.give_up_symmetry()
        elif state.symmetries is not None:
            state.symmetries.group.refill(header["group"], group(arrays, "group."))
        run.assign(header["run"] | {"max_minima": run.max_minima})
        run.tickets[:], run.lowest[:] = arrays["run.tickets"], arrays["run.lowest"]
        state.method.memory.refill(header["method"], group(arrays, "method."))
        run.archive.restore(**group(arrays, "archive."))
        if "ledger" not in header:
            state.give_up_ledger()
        else:
            state.become_frugal(state.new_law()).restore(header["ledger"], group(arrays, "ledger."))
        run.batch.restore(group(arrays, "batch."))
        run.queue.restore(group(arrays, "queue."))
        for name, record in state.rule.records().items():
            record.refill(header["rule"][name], group(arrays, f"rule.{name}."))
        if state.errors is not None and (errors := group(arrays, "errors.")):
            state.errors.restore(**errors)
        state.make_room()
        state.round_is_open, state.is_checked = header["round_is_open"], header["is_checked"]
        if self._prover is not None and "proof" in header:
            self._prover.stored = header["proof"], group(arrays, "proof.")
        state.earlier_time = stored.elapsed
        if state.keys is not None:
            state.keys.calls = header["key_calls"]
        if model.constraints is not None:
            self._restore_active(stored, model.constraints.as_given)
            model.constraints = model.constraints.without_jac(header["distrusted"])
            model.constraints = model.constraints.in_noise(stored._setup.get("constraint_noise", []))
        for place, layout in header["paused"]:
            state.paused[place] = Paused(layout, **group(arrays, f"paused.{place}."))
        is_shared_out = state.round_is_open and state.ledger is None
        if is_shared_out and state.budget - run.spent < run.allowance * run.n_chunks:
            self._fit_lowered_budget()

    def _restore_active(self, stored: Result, as_given: Indices) -> None:
        """From the result. Any row that it lacks no longer matters, or is about to move."""
        archive = self._state.run.archive
        flags = {x.tobytes(): row for x, row in zip(stored.xl, stored.active, strict=True)}
        for row, x in enumerate(self._state.model.box.from_unit(archive.best()[0])):
            archive.active[row, as_given] = flags.get(x.tobytes(), False)

    def _fit_lowered_budget(self) -> None:
        state, run = self._state, self._state.run
        tasks = run.batch.tasks[: run.batch.count]
        spent = np.maximum(tasks["nfev"], tasks["ncev"])[tasks["outcome"] != Outcome.PENDING]
        run.allowance = max(state.budget - run.spent - int(spent.sum()), 0) // run.n_chunks

    def _probe(self) -> None:
        """These calls are not counted, so that a resumed run reports what an unbroken one would."""
        run = self._state.run
        points, rows, _ = run.guide.snapshot().values()
        chosen = spread_over(len(rows))
        tasks = run.batch.tasks[: run.batch.count]
        started = np.flatnonzero((tasks["outcome"] > Outcome.VOID) & (tasks["outcome"] < Outcome.TAPE_WRONG))
        started = started[tasks["candidate"][started] == 0]
        started = started[np.isfinite(tasks["start_value"][started])][:STORED_POINTS]
        places = np.concatenate([points[chosen], run.batch.start[started, : points.shape[1]]])
        values = np.concatenate([rows["value"][chosen], tasks["start_value"][started]])
        slack = np.concatenate([rows["f_error"][chosen], np.zeros(len(started))])
        ledger = self._state.ledger
        noise = 0.0 if ledger is None else ledger.noise_at(math.inf)
        if change := changed_value(self._state.model.objective, places, values, slack, noise):
            raise self._refuse(f"was made with another objective or other args: {change}")

    def write(self, taken: Snapshot, result: Result) -> None:
        header, arrays = pack(result)
        header |= {"checkpoint": taken[0], "identity": self._samples, "code": self._contents.steady()}
        if (errors := self._state.errors) is not None:  # the last are measured after the snapshot
            arrays |= {f"errors.{name}": array for name, array in errors.snapshot().items()}
        files.write_archive(self.path, header, arrays | taken[1])

    def try_to_write(self, taken: Snapshot, result: Result) -> None:
        """A full disk costs the checkpoint, and not the run."""
        try:
            self.write(taken, result)
        except OSError as error:
            if not self._has_warned:
                warn(f"the checkpoint could not be written: {error}")
            self._has_warned = True

    def write_if_due(self, backend: Serial) -> None:
        began = time.monotonic()
        if began >= self._due:
            taken = self.snapshot(backend.searches_under_way())
            self.try_to_write(taken, result_of(self._state, Status.RUNNING))
            now = time.monotonic()
            self._due = now + max(_INTERVAL, (now - began) / _COST_SHARE)
