"""Maps that follow from trusted mirrors of one variable and swaps of two need neither a trial nor a name."""

import math

from ..._compile.jit import inlined, kernel
from .group import Standing, is_identity_on
from .imager import Imager

_SAME_PLANE = 1e-7  # of the box


@kernel
def _is_implied(imager: Imager, k: int) -> bool:
    group, parts, planes = imager.group, imager.parts, imager.planes
    for axis in range(len(parts)):
        source, factor, offset = group.sources[k, axis], group.factors[k, axis], group.offsets[k, axis]
        if factor > 0:  # the user's x is passed on as it is
            shift = offset * imager.width[axis] + imager.origin[axis] - imager.origin[source]
            gap = shift / imager.width[axis]
        else:
            gap = offset + factor * planes[source] - planes[axis]
        if parts[source] != parts[axis] or not abs(gap) < _SAME_PLANE:
            return False
    return True


@inlined
def _take_in(imager: Imager, k: int) -> bool:
    """False unless the map is one of those two kinds, and adds to what is known."""
    group, parts, moved, last = imager.group, imager.parts, 0, 0
    for axis in range(len(parts)):
        if not is_identity_on(group, k, axis):
            moved, last = moved + 1, axis
    source, is_mirrored = group.sources[k, last], group.factors[k, last] < 0
    if moved == 1 and is_mirrored and math.isnan(imager.planes[last]):
        imager.planes[last] = group.offsets[k, last] / 2
        return True
    if moved != 2 or is_mirrored or group.factors[k, source] < 0 or parts[source] == parts[last]:
        return False
    old, new = parts[last], parts[source]
    for axis in range(len(parts)):
        parts[axis] = new if parts[axis] == old else parts[axis]
    return True


@kernel
def list_trusted(imager: Imager) -> None:
    """After any change of standing."""
    group, maps = imager.group, imager.group.maps
    for axis in range(len(imager.parts)):
        imager.parts[axis], imager.planes[axis] = axis, math.nan
    for k in range(len(maps)):  # meanwhile the list marks those that stay in any case
        group.trusted[k] = maps[k]["standing"] == Standing.TRUSTED and _take_in(imager, k)
    group.n_trusted = 0
    for k in range(len(maps)):
        is_open = maps[k]["standing"] == Standing.TRUSTED or maps[k]["standing"] == Standing.ON_TRIAL
        if is_open and not group.trusted[k] and _is_implied(imager, k):
            maps[k]["standing"] = Standing.IMPLIED.value
        if maps[k]["standing"] == Standing.TRUSTED:
            group.trusted[group.n_trusted] = k
            group.n_trusted += 1
