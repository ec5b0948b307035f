"""Filling the cache with every kernel, so that no run has to compile any."""

import importlib
import pkgutil

from .._ad.operation import OPERATIONS
from .._compile.building import OBJECT, Product, stored
from .._compile.cache import is_writable_as_asked
from .._compile.crew import compile_together
from .._compile.declarations import DECLARED
from .._compile.sources import PACKAGE
from ..problems._catalogue import CATALOGUE

_WITHOUT_KERNELS = ("fastadapt.__main__", "fastadapt._results.plots")  # and not to be imported unasked


def compile_all() -> int:
    """Returns the number of kernels."""
    for module in pkgutil.walk_packages([PACKAGE], "fastadapt."):
        if not module.name.startswith(_WITHOUT_KERNELS):
            importlib.import_module(module.name)
    for operation in OPERATIONS.values():
        operation.declare_kernels()
    kernels = [kernel for symbol, kernel in DECLARED.items() if symbol.startswith("fastadapt.")]
    if not is_writable_as_asked() and any(stored(Product(kernel, OBJECT)) is None for kernel in kernels):
        raise PermissionError("the cache cannot be written; set NUMBA_CACHE_DIR to a folder that can")
    compile_together(kernels)
    for entry in CATALOGUE.values():
        entry.func.compile()  # type: ignore[attr-defined]  # for calls by users
    return len(kernels)
