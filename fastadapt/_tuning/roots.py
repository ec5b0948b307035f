"""How roots are reached and checked. Lengths are shares of the box."""

# The descent.
ITERATIONS = 400  # Newton's method gains only a fixed share a step at a multiple root or down an exponential.
SCALED_ITERATIONS = 60  # Fewer suffice in the variables' own scales, where a step gains two digits.
# After this many iterations damped steps keep their weights, or they could go round in a circle.
REWEIGHED = 8
# This many steps in a row that gain under this share are at a minimum that is no root.
STALLS, SLOW = 5, 0.03
# A failed step is a stall only if it promised under this share, or was as short as this, like a difference.
SMALL_PROMISE, SHORT_STEP = 0.3, 1e-6
FAST = 0.99  # A step that removes less than this share of the merit may be on its way to a multiple root.
DIFFERENCE_SHARE = 0.05  # Differences are at most this share of a step, so that they stay short of the root.
DIFFERENCE_STEPS = 16  # They are at least this many least steps, which still gives the slope to one digit.
CAPTURE_MISS = 0.25  # Newton's step must aim within this share of a known root, as two roots may lie close.
# A leg of this many iterations that keeps this share of the last leg's length leads to no root soon. At a
# root of multiplicity 8 the share is a quarter.
LEG, STEADY = 10, 0.5
# A variable's scale is this many times its size, so that a step can change its magnitude.
SIZES_A_SCALE = 100
# A variable with a smaller scale lies below a step of differences, and may vanish in a sum.
TINY_SCALE = 1e-6
DEVIATIONS = 4.0  # A residual within this many deviations of 0 may be noise alone.
WORTH_TESTING = 1e-2  # No noise is sought for a residual whose zero is farther off than this.

# Newton's method at a multiple root. These limits keep it near the root, and grow in noise.
FIRST_DIFFERENCE, LONGEST_DIFFERENCE, LONGEST_STEP = 1e-5, 0.02, 0.05
LOCAL = 1e-4  # A longer difference up an exponential would make the error of placement far too large.
RESIZING = 4  # Differences change by at most this factor at once, as one step may be short by chance.
EXPLAINED = 0.5  # A model that leaves this share of the merit needs longer differences.
APPROACHES = 2  # The first approach measures the rounding near the root, and the second allows for it.
MULTIPLE_ITERATIONS = 120  # A double root gains a bit a step, and may need all 53.
SETBACKS, SETBACK = 5, 0.95  # This many steps that keep this share of the length before show a near miss.
# A mean of this many calls, to so many errors, tells a miss of one deviation.
CALLS, STANDARD_ERRORS = 32, 3.0
REPEATS = 0.01  # An error that changes by under this share of its deviation between calls is not random.
DITHER = 1e-9  # Repeated calls lie this far apart, so that noise which is tied to x differs too.
EDGE_SHARE = 1 / 32  # The domain's edge is bisected to this share of the least step, to reach the last float.

# Simple roots.
SINGULAR = 1e-5  # A weighted slope below this may be the error of differences.
CONTRACTION = 0.2  # Newton's steps shrink to less at a simple root, and by half at best at a multiple one.
SHARP = 1e-7  # Rounding must place a simple root this well, far inside the nearest profile.
# The linear model holds to this share, at both these distances. They lie beyond the usual xtol, since close
# by the rounding of a multiple root may look like a slope.
NONLINEAR, LINEAR_REACH, FARTHER_REACH = 0.4, 3e-6, 1.5e-5
# In noise it must hold this many times as far out as the root is blurred, and that is possible up to here.
BLURS, LONGEST_REACH = 4, 0.2

# Sets of roots.
FARTHEST_IN_NOISE = 0.08  # In noise, other roots are sought up to here, which is beyond any usable blur.
HEADINGS = 3  # The softest direction is tried and then random ones, as a multiple root's slopes say nothing.
# A move that a bound cuts to this share shows nothing, and a step this short stays near it.
SHORT_SHARE = 0.3
SAME_ROOT = 0.2  # A root that is found within this share of the move is the first one again.
# Strides along a set are as long as the widest profile. They shrink by this factor where it bends or ends.
STRIDE, STRIDE_CUT, LEAST_STRIDE = 0.03, 3, 0.003
STRIDES = 100  # This many strides cross the box.
LOOK_AHEAD = 10  # A bound or an inequality within this many of the last strides explains the set's end.
AHEAD_SHARES = (0.1, 0.3, 1.0)  # Inequalities are tried at these shares of that way, as one may cut a slice.
ALONG_BOUND = 1e-3  # A heading with a smaller part across a bound runs along it.
STEEP = 10  # A rounding error that falls by less than e to this power across the box hides nothing.

# Asymptotes.
# An equation vanishes in a region if it does so a stride away, on one of this many lines.
REGION_HEADINGS = 4
# The stride is this short at a bound, which may cut off all but a sliver of the region.
STRIDE_OFF_BOUND = 1e-5
# A way out of the region is sought towards this many points, as the region may fill most of the box.
TARGETS = 40
UNDECIDED = 4  # The test gives up after this many ways out that miss a level, as at a jump.
BISECTIONS = 22  # This many place a crossing to within the usual xtol.
# The lowest level is this many times the first value that shows, and each next one higher by this factor.
FIRST_LEVEL, LEVEL_FACTOR = 4.5, 10.0
# A true zero has at most this order. Asymptotes that are lost in rounding look like 12 or more.
HIGHEST_POWER = 9
