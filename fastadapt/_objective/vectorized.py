"""A function that takes many points at once, as the columns of x: the sizes and the shapes of its calls."""

import bisect
import math
from collections.abc import Callable, Iterator
from enum import Enum
from typing import Any

import numpy as np

from .._arrays import Array
from .._tuning import inputs as tuned
from .returns import as_array, as_pair, unmasked

_MOST_FLOATS = 2**23  # the points of a batch and all that the function returns for them take 64 MiB at most
_CURE = "x has a column for each point, so work along axis 0, as in np.sum(x**2, axis=0) or vmap(f, 1, -1)"


class Calls(Enum):
    """How the user's functions are called."""

    POINTWISE = 0
    PADDED = 1  # in batches, which are filled up to one of a few sizes
    EXACT = 2  # in batches without padding, as every point counts against a budget


def _as_numbers(returned: Any, name: str, may_be_complex: bool) -> Array:
    try:
        array = as_array(returned)
    except ValueError:
        shapes = [
            np.shape(part) if hasattr(part, "shape") else np.asarray(part, object).shape for part in returned
        ]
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
    """Calls such a function on batches of points, and checks the shapes of what it returns.

    `form` says how its derivative is given, as in `Objective`, and `size` is the length of one point. The
    number of entries in a vector is taken from the first call.
    """

    name = "func"  # in messages

    def __init__(
        self, func: Any, form: Any, args: tuple[object, ...], size: int, is_vector: bool, calls: Calls
    ) -> None:
        self._func, self._form, self._args, self._size = func, form, args, size
        self._is_vector, self._pads, self._count = is_vector, calls is Calls.PADDED, 0
        self._looks_left = tuned.SPOILT_BATCHES
        self._sound_sizes: set[int] = set()  # the sizes of the calls that have returned without an error
        self._choose_sizes()

    def _unmistakable(self, k: int) -> int:
        """The next size of batch that no other axis has, lest a transposed result pass for a right one."""
        while k > 1 and k in (self._size, self._count):
            k += 1
        return k

    def _choose_sizes(self) -> None:
        floats = self._size + max(self._count, 1) * (1 + self._size * (self._form is not None))
        fitting = (
            sorted({k for k in map(self._unmistakable, ladder) if k * floats <= _MOST_FLOATS})
            for ladder in (tuned.PADDED_SIZES * self._pads, tuned.EXACT_SIZES)
        )
        self.sizes = next(filter(None, fitting), [1])
        self._ranges = [np.arange(k) for k in self.sizes]

    def size_near(self, count: int) -> int:
        """The size of batch that stands for this one of `EXACT_SIZES`."""
        return min(self._unmistakable(count), self.sizes[-1])

    def _next_batch(self, waiting: int) -> int:
        """How many of so many points the next call should take."""
        if self._pads:
            return min(waiting, self.sizes[-1])
        return self.sizes[bisect.bisect(self.sizes, waiting) - 1]

    def wave(self, waiting: int) -> tuple[int, int]:
        """How many of the waiting points go into each call now, and into all. The rest wait for more."""
        size = self._next_batch(waiting)
        return size, waiting - waiting % size if size == self.sizes[-1] else size

    def batches(self, count: int) -> Iterator[slice]:
        """Cut this many points into batches."""
        first = 0
        while first < count:
            yield slice(first, first := first + self._next_batch(count - first))

    def _checked(self, returned: Any, name: str, *shape: int) -> Array:
        array = _as_numbers(returned, name, self._is_vector)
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
            if isinstance(returned, tuple) and len(returned) == 2 and np.ndim(as_array(returned[1])) == 2:
                raise TypeError(f"func returns a pair; pass jac=True if that is {(k,)} values and a gradient")
            return self._checked(returned, f"the value of {self.name}", k)
        if not self._count:
            first = _as_numbers(returned, f"what {self.name} returns", True)
            if not first.size or first.ndim > 2 or (first.shape[-1:] != (k,) and (k > 1 or first.ndim == 2)):
                raise self._misfit(f"what {self.name} returns", f"(m, {k}) for m entries", first, k)
            self._count = first.size // k
            self._choose_sizes()
        return self._checked(returned, f"what {self.name} returns", self._count, k)

    def _slopes(self, returned: Any, k: int) -> Array:
        if self._is_vector:
            return self._checked(returned, f"the Jacobian of {self.name}", self._count, self._size, k)
        return self._checked(returned, "the gradient", self._size, k)

    def _columns(self, points: Array) -> Array:
        """The x of a call, which the user may keep. The last point is repeated as padding."""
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

    def _refuse_if_spoilt(self, points: Array, outputs: Array) -> None:
        """Where a whole batch has no value, one bad point may have spoilt the others. Try one alone."""
        is_spoilt = ~np.isfinite(np.asarray(outputs)).any(axis=-1)
        if is_spoilt.any():
            self._looks_left -= 1
            point = points[self._looks_left * len(points) // tuned.SPOILT_BATCHES]
            alone = unmasked(self.values(point[None])[0])[..., 0]
            if (is_spoilt & np.isfinite(alone)).any():
                raise ValueError(
                    f"vectorized=True: {self.name} gave no value for a whole batch, but gives one at its "
                    f"point {point.tolist()} alone. Return NaN only in the columns where it is undefined, "
                    "and give every sum its axis"
                )

    def values(self, points: Array) -> tuple[Array, Array | None]:
        """The values at the rows of `points`, which must fit one batch, and any slopes that come with them.

        Both have the points along their last axis. They may be masked, and those of a vector complex.
        """
        x, count = self._columns(points), len(points)
        k, slopes = x.shape[1], np.zeros(x.shape) if self._form == "inplace" else None
        returned = self._call(x) if slopes is None else self._call(x, slopes)
        if self._form is True:
            returned, slopes = as_pair(returned)
        outputs = self._outputs(returned, k)[..., :count]
        if count >= tuned.PADDED_SIZES[0] and self._looks_left and not self._has_first_value(outputs):
            self._refuse_if_spoilt(points, outputs)
        return outputs, None if slopes is None else self._slopes(slopes, k)[..., :count]

    def slopes(self, points: Array) -> Array:
        """As `values`, for a `jac` that is a function of its own."""
        x = self._columns(points)
        return self._slopes(self._form(x, *self._args), x.shape[1])[..., : len(points)]

    def at_one_point(self) -> tuple[Callable[..., Any], tuple[()], Any]:
        """A function of one point, with its `args` and its form, for the few calls that are made alone."""

        def func(x: Array) -> Any:
            outputs, slopes = self.values(x[None])
            return outputs[..., 0] if slopes is None else (outputs[..., 0], slopes[..., 0])

        def jac(x: Array) -> Array:
            return self.slopes(x[None])[..., 0]

        return func, (), jac if callable(self._form) else None if self._form is None else True


def for_tracing(func: Any, form: Any, is_vector: bool) -> Callable[..., Any]:
    """A vectorized function as one of a single point, without its slopes. The tracer follows this code."""

    def at_one_point(x: Any, *args: object) -> Any:
        column = x[:, None]
        returned = func(column, 0 * column, *args) if form == "inplace" else func(column, *args)
        returned = returned[0] if form is True else returned
        return returned if is_vector else returned[0]

    return at_one_point
