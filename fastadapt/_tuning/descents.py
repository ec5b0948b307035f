"""BFGS and its line searches, and the descents that watch for noise. Lengths are shares of the box."""

# The default `xtol`. Smooth minima are placed to 1e-9 of the box, so it splits none. A minimum that is placed
# this well counts as exact.
USUAL_XTOL = 1e-6
FIRST_STEP = 0.005  # Where nothing is known of their spacing, this step keeps a hundred minima a side apart.
FINE_STEP = 1e-4  # This is the first step from a false end, which may lie just beside a shallow minimum.
MOST_REACH = 0.07  # No step exceeds this share of the diagonal, so even a straight descent samples its way.
NEWTON_RANGE = 2e-5  # A descent ends at steps this short. Newton's method then needs one or two more.
MOST_RESTARTS = 30  # A search that restarts from this many false ends is going round in circles.
TAPE_ERROR = 1e-11  # A tape may round differently from its function, by up to this share of the value.
# Forward differences only have to point the way, so their step is long enough for float32 values. Central
# ones place the minimum, and their step is about the cube root of the rounding error.
FORWARD_STEP, CENTRAL_STEP = 1e-6, 4e-6
# An exact gradient errs by the first share, some tens of roundings, and central differences by the second.
GRADIENT_ROUNDING, CENTRAL_ERROR = 1e-14, 1e-10
MOST_VARIABLES_IN_LANES = 32  # In more variables than this, one search fills the packs by itself.

# Newton's check is tried this often, each time after a descent to steps this much shorter. The last of those
# reaches the accuracy of the check itself.
MOST_CHECKS, FURTHER_AFTER_NEWTON = 3, 0.01
# A value can name its class after steps this short where calls are spared, and otherwise after steps of this
# multiple of the accuracy of Newton's check.
CLASS_TOLERANCE, CLASS_ACCURACIES = 2e-6, 2000
STILL_TO_FALL = 10  # Along soft directions, it may still fall by this many times what the slope promises.
# The check of a class asks for up to this many descents, each to steps this much shorter, from this limit.
CLASS_DESCENTS, FURTHER, FRESH_REACH = 4, 0.1, 1e-3

MOST_TRIALS = 40  # This many halvings take any step of a line search below the accuracy that is sought.
LEAST_STEP_SHARE = 0.1  # A line search in SQP, or one that spares calls, ends at this share of the tolerance.
EXTRAPOLATION = 4.0  # A step that is still steep grows by this factor, so that a few reach the step limit.
DIP = 0.5  # A step that loses this share of its slope, and then regains it, may have jumped a minimum.
# The step limit follows the error of the trapezoid rule along a step, relative to the gradients. On a wave
# that error is about (phase advanced)^2 / 12, so this target keeps steps near a sixth of a period.
TARGET_ERROR = 0.06
MOST_GROWTH = 2.0  # The limit grows by at most this factor, as one lucky step says little of the next.

# A smooth descent needs a small part of these iterations. One that uses them up is on a kink.
BASE_ITERATIONS, ITERATIONS_PER_VARIABLE = 200, 30
# A descent ends after this many iterations in a row without a measurable gain.
IDLE_ITERATIONS = 20
# In more variables than this, the model scales itself. In fewer, its updates mend a wrong scale soon enough.
FEW_VARIABLES = 10

# A line search by values makes at most this many trials.
MOST_TRIALS_BY_VALUES = 12
# A trial is at most this many times as far as the one before, so that the search stops in the first dip.
STRETCH = 2.5
# The first trial of the next line may be this many times as far as the last step went.
REACH_GROWTH = 2.0
# A further trial must promise this share of the fall so far, and change the step by this share.
WORTHWHILE, LEAST_CHANGE = 0.2, 0.1

