"""A map as `Result.symmetries` names it."""

import math
from collections.abc import Sequence

from .._objective.box import Box
from .maps import Map, Move
from .redundancy import without_redundant

_LONGEST_LIST = 6


def _listed(words: Sequence[str]) -> str:
    if len(words) > _LONGEST_LIST:
        words = [*words[: _LONGEST_LIST - 2], "...", words[-1]]
    return words[0] if len(words) == 1 else f"({', '.join(words)})"


def _formula(move: Move, name: str, is_log: bool) -> str:
    if is_log:
        factor = f"{math.exp(move.shift):.7g}"
        return f"{factor}/{name}" if move.sign < 0 else f"{factor}*{name}" if move.shift else name
    if move.sign < 0:
        return f"{move.shift:.7g} - {name}" if move.shift else f"-{name}"
    return f"{name} {'-' if move.shift < 0 else '+'} {abs(move.shift):.7g}" if move.shift else name


def _in_words(moves: Map, box: Box) -> str:
    names, sources = [box.names[axis] for axis in box.axes], {move.axis: move.source for move in moves}
    moved = _listed([names[axis] for axis in sources])
    if all(move.sign < 0 and move.axis == move.source for move in moves):
        planes = [
            f"{math.exp(move.shift / 2) if box.is_log[move.axis] else move.shift / 2:.7g}" for move in moves
        ]
        return f"mirror of {moved} about {_listed(planes[:1] if len(set(planes)) == 1 else planes)}"
    halves = [
        math.isclose(move.shift, box.span[move.axis] / 2) and box.is_periodic[move.axis] for move in moves
    ]
    if all(halves) and all(move.sign > 0 and move.axis == move.source for move in moves):
        return f"half a turn of {moved}"
    axes, order = list(sources), list(sources.values())
    is_permutation, step = all(move.sign > 0 and not move.shift for move in moves), axes.index(order[0])
    if is_permutation and order == axes[::-1] and len(axes) > 2:
        return f"reversal of {moved}"
    if is_permutation and order == axes[step:] + axes[:step] and 2 * step != len(axes):
        return f"cyclic shift of {moved} by {step}"
    if is_permutation and all(sources[source] == axis for axis, source in sources.items()):
        firsts = [axis for axis, source in sources.items() if axis < source]
        one, other = (_listed([names[k] for k in some]) for some in (firsts, [sources[k] for k in firsts]))
        return f"swap of {one} and {other}"
    return (
        f"{moved} -> {_listed([_formula(move, names[move.source], box.is_log[move.axis]) for move in moves])}"
    )


def names_of(maps: Sequence[Map], box: Box) -> list[str]:
    """The names of enough of the maps to generate the rest."""
    return (
        list(dict.fromkeys(_in_words(moves, box) for moves in without_redundant(maps, box))) if maps else []
    )
