"""`solve` without a proof, for the benchmarks of the search itself."""

import functools

import fastadapt

solve = functools.partial(fastadapt.solve, prove=False)
