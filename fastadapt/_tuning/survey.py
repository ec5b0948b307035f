"""The survey of noise before the first round."""

LEAST_BUDGET = 40  # A budget of fewer calls is better spent on a descent.
TRIES = 4  # This many draws seek a point at which the function is defined.
LEAST_STEPS = 16  # A first glance spaces its points at least this many least steps apart.
LINES = 3  # A compiled model with an inner solver is searched for jumps along this many lines.
FALL_IN_NOISE = 10  # The first guess at a typical fall includes this multiple of the noise.
PLACES, PLACES_IN_NOISE = 3, 6  # Constraints are tried at this many places, or more if one shows noise.
LEAST_FOR_APPROACH = 3000  # With a budget of this many calls, the first place is moved to the feasible set.
CONSTRAINT_SHARE = 0.05  # That approach, and the trials of further places, end at this share of the budget.
