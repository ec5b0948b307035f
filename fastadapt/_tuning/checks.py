"""How an end point is checked for a smooth minimum. Lengths are shares of the box."""

# Newton's check. It seeks this accuracy, or this multiple of the gradient's error if that is more.
BEST_ACCURACY, ACCURACY_IN_ERRORS = 1e-10, 10
# Its step between two gradients is the root of their error. A *wide* step is at least this long, and this
# many of those. It serves the corners, and constraints, whose restoration adds an error of its own.
WIDE_STEP, WIDE_IN_STEPS = 1e-6, 2
LEAST_STEPS = 4  # Each step is at least this many least steps, so that rounding leaves its length known.
NOISE_FLOOR = 100  # Newton steps that stop shrinking within this factor of the accuracy have met the noise.
LONGEST_POLISH = 1e-3  # A longer Newton step is the descent's job.
CONTRACTION = 0.1  # Steps must shrink to this share, as they only halve or so where the Hessian is singular.
SNAP = BEST_ACCURACY / 10  # A point this near to a bound is on it.
# The Hessian must predict the gradient this many of its steps away, to within this share. The Hessian of an
# inflection, a flat bottom or a cusp depends on the step that measures it, so it cannot.
TEST_STEPS, TEST_ERROR = 16, 0.3
SOFT_SHARE = 1e-2  # Below this share of the largest, a curvature may hide an inflection on either side.
ILL_SHARE = 1e-4  # A curvature below this share of the largest may be only the error of that one.
POWER_STEPS = 3  # This many steps of power iteration find the direction in which that error is worst.
DRIFT = 0.01  # A trial that a constraint pushes aside by more of its move has left the free directions.
LARGEST_BIAS = 1e-7  # Differences may move a minimum by a tenth of the usual xtol, which splits no row.

# The check with a continuous symmetry.
# A straight step along a rotation shows a false curvature. So the step is this short, unless the gradient's
# error would then exceed this share of its change.
SYMMETRY_STEP, SYMMETRY_ERROR = 1e-8, 1e-5
# A curvature is zero if its share of the largest is below this multiple of the root of the gradient's error.
NULL_ERRORS = 100
FRAME_MOVE = 5e-4  # The Hessian holds over this move, and yet it is long enough to show a false symmetry.
FRAME_RETURNS = 25  # Newton's method converges only linearly in the moved frame, so it gets this many steps.
FRAME_ACCURACY = 30  # With the Hessian of another point, it reaches only this multiple of the usual accuracy.
LEAST_RANDOM_MOVE = 0.2  # A random move is at least this share of the usual, so that it shows a change.
CLASS_ROUNDINGS = 200  # Members of a class sum their terms in other orders, and differ by so many roundings.
KINK_PLACEMENT, SMOOTH_PLACEMENT = 1e-8, 1e-7  # The value may be off by its change over these, by its shape.
BOUND_PLACEMENT = 1e-12  # Off a bound that holds, the rise is linear and the point has only a rounding error.

# The corners around a minimum.
CORNER_STEPS = 64  # Corners lie at least this many least steps away, so that rounding does not skew them.
UNEVEN = 0.05  # Opposite corners of a smooth bowl differ by less than this share of the largest rise.
SLIP = 0.05  # A corner that is moved onto a constraint may lie this share of its distance beyond it.

# The user's derivatives at an end point.
JAC_STEP = 1e-5  # Over this step, rounding and the third derivative both spoil the comparison little.
JAC_MULTIPLES = (1.0, 10.0, 0.3, 3.0, 0.1)  # A true error shows over all these multiples of the step.
JAC_SAME = 0.35  # Among those, a true error varies by no more than this share.
# An error below these shares of the slope's change over the step, and of the whole gradient, moves a minimum
# by less than the usual xtol.
JAC_OF_CHANGE, JAC_OF_GRADIENT = 0.03, 1e-6
JAC_ASKEW = 0.1  # The step leans this far from the softest direction, so that it tests every variable.
JAC_ERRORS = 4  # The change over a step may be off by this many errors of a value.
CLEAR_STEPS = 100  # A move of this many least steps is long enough for the rounding of x to decide nothing.

# Newton's check under constraints.
FIRM = 1e-5  # A constraint that holds a point with less than this share of the gradient may be its error.
NEAR_CONSTRAINT = 1e-4  # A constraint this near to the end of a descent may turn out to hold the point.
LEAST_GAP, PROJECTIONS = 1e-13, 4  # This many Newton steps close the gap to a constraint down to rounding.
INDEPENDENT = 1e-6  # A normal this near to the span of the others holds nothing more, as differences err so.
CLEAR_ERRORS = 10  # A curvature or a fall counts only if it is this many times its error.
CANCELLED = 1e-4  # Less than this share of the objective's own curvature may be the multipliers' error.
PROBES = 4  # This many random probes test the gradient, as a kink spoils only about half of them.
PROBE_RADIUS, SHORTFALL = 1e-7, 0.02  # This near, values may be below the tangent by this share of its rise.

# Newton's check on a fit.
RANK_ERRORS = 100  # A slope counts only if it is this many times the Jacobian's error.
LEAST_FORCE = 1e-6  # A multiplier below this share of the gradient's terms may be the Jacobian's error too.
VISIBLE = 1e-3  # A move this long must raise the value above its rounding, or else the fit is flat.
FIT_HESSIAN_ERROR = 0.02  # The Hessian may be asymmetric by this share, so it must be positive by as much.
