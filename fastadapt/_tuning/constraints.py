"""Descents under constraints. Lengths are shares of the box, and a deviation is a standard deviation."""

ACTIVE = 1e-7  # A constraint this near holds a point, since a minimum on a kink is placed no better.
NEARLY_MET = 1e-11  # A constraint counts as met within this distance, once Newton's method gains no more.
STRAY = 2  # A value may stray this many deviations, which is less than the last digit of a rounded one.
NORMAL_STEP = 1e-7  # Forward differences take this step to measure the normal of a constraint.
NEARBY = 1e-3  # Over this distance, a constraint's slope is taken to no more than double.

RADIUS_FACTOR = 3  # SQP's first step limit is this many times that of BFGS, as restoration shortens a step.
BASE_ITERATIONS = 300  # SQP gets more iterations than BFGS, for changes of the active set.
BACKTRACK, MOST_TRIALS = 0.3, 30  # This many cuts by this factor take any step down to rounding.
NEAR_NOISE = 100  # A step that promises less than this many errors of a value may rise by one error.
NOISE_SHARE = 0.3  # A step that promises less than this share of the noise is not worth its gradient.
# A known minimum captures a step that misses it by this share. That is strict, as corners may lie close.
CAPTURE_MISS = 0.3
# The height above it, over the fall that the slope promises, is 1/2 in a bowl and 1 in a corner.
LEAST_HEIGHT, MOST_HEIGHT = 0.4, 1.1
FIRST_CAPTURE = 1e-3  # A first step knows no curvature, so it is captured only below this share of its limit.

SECANT_STEPS, LEAST_MOVE = 10, 1e-10  # Cheap restoration takes this many steps. A shorter secant is rounding.
# A step aims inside an inequality by this share of the violation, which saves the last few steps. It aims no
# farther inside than the first margin in a descent, and the second in a check or for a cutting plane.
INSIDE, MARGIN, LEAST_MARGIN = 0.02, 1e-9, 1e-13
NEAR_LIMIT = 1e-3  # A constraint this near to a restored point gets its true normal.
# Within this distance of a smooth constraint, each step leaves this share. Slower steps show a corner.
CLOSE, SECANT_GAIN = 3e-3, 0.01
SPARE_PLANES = 6  # Two cutting planes for each variable are kept, and this many more.
# A plane's differences span this share of the way to the set, as longer ones would blend a corner's faces.
CUT_STEP_SHARE, LEAST_CUT_STEP = 0.1, 1e-12
TIGHT = 1e-8  # A point farther than this from every limit was put there by a plane that does not hold.

NEAR_DEVIATIONS = 30  # A noisy constraint within this many deviations may come to hold the point.
QUIETER = 1.5  # One table may be this factor too low, so a known deviation falls only to this multiple of it.
KINK_LOUDER = 3  # A table that shows this many times the known deviation may have crossed a kink.
# A table is spaced by this many blurs, to span many digits, but by at most this share of a difference step.
SPACING, WIDEST = 50, 0.1
LEAST_NOISY_STEP = 3e-4  # Differences span at least this, as a row may be far less steep at its limit.
STEEPER = 4  # Noise often grows with a row, so it is measured again if the slope changes by this factor.
MEASUREMENTS = 12  # It is measured at most this often at a point, as each time may move the point nearer.

# Probes of the critical cone.
CONE_RADIUS, CONE_PROBES = 1e-3, 6  # Probes are this long. Of two opposite ones, one enters any cone.
CONE_TILT = 1e-3  # This share of the gradient is far above its error, and far below a constraint's hold.
CONE_SHORTEST = 1e-2  # A step of less than this share of a probe lies in no cone.
