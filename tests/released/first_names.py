"""The defaults and fields of the first release, to which the later ones add."""

from fastadapt import Status

DEFAULTS = {
    "bounds": None,
    "args": (),
    "jac": None,
    "method": "fastadapt",
    "stop": "auto",
    "max_unexplored": None,
    "max_evals": None,
    "max_time": None,
    "max_minima": 100_000,
    "x0": None,
    "xtol": 1e-6,
    "rng": None,
    "workers": 1,
    "min_round": 1,
    "callback": None,
    "progress": None,
    "checkpoint": None,
}
COLUMNS = "xl funl hits on_boundary isolated found_at".split()
SCALARS = {
    float: "unexplored remaining elapsed".split(),
    int: "nfev njev nit nlocal n_nonfinite n_unconverged seed".split(),
    str: "message gradient gradient_reason method stop".split(),
    Status: ["status"],
}
FIELDS = [*COLUMNS, "bounds", *(name for names in SCALARS.values() for name in names)]
