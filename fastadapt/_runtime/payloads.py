"""A large object that many calls share. It is sent to a process once, and unpacked there once."""

import contextlib
import gc
import io
import pickle
import threading
import traceback
from typing import Any

import numpy as np
from numpy.typing import NDArray

_KEPT = 2  # payloads that a process keeps unpacked
_SHARED_BYTES = 2**16  # the threads of a process share arrays this large


class _Packer:
    """Mixed into a pickler, it sets large arrays aside."""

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
        if self._writable[place] and not self._arrays[place].flags.writeable:  # as it came off the wire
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
    """The payload that this process holds under a token, if it has been sent."""
    with _lock:
        if payload is not None:
            _received.setdefault(token, payload)
            for old in list(_received)[:-_KEPT]:
                del _received[old]
        return _received.get(token)


def forget(token: str) -> None:
    with _lock:
        _received.pop(token, None)
    gc.collect()  # a backend and its hooks refer to each other


def pack_error(error: Exception) -> bytes:
    """Pickle alone needs a class that it can import, and a constructor that takes the `args` back."""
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
