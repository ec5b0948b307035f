"""The Axes to draw in, and what all pictures share."""

from typing import TYPE_CHECKING, Any

from ..._checks import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The style of candidates.
UNCHECKED: dict[str, Any] = {"color": "magenta", "label": "unchecked", "gid": "candidates"}


def panels(
    target: object, count: int, size: tuple[float, float], is_stacked: bool = False, **sharing: Any
) -> list["Axes"]:
    """Axes side by side, or stacked, in a new or a given figure; or the one Axes that was given."""
    if isinstance(target, require("matplotlib.axes", "plot").Axes):
        return [target]
    if target is None:
        target = require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    elif not isinstance(target, require("matplotlib.figure", "plot").FigureBase):
        raise TypeError(f"ax must be a matplotlib Axes or Figure, not {target!r:.80}")
    return list(target.subplots(*((count, 1) if is_stacked else (1, count)), squeeze=False, **sharing).flat)


def as_label(name: str) -> str:
    """Escape dollar signs, between which matplotlib would read a formula."""
    return name.replace("$", r"\$")
