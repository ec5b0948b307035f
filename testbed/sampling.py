"""`solve` without a proof, for the benchmarks of the search itself."""

import functools

import fastadapt

solve = functools.partial(fastadapt.solve, prove=False)
solve_by_searches = functools.partial(solve, symmetry=False)  # for throughput: each row has its own search
