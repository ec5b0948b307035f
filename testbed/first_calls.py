"""Programs whose start is timed. They use nothing that an earlier release lacks."""

COMMAND = ("-m", "fastadapt", "solve", "shubert", "--dim", "10", "--seed", "1")
WARM_RUN = "import fastadapt; fastadapt.solve(fastadapt.problems.get('rastrigin'), rng=0)"

SET_UP = """
import math
import numba
import fastadapt

box, built_in = [(-2, 2)] * 2, fastadapt.problems.get("rastrigin")

@numba.njit
def waves(x):
    return x[0] ** 2 + math.sin(5 * x[0] * x[1]) + math.cos(7 * x[1])

@numba.njit
def crossing(x):
    return x[0] ** 2 + x[1] ** 2 - 2, math.sin(3 * x[0]) - x[1]

@numba.njit
def disc(x):
    return 3 - x[0] ** 2 - x[1] ** 2
"""
CALLS = {
    "a user's function, with its proof": "fastadapt.solve(waves, box, rng=0)",
    "roots": "fastadapt.roots(crossing, box, rng=0)",
    "constraints": "fastadapt.solve(waves, box, constraints={'type': 'ineq', 'fun': disc}, rng=0)",
}
SMALL_CALLS = {
    "built in, `max_evals=1`": "fastadapt.solve(built_in, max_evals=1, prove=False, rng=0)",
    "a user's `@njit`, `max_evals=1`": "fastadapt.solve(waves, box, max_evals=1, prove=False, rng=0)",
    "the same, `max_minima=1`": "fastadapt.solve(waves, box, max_minima=1, prove=False, rng=0)",
    "the same, `max_evals=50`": "fastadapt.solve(waves, box, max_evals=50, prove=False, rng=0)",
    "roots, `max_evals=1`": "fastadapt.roots(crossing, box, max_evals=1, prove=False, rng=0)",
    "compiled without a tape, `max_evals=1`": "fastadapt.solve(waves, box, jac='fd', max_evals=1, rng=0)",
    "plain Python, `max_evals=1`": "fastadapt.solve(waves.py_func, box, max_evals=1, rng=0)",
}
