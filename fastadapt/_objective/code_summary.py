"""What a function's bytecode says: the statements that can bear on its value, and the names that they use."""

import bisect
import dis
import functools
import inspect
import itertools
import re
import types
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from .._compile.bytecode import ATTRIBUTE_LOADS, GLOBAL_LOADS, catches, nested, steps, unknown_opcode

Steps = list[dis.Instruction]
Use = tuple[str, str | None]  # a name; and the key, if it is used as in name["key"]

# These instructions have no effect on a value.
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
# An instruction that starts with one of these ends a statement.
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
)
_NAME_LOADS = (*GLOBAL_LOADS, *ATTRIBUTE_LOADS, "LOAD_DEREF")
_CALLS = ("CALL", "CALL_KW", "CALL_FUNCTION_EX")
# A call is *idle* if its function has one of these names, and so only reports, waits or ends the process.
_IDLE = ("print", "debug", "info", "warning", "warn", "sleep", "exit", "_exit", "kill", "raise_signal")
# A test that calls only these functions has no effect but to branch.
_LOOKS = ("len", "next", "time", "monotonic", "perf_counter")
# These methods write to their object, which is then taken for a log.
_LOGGING = ("append", "appendleft", "add", "extend", "insert", "setdefault", "update", "pop", "clear")
# A call needs these instructions in order to hand its arguments on as they came.
_PASSING = (
    "LOAD_FAST",
    "BUILD_LIST",
    "BUILD_MAP",
    "LIST_EXTEND",
    "LIST_TO_TUPLE",
    "CALL_INTRINSIC_1",
    "DICT_MERGE",
)


class CodeSummary(NamedTuple):
    digest: int  # of the code, without its lines, its file and its idle statements
    globals: list[str]
    imports: list[str]
    uses: set[Use]  # of globals, closures and attributes
    writes: set[Use]  # those uses that plainly change what they name
    catches: bool  # it may go on after an exception


def _statements(code: types.CodeType) -> Iterator[Steps]:
    """The instructions of each statement. One that branches comes in several parts."""
    part: Steps = []
    for step in steps(code):
        if part and (step.is_jump_target or part[-1].opname.startswith(_ENDS)):
            yield part
            part = []
        part += [step] * (step.opname not in _FILLERS)
    yield part


def _callee(part: Steps) -> Steps:
    """The name that a statement starts with, and the attributes that follow it."""
    return [part[0], *itertools.takewhile(lambda step: step.opname in ATTRIBUTE_LOADS, part[1:])]


def _is_idle_call(part: Steps, code: types.CodeType) -> bool:
    """Text that is printed to a file may be the input of another program, and so is not idle."""
    constants = (code.co_consts[step.arg or 0] for step in part if step.opcode in dis.hasconst)
    has_file = any(isinstance(constant, tuple) and "file" in constant for constant in constants)
    return part[-1].opname == "POP_TOP" and _callee(part)[-1].argval in _IDLE and not has_file


def _effective(code: types.CodeType, is_caught: bool) -> list[Steps]:
    """The statements, less idle calls, exceptions that end the run, and tests that lead only to those."""
    kept: list[Steps] = []  # from the last to the first
    for part in reversed([*filter(None, _statements(code))]):
        last = part[-1]
        is_idle = _is_idle_call(part, code) or (last.opname == "RAISE_VARARGS" and not is_caught)
        if last.opname.startswith("POP_JUMP") and kept and last.offset < last.argval <= kept[-1][0].offset:
            is_idle = sum(step.opname in _CALLS for step in part) <= sum(s.argval in _LOOKS for s in part)
        kept += [part] * (not is_idle)
    return kept[::-1]


def _words(code: types.CodeType, kept: Steps) -> Iterator[tuple[str, object]]:
    """Each instruction with its argument, in a form that does not depend on the layout of the source."""
    yield "parameters", code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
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
def summary_of(code: types.CodeType, is_caught: bool) -> CodeSummary:
    """Summarize this code and all that it defines. `is_caught` says that an exception may not end the run."""
    codes = list(nested(code))
    if unknown_opcode(code):  # nothing is then left out, and any name may be anything
        names = sorted({name for inner in codes for name in (*inner.co_names, *inner.co_freevars)})
        text = ascii([[*_words(inner, steps(inner))] for inner in codes])
        uses: set[Use] = {(name, None) for name in names}
        return CodeSummary(zlib.crc32(text.encode()), names, [], uses, set(), True)
    parts = [[*itertools.chain(*_effective(inner, is_caught))] for inner in codes]
    text = ascii([[*_words(inner, kept)] for inner, kept in zip(codes, parts, strict=True)])
    accesses = [access for kept in parts for access in _accesses(kept)]
    return CodeSummary(
        zlib.crc32(text.encode()),
        sorted({step.argval for kept in parts for step in kept if step.opname in GLOBAL_LOADS}),
        sorted({step.argval for kept in parts for step in kept if step.opname == "IMPORT_NAME"}),
        {use for use, _ in accesses},
        {use for use, writes in accesses if writes},
        any(map(catches, codes)),
    )


def _only_logs(part: Steps) -> bool:
    """Whether the statement appends to a list, or adds to a counter that is no local variable."""
    if part[-1].opname == "POP_TOP":
        return _callee(part)[-1].argval == "append"
    has_locals = any("_FAST" in step.opname and step.argval != "self" for step in part)
    return any(step.argrepr == "+=" for step in part) and not has_locals


def passed_on_to(code: types.CodeType, is_caught: bool) -> str:
    """The name of the function whose result this code returns, if it only logs and hands on its arguments.

    That is a global or a closure, or in a method an attribute of `self`. Otherwise the name is empty.
    """
    kept = [step for part in _effective(code, is_caught) if not _only_logs(part) for step in part]
    if unknown_opcode(code) or not kept:
        return ""
    names, spreads = code.co_varnames, code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    parameters = names[: code.co_argcount + code.co_kwonlyargcount + spreads.bit_count()]
    callee, words = _callee(kept), [*_words(code, kept)][1:]
    is_method = parameters[:1] == ("self",)
    if [opname for opname, _ in words[-3:-1]] == ["STORE_FAST", "LOAD_FAST"] and words[-3][1] == words[-2][1]:
        del words[-3:-1]  # the result waits in a variable while it is logged
    opnames = [opname for opname, _ in words[len(callee) :] if opname not in _PASSING]
    passed = tuple(name for opname, name in words if opname == "LOAD_FAST")
    is_one_call = opnames in (["CALL", "RETURN_VALUE"], ["CALL_FUNCTION_EX", "RETURN_VALUE"])
    is_plain = len(callee) == 1 + is_method and callee[-1].opname in _NAME_LOADS and words[-2][0] in _CALLS
    return callee[-1].argval if is_one_call and is_plain and passed == parameters else ""