# The steps of a descent that watches for noise are at most this share of the diagonal of the box.
LONGEST_STEP = 0.25
# A known minimum may capture one if that lies within this share of the model's step from its goal, and if the
# step is no longer than this many step limits.
CAPTURE_MISS, CAPTURE_STEPS = 0.6, 3
# Such a descent has this many iterations at most, and a few for each variable, as its calls are dear.
SPARING_ITERATIONS, SPARING_ITERATIONS_PER_VARIABLE = 60, 20
# It has settled if its next step is under this many tolerances, or promises under this many errors.
SETTLED_STEPS, SETTLED_ERRORS = 5, 4
# Forward differences point the way until the promised fall is this many deviations for each variable. Central
# ones do so until it is the second number in all.
FORWARD_FLOOR, CENTRAL_FLOOR = 4.0, 0.5
# A model is trusted once a step has gone between these multiples of the length that it planned.
FORESEEN_LENGTH = (0.3, 2.0)
# This many steps in a row under the tolerance, though the model asks for more, show a kink.
CRAWLS = 4
# The steps of differences lie between these shares of the box.
LEAST_DIFFERENCE, LONGEST_DIFFERENCE = 3e-7, 0.05
# One gradient by central differences may lower a curvature of the model to this share.
LEAST_SOFTENING = 0.1
SPOILT_STEP = 0.1  # A start's gradient is taken again if its step was under this share of what noise needs.
CENTRAL_BLURS = 4  # Central differences span this many times the root of noise over curvature, or more.
LEVEL_STEPS = 4  # A slope is level if it changes the value by less than its error over this many noise steps.
POWER_STEPS = 3  # This many steps of power iteration find the softest direction of a model.
# The errors of an end point are these multiples of the model's next step and of its fall.
STEPS_OF_ERROR, FALLS_OF_ERROR = 3, 10
# A matrix is inverted after these shares of each diagonal entry, and of their mean, are added to that entry.
# The Hessian of a fit is singular wherever a term of its model has died out.
RIDGE, RIDGE_OF_MEAN = 1e-9, 1e-11
# Noise has changed if it has fallen or risen by the first two factors. A check heeds a rise by the third.
QUIETER, LOUDER, LOUDER_IN_CHECK = 4, 3, 1.5
# A descent measures the noise at most this often. Noise in proportion to the value needs that once a decade.
MOST_ADAPTATIONS = 12
# After a fall of this many deviations, the noise may have changed.
FALL_TO_NEW_NOISE = 10
# After this many hunts for jumps have found none, a stalled descent is put down to a kink. After the second
# number, so is a failed check, and after the third a new row that is no plain bowl.
FRUITLESS_HUNTS, FRUITLESS_HUNTS_IN_CHECKS, FRUITLESS_HUNTS_AT_ROWS = 4, 8, 32
# No end point stands for a wider region than this share of the box; and no root for more than the second.
MOST_END_ERROR, MOST_ROOT_ERROR = 0.05, 0.01

# Levenberg-Marquardt gives way to BFGS after this many poor steps, or this many iterations.
POOR_STEPS, FIT_ITERATIONS = 2, 300
# A known fit captures a descent whose step ends within this share of its length from it.
FIT_CAPTURE_MISS = 0.5
# Residuals show a fall down to this share of the deviation of their sum of squares.
FIT_FLOOR = 0.2
# BFGS then starts with steps of at least this share of the box.
LEAST_FIRST_STEP = 0.01
# Broyden's update stands in for differences while a step gains these shares of the expected fall and of the
# merit, and the fall is this many errors of a value.
GOOD_RATIO, GOOD_FALL, CLEAR_FALL = 0.3, 0.01, 10
# A good step shorter than this is the last, and leaves these shares of its length and fall.
LAST_STEP, WAY_LEFT_AFTER_LAST, FALL_LEFT_AFTER_LAST = 8e-4, 0.5, 0.1
# The trust region of a fit is shaped by each variable's slope. That keeps this share from step to step, and
# counts as at least the second share of the steepest.
SLOPE_MEMORY, LEAST_SLOPE = 0.7, 0.01
# If the step of a fit gains other than these shares of the expected fall, its length is searched for. That
# tries this many multiples up to the largest, and is done if it promises this share more.
FORESEEN_FALL, MULTIPLES, MOST_MULTIPLE, WORTH_REFINING = (0.5, 1.4), 50, 2.5, 0.15
# A descent is at a near miss if it ends farther from a zero than this share of the box, and than this many
# times what the noise allows.
NEAR_ROOT, ROOT_ERRORS = 5e-4, 3.0

# A check in noise tries the straight ways to this many end points, as one way may meet a spike.
WAYPOINTS = 3
# A point goes back to a flat set in at most this many iterations, and a few for each variable.
RETURN_ITERATIONS, RETURN_ITERATIONS_PER_VARIABLE = 4, 3
# It has arrived once this share of its height is left, or it is within the second share of the step.
HEIGHT_LEFT, WAY_LEFT = 1e-4, 1e-3
