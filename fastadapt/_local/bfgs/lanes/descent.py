"""The steps of the descents in lanes."""

from ...._compile.jit import inlined, kernel
from ...._compile.native import lowest_bit
from ...._compile.simd import Pack, higher_of, lane, lanes_at_most, lanes_below, lower_of, square_root
from ...._linalg.lanes import dots, get_lane, lanes_in_range, row, set_in, set_row
from ...._linalg.nearest import NEAR_LEAVES, nearest
from ...._objective.evaluator import is_halted
from ...._tuning.descents import IDLE_ITERATIONS
from ...._tuning.sameness import BOWL_FACTOR
from ...searcher import Searcher
from .linesearch import begin_lines, take_trials, value_errors
from .model import inverse_times, update_held
from .state import Lanes, set_row_of


@kernel
def _captured(lanes: Lanes, searcher: Searcher, suspects: int, miss: Pack) -> int:
    dim, goal, way, lookup = lanes.dim, lanes.product, lanes.change, searcher.lookup
    for i in range(dim):
        set_row(goal, i, lower_of(higher_of(row(lanes.direction, i) + row(lanes.x, i), 0.0), 1.0))
        set_row(way, i, row(goal, i) - row(lanes.bottom, i))
    asking = suspects & (~lanes.has_bottom | lanes_below(miss, square_root(dots(way, way, dim))))
    while asking:
        k, asking = lowest_bit(asking), asking & asking - 1
        get_lane(goal, dim, k, lookup.x)
        if nearest(searcher.archive.tree, lookup.x, 1, lane(miss, k), NEAR_LEAVES, lookup.query):
            set_row_of(lanes, searcher, k, lookup.query.index[0])
        else:
            suspects &= ~(1 << k)
    for i in range(dim):
        set_row(way, i, row(lanes.bottom, i) - row(lanes.x, i))
    height, bowl, error = (
        lanes.value - lanes.bottom_value,
        dots(lanes.grad, way, dim) * -0.5,
        value_errors(lanes),
    )
    fits = lanes_at_most(bowl / BOWL_FACTOR - error, height) & lanes_at_most(
        height, bowl * BOWL_FACTOR + error
    )
    return suspects & lanes.has_bowl & fits


@kernel
def _aim(lanes: Lanes, searcher: Searcher) -> None:
    """By the model, in the lanes that have moved. Some end there."""
    dim, direction, moved = lanes.dim, lanes.direction, lanes.aimless
    going = moved & lanes_below(lanes.idle, IDLE_ITERATIONS) & lanes_below(1.0, lanes.iterations_left)
    update_held(lanes, going)
    modelled = going & lanes.exists
    inverse_times(lanes, lanes.grad, lanes.product)
    for i in range(dim):
        set_in(modelled, direction, i, row(lanes.product, i) * -1.0)
    squares = dots(direction, direction, dim)
    length = square_root(squares)
    going &= ~modelled | lanes_in_range(squares)
    suspects = modelled & going & lanes_at_most(length, lower_of(lanes.capture_reach, lanes.reach))
    known = _captured(lanes, searcher, suspects, length) if suspects else 0
    settled = modelled & going & ~known & lanes_below(length, lanes.tolerance)
    going &= ~known & ~settled
    lanes.exists &= ~going | lanes_below(dots(direction, lanes.grad, dim), 0.0)
    lanes.known, lanes.settled = lanes.known | known, lanes.settled | settled
    lanes.aimless, lanes.aimed, lanes.ended = 0, lanes.aimed | going, lanes.ended | moved & ~going


@inlined
def _begin_steps(lanes: Lanes) -> None:
    """The lanes without a model go straight downhill."""
    dim, direction, going = lanes.dim, lanes.direction, lanes.aimed
    steepest = going & ~lanes.exists
    if steepest:
        for i in range(dim):
            set_in(steepest, direction, i, row(lanes.grad, i) * row(lanes.free, i))
        squares = dots(direction, direction, dim)
        factor = lanes.reach * -1.0 * (1 + 1e-9) / square_root(squares)
        going &= ~steepest | lanes_in_range(squares)
        for i in range(dim):
            set_in(steepest, direction, i, row(direction, i) * factor)
    squares = dots(direction, direction, dim)
    going &= lanes_in_range(squares)
    begin_lines(lanes, going, square_root(squares))
    lanes.aimed, lanes.ended = 0, lanes.ended | lanes.aimed & ~going


@kernel
def descend(lanes: Lanes, searcher: Searcher) -> None:
    """Until a lane has ended, or the evaluator halts. Some lane must be in use."""
    while not lanes.ended and not is_halted(searcher.evaluator):
        if lanes.aimed:
            _begin_steps(lanes)
        take_trials(lanes, searcher.evaluator)
        if lanes.aimless:
            _aim(lanes, searcher)
