"""How a point is moved back to the feasible set. Lengths are shares of the box."""

# These many Newton steps serve from near the set and from anywhere, as each only halves the way to a cusp.
RETURNS, FIRST_RETURNS = 60, 80
MET = 1e-14  # A constraint is met within this distance, which is its rounding.
SNAP = 1e-13  # A step along a bound leaves it by rounding, and by no more than this.
STALLED = 0.7  # Newton's method at least halves the way, so a step that leaves this share has met rounding.
# Linearised constraints that contradict each other are asked, up to this often, to mend this factor less.
RELAXATIONS, RELAXATION = 4, 4
BACKTRACKS, BACKTRACK = 6, 3  # A step that fails after this many cuts by this factor is no way back.
