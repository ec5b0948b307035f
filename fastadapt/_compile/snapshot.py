"""All that some objects hold at one moment, to be put back much faster than they could be made anew."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .layouts import data_address
from .regions import as_regions, pack, unpack
from .struct import Struct

_PACKAGE = __name__.partition(".")[0] + "."


class Snapshot:
    """Of the records, arrays, containers and objects of this package that the roots reach, short of `others`.

    Of a record, only the fields count. Nothing may be at work on them while it is taken or put back.
    """

    def __init__(self, roots: Iterable[object], others: Iterable[object] = ()) -> None:
        self._tables: list[tuple[Any, Any]] = []  # each dict, with a copy
        self._lists: list[tuple[list[object], list[object]]] = []
        pieces, seen, waiting = [], set(map(id, others)), list(roots)
        for part in waiting:
            if id(part) in seen or isinstance(part, type):
                continue
            seen.add(id(part))
            if isinstance(part, np.ndarray):
                pieces += [_piece(part)] if part.flags.writeable else []
            elif isinstance(part, dict):
                self._tables.append((part, part.copy()))
                waiting += part.values()
            elif isinstance(part, list | tuple):
                self._lists += [(part, part.copy())] if isinstance(part, list) else []
                waiting += part
            elif isinstance(part, Struct):
                block, held = part.contents()
                pieces.append(block)
                seen.update(id(held[name]) for name in part.SCRATCH)
                waiting.append(held)
            elif type(part).__module__.startswith(_PACKAGE) and not callable(part):
                waiting.append(vars(part))
        self._parts, self._regions = waiting, as_regions(sorted(pieces))
        self._words = np.empty(self._regions[:, 1].sum(), np.int64)
        pack(self._regions, self._words, 0)

    def put_back(self) -> None:
        for table, copy in self._tables:
            table.update(copy)
            for key in table.keys() - copy.keys() if len(table) > len(copy) else ():
                del table[key]
        for entries, copy in self._lists:
            entries[:] = copy
        unpack(self._regions, self._words, 0)


def _piece(array: Any) -> tuple[int, int]:
    if not array.flags.c_contiguous or array.nbytes % 8:
        raise TypeError(f"an array of {array.dtype} does not lie in whole words")
    return data_address(array), array.nbytes // 8
