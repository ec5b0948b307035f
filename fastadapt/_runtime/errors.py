"""Exceptions that cross from a worker with their type, whatever their class and its constructor."""

import contextlib
import pickle
import traceback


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
