"""Random and quasi-random numbers that depend on a seed and a counter alone.

Any worker can therefore draw any sample, and a checkpoint holds no generator.
"""

import functools

import numpy as np

from .._compile import IntegerMatrix, Matrix, Struct, Vector, inlined, kernel
from .._compile.native import lowest_bit
from .._linalg.vectors import norm, scale

GOLDEN = (5**0.5 - 1) / 2  # No number has multiples that are spread more evenly, modulo 1.
_SOBOL_BITS = 48  # This allows more points than any run draws, and each is exact in a float.
# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIX_A, _MIX_B = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


class Stream(Struct):
    """A SplitMix64 generator (Steele, Lea and Flood, 2014)."""

    state: int


@inlined
def mix(key: int, counter: int) -> int:
    """The counter-th number of the stream with this key."""
    z = np.uint64(key) + np.uint64(counter + 1) * _GAMMA
    z = (z ^ (z >> np.uint64(30))) * _MIX_A
    z = (z ^ (z >> np.uint64(27))) * _MIX_B
    return int(np.int64(z ^ (z >> np.uint64(31))))


@inlined
def uniform(stream: Stream) -> float:
    """A float in [0, 1)."""
    stream.state = mix(stream.state, 0)
    return (stream.state & (2**53 - 1)) * 2.0**-53


@inlined
def below(stream: Stream, limit: int) -> int:
    """A whole number in [0, limit)."""
    return int(uniform(stream) * limit)


@kernel
def uniform_point(stream: Stream, dim: int, out: Vector) -> None:
    for axis in range(dim):
        out[axis] = uniform(stream)


@kernel
def uniform_points(stream: Stream, dim: int, out: Matrix) -> None:
    for k in range(len(out)):
        uniform_point(stream, dim, out[k])


@kernel
def random_direction(stream: Stream, dim: int, out: Vector) -> None:
    """A unit vector. Each entry is a sum of two uniforms, which is near enough to normal here."""
    for axis in range(dim):
        out[axis] = uniform(stream) - uniform(stream)
    scale(1.0 / max(norm(out), 1e-300), out, out)


@kernel
def sobol_point(directions: IntegerMatrix, key: int, index: int, out: Vector) -> None:
    """A point of the Sobol sequence, digitally shifted by the key so that each point is uniform."""
    for axis in range(len(directions)):
        digits, rest = mix(key, axis) & (2**_SOBOL_BITS - 1), index
        while rest:
            digits ^= directions[axis, lowest_bit(rest)]
            rest &= rest - 1
        out[axis] = digits * 2.0**-_SOBOL_BITS


def _divides(divisor: int, polynomial: int) -> bool:
    while polynomial.bit_length() >= divisor.bit_length():
        polynomial ^= divisor << (polynomial.bit_length() - divisor.bit_length())
    return polynomial == 0


@functools.cache
def sobol_directions(dim: int) -> IntegerMatrix:
    """Direction numbers, from the irreducible polynomials over GF(2) in order and arbitrary odd seeds.

    SciPy has tuned ones, but importing `scipy.stats` takes longer than most runs.
    """
    seeds = np.random.RandomState(0)  # NumPy keeps this generator's stream the same in every version.
    polynomials, numbers = [0b10], [[1] * _SOBOL_BITS]
    candidate = 0b11
    while len(numbers) < dim:
        if not any(_divides(known, candidate) for known in polynomials):
            polynomials.append(candidate)
            degree = candidate.bit_length() - 1
            odd = [2 * int(seeds.randint(2**k)) + 1 for k in range(degree)]
            while len(odd) < _SOBOL_BITS:
                number = odd[-degree]
                for lag in range(1, degree + 1):
                    number ^= (candidate >> (degree - lag) & 1) * odd[-lag] << lag
                odd.append(number)
            numbers.append(odd)
        candidate += 2
    return np.array(numbers[:dim], np.int64).reshape(dim, _SOBOL_BITS) << np.arange(_SOBOL_BITS)[::-1]
