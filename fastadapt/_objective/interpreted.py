"""Hooks through which the kernels call a plain Python objective."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._compile.hints import Vector
from .evaluator import Evaluator
from .messages import NOT_A_NUMBER, NOT_A_PAIR, WRONG_GRADIENT

Hook = Callable[[], None]


def unmasked(returned: Any) -> Any:
    """What lies under a mask is no value."""
    if not isinstance(returned, np.ma.MaskedArray):
        return returned
    return np.ma.filled(returned.astype(complex if returned.dtype.kind == "c" else float), np.nan)


def _as_value(returned: Any) -> float:
    if isinstance(returned, float):
        return returned
    try:
        array = np.asarray(unmasked(returned))
        if array.size == 1 and array.dtype.kind in "biufO":
            return float(array.item())
    except (TypeError, ValueError):
        pass
    kind = TypeError if returned is None or isinstance(returned, complex | str) else ValueError
    raise kind(f"{NOT_A_NUMBER} (it returned {returned!r:.80})")


def _store_gradient(returned: Any, out: Vector) -> None:
    gradient = np.asarray(unmasked(returned))
    if gradient.size != len(out) or gradient.dtype.kind not in "biuf":
        raise ValueError(f"{WRONG_GRADIENT} (expected {len(out)}, got {returned!r:.80})")
    out[:] = gradient.reshape(-1)


def hooks(evaluator: Evaluator, func: Any, args: tuple[object, ...], jac: Any) -> tuple[Hook, Hook, Hook]:
    """For the value, the gradient and the forgiving value. Each call gets its own x, for the user to keep."""
    x, grad = evaluator.user_x, evaluator.user_grad

    def value() -> None:
        evaluator.returned = _as_value(func(x.copy(), *args))

    def pair() -> None:
        returned = func(x.copy(), *args)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise TypeError(NOT_A_PAIR)
        evaluator.returned = _as_value(returned[0])
        _store_gradient(returned[1], grad)

    def in_place() -> None:
        evaluator.returned = _as_value(func(x.copy(), grad, *args))

    def gradient() -> None:
        _store_gradient(jac(x.copy(), *args), grad)

    return (
        pair if jac is True else in_place if jac == "inplace" else value,
        gradient,
        forgiving(evaluator, value),
    )


def forgiving(evaluator: Evaluator, value: Hook) -> Hook:
    def hook() -> None:
        try:
            with np.errstate(all="ignore"):
                value()
        except (ArithmeticError, ValueError, TypeError):  # the last for a power that turned complex
            evaluator.returned = np.nan

    return hook
