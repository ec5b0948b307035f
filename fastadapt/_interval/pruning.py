"""Branch and prune (Van Hentenryck and others, 1997), depth first, with eight boxes enclosed at once."""

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .._compile.hints import IntegerMatrix, Integers, Matrix, Vector
from .._compile.jit import inlined, kernel
from .._compile.simd import WIDTH
from .._compile.struct import Struct
from .cell import ENDS, TRIES, WEIGHT, Cell, Fate, clip, radius, share, unit
from .enclosure import PLACE, SLOT, Enclosure, enclose
from .minima import NONE, concavity_test, convexity_test, factor, monotonicity_test, release_weak_bounds
from .newton import gauss_seidel, mean_value_form
from .program import Program
from .shaving import SHAVED_FROM, shave
from .systems import hc4_revise, krawczyk
from .walls import wall_test

_CUT = 0.4813  # off centre, since minima like round numbers
# Of a side, on average: a box that keeps less gained about as much as by a split, so it goes on.
_SHRUNK = 0.6
# Shares of the whole box. A certificate is tried on a box this small, where Newton's method has taken hold.
_SMALL = 1e-4
# It places a solution as well as the search does; or, where rounding forbids that, to half the default xtol.
_ACCURATE, LOOSEST = 1e-10, 5e-7
# Epsilon-inflation (Rump, 1998). The room must be over twice the reach, which itself grows with the box, and
# some thousands of units in the last place. If a few rounds do not settle it, more seldom do.
_INFLATION, _LEAST_ROOM, _MAX_TRIES = 8, 1e-12, 4
_LEVEL = 1e-100  # a gradient this small is underflow, or a plateau
_STEEPEST = 1e140  # so that the product of two slopes cannot overflow
_STACK, _STORE = 2048, 4096  # boxes; `prune` returns when either is full, so these set no limit on a proof
PARKED, RETIRED, CERTIFIED = range(3)


