"""The parameters of a model: their names, and their bounds in any form that `curve_fit` takes."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks import suggestion
from .._compile.bytecode import nested, steps, unknown_opcode
from .._compile.reads import source_of
from .._objective.bounds import check_pair, is_written_as_ends, is_written_as_pairs, kind_of, two_readings
from .._objective.box import Bounds, real_array

_FORMS = "a dict by name, a (low, high) pair for each parameter, or SciPy's (lows, highs)"


def _may_forward(function: object) -> bool:
    """Whether the function may pass its *args on: it makes a call with a star, or its code is unknown."""
    if not inspect.isfunction(function) or unknown_opcode(function.__code__):
        return True
    return any(
        step.opname == "CALL_FUNCTION_EX" for code in nested(function.__code__) for step in steps(code)
    )


class Signature(NamedTuple):
    """The parameters of a model that follow its independent variable."""

    positional: list[str]
    keyword: list[str]
    required: list[str]
    rest: str  # The name of its *args, or empty.
    forwards: bool  # It may pass its *args on to a function that has names for them.

    @classmethod
    def of(cls, model: Callable[..., object]) -> "Signature":
        try:
            source = source_of(model)
            found = list(inspect.signature(source).parameters.values())
        except (TypeError, ValueError):
            return cls([], [], [], "p", True)
        named = [p for p in found[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        return cls(
            [p.name for p in named if p.kind != p.KEYWORD_ONLY],
            [p.name for p in named if p.kind == p.KEYWORD_ONLY],
            [p.name for p in named if p.default is p.empty],
            "".join(p.name for p in found if p.kind == p.VAR_POSITIONAL),
            _may_forward(source),
        )

    def takes(self, count: int) -> bool:
        """Whether the model can be called with this many parameters, by position."""
        return max(len(self.required), 1) <= count and (bool(self.rest) or count <= len(self.positional))

    def names(self, count: int) -> list[str]:
        return [*self.positional, *(f"{self.rest}[{k}]" for k in range(count))][:count]

    def example(self) -> str:
        return "{" + ", ".join(f"{name!r}: (low, high)" for name in self.positional[:2] or ["a"]) + ", ...}"


class Parameters(NamedTuple):
    bounds: dict[str, Any]
    keywords: tuple[str, ...]  # The last parameters are passed by these names.


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Number) or getattr(value, "shape", None) == ()


def _first_guess(signature: Signature, more: str = "") -> ValueError:
    return ValueError(
        "bounds looks like a first guess, and curve_fit needs none: give the range of each parameter, "
        f"such as {signature.example()}{more}. A guess can go in x0"
    )


def _unknown_name(signature: Signature, name: str, known: list[str]) -> ValueError:
    if not signature.rest:
        return ValueError(
            f"bounds names {name!r}{suggestion(name, known)}, but the parameters of f are {', '.join(known)}"
        )
    return ValueError(
        f"bounds names {name!r}, but f passes on *{signature.rest}, so the dict could go by its names or by "
        f"its order. For names, wrap f, as in lambda x, {name}, ...: f(x, {name}={name}, ...); for the "
        "order, give a list of (low, high)"
    )


def _by_name(signature: Signature, bounds: Mapping[str, Any]) -> Parameters:
    known = signature.positional + signature.keyword
    count = len(signature.positional) + sum(name not in known for name in bounds) * bool(signature.rest)
    others = signature.names(count)[len(signature.positional) :]  # A name such as "args[0]" says its place.
    if others and not signature.forwards and not bounds.keys() & set(others):
        # Only the dict names them, so its order counts.
        others = [name for name in bounds if name not in known]
    for name in bounds:
        if name not in known + others:
            raise _unknown_name(signature, name, known)
    missing = [
        name for name in signature.required + signature.positional * bool(others) if name not in bounds
    ]
    if missing:
        raise ValueError(f"bounds lacks {', '.join(dict.fromkeys(missing))}; equal ends fix a parameter")
    if bounds and all(map(is_number, bounds.values())):
        raise _first_guess(signature)
    for name, ends in bounds.items():
        if is_number(ends):
            raise ValueError(f"bounds[{name!r}] is one number; give a range, or ({ends}, {ends}) to fix it")
    leading = next((k for k, name in enumerate(signature.positional) if name not in bounds), len(known))
    first = signature.positional[:leading] + others
    keywords = [name for name in known if name in bounds and name not in first]
    return Parameters({name: bounds[name] for name in first + keywords}, tuple(keywords))


def _from_ends(signature: Signature, lows: Any, highs: Any) -> list[Any]:
    """The pairs for SciPy's form of bounds, in which one number may serve all parameters."""
    ends = [real_array(end, "bounds", _FORMS) for end in (lows, highs)]
    lengths = {end.size for end in ends} - {1} or {len(signature.positional) * (not signature.rest)}
    if lengths == {0} and not max(end.ndim for end in ends):
        raise ValueError("f does not name its parameters, so give bounds for each of them")
    if len(lengths) > 1 or max(end.ndim for end in ends) > 1:
        raise ValueError(
            f"bounds has lows of the shape {ends[0].shape} and highs of {ends[1].shape}; give {_FORMS}"
        )
    return np.column_stack([np.broadcast_to(end, max(*lengths, 1)) for end in ends]).tolist()


