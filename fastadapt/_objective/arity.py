"""The error for a function that needs more arguments than it would get, with the likely cure."""

import inspect
from collections.abc import Callable


def check_arity(
    func: Callable[..., object], args: tuple[object, ...], size: int, fills_gradient: bool
) -> None:
    func = getattr(func, "py_func", func)
    if inspect.isfunction(func) and func.__code__.co_argcount == 1 + fills_gradient + len(args):
        return
    try:
        parameters = inspect.signature(func, follow_wrapped=False).parameters.values()
    except (TypeError, ValueError):
        return
    needed = [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    missing = len(needed) - 1 - fills_gradient - len(args)
    if missing <= 0:
        return
    if len(args) == 1 and isinstance(args[0], list) and len(args[0]) == missing + 1:
        cure = "args must be a tuple, as a list is passed as one argument; write args=tuple(...)"
    elif missing == size - 1:
        cure = (
            "if these are the variables, write lambda x, *args: func(*x, *args), "
            "or sympy.lambdify([[x, y]], ...); if they are data, check args and jac"
        )
    elif missing == size and not args:
        cure = "if it is a model, f(xdata, *parameters), call curve_fit; else check bounds, args and jac"
    else:
        cure = "check args and jac"
    raise TypeError(
        f"func needs ({', '.join(needed)}), but gets one array x and {len(args)} from args: {cure}"
    )
