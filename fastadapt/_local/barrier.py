"""Whether an end point is a minimum apart from a row nearby: only if the way there rises above the noise.

In noise, such as the rounding of large values, searches for one minimum end at many places that pass a check.
"""

from .._compile.jit import inlined, kernel
from .._linalg.kdtree import bring_near
from .._linalg.nearest import EVERY_LEAF, nearest
from .._linalg.vectors import add_scaled, copy, move_within_cube, norm
from .._objective.evaluator import value_at, value_error
from .noise import noise_along
from .searcher import Searcher

# How far apart such ends may lie: if they passed Newton's check by differences; and if they did not pass it.
_STRICT_REACH, _ROUGH_REACH = 1e-3, 0.03
_FIRST_SHARE, _NEARER = 0.7, 0.55  # of the way, from its higher end: a shallow minimum has its barrier near
_NOISE_SPACING, _NOISES = 0.01, 3  # of the way; and the least barrier, as the noise may be underestimated


@inlined
def doubtful_reach(is_strict: bool, is_sharp: bool) -> float:
    """`is_sharp` says that neither differences nor a blurred row leave a doubt."""
    return _ROUGH_REACH if not is_strict else 0.0 if is_sharp else _STRICT_REACH


@kernel
def joins_a_row(searcher: Searcher, reach: float) -> bool:
    """If so, `row` is set. A point that is the better one gets a blur that takes that row in instead."""
    archive, evaluator, finding = searcher.archive, searcher.evaluator, searcher.finding
    point, other, way = searcher.point, searcher.origin, searcher.beside.grad
    if not nearest(archive.tree, point.x, 1, reach, EVERY_LEAF, searcher.query):
        return False
    index = searcher.query.index[0]
    row = archive.rows[index]
    is_lower = point.value < row["shown_value"]
    if not row["isolated"] or (is_lower and not finding.isolated):
        return False
    copy(archive.shown[index] if row["moved"] else archive.tree.points[index], other)
    bring_near(archive.tree, other, point.x)
    add_scaled(other, -1.0, point.x, way)
    noise = noise_along(searcher.gauge, evaluator, point, way, _NOISE_SPACING)
    level = max(max(finding.level, row["level"]), _NOISES * max(noise, value_error(evaluator, point.value)))
    share = _FIRST_SHARE
    while share * norm(way) > archive.xtol / 2:
        move_within_cube(point.x, 1 - share if is_lower else share, way, searcher.beside.x)
        if not value_at(evaluator, searcher.beside.x) <= max(point.value, row["shown_value"]) + level:
            return False
        share *= _NEARER
    if point.value < row["shown_value"] - level:
        finding.blur = max(finding.blur, 1.01 * norm(way))
        return False
    searcher.row = index
    return True
