"""Chooses the back end. Each of the two defines the names that are imported here."""

import os

import numba

# The releases of numba on which the linker has been tested, by ``.ci/platforms numba``.
TESTED = ("0.61", "0.62", "0.63", "0.64", "0.65", "0.66", "0.67", "0.68")

_is_tested = ".".join(numba.__version__.split(".")[:2]) in TESTED
COMPILER = os.environ.get("FASTADAPT_COMPILER") or ("linked" if _is_tested else "numba")

if COMPILER == "linked":
    from .linked import kernels as chosen
elif COMPILER == "numba":
    from . import plain as chosen  # type: ignore[no-redef]
else:
    raise ValueError(f'FASTADAPT_COMPILER must be "numba" or "linked", or unset, not {COMPILER!r}')

Kernel, compile_kernels = chosen.Kernel, chosen.compile_kernels
call_python, call_or_nan = chosen.call_python, chosen.call_or_nan
slot_of_compiled, slot_of_source = chosen.slot_of_compiled, chosen.slot_of_source
slot_of_emitted = chosen.slot_of_emitted
