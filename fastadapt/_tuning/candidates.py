"""End points that wait for their checks, and the searches that lead to them."""

# A descent earns this share of its calls for checks, and as much again for each descent in a row that has
# found no new bowl. While descents do find new bowls, more descents are worth more than checks.
CHECK_SHARE = 0.08
# A check that costs under this share of the run so far is made at once, so that a budget leaves few unmade.
TRIFLE = 1 / 300
# The lowest point of all is checked as soon as the earned calls cover its price divided by this.
LEVERAGE = 1.5
# Until a thorough check has been made, one is taken to cost this many quick checks.
THOROUGH_PRICE = 15
# A paced round makes at most this many thorough checks more than the run has made so far.
FIRST_HARD = 2
# A candidate may lie `CANDIDATE_ERRORS` of its own errors from its minimum, in value or in place, but no
# farther than `CANDIDATE_REACH` of the box.
CANDIDATE_ERRORS, CANDIDATE_REACH = 10, 0.01
# In noise, another end point of the same minimum may lie this many errors of its place away.
ERRORS_APART = 8

# A row whose place is in doubt by more than this share of the box is shown by its lowest member.
VAGUE_PLACE = 0.04
# That member must be lower by this share of the error of the row's value.
SLIGHTLY_LOWER = 0.03

# A descent's first step is this share of the way to the second nearest end point, and at most this share of
# the diagonal of the box.
SPACING_SHARE, DIAGONAL_SHARE = 0.2, 0.1
# A descent may end above the floor of a valley by this many of its errors, or this share of a typical fall.
ERRORS_ABOVE_FLOOR, FALL_ABOVE_FLOOR = 3, 1e-6
# A check in noise may seek a path to any of this many nearest end points.
END_POINTS_AROUND = 11

# A run looks for jumps unprompted once for this many calls, until it has looked this often.
CALLS_A_HUNT, MOST_HUNTS = 500, 4
# The latest descent has this weight in the typical fall.
FALL_WEIGHT = 0.2
