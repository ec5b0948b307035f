"""A function that takes many points at once, as the columns of x: the sizes and the shapes of its calls."""

import bisect
import math
from collections.abc import Callable, Iterator
from enum import Enum
from typing import Any

import numpy as np

from .._arrays import Array
from .returns import NOT_A_PAIR, TURNS_COMPLEX, real_parts, with_numpy_mask

# JAX compiles for each size, which takes as long as thousands of calls. So there are few.
_PADDED_SIZES, _EXACT_SIZES = (8, 32, 128), (1, 2, 8, 32, 128)
_MOST_FLOATS = 2**23  # 64 MiB, for the points of a batch and all that the function returns for them
_SUSPECT, _RETRIES = 8, 3  # so many points without a value are tried apart, so many times
_SEQUENCES = (list, tuple)
_CURE = "x has a column for each point, so work along axis 0, as in np.sum(x**2, axis=0) or vmap(f, 1, -1)"


class Calls(Enum):
    """How the user's functions are called."""

    POINTWISE = 0
    PADDED = 1
    EXACT = 2  # in batches without padding, as every point counts against a budget


def _plain(returned: Any) -> Any:
    """A tensor that takes part in autograd gives NumPy nothing until it is detached."""
    if isinstance(returned, _SEQUENCES):
        parts = [_plain(part) for part in returned]
        return np.ma.array(parts) if any(isinstance(part, np.ma.MaskedArray) for part in parts) else parts
    if not hasattr(returned, "detach"):
        return with_numpy_mask(returned)
    tensor = returned.detach()
    return (tensor.resolve_conj() if getattr(tensor, "is_complex", bool)() else tensor.double()).numpy()


def _as_array(returned: Any, name: str, may_be_complex: bool) -> Array:
    plain = returned if type(returned) is np.ndarray else _plain(returned)
    try:
        array = plain if isinstance(plain, np.ma.MaskedArray) else np.asarray(plain)
    except ValueError:
        shapes = [np.asarray(part, object).shape for part in plain]
        raise ValueError(
            f"vectorized=True: the parts of {name} must have one shape, with an entry for each point, but "
            f"have {shapes!r:.80}; write a constant as 1 + 0 * x[0]"
        ) from None
    if array.dtype.kind in "biuf" + "c" * may_be_complex:
        return array
    if array.dtype.kind == "V" and np.can_cast(array.dtype, float):  # such as JAX's bfloat16
        return array.astype(float)
    raise TypeError(f"vectorized=True: {name} must be an array of real numbers, not {returned!r:.80}")


