"""Elementary functions over a stretch of a tape, a pack at a time. Values take their operands' places."""

from .._compile.hints import Vector
from .._compile.jit import inlined, kernel
from .._compile.simd import ALL_LANES, WIDTH, Pack, load, store
from .._numerics import elementary


@inlined
def _store_wave(sine: Pack, cosine: Pack, is_sine: bool, values: Vector, slopes: Vector, at: int) -> None:
    store(sine if is_sine else cosine, values, at)
    store(cosine if is_sine else sine * -1.0, slopes, at)


@kernel
def _waves_of_any_angles(is_sine: bool, values: Vector, slopes: Vector, first: int, end: int) -> None:
    for at in range(first, end, WIDTH):
        sine, cosine = elementary.sincos(load(values, at))
        _store_wave(sine, cosine, is_sine, values, slopes, at)


@inlined
def _waves(is_sine: bool, values: Vector, slopes: Vector, at: int, end: int) -> None:
    while at < end and elementary.moderate_lanes(load(values, at)) == ALL_LANES:
        sine, cosine = elementary.moderate_sincos(load(values, at))
        _store_wave(sine, cosine, is_sine, values, slopes, at)
        at += WIDTH
    if at < end:
        _waves_of_any_angles(is_sine, values, slopes, at, end)


@kernel
def sines(values: Vector, slopes: Vector, first: int, end: int) -> None:
    _waves(True, values, slopes, first, end)


@kernel
def cosines(values: Vector, slopes: Vector, first: int, end: int) -> None:
    _waves(False, values, slopes, first, end)


@kernel
def exponentials(values: Vector, slopes: Vector, first: int, end: int) -> None:
    for at in range(first, end, WIDTH):
        y = elementary.exp(load(values, at))
        store(y, values, at)
        store(y, slopes, at)


@kernel
def logarithms(values: Vector, slopes: Vector, first: int, end: int) -> None:
    for at in range(first, end, WIDTH):
        store(1.0 / load(values, at), slopes, at)
        store(elementary.log(load(values, at)), values, at)
