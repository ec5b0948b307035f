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
from .._multistart.budget import resume_pass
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
from .._runtime.traits import Traits
from .._tuning.inputs import STORED_POINTS
from .._warn import warn
from .proving import Prover
from .report import result_of

# A checkpoint is written at this interval in seconds, unless that takes more than this share of the time.
_INTERVAL, _COST_SHARE = 2.0, 0.05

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
        state, (header, arrays) = self._state, self._state.snapshot_with_round()
        header |= {
            "settings": _settings(state) | {"symmetry": False if state.options.symmetry is False else None},
            "traits": state.traits._asdict(),
            "paused": [(place, search.layout) for place, search in paused.items()],
            "gain": state.model.objective.gain,
            "key_calls": 0 if state.keys is None else state.keys.calls,
            "distrusted": state.model.constraints.distrusted if state.model.constraints else [],
        }
        arrays["run.x0"] = state.starts
        for place, search in paused.items():
            arrays |= {f"paused.{place}.state": search.state, f"paused.{place}.journal": search.journal}
        if self._prover is not None and (proof := self._prover.snapshot()) is not None:
            header["proof"] = proof[0]
            arrays |= {f"proof.{name}": array.copy() for name, array in proof[1].items()}
        return header, arrays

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
            message = "holds a saved result, which cannot resume; give another path"
            raise ValueError(f"checkpoint {self.path} {message}")
        with files.reading(self.path):
            difference = self._difference(stored, header["checkpoint"]["settings"], arrays["run.x0"])
            identity, code = header["identity"], header["code"]
        difference = difference or changed_since(header, stored.xl, stored.active, self._contents)
        if difference:
            is_data = isinstance(model, Fits) and model.curve is not None and "args[" in difference
            difference = "other data, or another sigma" if is_data else difference
            raise self._refuse(f"was made with {difference}")
        self._samples = identity or sampled_identity(model, others)
        if "func" in code:  # leave out what an earlier part of the run has seen to change
            self._contents.identity = {k: v for k, v in self._contents.identity.items() if k in code}
        with files.reading(self.path):
            self._restore(stored, header["checkpoint"], arrays)
        self._probe()

    def _difference(self, stored: Result, settings: Header, starts: Array) -> str:
        state, objective, box = self._state, self._state.model.objective, self._state.model.box
        if not np.array_equal(stored.bounds, box.bounds) or stored._setup["kinds"] != box.kinds:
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
        if (was := stored.gradient) != objective.gradient:
            return f"another objective or jac: its gradient was {was!r}, not {objective.gradient!r}"
        return ""

    def _restore(self, stored: Result, header: Header, arrays: Arrays) -> None:
        state, model = self._state, self._state.model
        state.use_gain(header["gain"])
        if "group" not in header:
            state.give_up_symmetry()
        state.use_traits(Traits(**header["traits"]))
        state.restore_with_round(header, arrays)
        state.make_room(0)
        if state.errors is not None and (errors := group(arrays, "errors.")):
            state.errors.restore(**errors)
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
        if state.round_is_open:
            state.schedule.budget.limit = state.budget
            resume_pass(state.run, state.schedule.budget)

    def _restore_active(self, stored: Result, as_given: Indices) -> None:
        """Take the active constraints from the result. A row that it lacks is unwanted, or about to move."""
        archive = self._state.run.archive
        flags = {x.tobytes(): row for x, row in zip(stored.xl, stored.active, strict=True)}
        for row, x in enumerate(self._state.model.box.from_unit(archive.best()[0])):
            archive.active[row, as_given] = flags.get(x.tobytes(), False)

    def _probe(self) -> None:
        """Compare the function with stored values. These calls do not count, as an unbroken run has none."""
        run = self._state.run
        points, rows, _ = run.guide.snapshot().values()
        chosen = spread_over(len(rows))
        tasks = run.tasks
        started = np.flatnonzero((tasks["outcome"] > Outcome.VOID) & (tasks["outcome"] < Outcome.TAPE_WRONG))
        started = started[tasks["candidate"][started] == 0]
        started = started[np.isfinite(tasks["start_value"][started])][:STORED_POINTS]
        places = np.concatenate([points[chosen], run.batch.start[started, : points.shape[1]]])
        values = np.concatenate([rows["value"][chosen], tasks["start_value"][started]])
        slack = np.concatenate([rows["f_error"][chosen], np.zeros(len(started))])
        noise = self._state.noise_at(math.inf)
        if change := changed_value(self._state.model.objective, places, values, slack, noise):
            raise self._refuse(f"was made with another objective or other args: {change}")

    def write(self, taken: Snapshot, result: Result) -> None:
        header, arrays = pack(result)
        header |= {"checkpoint": taken[0], "identity": self._samples, "code": self._contents.steady()}
        if (errors := self._state.errors) is not None:  # the last are measured after the snapshot
            arrays |= {f"errors.{name}": array for name, array in errors.snapshot().items()}
        files.write_archive(self.path, header, arrays | taken[1])

    def try_to_write(self, taken: Snapshot, result: Result) -> None:
        """Write, and only warn if that fails: a full disk should cost the checkpoint and not the run."""
        try:
            self.write(taken, result)
        except OSError as error:
            if not self._has_warned:
                warn(f"the checkpoint could not be written: {error}")
            self._has_warned = True

    def write_if_due(self, executor: Serial) -> None:
        began = time.monotonic()
        if began >= self._due:
            taken = self.snapshot(executor.searches_under_way())
            self.try_to_write(taken, result_of(self._state, Status.RUNNING))
            now = time.monotonic()
            self._due = now + max(_INTERVAL, (now - began) / _COST_SHARE)
