"""Filling the cache with every kernel, so that no run has to compile any."""

import importlib
import pkgutil

import numpy as np

from .._ad.operation import OPERATIONS
from .._compile.backend import compile_kernels
from .._compile.declarations import DECLARED
from .._compile.sources import PACKAGE
from ..problems._catalogue import CATALOGUE

# Importing all of these would run the command, load matplotlib, or bring in the other back end.
_SKIPPED = ("fastadapt.__main__", "fastadapt._results.plots", "fastadapt._compile")


def _import_all(folder: str, prefix: str) -> None:
    for module in pkgutil.iter_modules([folder], prefix):
        if module.name not in _SKIPPED:
            for inner in getattr(importlib.import_module(module.name), "__path__", ()):
                _import_all(inner, module.name + ".")


def compile_all() -> tuple[int, str]:
    """Returns the number of kernels, and where they lie."""
    _import_all(PACKAGE, "fastadapt.")
    for operation in OPERATIONS.values():
        operation.declare_kernels()
    kernels = [kernel for symbol, kernel in DECLARED.items() if symbol.startswith("fastadapt.")]
    folder = compile_kernels(kernels)
    for entry in CATALOGUE.values():
        entry.func(np.zeros(2), np.zeros(2))  # this compiles the version that users call
    return len(kernels), folder
