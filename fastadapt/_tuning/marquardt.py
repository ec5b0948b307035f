"""The Levenberg-Marquardt descent, for fits and roots. Lengths are shares of the box."""

RADIUS_FACTOR = 3  # Steps may be this many times those of BFGS, as the model has curvature from the start.
ACCEPTED = 1e-4  # A step must gain this share of the expected fall, as in Armijo's condition.
# The trust region shrinks below the first ratio of the fall to the expected one, and grows above the second
# (Nocedal and Wright, 2006, algorithm 4.1).
POOR_RATIO, GOOD_RATIO = 0.25, 0.7
EXACT_RATIO, BOLD_GROWTH = 0.1, 3.0  # A ratio this near to 1 shows so good a model that it grows by this.
REFINED_RADIUS = 1.3  # After a line search, the radius is this many times the step that proved best.
KEPT_OFF = 0.1  # A step leaves this share of the way to an undefined bound, and so gains a digit.
RESOLVED_STEPS = 1e3  # Over fewer least steps, the rounding of x spoils a step's length and direction.
LEAST_DAMPING = 1e-14  # This share of the Jacobian's size stands in for a pivot where rank is lost.
SLACK = 1.1  # A step may be this many radii long, as in Moré's paper.
DAMPINGS = 12  # The damping converges from below in fewer iterations, and a step still too long is scaled.
INVERSE_ITERATIONS = 3  # A nearly singular direction dominates after this many.

# Fits.
FIT_ITERATIONS = 300  # These suffice for a long, bent valley, which BFGS would follow far more slowly.
FIT_TOLERANCE = 1e-6  # A descent ends at the usual xtol, so that a known fit is recognised before any check.
SMALL_PROMISE = 0.01  # A step that promises under this share of the value shows that the residuals are large.
POOR_STEPS = 6  # After this many such steps go wrong, the model lacks curvature, and BFGS does better.
# A variable has no effect if its slope would change the value by under this share across the box.
IDLE = 1e-8
FELT = 1e-3  # A term of the model takes part again once it changes the value by this share.
DRAWS = 2  # A start is redrawn this often for each variable, which costs two Jacobians by differences.
