"""Where the methods draw their starts. Lengths are shares of the box, unless another unit is named."""

# The default method's samplers get these shares of the calls while nothing is found. Their order is audit,
# scout, neighbour, pattern, hybrid, fixed point.
SHARES = (0.2, 0.42, 0.2, 0.7, 0.8, 0.6)
MEMORY, MEMORY_SHARE = 200, 0.25  # The tally of each sampler fades over 200 tasks, plus a share of the run.
GUESSES_AFTER = 100  # Guesses from end points that have no rows are held back for this many searches.
PATTERN_UPKEEP = 0.02  # Each pattern is charged this share of an audit's cost, as even a void one takes time.
# Patterns rest until the next discovery once ten for each minimum, and a few more, have found no vacancy.
# Among many minima, one each beyond the third number is enough, as many parallelograms then end in each gap.
VOIDS_A_MINIMUM, FEW_VOIDS, MANY_VOIDS = 10, 100, 5000

# The sizes of rounds. Small rounds learn sooner, and so spare calls.
ROUND_GROWTH, USUAL_ROUND = 3, 8  # The first rounds are this multiple of the run so far, up to a usual size.
# Later rounds have one task for this many samples so far; or for the second number, while all searches fail.
ROUND_SHARE, ROUND_SHARE_IF_FAILING = 48, 8
SAMPLES_A_TASK_IF_PUBLISHED = 32  # The published methods get one task for this many samples so far.
# In TML a lower neighbour vetoes a search, which is fair only if it tends to lie in the same basin. So a
# generation has several samples for each known minimum. It is capped, as all its pairs are compared.
TML_SAMPLES_A_MINIMUM, TML_LARGEST_SIZE = 10, 1000

# Scouts are drawn from a wider box and clipped, since minima on a face have thin basins. The margin is the
# second number divided by the dimension, up to the first, so that about half of them stay inside.
WIDEST_MARGIN, MARGINS_IN_ALL = 0.15, 0.4
INNER_SEARCHES = 20  # The margin is phased in over this many searches, as low minima tend to lie inside.
LIFT = 1e-9  # A clipped start moves this far off its face: far above rounding, and far below any step.
LEAST_PROBABILITY = 0.04  # ADAPT's own chance of a search falls to 0, which hides a close neighbour for good.
CAPTURE_REACH = 0.2  # A known minimum may capture a descent from this far, if the step limit allows it.

# Neighbours.
RARE_DRAWS = 3  # A guess starts from the least met of this many rows, so that every row gets its turn.
WANTED_TRIES = 30  # This many draws seek a row inside the window, where there may be few.
NEAREST_GUESS, FARTHEST_GUESS = 1.0, 4.0  # A neighbour lies this many spacings away, just beyond the basin.
LONE_SPACING = 0.3  # The minima are taken to be this far apart while only one is known.

# Patterns.
PATTERN_TRIES = 4  # A task tries this many pairs around one centre, since the query for it is the dear part.
# With more minima than this the tree outgrows the processor's cache, so the tries grow by the second number.
CACHED_MINIMA, GREAT_EFFORT = 30_000, 8
SWEEP_AFTER = 8  # After this many void patterns, a task in a smaller tree tries all pairs around its centre.
OVERHANG = 0.5  # A corner may lie this share of the shorter side outside the box, for a minimum on a face.
VACANT = 0.55  # A corner is vacant if no minimum lies within this share of that side, which is about a basin.
DIRECTION_STEPS = 1.6  # Unit vectors are scaled by this and rounded, so that a lattice's directions agree.
RETRY = 0.08  # A vacancy that was searched in vain is retried with this chance, as two may share a bit.
PATTERN_FIRST_SHARE = 0.02  # The first step is cut to this share, as a full one would leave a shallow basin.
SAME_VACANCY = 0.4  # Two patterns are one if they lie within this share of the way to the nearest minimum.
IN_VAIN = 4  # A round has no vacancy left after this many void draws in a row for each minimum.

# Hops. No kind suits every landscape, so each gets a fair share.
TOURNAMENT = 40  # Under a window, half of the hops start from the lowest of this many rows.
USUAL_GUESSES = 0.3  # Without a key, this share of the guesses are no hops.
# A neighbour is shaken if a uniform draw is below this. Classes form no lattice, and so are shaken more.
SHAKES, SHAKES_OF_CLASSES = 0.4, 0.85
LEAST_SHAKE, MOST_SHAKE = 0.01, 0.06  # A shake moves each variable this far, enough to rearrange a cluster.
SHORTEST_HOP, LONGEST_HOP = 0.02, 0.6  # One variable hops this far where the spacing of minima is unknown.
LEAST_SPACINGS, MOST_SPACINGS = 0.6, 1.4  # Or it hops this many local spacings, which need not be even.
MIRRORED = 0.1  # Among classes in angles, this share of the patterns mirror one row in another.

# Hybrids.
HYBRID_TRIES = 8  # A task tries this many hybrids of one minimum.
MOST_CHANGES = 4  # A hybrid changes up to this many variables. With one or two it is mostly a known minimum.
DRAWS_A_CHANGE = 8  # Each change gets this many draws, as two minima agree in most variables.
LEAST_CHANGE = 0.3  # A change of less than this share of the way to the next minimum does not count.
MUTANTS = 0.5  # This share of the hybrids have one variable drawn anew, as its value may not have occurred.
MUTANT_MARGIN = 0.25  # That variable's range is widened by this on each side, so a third land on a face.
MUTANT_DRAWS = 4  # A mutant's parent, and its variable, are each the best of about this many draws.