def _of_two(bounds: Any, names: list[str]) -> list[Any]:
    """The pairs for bounds of the shape (2, 2), which may be two pairs, or two lows and two highs.

    Equal ends fix a parameter, but SciPy refuses them. So they rule out SciPy's reading unless the bounds are
    written its way, and rule out the pairs only if they are, or if nothing would be left to fit.
    """
    pairs, is_scipys = real_array(bounds, "bounds", _FORMS), is_written_as_ends(bounds)
    with np.errstate(invalid="ignore"):  # Both ends may be infinite.
        as_pairs, as_ends = pairs[:, 1] - pairs[:, 0], pairs[1] - pairs[0]
    may_be_ends = as_ends.min() > 0 or (as_ends.min() == 0 and (is_scipys or as_pairs.min() < 0))
    may_fix = not is_scipys and (as_pairs.any() or is_written_as_pairs(bounds))
    may_be_pairs = as_pairs.min() > 0 or (as_pairs.min() == 0 and may_fix)
    if may_be_ends and may_be_pairs and pairs[0, 1] != pairs[1, 0] and np.isfinite(pairs).all():
        raise two_readings(pairs, names)
    return list((pairs.T if may_be_ends else pairs).tolist())


def _pairs(signature: Signature, bounds: Any) -> list[Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return _from_ends(signature, bounds.lb, bounds.ub)
    if kind_of(bounds) != "plain":
        return [bounds] * max(len(signature.positional), 1)
    check_pair(bounds, "bounds")
    if is_number(bounds) or (all(map(is_number, bounds)) and len(bounds) not in (0, 2)):
        raise _first_guess(signature)
    parts = list(bounds)
    for place, part in enumerate(parts):
        check_pair(part, f"bounds[{place}]")
    if len(parts) != 2 or any(kind_of(part) != "plain" for part in parts):
        return parts
    if all(map(is_number, parts)) and len(signature.positional) == 2:
        if not isinstance(bounds, tuple) or parts[0] >= parts[1]:
            raise _first_guess(signature, ", or one (low, high) for both as a tuple")
    if all(np.shape(part) == (2,) for part in parts) and signature.takes(2):
        return _of_two(bounds, signature.names(2))
    return parts if all(np.shape(part) == (2,) for part in parts) else _from_ends(signature, *parts)


def parameters_of(model: Callable[..., object], bounds: Bounds) -> Parameters:
    signature = Signature.of(model)
    if not (signature.positional or signature.keyword or signature.rest):
        raise TypeError(
            "f has no parameters; it must take the data first and then each of them, as f(x, a, b)"
        )
    if bounds is None or isinstance(bounds, str):
        raise TypeError(
            f"bounds is missing; give a finite range for each parameter, such as {signature.example()}"
        )
    if hasattr(bounds, "keys"):
        return _by_name(signature, dict(bounds))
    bounds = list(bounds) if hasattr(bounds, "__next__") else bounds
    pairs = _pairs(signature, bounds)
    if not signature.takes(len(pairs)) or set(signature.required) & set(signature.keyword):
        names = signature.positional + signature.keyword
        raise ValueError(
            f"bounds gives {len(pairs)} ranges, but the parameters of f are {', '.join(names)}; give {_FORMS}"
            + ". f must take them one by one, as f(x, a, b)" * (len(names) == 1)
        )
    return Parameters(dict(zip(signature.names(len(pairs)), pairs, strict=True)), ())
