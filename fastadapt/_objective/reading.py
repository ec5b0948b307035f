"""What a function's bytecode says: the statements that can bear on its value, and the names that they use."""

import bisect
import dis
import functools
import itertools
import re
import types
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from .._compile.bytecode import ATTRIBUTE_LOADS, GLOBAL_LOADS, catches, nested, steps, unknown_opcode

Steps = list[dis.Instruction]
Use = tuple[str, str | None]  # a name; and the key, if it is used as in name["key"]

_FILLERS = (
    "NOP",
    "NOT_TAKEN",
    "EXTENDED_ARG",
    "PRECALL",
    "PUSH_NULL",
    "RESUME",
    "COPY_FREE_VARS",
    "MAKE_CELL",
)
_ENDS = (
    "POP_",
    "STORE_",
    "DELETE_",
    "JUMP",
    "FOR_ITER",
    "RAISE",
    "RERAISE",
    "RETURN",
    "YIELD",
)  # of statements
_NAME_LOADS = (*GLOBAL_LOADS, *ATTRIBUTE_LOADS, "LOAD_DEREF")
_CALLS = ("CALL", "CALL_KW", "CALL_FUNCTION_EX")
# Functions that only report, wait or end the process; those that only look; and methods that keep a log.
_IDLE = ("print", "debug", "info", "warning", "warn", "sleep", "exit", "_exit", "kill", "raise_signal")
_LOOKS = ("len", "next", "time", "monotonic", "perf_counter")
_LOGGING = ("append", "appendleft", "add", "extend", "insert", "setdefault", "update", "pop", "clear")


class Reading(NamedTuple):
    digest: int  # of the code, without its lines, its file and its idle statements
    globals: list[str]
    imports: list[str]
    uses: set[Use]  # of globals, closures and attributes
    writes: set[Use]
    catches: bool


def _statements(code: types.CodeType) -> Iterator[Steps]:
    """A statement that branches comes in several parts."""
    part: Steps = []
    for step in steps(code):
        if part and (step.is_jump_target or part[-1].opname.startswith(_ENDS)):
            yield part
            part = []
        part += [step] * (step.opname not in _FILLERS)
    yield part


def _is_idle_call(part: Steps, code: types.CodeType) -> bool:
    """Text that is printed to a file may be the input of another program, and so is not idle."""
    callee = [part[0], *itertools.takewhile(lambda step: step.opname in ATTRIBUTE_LOADS, part[1:])][-1]
    constants = (code.co_consts[step.arg or 0] for step in part if step.opcode in dis.hasconst)
    has_file = any(isinstance(constant, tuple) and "file" in constant for constant in constants)
    return part[-1].opname == "POP_TOP" and callee.argval in _IDLE and not has_file


def _effective(code: types.CodeType, is_caught: bool) -> Steps:
    """Without idle calls, exceptions that end the run, and tests that lead to nothing else."""
    kept: list[Steps] = []  # from the last to the first
    for part in reversed([*filter(None, _statements(code))]):
        last = part[-1]
        is_idle = _is_idle_call(part, code) or (last.opname == "RAISE_VARARGS" and not is_caught)
        if last.opname.startswith("POP_JUMP") and kept and last.offset < last.argval <= kept[-1][0].offset:
            is_idle = sum(step.opname in _CALLS for step in part) <= sum(s.argval in _LOOKS for s in part)
        kept += [part] * (not is_idle)
    return [step for part in reversed(kept) for step in part]


def _words(code: types.CodeType, kept: Steps) -> Iterator[object]:
    yield code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    offsets = [step.offset for step in kept]
    for step in kept:
        if step.opcode in dis.hasjrel:
            yield step.opname, bisect.bisect_left(offsets, step.argval)
        elif step.opcode in dis.hasconst:
            constant = code.co_consts[step.arg or 0]
            constant = sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
            yield step.opname, "code" if isinstance(constant, types.CodeType) else constant
        elif accesses := re.findall("(?:LOAD|STORE)_FAST", step.opname):  # two on one line are fused
            yield from zip(accesses, step.argval if len(accesses) > 1 else [step.argval], strict=True)
        else:
            yield step.opname, step.argval


def _accesses(kept: Steps) -> Iterator[tuple[Use, bool]]:
    """Each use of a name, and whether it plainly writes to it."""
    for step, second, third in zip(kept, [*kept[1:], *kept[-1:]], [*kept[2:], *kept[-1:] * 2], strict=False):
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
            yield (step.argval, None), True
        elif step.opname in _NAME_LOADS:
            sets_entry = second.opname.startswith("LOAD_") and third.opname in ("STORE_SUBSCR", "COPY")
            has_index = sets_entry or third.opname == "BINARY_SUBSCR" or third.argrepr == "[]"
            has_key = has_index and second.opname == "LOAD_CONST" and isinstance(second.argval, str)
            logs = second.opname in ATTRIBUTE_LOADS and second.argval in _LOGGING
            yield (step.argval, second.argval if has_key else None), sets_entry or logs


@functools.lru_cache(1024)
def reading(code: types.CodeType, is_caught: bool) -> Reading:
    """Of this code and all that it defines. `is_caught` says that an exception may not end the run."""
    codes = list(nested(code))
    if unknown_opcode(code):  # nothing is then left out, and any name may be anything
        names = sorted({name for inner in codes for name in (*inner.co_names, *inner.co_freevars)})
        text = ascii([[*_words(inner, steps(inner))] for inner in codes])
        return Reading(zlib.crc32(text.encode()), names, [], {(name, None) for name in names}, set(), True)
    parts = [_effective(inner, is_caught) for inner in codes]
    text = ascii([[*_words(inner, kept)] for inner, kept in zip(codes, parts, strict=True)])
    accesses = [access for kept in parts for access in _accesses(kept)]
    return Reading(
        zlib.crc32(text.encode()),
        sorted({step.argval for kept in parts for step in kept if step.opname in GLOBAL_LOADS}),
        sorted({step.argval for kept in parts for step in kept if step.opname == "IMPORT_NAME"}),
        {use for use, _ in accesses},
        {use for use, writes in accesses if writes},
        any(map(catches, codes)),
    )
