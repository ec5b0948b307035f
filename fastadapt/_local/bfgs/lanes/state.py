"""The descents in the lanes, and how one enters a lane and leaves it."""

import numpy as np

from ...._archive.archive import NO_ROW
from ...._compile.hints import Integers, Matrix
from ...._compile.jit import inlined, kernel
from ...._compile.simd import WIDTH, Pack, blend, lane, splat
from ...._compile.struct import Struct
from ...._linalg.lanes import get_lane, give_lanes, put_lane, set_in
from ...._linalg.vectors import copy, new_vectors
from ...searcher import Searcher
from ...solver import Stage
from ..descent import Descent
from ..model import update_held


class Lanes(Struct):
    """A field has the meaning that its namesake has in the scalar code."""

    dim: int
    rescales: bool
    tolerance: float
    max_reach: float
    allowance: int

    # Masks. A lane that is in use is in one of the first four.
    aimless: int  # it has moved, and needs a direction
    aimed: int  # its line search is about to begin
    on_line: int
    ended: int
    known: int  # of those that have ended: in the basin of its row;
    settled: int  # or ready for its check; or else it has given its step up
    exists: int
    has_bottom: int  # `bottom` is the point of its row,
    has_bowl: int  # which is smooth

    x: Matrix
    grad: Matrix
    value: Pack
    rows: Integers
    bottom: Matrix
    bottom_value: Pack
    lowest: Matrix  # a vector for each lane
    lowest_value: Pack
    nfev: Pack  # these two count the steps that are complete,
    njev: Pack
    line_nfev: Pack  # and these the step in hand
    line_njev: Pack

    inverse: Matrix  # entry (i, j) is row ``i * dim + j``
    typical_inverse: Pack
    free: Matrix
    capture_reach: Pack
    iterations_left: Pack
    idle: Pack

    direction: Matrix
    length: Pack
    reach: Pack
    share: Pack
    longest: Pack
    multiple: Pack
    short: Pack
    long: Pack
    trials: Pack

    trial: Matrix  # work space, from here on
    trial_grad: Matrix
    step: Matrix
    change: Matrix
    product: Matrix

    def __init__(self, dim: int, descent: Descent) -> None:
        self.dim, self.rescales, self.max_reach = dim, descent.model.rescales, descent.line.max_reach
        self.inverse, self.lowest = new_vectors(dim * dim, WIDTH), new_vectors(WIDTH, dim)
        self.rows = np.zeros(WIDTH, np.int64)
        vectors = (
            "x",
            "grad",
            "bottom",
            "free",
            "direction",
            "trial",
            "trial_grad",
            "step",
            "change",
            "product",
        )
        give_lanes(self, dim, *vectors)

    def abandon(self) -> tuple[int, int]:
        """Empty every lane. Returns the evaluations and the gradients that those have taken."""
        in_use = self.aimless | self.aimed | self.on_line | self.ended
        self.aimless = self.aimed = self.on_line = self.ended = 0
        lanes = [k for k in range(WIDTH) if in_use >> k & 1] if in_use else ()
        return sum(int(self.nfev[k]) for k in lanes), sum(int(self.njev[k]) for k in lanes)


@inlined
def in_use(lanes: Lanes) -> int:
    return lanes.aimless | lanes.aimed | lanes.on_line | lanes.ended


@inlined
def set_row_of(lanes: Lanes, searcher: Searcher, k: int, row: int) -> None:
    """The known minimum that a lane is nearest to."""
    archive, bit = searcher.archive, 1 << k
    lanes.rows[k], lanes.has_bottom, lanes.has_bowl = row, lanes.has_bottom & ~bit, lanes.has_bowl & ~bit
    if row != NO_ROW:
        put_lane(archive.tree.points[row], lanes.dim, k, lanes.bottom)
        lanes.bottom_value = blend(bit, archive.tree.values[row], lanes.bottom_value)
        lanes.has_bottom |= bit
        lanes.has_bowl |= bit * (not archive.rows[row]["x_error"] or archive.rows[row]["has_bowl"] != 0)


@kernel
def enter(lanes: Lanes, k: int, searcher: Searcher, descent: Descent) -> None:
    """Move a descent that is about to take its first step into a lane."""
    point, evaluator, bit = searcher.point, searcher.evaluator, 1 << k
    update_held(descent.model, point)
    for axis in range(lanes.dim):
        set_in(bit, lanes.x, axis, splat(point.x[axis]))
        set_in(bit, lanes.grad, axis, splat(point.grad[axis]))
        set_in(bit, lanes.free, axis, splat(descent.model.free[axis]))
    set_row_of(lanes, searcher, k, searcher.lookup.row)
    copy(evaluator.lowest, lanes.lowest[k])
    lanes.lowest_value = blend(bit, evaluator.lowest_value, lanes.lowest_value)
    lanes.value, lanes.idle = blend(bit, point.value, lanes.value), blend(bit, 0.0, lanes.idle)
    lanes.nfev, lanes.njev = blend(bit, evaluator.nfev, lanes.nfev), blend(bit, evaluator.njev, lanes.njev)
    lanes.reach = blend(bit, descent.line.reach, lanes.reach)
    lanes.share = blend(bit, descent.line.share, lanes.share)
    lanes.capture_reach = blend(bit, descent.capture_reach, lanes.capture_reach)
    lanes.iterations_left = blend(bit, descent.iterations_left, lanes.iterations_left)
    lanes.tolerance, lanes.allowance = descent.tolerance, evaluator.allowance
    lanes.aimed, lanes.exists = lanes.aimed | bit, lanes.exists & ~bit
    lanes.known, lanes.settled = lanes.known & ~bit, lanes.settled & ~bit


@kernel
def leave(lanes: Lanes, k: int, searcher: Searcher, descent: Descent) -> Stage:
    """Move a descent that has ended out of its lane. Returns the stage that comes next."""
    point, evaluator, model, dim = searcher.point, searcher.evaluator, descent.model, lanes.dim
    lanes.ended &= ~(1 << k)
    get_lane(lanes.x, dim, k, point.x)
    copy(lanes.lowest[k], evaluator.lowest)
    point.value, evaluator.lowest_value = lane(lanes.value, k), lane(lanes.lowest_value, k)
    evaluator.nfev, evaluator.njev = int(lane(lanes.nfev, k)), int(lane(lanes.njev, k))
    searcher.lookup.row = lanes.rows[k]
    if lanes.known >> k & 1:
        return Stage.KNOWN
    get_lane(lanes.grad, dim, k, point.grad)
    descent.line.reach, descent.line.share = lane(lanes.reach, k), lane(lanes.share, k)
    descent.iterations_left, descent.idle = int(lane(lanes.iterations_left, k)), int(lane(lanes.idle, k))
    descent.capture_reach = searcher.capture_reach = lane(lanes.capture_reach, k)
    if lanes.settled >> k & 1:
        return Stage.CHECK
    get_lane(lanes.free, dim, k, model.free)
    model.exists, model.typical_inverse = lanes.exists >> k & 1 != 0, lane(lanes.typical_inverse, k)
    for i in range(dim if model.exists else 0):
        get_lane(lanes.inverse[i * dim :], dim, k, model.inverse[i])
    return Stage.DESCENT
