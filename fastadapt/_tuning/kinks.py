"""The search at kinks, in stiff valleys and on flat sets. Lengths are shares of the box."""

# Shor's r-algorithm.
SHRINK = 1 / 3  # This is the inverse of his coefficient of dilation, for which he advises 2 to 4.
EASY_STEPS, GROWTH = 2, 1.3  # After this many steps on a line each is longer by this factor, as he advises.
OVERSHOOT = 0.95  # All steps shrink to this share when the first one on a line passes its lowest point.
LINE_STEPS = 60  # A line that runs on is left after this many steps.
LONGEST = 0.02  # No basis vector is longer, so that the descent stays in its basin.
FINEST_SHARE = 1e-7  # A difference is at least this share of a basis vector, to stay above rounding.
COARSEST_SHARE = 0.3  # It is at most this share, to stay short of a kink.
COARSEST_IN_NOISE = 2.0  # It may reach this share where a shorter one would show nothing but noise.
BLOCKED_LENGTHS, BLOCKED_SHARE = 3, 0.1  # A blocked difference gets these tries, to fit in a narrow corner.
LEAST_MOVE = 0.25  # A step below this share of the least step cannot change x.
FIRST_GAIN = 1e6  # A step is first taken to gain this many errors of a value, which makes differences short.
QUIET_LINES = 3  # The descent ends after this many lines in a row that gain only noise, as one may be chance.
NEGLIGIBLE_MOVE = 1e-3  # A move below this share of the intended one counts as none.
# From outside the domain, a start tries about this many lines a variable, at distances that grow by this
# factor, until it is this many first steps away. That finds a wedge of a few degrees.
ENTRIES, ENTRY_GROWTH, FARTHEST_ENTRY = 2, 3.0, 30.0
# The domain's edge is sought within this factor of a basis vector. A few bisections give its normal.
EDGE_RANGE, EDGE_BISECTIONS = 12.0, 4

# The solver. An advance is one line for each variable.
FIRST_STEP = 1e-5  # This is about the last step of the solver that handed over.
SHORTEST = 1e-11  # A basis this short has placed the point as well as a smooth search does.
ADVANCES = 40  # A valley that takes more advances is long and bent, and profiles follow it faster.
QUIETER = 0.01  # The descent goes on if the noise has fallen to this share of what it was high on a wall.
MOVED_ON = 0.02  # A descent that goes this far may have reached smooth ground again.
CHECKS = 6  # After this many checks that each find a lower point, the first solver gets another turn.
VAGUE = 0.01  # A point with a larger `x_error` may owe it to a cliff.
CAPTURE_REACH = 1e-3  # From farther off, the test for convexity costs more than it saves.
INNER_ADVANCES = 60  # A descent within a check that needs more advances is left in doubt.
CORRECTOR_STEP = 0.01  # A step along a flat set ends about this share of its length from the set.
LEAST_GAIN = 1e-6  # Steps that gain under this share of the way down to the set's level will not get there.

# Profiles. Their distances run from the usual xtol to 3% of the box, each this many times the last.
NEAREST_PROFILE, RUNG, RUNGS = 1e-6, 8, 6
# In noise the distances lie closer together, and run from the noise's own scale up to this one.
RUNG_IN_NOISE, FARTHEST_IN_NOISE = 3.0, 0.033
WALK = 12  # Noise can level a wide bowl, so a flat set must stay level for this many of those distances.
RISING_IN_NOISE = 2.0  # That walk ends at a rise of this many times the width of a level.
PLANE_STEP = 0.1  # The first steps within a plane are this share of its distance, as its floor is near.
SURE_OF_RISE, SURE_OF_FALL = 1e-3, 3e-2  # Steps that gain these shares of a rise or a fall cannot undo it.
ASLANT = 3  # A valley or a set may cross a plane this many times as far off as the plane itself is.
LONGEST_STRIDE = 0.04  # Strides down a valley are no longer, so as not to step over a minimum.
STRIDE_GROWTH = 4.0  # Strides grow by this factor until one fails, which shortens the next by as much.
MISSES = 3  # A failed stride counts 2 and a good one takes 1 off, so two failures close together exceed this.
STRIDES = 200  # This many strides go several times across the box.

# Dead zones.
DEAD_ROUNDINGS = 300  # The level of a dead zone is uncertain by at most this many roundings of its value.
FADE_TESTS = 4  # If this many flat sets at one level are no dead zones, the next will be none either.
EDGE_HEADINGS = 6  # The edge is sought in this many directions, as some meet a bound first.
EDGE_STRIDES, EDGE_STRIDE = 16, 0.05  # These strides go most of the way across the box, or bisect an edge.
FAINT, PLAIN = 30, 1e6  # Between these multiples of a value's error, the lost term is just coming back.
EDGE_WIDTH = 5e-4  # The term still shows this much nearer, where a sharp edge would be level.

# Jumps, poles and cliffs.
CLEAR = 100  # A rise of fewer errors of a value is none of these.
JUMP_REACH = 1e-4  # A descent that a jump has stopped ends nearer to it than this.
WITNESSES = 20  # This many points beyond a jump must all be high, as rounding errors soon fall back.
JUMPS = 3  # This many jumps of different heights may meet in a corner.
# A pole is suspected if the rise over the first radius keeps this share over the second. A kink keeps a
# thousandth.
POLE_FAR, POLE_NEAR, POLE_SHARE = 1e-6, 1e-9, 0.005
ZOOM, ZOOM_MOVES = 4.0, 4  # Radii shrink by this factor, and this many moves at each cover the radius before.
# At a pole each step away, by this factor, gains at least this share of what the next step gains.
POLE_RUNG, DIVERGING = 50.0, 0.8
NUDGE = 0.01  # A step that is longer by this share gains a little more, which noise would not.
# A cliff is sought where a variable is this near to its lower bound, at places that fall by this factor. So
# thirty places span the range of floats.
CLIFF_REACH, CLIFF_FACTOR = 1e-9, 1e-10

# The exact penalty function.
# The slope at a minimum may be 0, so these points give the scale.
STEEPNESS_PROBES, STEEPNESS_RADIUS = 4, 0.01
WAY_SLOPES = 10  # With this many times the mean slope of a way, a gap in the feasible set shows as a hump.
