"""Watching a function while it runs on tracers, for what leaves no mark in the graph."""

import contextlib
import gc
import os
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from types import FrameType
from typing import Any

import numpy as np

from .._compile.bytecode import catches, steps, unknown_opcode
from .._interrupts import release
from .arrays import TracedArray
from .complexes import Complex
from .graph import Graph, TooLarge, Untraceable, trace
from .ops import Op
from .routines import SAFE_ON_TRACERS
from .tracer import COMPARISONS, Tracer
from .wide import Narrow, Wide

STAND_INS = (Tracer, Complex, Wide, TracedArray)
_OWN_FOLDERS = tuple(os.path.dirname(path) + os.sep for path in (np.__file__, os.path.dirname(__file__)))
_LINES_A_LOOK = 1024  # Ctrl-C is looked for each time that this many lines have run.


def _unmodelled_name(code: types.CodeType) -> str:
    """A name in this code whose function may treat tracers otherwise than floats; empty if there is none."""
    for name in code.co_names:
        found = vars(np).get(name)
        is_routine = callable(found) and not isinstance(found, np.ufunc | type)
        is_harmless = name in SAFE_ON_TRACERS or name in ("dot", "zeros", "ones", "arange", "copy", "ravel")
        if (is_routine and not is_harmless) or name in ("isinstance", "hasattr", "type", "emath", "complex"):
            return name
    return ""


class Watch:
    """`copied` has, by id, the code whose globals were replaced by stand-ins. `files` has its files."""

    def __init__(
        self, graph: Graph, copied: Mapping[int, types.CodeType], files: set[str], lines: int
    ) -> None:
        self._graph, self._copied, self._files, self._lines = graph, copied, files, lines
        self._reasons: dict[int, tuple[types.CodeType, str]] = {}
        self._obstacle: BaseException | None = None

    def _reason(self, code: types.CodeType) -> str:
        if opcode := unknown_opcode(code):
            return f"the tracer does not know {opcode}, which this Python has compiled into {code.co_name}"
        if catches(code):
            return f"func catches exceptions, in {code.co_name}"
        name = "" if id(code) in self._copied else _unmodelled_name(code)
        return name and f"func passes x to {code.co_name}, whose use of {name} the tracer cannot follow"

    def _on_line(self, frame: FrameType, event: str, detail: Any) -> Callable[..., Any] | None:
        """Count the lines. A loop without x adds no node, but runs a hundred times slower than in numba."""
        self._lines -= 1
        if not self._lines % _LINES_A_LOOK:
            release()
        if self._lines < 0:
            self._obstacle = TooLarge("func runs too long for a tape to pay")
            raise self._obstacle
        if event == "exception" and isinstance(detail[1], Untraceable | Narrow):
            self._obstacle = self._obstacle or detail[1]
        return self._on_line

    def _on_call(self, frame: FrameType, event: str, _: object) -> Callable[..., Any] | None:
        code = frame.f_code
        is_copied = code.co_filename in self._files
        if not is_copied and code.co_filename.startswith(_OWN_FOLDERS):
            return None
        if id(code) not in self._reasons:
            self._reasons[id(code)] = code, self._reason(code)
        reason = self._reasons[id(code)][1]
        if reason and (
            id(code) in self._copied or any(isinstance(v, STAND_INS) for v in frame.f_locals.values())
        ):
            self._graph.distrust(reason)
        return self._on_line if is_copied else None

    def _review(self) -> None:
        """Note any use of truth values on which Python, NumPy and numba may disagree."""
        graph, nodes = self._graph, self._graph.nodes
        opcodes = {step.opname for code in self._copied.values() for step in steps(code)}
        if not trace.has_inverted and "UNARY_INVERT" in opcodes:
            graph.caveat = (
                graph.caveat or "func takes ~ of a constant, which may be a truth value or an integer"
            )
        if trace.is_compiled:
            return
        truths = {node for node, (op, _, _) in enumerate(nodes) if op in COMPARISONS}
        either = truths | {
            node for node, (op, left, _) in enumerate(nodes) if op == Op.CONSTANT and left == 1
        }
        if truths and any(op == Op.ADD and {a, b} <= either and {a, b} & truths for op, a, b in nodes):
            graph.caveat = graph.caveat or "func adds truth values, which NumPy does as a logical or"

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        before, collects, trace.has_inverted = sys.gettrace(), gc.isenabled(), False
        try:
            gc.disable()  # The collector would walk the growing graph again and again.
            sys.settrace(self._on_call)
            yield
        finally:
            sys.settrace(before)
            if collects:
                gc.enable()
        if self._obstacle is not None:  # The function has caught the exception.
            raise self._obstacle
        self._review()
