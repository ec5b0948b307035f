"""The group of a run, with the work space of the kernels that use it between rounds."""

import math
from collections.abc import Callable

import numpy as np

from ..._compile.hints import Integers, Vector
from ..._compile.jit import inlined
from ..._compile.struct import Struct
from ..._linalg.nearest import Query
from ..._linalg.vectors import give_vectors
from ..._objective.box import Box
from ..._symmetry.maps import cube_origin
from ..run import Run
from .group import Group

MOST_IMAGES = 4096  # in a round
PARENT, MAP_PLACE, IS_SHOWN = range(3)  # the notes of an image's task
_NEAR, _ERRORS = 1e-4, 8  # an image lies within this share of the box of its minimum, or so many errors


class Imager(Struct):
    group: Group
    advance: float  # calls that images may take while samples still find new minima
    is_tight: bool  # the budget is, so they take hardly any
    has_values: bool  # that tell minima apart, unlike those of roots
    answers: Integers  # for each map: whether the formula shows it. A resumed run asks again

    # Where checks wait, `ends` supplies these.
    joins_end: Callable[[Run, int, Vector], bool] | None
    add_candidate: Callable[[Run, int], None] | None
    parent_of_checked: Callable[[Run, int], int] | None

    origin: Vector  # these three describe the box, as in `cube_origin`
    width: Vector
    kinds: Integers

    query: Query
    seen: Integers  # a hash table of the images in the round: their places, from 1
    image: Vector
    parent: Vector
    parts: Integers
    planes: Vector

    def __init__(self, box: Box, has_values: bool) -> None:
        self.group, self.has_values, self.advance = Group(box), has_values, math.inf
        self.origin, self.width = cube_origin(box), box.width
        self.kinds = box.is_log + 2 * box.is_periodic.astype(np.int64)
        self.query, self.seen = Query(), np.empty(2 * MOST_IMAGES, np.int64)
        self.parts, self.answers = np.zeros(box.dim, np.int64), np.zeros(len(self.group.maps), np.int64)
        give_vectors(self, box.dim, "image", "parent", "planes")


@inlined
def reach_of_image(x_error: float) -> float:
    """A minimum that lies farther from the image of a row with this error is not that image."""
    return max(_NEAR, _ERRORS * x_error)
