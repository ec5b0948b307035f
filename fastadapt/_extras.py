"""The optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, from the extra fastadapt[{extra}]: run pip install {package}, "
            f'or pip install ".[{extra}]" in a clone'
        ) from error
