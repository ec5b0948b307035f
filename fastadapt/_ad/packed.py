"""Elementary functions over a stretch of a tape, a pack at a time. Values take their operands' places."""

from .._compile import Vector, kernel
from .._compile.simd import WIDTH, load, store
from .._numerics import elementary


@kernel
def sines(values: Vector, slopes: Vector, first: int, end: int) -> None:
    for at in range(first, end, WIDTH):
        sine, cosine = elementary.sincos(load(values, at))
        store(sine, values, at)
        store(cosine, slopes, at)


@kernel
def cosines(values: Vector, slopes: Vector, first: int, end: int) -> None:
    for at in range(first, end, WIDTH):
        sine, cosine = elementary.sincos(load(values, at))
        store(cosine, values, at)
        store(sine * -1.0, slopes, at)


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