class Vectorized:
    """`form` is as in `Objective`. A vector's length is taken from its first call."""

    name = "func"  # in messages
    is_complex = False  # then `values` and `slopes` give the parts of each entry

    def __init__(
        self, func: Any, form: Any, args: tuple[object, ...], size: int, is_vector: bool, calls: Calls
    ) -> None:
        self._func, self._form, self._args, self._size = func, form, args, size
        self._is_vector, self.pads, self._count = is_vector, calls is Calls.PADDED, 0
        self._retries = _RETRIES
        self._sound_sizes: set[int] = set()  # of the calls that have returned
        self._choose_sizes()

    def _unmistakable(self, k: int) -> int:
        """No batch is as long as another axis, or a transposed result would pass for a right one."""
        while k > 1 and k in (self._size, self._count):
            k += 1
        return k

    def _choose_sizes(self) -> None:
        floats = self._size + max(self._count, 1) * (1 + self._size * (self._form is not None))
        fitting = (
            sorted({k for k in map(self._unmistakable, ladder) if k * floats <= _MOST_FLOATS})
            for ladder in (_PADDED_SIZES * self.pads, _EXACT_SIZES)
        )
        self.sizes = next(filter(None, fitting), [1])
        self._ranges = [np.arange(k) for k in self.sizes]

    def size_near(self, count: int) -> int:
        """A number of points for one call, where the count is one of the exact sizes."""
        return min(self._unmistakable(count), self.sizes[-1])

    def _next_batch(self, waiting: int) -> int:
        """How many of so many points the next call should take."""
        if self.pads:
            return min(waiting, self.sizes[-1])
        return self.sizes[bisect.bisect(self.sizes, waiting) - 1]

    def wave(self, waiting: int) -> tuple[int, int]:
        """How many points go into each call now, and into all. The rest wait for company."""
        size = self._next_batch(waiting)
        return size, waiting - waiting % size if size == self.sizes[-1] else size

    def batches(self, count: int) -> Iterator[slice]:
        first = 0
        while first < count:
            yield slice(first, first := first + self._next_batch(count - first))

    def _checked(self, returned: Any, name: str, *shape: int) -> Array:
        array = _as_array(returned, name, self._is_vector)
        if array.shape == shape:
            return array
        # One equation needs no axis of its own, and for one point `squeeze` may have dropped the last.
        short = shape[1:] if self._is_vector and shape[0] == 1 else shape
        if array.shape == short or (shape[-1] == 1 and array.shape in (shape[:-1], short[:-1])):
            return array.reshape(shape)
        raise self._misfit(name, str(shape), array, shape[-1])

    def _misfit(self, name: str, wanted: str, array: Array, k: int) -> ValueError:
        has_spare_axis = str(tuple(size for size in array.shape if size != 1)) == wanted
        cure = "drop its axis of length 1" if has_spare_axis else _CURE
        if array.ndim > 1 and array.shape[0] == k != array.shape[-1] and not has_spare_axis:
            cure = "the points must lie along the last axis, so transpose it, or give vmap out_axes=-1"
        return ValueError(
            f"vectorized=True: for x of shape {(self._size, k)}, {name} must have shape {wanted}, "
            f"but has {array.shape}; {cure}"
        )

    def _outputs(self, returned: Any, k: int) -> Array:
        if not self._is_vector:
            if isinstance(returned, tuple) and len(returned) == 2 and np.ndim(_plain(returned[1])) == 2:
                raise TypeError(f"func returns a pair; pass jac=True if that is {(k,)} values and a gradient")
            return self._checked(returned, f"the value of {self.name}", k)
        if not self._count:
            first = _as_array(returned, f"what {self.name} returns", True)
            if not first.size or first.ndim > 2 or (first.shape[-1:] != (k,) and (k > 1 or first.ndim == 2)):
                raise self._misfit(f"what {self.name} returns", f"(m, {k}) for m entries", first, k)
            self._count, self.is_complex = first.size // k, first.dtype.kind == "c"
            self._choose_sizes()
        return self._real(self._checked(returned, f"what {self.name} returns", self._count, k))

    def _real(self, array: Array) -> Array:
        if array.dtype.kind == "c" and not self.is_complex:
            raise TypeError(TURNS_COMPLEX)
        return real_parts(array) if self.is_complex else array

    def _slopes(self, returned: Any, k: int) -> Array:
        if self._is_vector:
            return self._real(
                self._checked(returned, f"the Jacobian of {self.name}", self._count, self._size, k)
            )
        return self._checked(returned, "the gradient", self._size, k)

    def _columns(self, points: Array) -> Array:
        """A new array, for the user to keep. The last point is repeated as padding."""
        return points.T.take(self._ranges[bisect.bisect_left(self.sizes, len(points))], 1, mode="clip")

    def _call(self, x: Array, *rest: Array) -> Any:
        try:
            returned = self._func(x, *rest, *self._args)
        except Exception as error:
            if x.shape[1] not in self._sound_sizes:
                error.add_note(
                    f"fastadapt: with vectorized=True, x has shape {x.shape}, with a column for each point; "
                    "give data a last axis too, as in t[:, None], and write np.where in place of if"
                )
            raise
        self._sound_sizes.add(x.shape[1])
        return returned

    def _has_first_value(self, outputs: Array) -> bool:
        if self._is_vector:
            return bool(np.isfinite(np.asarray(outputs)[:, 0]).all())
        return math.isfinite(np.ndarray.item(outputs, 0))

    def _try_apart(self, points: Array, outputs: Array) -> None:
        """Where a whole batch has no value, one bad point may have spoilt the others."""
        is_spoilt = ~np.isfinite(np.asarray(outputs)).any(axis=-1)
        if is_spoilt.any():
            self._retries -= 1
            point = points[self._retries * len(points) // _RETRIES]
            alone = np.ma.filled(self.values(point[None])[0].astype(float), np.nan)[..., 0]
            if (is_spoilt & np.isfinite(alone)).any():
                raise ValueError(
                    f"vectorized=True: {self.name} gave no value for a whole batch, but gives one at its "
                    f"point {point.tolist()} alone. Return NaN only in the columns where it is undefined, "
                    "and give every sum its axis"
                )

    def values(self, points: Array) -> tuple[Array, Array | None]:
        """At the rows of `points`, which must fit one batch; and the slopes, if they come with them.

        The points lie along the last axis of each.
        """
        x, count = self._columns(points), len(points)
        k, slopes = x.shape[1], np.zeros(x.shape) if self._form == "inplace" else None
        returned = self._call(x) if slopes is None else self._call(x, slopes)
        if self._form is True:
            if not isinstance(returned, _SEQUENCES) or len(returned) != 2:
                raise TypeError(NOT_A_PAIR)
            returned, slopes = returned
        outputs = self._outputs(returned, k)[..., :count]
        if count >= _SUSPECT and self._retries and not self._has_first_value(outputs):
            self._try_apart(points, outputs)
        return outputs, None if slopes is None else self._slopes(slopes, k)[..., :count]

    def slopes(self, points: Array) -> Array:
        """From a `jac` of its own."""
        x = self._columns(points)
        return self._slopes(self._form(x, *self._args), x.shape[1])[..., : len(points)]

    def at_one_point(self) -> tuple[Callable[..., Any], tuple[()], Any]:
        """As a function, its `args` and its form, for the few calls that have no company."""

        def func(x: Array) -> Any:
            outputs, slopes = self.values(x[None])
            return outputs[..., 0] if slopes is None else (outputs[..., 0], slopes[..., 0])

        def jac(x: Array) -> Array:
            return self.slopes(x[None])[..., 0]

        return func, (), jac if callable(self._form) else None if self._form is None else True


def for_tracing(func: Any, form: Any, is_vector: bool) -> Callable[..., Any]:
    """The value alone, at one point. The tracer follows this code too."""

    def at_one_point(x: Any, *args: object) -> Any:
        column = x[:, None]
        returned = func(column, 0 * column, *args) if form == "inplace" else func(column, *args)
        returned = returned[0] if form is True else returned
        return returned if is_vector else returned[0]

    return at_one_point
