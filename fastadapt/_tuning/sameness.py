"""When an end point belongs to a known row. Lengths are shares of the box."""

LEVEL = 8  # Values within this many times their noise are level, so that an underestimate splits no row.
RISING = 8  # A rise of under this many times that width may only be a descent's failure to reach the floor.
SAME_POINT = 1e-7  # A minimum is placed this well, and points this near differ in value by rounding alone.
WIDEST_ERROR = 3e-4  # A search may misplace a kink or a flat bottom by this much.
STRICT_REACH = 1e-3  # Two ends at one minimum may lie this far apart, if they were checked by differences.
ROUGH_REACH = 0.03  # If they failed Newton's check, they may lie as far apart as the widest profile goes.
REACH_IN_NOISE = 0.3  # Noise beyond rounding can level a whole valley, and so put them this far apart.
ALIKE = 1000  # Noise may have stopped a search this many errors of a value above its minimum.

# Descents that end early.
# The height in a known bowl may be this factor off that of a quadratic, as it is for a cone or a quartic.
BOWL_FACTOR = 2.0
NEAR_BOTTOM = 1e-3  # A descent whose steps are shorter than this is near its bottom.
BOWL_WIDTH = 0.25  # Near its bottom, a descent's slope cannot hold over a longer way than this.

# The values on the straight way to a row.
CHORD_REACH = 0.1  # No longer way is tested for convexity, as it seldom stays in one basin.
FIRST_LOOK = 2e-5  # The first step on the way is this short, so that a shallow minimum shows by a rise.
SHRINKAGE = 4  # The points that test convexity close in by this factor, so they meet any wider hump.
# A close pair of minima looks like one flat bottom from afar. Between the two, convexity fails over a factor
# of 3 in the distance, so this finer factor puts two points there.
FINE_SHRINKAGE = 1.45
CONCAVITY = 1.02  # A cone is straight, so rounding and a slight bend need this much room.
# A barrier is sought first at these shares of the way from its higher end, and then nearer to that end by
# this factor each time, since a shallow minimum has its barrier close by.
BARRIER_SHARES, NEARER = (0.45, 0.65, 0.85), 0.6
ROWS_IN_NOISE = 3  # In noise, this many of the nearest rows are tried, as the nearest may lie across a ridge.
LEVEL_IN_NOISE = 1.6  # Noise beyond rounding is measured better, so this smaller margin replaces `LEVEL`.

# The user's keys.
KEY_STEP = 1e-5  # Keys agree if they differ by no more than they change over this, ten times the usual xtol.
KEY_UNCHANGED = 0.05  # A key is level along a symmetry if it changes by under this share of that change.
KEY_ROUNDING = 1e-12  # A key may be a long sum, with this relative error.
