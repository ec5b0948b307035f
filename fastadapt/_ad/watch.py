"""Watching a function while it runs on tracers, for what leaves no mark in the graph."""

import contextlib
import dis
import functools
import gc
import itertools
import os
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from types import FrameType
from typing import Any

import numpy as np

from .arrays import TracedArray
from .complexes import Complex
from .graph import Graph, TooLarge, Untraceable, trace
from .ops import Op
from .routines import SAFE_ON_TRACERS
from .tracer import COMPARISONS, Tracer
from .wide import Narrow, Wide

STAND_INS = (Tracer, Complex, Wide, TracedArray)
_OWN_FOLDERS = tuple(os.path.dirname(path) + os.sep for path in (np.__file__, os.path.dirname(__file__)))


@functools.lru_cache(1024)
def _opnames(code: types.CodeType) -> list[str]:
    return [step.opname for step in dis.get_instructions(code)]


def _catches(code: types.CodeType) -> bool:
    names = _opnames(code)
    is_bare = ("PUSH_EXC_INFO", "POP_TOP") in itertools.pairwise(names)
    return is_bare or "CHECK_EXC_MATCH" in names or "CHECK_EG_MATCH" in names or "suppress" in code.co_names


def _unmodelled_name(code: types.CodeType) -> str:
    """Of a function that would take tracers otherwise than floats, in code that has no stand-ins."""
    for name in code.co_names:
        found = vars(np).get(name)
        is_routine = callable(found) and not isinstance(found, np.ufunc | type)
        is_harmless = name in SAFE_ON_TRACERS or name in ("dot", "zeros", "ones", "arange", "copy", "ravel")
        if (is_routine and not is_harmless) or name in ("isinstance", "hasattr", "type", "emath", "complex"):
            return name
    return ""


class Watch:
    """`copied` holds the code that runs among stand-ins, by its id, and `files` the files of that."""

    def __init__(self, graph: Graph, copied: Mapping[int, object], files: set[str], lines: int) -> None:
        self._graph, self._copied, self._files, self._lines = graph, copied, files, lines
        self._reasons: dict[int, tuple[types.CodeType, str]] = {}
        self._obstacle: BaseException | None = None

    def _reason(self, code: types.CodeType) -> str:
        if _catches(code):
            return f"func catches exceptions, in {code.co_name}"
        name = "" if id(code) in self._copied else _unmodelled_name(code)
        return name and f"func passes x to {code.co_name}, whose use of {name} the tracer cannot follow"

    def _on_line(self, frame: FrameType, event: str, detail: Any) -> Callable[..., Any] | None:
        """Loops without x leave no tape, but Python runs them a hundred times slower than numba."""
        self._lines -= 1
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
        graph, nodes = self._graph, self._graph.nodes
        if not trace.has_inverted and any("UNARY_INVERT" in _opnames(code) for code in self._copied.values()):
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
        gc.disable()  # it would walk the growing graph again and again
        sys.settrace(self._on_call)
        try:
            yield
        finally:
            sys.settrace(before)
            if collects:
                gc.enable()
        if self._obstacle is not None:  # the function has swallowed it
            raise self._obstacle
        self._review()
