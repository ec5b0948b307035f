"""What passes between processes: the payloads that go to workers, and the exceptions that come back.

A payload is a large object that many calls share. It is sent to a process once, and unpacked there once.
"""

import contextlib
import gc
import io
import pickle
import threading
import traceback
from typing import Any

import numpy as np
from numpy.typing import NDArray

_KEPT = 2  # a process keeps this many payloads, as a run may use one for tasks and one for calls
_SHARED_BYTES = 2**16  # the threads of a process share arrays this large


class _Packer:
    """A mixin for a pickler, which keeps large arrays out of the pickle and lists them in `arrays`."""

    arrays: list[NDArray[np.generic]]

    def persistent_id(self, value: object) -> int | None:
        if type(value) is not np.ndarray or value.nbytes < _SHARED_BYTES or value.dtype.hasobject:
            return None
        if not any(array is value for array in self.arrays):
            self.arrays.append(value)
        return next(place for place, array in enumerate(self.arrays) if array is value)


class Payload:
    """Each thread that opens it gets objects of its own, around the same large arrays."""

    def __init__(self, contents: object) -> None:
        import cloudpickle

        stream = io.BytesIO()
        packer = type("Packer", (_Packer, cloudpickle.Pickler), {})(stream)
        self._arrays = packer.arrays = []
        try:
            packer.dump(contents)
        except Exception as error:
            raise TypeError(
                f"workers: func and args cannot be sent to another process ({error}); "
                "make them picklable, or give a number of threads"
            ) from error
        self._pickled = stream.getvalue()
        self._writable = [array.flags.writeable for array in self._arrays]
        self._opened: dict[int, object] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_opened": {}}

    def _array(self, place: int) -> NDArray[np.generic]:
        """One of the large arrays. It is copied if it became read-only on its way here."""
        if self._writable[place] and not self._arrays[place].flags.writeable:
            self._arrays[place] = self._arrays[place].copy("A")
        return self._arrays[place]

    def open(self) -> Any:
        thread = threading.get_ident()
        if thread not in self._opened:
            load = {"persistent_load": staticmethod(self._array)}
            self._opened[thread] = type("Unpacker", (pickle.Unpickler,), load)(
                io.BytesIO(self._pickled)
            ).load()
        return self._opened[thread]


_received: dict[str, Payload] = {}
_lock = threading.Lock()


def receive(token: str, payload: Payload | None) -> Payload | None:
    """Keep a payload, if one is given. Returns the one that this process holds under the token, if any."""
    with _lock:
        if payload is not None:
            _received.setdefault(token, payload)
            for old in list(_received)[:-_KEPT]:
                del _received[old]
        return _received.get(token)


def forget(token: str) -> None:
    with _lock:
        _received.pop(token, None)
    gc.collect()  # the objects of a run refer to each other in circles


def pack_error(error: Exception) -> bytes:
    """Pickle an exception so that it keeps its type and its message.

    Plain pickling fails if the constructor does not take the `args` back. It is then sent in parts.
    """
    import cloudpickle

    error.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)[-5:]))
    with contextlib.suppress(Exception):
        whole = cloudpickle.dumps(error)
        if str(pickle.loads(whole)) == str(error):
            return whole
    notes = {"__notes__": error.__notes__}
    for parts in ((type(error), error.args, vars(error)), (type(error), (str(error),), notes)):
        with contextlib.suppress(Exception):
            packed = cloudpickle.dumps(parts)
            str(unpack_error(packed))
            return packed
    return pickle.dumps((RuntimeError, (f"{type(error).__name__}: {error}",), notes))


def unpack_error(packed: bytes) -> Exception:
    parts = pickle.loads(packed)
    if isinstance(parts, Exception):
        return parts
    kind, args, attributes = parts
    error = kind.__new__(kind)
    BaseException.__init__(error, *args)
    vars(error).update(attributes)
    return error
