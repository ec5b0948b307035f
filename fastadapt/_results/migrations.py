"""From the files of earlier releases to the current format. Only what was read changes, never the file."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._archive.archive import ROW
from .._arrays import Array, Arrays, Header, Table, group
from .._multistart.candidates import END
from .._multistart.run import TASK, FormulaSays, Origin, Outcome
from .._objective.noise.level import NoiseLaw
from .._objective.returns import JAC_DISAGREES

_RENAMED = {"blur": "x_error", "level": "f_error"}  # the columns that version 3 renamed


def _recast(table: Table, dtype: np.dtype[np.void], **columns: ArrayLike) -> Table:
    """A table with other fields. Those that are neither in it nor given are zero."""
    new = np.zeros(len(table), dtype)
    old = {_RENAMED.get(name, name): table[name] for name in table.dtype.names or ()}
    for name in dtype.names or ():
        new[name] = (old | columns).get(name, 0)
    return new


def _notes(first: Array, second: Array) -> Array:
    return np.column_stack([first, second, np.zeros_like(first)])


def _checkpoint_from_1(checkpoint: Header, arrays: Arrays) -> None:
    """Version 1 kept the memory of every method in the run, the tasks and the rows."""
    run, method = checkpoint["run"], checkpoint["settings"]["method"]
    remembered = {
        "fastadapt": ("left_out",),
        "minfinder": ("generation_size", "travel", "n_arrivals", "least_gap", "gap_rows"),
    }
    checkpoint["method"] = {name: run[name] for name in remembered.get(method, ())}
    run["audit_origins"] = 0b110 if run["audits_all"] else 0b1000
    if method == "fastadapt":
        checkpoint["method"]["voids"] = 0
        arrays["method.tally"] = arrays["run.tally"]
        arrays["method.tried"] = arrays["registry.rows"]["tried"].copy()
    else:
        arrays["run.tickets"] = arrays["run.tickets"][:3]
    rows = arrays["registry.rows"]
    is_exact = (rows["blur"] == 0) & (rows["isolated"] != 0)
    arrays["registry.rows"] = _recast(rows, ROW, shown_value=rows["value"], is_exact=is_exact)
    arrays["registry.shown"] = arrays["registry.points"][:0]
    arrays["run.lowest"] = np.zeros(arrays["batch.start"].shape[1])
    failed = round(run["n_unconverged"] * run["n_audits"] / max(run["nlocal"], 1))
    run |= {"n_failed_audits": failed, "failed_level": math.inf, "lowest_value": math.inf}
    for name in ("batch.tasks", "queue.tasks"):
        tasks = arrays[name]
        arrays[name] = _recast(tasks, TASK, notes=_notes(tasks["beside"], tasks["vacancy"]))


def _from_1(header: Header, arrays: Arrays) -> None:
    count = len(arrays["xl"])
    arrays |= {"certified": np.zeros(count, bool), "active": np.zeros((count, 0), bool)}
    arrays["unresolved"] = arrays["bounds"][None].copy()
    if "sweep" in header:
        header["sweep"]["settings"] |= {"prove": False, "key": None, "within": None}
    if "checkpoint" in header:
        _checkpoint_from_1(header["checkpoint"], arrays)


def guessed_errors(funl: Array) -> Array:
    """Errors for rows that were stored without them, with which a union matches as their release did."""
    return 1e-9 * (np.abs(funl) + 1e-3)


def _checkpoint_from_2(checkpoint: Header, arrays: Arrays, n_constraints: int) -> None:
    checkpoint["run"]["ncev"], checkpoint["key_calls"], checkpoint["distrusted"] = 0, 0, []
    checkpoint["gain"], checkpoint["warning"], checkpoint["paused"] = 1.0, "", []
    checkpoint["run"] |= {"stream_key": checkpoint["run"]["key"], "n_waiting_audits": 0, "backlog": 0.0}
    checkpoint["run"] |= {"fall": 0.0, "orbit_size": 1.0, "is_dated": True}
    checkpoint["run"] |= {"unevenness": 0.0, "n_singletons": 0}
    checkpoint["run"] |= {"awaits_audits": False, "has_whole_orbits": False}
    checkpoint["settings"]["symmetry"] = False
    if "method.tally" in arrays:  # the default method has since gained two samplers
        checkpoint["method"]["extra_patterns"] = 0.0
        for name in ("run.tickets", "method.tally"):
            arrays[name] = np.concatenate([arrays[name], np.zeros_like(arrays[name][:2])])
    arrays |= {f"archive.{name}": arrays.pop(f"registry.{name}") for name in ("points", "rows", "shown")}
    arrays["archive.rows"] = _recast(arrays["archive.rows"], ROW)
    for name, width in (("batch", n_constraints), ("queue", 0)):
        tasks = arrays[f"{name}.tasks"]
        tasks = arrays[f"{name}.tasks"] = _recast(tasks, TASK, notes=_notes(*tasks["notes"].T[:2]))
        tasks["lowest_value"], arrays[f"{name}.lowest"] = math.inf, np.zeros_like(arrays[f"{name}.start"])
        arrays[f"{name}.active"] = np.zeros((len(tasks), width), np.int64)
        if width and checkpoint["round_is_open"]:  # they are searched again, for their active constraints
            tasks["outcome"][tasks["outcome"] == Outcome.FOUND] = Outcome.PENDING
    for stage in checkpoint.get("proof", {}).get("stages", ()):
        stage[1] = math.inf  # the ceiling of a window is now in other units


def _from_2(header: Header, arrays: Arrays) -> None:
    """Version 2 knew constraints by their slacks, and did not count their calls."""
    setup, n_constraints = header["result"].get("_setup"), arrays["active"].shape[1]
    header["identity"], arrays["_errors"] = {}, guessed_errors(arrays["funl"])
    arrays |= {"candidates": arrays["xl"][:0], "candidate_values": arrays["funl"][:0]}
    if setup is not None:
        header["slacks"], setup["constraints"] = setup.get("constraints"), n_constraints
    if "checkpoint" in header:
        _checkpoint_from_2(header["checkpoint"], arrays, n_constraints)


def _images_from_3(checkpoint: Header, arrays: Arrays) -> None:
    """Version 3 gave images a weaker check, so those of an open round begin again."""
    checkpoint["run"] |= {"is_smooth": FormulaSays.UNASKED.value, "last_image": 0}
    for name in ("batch.tasks", "queue.tasks"):
        arrays[name] = _recast(arrays[name], TASK)
    tasks = arrays["batch.tasks"]
    is_image = tasks["origin"] == Origin.IMAGE
    tasks["notes"][is_image, 2] = 0  # the formula has not been asked
    if checkpoint["round_is_open"] and "ledger" not in checkpoint:
        tasks["outcome"][is_image] = Outcome.PENDING


def _ledger_from_3(checkpoint: Header, arrays: Arrays) -> None:
    """Version 3 kept the noise and the candidates in a ledger, which only some runs had."""
    ledger, rows = checkpoint.get("ledger", {}), _recast(arrays["archive.rows"], ROW)
    law = checkpoint["law"] = ledger.get("law", NoiseLaw().scalars())
    arrays["law.shape"], arrays["archive.rows"] = arrays.get("ledger.shape", np.ones(1)), rows
    is_noisy = law["low"] > 0 or law["high"] > 0
    checkpoint["traits"] = {"is_dear": bool(ledger), "is_noisy": is_noisy, "is_pausable": bool(ledger)}
    if "candidates" not in ledger:
        rows["end"] = np.arange(len(rows))
        return
    checkpoint["candidates"], ends = ledger["candidates"], arrays["ledger.archive.rows"]
    arrays |= {f"candidates.{name}": array for name, array in group(arrays, "ledger.own.").items()}
    arrays |= {f"guide.{name}": array for name, array in group(arrays, "ledger.archive.").items()}
    arrays["candidates.curvatures"] = np.zeros((len(ends), arrays["batch.start"].shape[1]))
    arrays["batch.grad"][arrays["batch.tasks"]["origin"] != Origin.IMAGE] = 0.0
    arrays["guide.rows"] = _recast(ends, ROW, is_dead=0, is_false_end=ends["is_dead"])
    arrays["candidates.ends"] = _recast(arrays["candidates.ends"][: len(ends)], END, parent=ends["end"])


def _from_3(header: Header, arrays: Arrays) -> None:
    """Version 3 kept no digest of any code, and kept the digests of the data among the sampled values."""
    identity = header.get("identity", {})
    data = [name for name in identity if name.startswith(("args", "the limits of", "the data of"))]
    header["code"] = {name: identity.pop(name) for name in data}
    if "checkpoint" in header:
        checkpoint = header["checkpoint"]
        _images_from_3(checkpoint, arrays)
        _ledger_from_3(checkpoint, arrays)
        arrays["batch.tasks"]["reach"] = math.inf  # with no bound, a doubtful end is searched again
        checkpoint |= {f"rule.{name}": scalars for name, scalars in checkpoint["rule"].items()}
        checkpoint["run"] |= {"searched_lowest": math.inf, "wrong_jacs": 0}
        if "jac disagrees" in checkpoint["warning"]:  # its rows rest on that jac, so it must not succeed
            checkpoint["run"]["failed_level"] = -math.inf
            header["result"] |= {"gradient": "fd", "gradient_reason": JAC_DISAGREES}


_STEPS = {1: _from_1, 2: _from_2, 3: _from_3}  # each leads to the next version


def bring_up_to_date(version: int, header: Header, arrays: Arrays) -> None:
    for step in range(version, len(_STEPS) + 1):
        _STEPS[step](header, arrays)