class Pruner(Struct):
    """One thread's search over the boxes of one block."""

    cell: Cell
    enclosure: Enclosure
    starts: Integers  # these four are the program's
    values: Integers
    equations: Integers
    slopes: IntegerMatrix
    varies: Integers  # for each slot, whether it depends on the variables
    is_system: bool
    # These two are set for a system alone.
    hc4_revise: Callable[[Enclosure, int, int, Integers, Integers], int]
    krawczyk: Callable[[Cell], tuple[bool, bool]]
    shave: Callable[[Enclosure, Cell, Integers, Integers, Integers], None] | None
    is_walled_off: Callable[[], bool] | None  # the cell's images are searched in its place
    finest: float  # a box is parked when no side is this share of the whole,
    lightest: float  # or when its weight is less than this
    highest: float  # no minimum above this matters
    stack: Matrix
    depth: int
    batch: Matrix
    at_centres: Vector  # the slots of the equations
    store: Matrix  # a box, then why it is here, then the reach of a certificate
    n_stored: int

    def __init__(
        self, program: Program, floor: Array, ceiling: Array, span: Array, is_system: bool, walls: Array
    ) -> None:
        self.cell, self.enclosure = Cell(floor, ceiling, span), program.new_enclosure()
        self.is_walled_off = wall_test(self.cell, walls) if len(walls) else None
        self.starts, self.values = np.array(program.starts), program.values
        self.equations, self.slopes, width = program.equations, program.slopes, ENDS * program.dim + 2
        self.varies = np.zeros(len(self.enclosure.ends) // SLOT + 1, np.int64)
        self.varies[: program.dim] = self.varies[program.code[program.starts[0] :, PLACE] // SLOT] = 1
        self.shave, self.is_system = shave if program.dim >= SHAVED_FROM else None, is_system
        if is_system:
            self.hc4_revise, self.krawczyk = hc4_revise, krawczyk
        self.stack, self.batch = np.empty((_STACK, width)), np.empty((WIDTH, width))
        self.store = np.empty((_STORE, width + 1 + program.dim))
        self.at_centres = np.zeros(SLOT * program.dim)


@kernel
def _write(cell: Cell, out: Vector, weight: float, tries: float) -> None:
    """Only a box that waits for its certificate keeps its centre."""
    dim = cell.dim
    for i in range(dim):
        low, high = cell.low[i], cell.high[i]
        out[i], out[dim + i] = low, high
        out[2 * dim + i] = min(max(cell.centre[i] if tries else low + 0.5 * (high - low), low), high)
    out[ENDS * dim], out[ENDS * dim + 1] = weight, tries


@inlined
def _push(pruner: Pruner, weight: float, tries: float) -> None:
    _write(pruner.cell, pruner.stack[pruner.depth], weight, tries)
    pruner.depth += 1


@kernel
def _store(pruner: Pruner, weight: float, kind: int) -> None:
    cell, row = pruner.cell, pruner.store[pruner.n_stored]
    _write(cell, row, weight, kind == CERTIFIED)
    row[ENDS * cell.dim + 2] = kind
    for i in range(cell.dim):
        row[ENDS * cell.dim + 3 + i] = cell.reach[i]
    pruner.n_stored += 1


@kernel
def _split(pruner: Pruner, weight: float, is_smooth: bool) -> None:
    """Across the variable that changes the equations most; but no side is left far behind."""
    cell, best, best_score, widest = pruner.cell, NONE, -1.0, 0.0
    for j in range(cell.dim):
        widest = max(widest, share(cell, j))
    for j in range(cell.dim):
        width, score = cell.high[j] - cell.low[j], 0.0
        for i in range(cell.dim if is_smooth else 0):
            score += (abs(cell.slopes[i, j]) + cell.slope_error[i, j]) * width * unit(cell, i)
        # No side gets a thousand times shorter than another, or as short as a few floats.
        is_long = share(cell, j) >= max(pruner.finest, 1e-3 * widest) and width > 1e-15 * abs(cell.high[j])
        if is_long and (score := score if is_smooth else share(cell, j)) > best_score:
            best, best_score = j, score
    if best == NONE or weight < pruner.lightest:
        _store(pruner, weight, PARKED)
        return
    low, high = cell.low[best], cell.high[best]
    cut = low + _CUT * (high - low) if cell.span[best] > 0 else low * (high / low) ** _CUT
    cell.low[best] = cut = min(max(cut, low), high)
    for _ in range(2):
        if pruner.is_walled_off is None or not pruner.is_walled_off():
            _push(pruner, weight / 2, 0.0)
        cell.low[best], cell.high[best] = low, cut


@kernel
def _inflate(cell: Cell, least: float) -> None:
    """Around the centre and over all that the box held, so that a solution on a cut comes to lie inside.

    Each side gets at least this share of the whole box.
    """
    for i in range(cell.dim):
        if cell.reach[i]:
            # The last term is some tens of floats, for a box that is narrow and far from 0.
            room = max(_INFLATION * cell.reach[i], least * unit(cell, i), 1e-14 * abs(cell.centre[i]))
            cell.low[i] = max(min(cell.low[i], cell.centre[i] - room), cell.floor[i])
            cell.high[i] = min(max(cell.high[i], cell.centre[i] + room), cell.ceiling[i])


@kernel
def _certify(pruner: Pruner, size: int, tries: float) -> int:
    """Try a small box. One that is ready is inflated first, and certified when it comes back."""
    cell, is_system = pruner.cell, pruner.is_system
    is_regular, is_at_noise = pruner.krawczyk(cell) if is_system else convexity_test(cell, size)
    if not is_regular:
        return Fate.HOPELESS.value if tries else Fate.OPEN.value
    farthest, widest, is_inside = 0.0, 0.0, True
    for i in range(cell.dim):
        farthest, reach = max(farthest, cell.reach[i] / unit(cell, i)), 2 * cell.reach[i]
        widest = max(widest, share(cell, i))
        is_inside &= reach <= cell.centre[i] - cell.low[i] or cell.low[i] == cell.floor[i]
        is_inside &= reach <= cell.high[i] - cell.centre[i] or cell.high[i] == cell.ceiling[i]
    if not tries:
        if not farthest <= (LOOSEST if is_at_noise else _ACCURATE):
            is_hidden = is_at_noise and widest <= farthest and not is_system  # by rounding, in any box
            return Fate.HOPELESS.value if is_hidden else Fate.OPEN.value
        for i in range(cell.dim):
            if cell.reach[i]:
                clip(cell, i, -cell.reach[i], cell.reach[i])
    is_weak = not is_system and release_weak_bounds(cell, max(farthest, _LEAST_ROOM))
    if tries and is_inside and not is_weak and farthest <= LOOSEST:
        return Fate.CERTIFIED.value
    if tries >= _MAX_TRIES:
        return Fate.HOPELESS.value
    # To show that a swap leaves a solution where it is, the box must hold the swapped reaches too.
    _inflate(cell, max(_LEAST_ROOM, 0.0 if pruner.is_walled_off is None else _INFLATION * farthest))
    return Fate.AGAIN.value


@kernel
def _judge_smooth(pruner: Pruner, weight: float, tries: float) -> None:
    cell, size, upward, widest = pruner.cell, 0, 0, 0.0
    if not pruner.is_system:
        size, upward = factor(cell)
        is_saddle, face, other_face = concavity_test(cell, size, upward)
        if is_saddle and tries and face != NONE:  # the face has been tried, and its slope may be 0
            _store(pruner, weight, RETIRED)
            return
        if is_saddle:
            for side in (face, other_face):
                if side != NONE:
                    axis = side // 2
                    low, high = cell.low[axis], cell.high[axis]
                    cell.low[axis] = cell.high[axis] = high if side % 2 else low
                    _push(pruner, weight if other_face == NONE else weight / 2, 0.0)
                    cell.low[axis], cell.high[axis] = low, high
            return
    for i in range(cell.dim):
        widest = max(widest, share(cell, i))
    if tries or widest < _SMALL:
        fate = (
            _certify(pruner, size, tries)
            if upward == size
            else Fate.HOPELESS.value
            if tries
            else Fate.OPEN.value
        )
        if fate == Fate.AGAIN:
            _push(pruner, weight, tries + 1)
        elif fate != Fate.OPEN:
            _store(pruner, weight, CERTIFIED if fate == Fate.CERTIFIED else RETIRED)
        if fate != Fate.OPEN:
            return
    before = after = 0.0
    for i in range(cell.dim):
        before, cell.reach[i] = before + share(cell, i), radius(cell, i)
    if gauss_seidel(cell):
        for i in range(cell.dim):
            after += share(cell, i)
        if after < _SHRUNK * before:
            _push(pruner, weight, 0.0)
        else:
            _split(pruner, weight, True)


@inlined
def _middle(low: float, high: float, slack: float) -> tuple[float, float]:
    middle = 0.5 * (low + high)
    return middle, max(high - middle, middle - low) * (1 + slack) + slack * abs(middle)


@kernel
def _read_slopes(pruner: Pruner, lane: int) -> bool:
    """False if any is unknown."""
    cell, ends, check = pruner.cell, pruner.enclosure.ends, 0.0
    for i in range(cell.dim):
        at = SLOT * i + lane
        cell.at_centre[i], cell.centre_error[i] = _middle(
            pruner.at_centres[at], pruner.at_centres[at + WIDTH], cell.slack
        )
        check += cell.centre_error[i]
        for j in range(cell.dim):
            place = np.uint64(pruner.slopes[i, j] + lane)
            cell.slopes[i, j], cell.slope_error[i, j] = _middle(
                ends[place], ends[place + np.uint64(WIDTH)], cell.slack
            )
            check += cell.slope_error[i, j]
    return check < _STEEPEST


@kernel
def _judge(pruner: Pruner, lane: int) -> None:
    cell, enclosure, box = pruner.cell, pruner.enclosure, pruner.batch[lane]
    ends, dim, weight, tries = enclosure.ends, cell.dim, box[WEIGHT], box[TRIES]
    is_system, check, steepest = pruner.is_system, 0.0, 0.0
    for place in pruner.values:
        check += ends[place + lane] + ends[place + lane + WIDTH]
    is_too_high = not is_system and math.isfinite(check) and ends[pruner.values[0] + lane] > pruner.highest
    if enclosure.undefined >> lane & 1 or is_too_high:
        return
    for i in range(dim):
        cell.low[i], cell.high[i], cell.centre[i] = box[i], box[dim + i], box[2 * dim + i]
        cell.least[i], cell.most[i] = (
            ends[pruner.equations[i] + lane],
            ends[pruner.equations[i] + lane + WIDTH],
        )
        check, steepest = (
            check + cell.least[i] + cell.most[i],
            max(steepest, max(-cell.least[i], cell.most[i])),
        )
        if (
            is_system
            and (cell.least[i] > 0 or cell.most[i] < 0)
            and math.isfinite(cell.least[i] + cell.most[i])
        ):
            return
    is_continuous = math.isfinite(check) and not enclosure.jumps >> lane & 1
    is_smooth = is_continuous and not enclosure.kinks >> lane & 1 and _read_slopes(pruner, lane)
    if is_smooth:
        mean_value_form(cell)
    fate = monotonicity_test(cell) if is_continuous else Fate.OPEN.value
    if fate == Fate.AGAIN:
        _push(pruner, weight, tries)
    elif fate == Fate.EMPTY:
        return
    elif is_smooth and (steepest > _LEVEL or tries or _is_point(cell)):
        _judge_smooth(pruner, weight, tries)
    elif tries or is_smooth:
        _store(pruner, weight, RETIRED)
    else:
        _split(pruner, weight, False)


@inlined
def _is_point(cell: Cell) -> bool:
    for i in range(cell.dim):
        if share(cell, i) > _SMALL:
            return False
    return True


@kernel
def _load_batch(pruner: Pruner, first: int, last: int) -> None:
    """`first` and `last` say which vectors of the stored boxes are the two ends."""
    enclosure, dim = pruner.enclosure, pruner.cell.dim
    for i in range(dim):
        for lane in range(WIDTH):
            enclosure.ends[SLOT * i + lane] = pruner.batch[lane, first * dim + i]
            enclosure.ends[SLOT * i + WIDTH + lane] = pruner.batch[lane, last * dim + i]
    enclosure.kinks = enclosure.jumps = enclosure.undefined = 0


@kernel
def _narrow_batch(pruner: Pruner) -> int:
    """By what needs no slopes. Returns the lanes in which nothing is left."""
    enclosure, dim, starts, empty = pruner.enclosure, pruner.cell.dim, pruner.starts, 0
    _load_batch(pruner, 0, 1)
    if pruner.shave is not None:
        pruner.shave(enclosure, pruner.cell, starts, pruner.values, pruner.equations)
    if pruner.is_system:
        enclose(enclosure, starts[0], starts[1])
        empty = pruner.hc4_revise(enclosure, starts[0], starts[1], pruner.equations, pruner.varies)
    for lane in range(WIDTH):
        box = pruner.batch[lane]
        for i in range(0 if box[TRIES] or empty >> lane & 1 else dim):
            box[i], box[dim + i] = enclosure.ends[SLOT * i + lane], enclosure.ends[SLOT * i + WIDTH + lane]
            box[2 * dim + i] = min(box[i] + 0.5 * (box[dim + i] - box[i]), box[dim + i])
    return empty


@kernel
def prune(pruner: Pruner, quota: int) -> int:
    """Work on the stack for up to this many batches, or until room runs out. Returns the batches done."""
    for done in range(quota):
        if not 0 < pruner.depth <= _STACK - WIDTH or pruner.n_stored > _STORE - WIDTH:
            return done
        count = min(pruner.depth, WIDTH)
        pruner.depth -= count
        for lane in range(WIDTH):
            for k in range(pruner.batch.shape[1]):
                pruner.batch[lane, k] = pruner.stack[pruner.depth + min(lane, count - 1), k]
        empty = _narrow_batch(pruner) if pruner.is_system or pruner.shave is not None else 0
        _load_batch(pruner, 2, 2)
        enclose(pruner.enclosure, pruner.starts[0], pruner.starts[1])
        for i in range(pruner.cell.dim):
            for k in range(SLOT):
                pruner.at_centres[SLOT * i + k] = pruner.enclosure.ends[pruner.equations[i] + k]
        _load_batch(pruner, 0, 1)
        enclose(pruner.enclosure, pruner.starts[0], pruner.starts[2])
        for lane in range(count):
            if not empty >> lane & 1:
                _judge(pruner, lane)
    return quota
