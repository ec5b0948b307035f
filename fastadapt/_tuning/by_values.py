"""The check by values. Lengths are shares of the box, and rises count standard deviations of the noise."""

ROUNDS, ROUNDS_IN_NOISE = 3, 8  # A check takes this many wide stencils. In noise, most only size the arms.
WALKS = 6  # It makes at most this many walks along a valley that keeps falling.
BLURRED = 0.5  # A failed check that moved the point by under this share of the shortest arm puts it back.
FIRST_STEPS = 10  # A descent that a check asks for begins with a step of this many fine or noise steps.
STILL_TO_FALL = 100  # Along soft directions, a first descent may still fall by this many times its error.
MOST_ERROR = 0.1  # No row stands for a wider region than this.

# The shortest arm of the wide stencil is a few times the error of a descent. Noise lengthens it: up to the
# long arm for an ample rise, and up to the longest for the wanted one. A rise under the least is lost.
SHORTEST_ARM, LONG_ARM, LONGEST_ARM = 1.3e-4, 0.01, 0.25
AMPLE_RISE, WANTED_RISE, LEAST_RISE = 2000, 45, 24
TWO_SIDED_ARM = 0.3 * LONG_ARM  # Over longer arms, cubic terms would spoil one-sided cross terms.
# An arm beyond this length that rises this many times more than planned may reach out of the bowl.
SHRINKABLE_ARM, TOO_HIGH = 4 * SHORTEST_ARM, 30
# The wide arms are longer than the narrow ones by this factor times the fourth root of their rise. The noise
# always allows the least ratio, and at the most no kink can hide.
RATIO_FACTOR, LEAST_RATIO, MOST_RATIO = 0.8, 2, 16
# The two stencils may differ in curvature by this factor plus this rise. A kink gives 2, and a quartic 4.
MISMATCH, SCALES_SLACK = 1.45, 3
# Curvatures from gradients may differ by these shares from those of the values, and from their transpose.
GRADIENT_MISMATCH, ASYMMETRY = 0.5, 0.3
HIDDEN_CURVATURE = 16  # A curvature that did not show is taken to be lower by at most this factor.
LEAST_CURVATURE = 1e-8  # Where the model has no positive curvature, it gets this share of its least diagonal.
SKEW = 0.25  # A basis was good if the Hessian, scaled to a unit diagonal, has no eigenvalue below this.
SLOPING = 4  # An arm whose slope changes the value this many times more than its curvature is on a slope.
FARTHEST, FARTHEST_IN_NOISE = 8, 2  # A Newton step of more arms than this is the descent's job.
# In noise, the wide stencil is taken again after a step of the first share of an arm. After a step of the
# second share, it is taken again if the narrow one disagrees.
REPEAT_REACH, FAIR_REACH = 0.7, 0.25
# A Newton step may rise by this much, plus these shares of an arm's rise with the wide and narrow stencils.
RISE_IN_NOISE, WIDE_RISE, NARROW_RISE = 8, 0.1, 0.01
POLISHES, CONTRACTION = 4, 0.2  # The narrow stencil takes this many steps, each under this share of the last.
# It is done if a step falls by this much for each direction, or beside a bound is this share of an arm.
FALL_PER_DIRECTION, NEAR_BY_BOUND = 0.25, 0.5
PLACED = 1e-7  # After a step this short the error is far smaller, as the Hessian is good to two digits.

# A step inward from a bound aims for the first rise, and needs the second. It is at least this many least
# steps long, and grows up to this many times by at most this factor.
WANTED_INWARD_RISE, LEAST_INWARD_RISE, LEAST_INWARD_STEPS = 100, 40, 16
INWARD_TRIES, INWARD_GROWTH = 6, 8.0
# A second step is shorter by this factor, so a slope keeps a quarter of its rise and a parabola a sixteenth.
# Above the first share the slope is the larger part, and above the second the bound has a jump or a cusp.
NEARER, FIRM_SHARE, JUMP_SHARE = 4, 0.17, 0.6
SHORTFALL = 0.9  # A step along all held axes may lack this share of one rise. A kink makes it lack two rises.
FIRM_FORCE = 4  # A constraint holds a point if it pushes with this many times the error of the gradient.

# An arm across a valley aims for the first rise, and shows a parabola from the second. A fall by the third
# is no chance.
WANTED_WALL, LEAST_WALL, CLEAR_FALL = 30, 8, 3
WIDEST_SECTION, RESIZING = 0.08, 3.0  # Such an arm is at most this long, and changes by at most this factor.
BLOCKED = 0.1  # A move that keeps no more than this share of its length has met a bound or a constraint.
SWEEPS = 8  # A floor that needs more sweeps than this over all directions across it is left in doubt.
FLAT_LENGTH = 0.4  # A floor that stays level this far, or from bound to bound, is a flat set.
STRIDE = 0.04  # This longest stride can still follow a small ring.
GROWTH, LEVEL_GROWTH = 1.4, 3.0  # A stride that stays on the floor grows so, and a level one faster.
STRIDE_TRIES, STRIDE_CUT = 3, 3  # A stride is tried at this many lengths, each shorter by this factor.
# It must advance by this share of its length. Unless the noise has spikes, a rise of the floor counts at once
# if the way there is straight to within this cosine.
HEADWAY, STRAIGHT = 0.4, 0.85
MOST_STRIDES, IDLE_STRIDES = 48, 3  # A way ends after this many strides, or this many in a row without gain.
# A walk needs this many points to measure its scatter, which counts as at least this share of the noise.
LEAST_POINTS, LEAST_SHARE = 7, 0.05
BOTTOM, TREND = 2, 3  # Two level means of three values seldom differ by the first, and hardly by the second.
LEVEL_SHARE = 0.75  # A level floor has this share of a walk at its bottom, where a parabola has half.
