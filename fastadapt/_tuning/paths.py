"""How paths are followed, such as those along a flat set. Lengths are shares of the box."""

# The tracker.
MOST_SAG = 0.3  # A correction beyond this share of the step may have jumped to another path.
USUAL_SAG = 0.1  # Steps are sized for a correction of this share, so that few are refused.
STALE = 0.25  # If even this share of the last step is refused, that step's heading is in doubt.

# Level paths to a row.
STRIDE = 0.08  # A step is at most this long, so that it can follow a ring a third of the box wide.
LEAST_STRIDE = 4e-3  # Where a step must be shorter than this, the set has ended.
MOST_STRIDES = 150  # This many of the longest steps go three times round a square box.
PROBE = 1e-3  # A move this long, brought back to the set, shows its tangent.
PROBE_IN_NOISE = 10  # In noise that move is this many differences long, up to half of the longest step.
LEAST_HEADWAY = 0.02  # A move of which less than this share lies along the set shows no tangent.
VEERING = 0.02  # The tangent is sought again once the cosine to the target has fallen by this much.
HOP = 3  # A move of this many least steps gets round a corner, and seldom reaches another set.
HOPS = 6  # A random move may lead off the set or backwards, so this many are tried.
LEAST_LOOP = 4  # A path that comes back within a step of its start has closed, if it is this many steps long.
DEPARTURES = 3  # A curve has two ways out of the point closest to the target, and a surface gets one more.
NEAREST_ROWS = 8  # Paths are sought to no more rows than this, as each failure costs hundreds of calls.
# The paths of one point may take the larger of these numbers of calls. Giving up costs only a further row.
MOST_CALLS, CALLS_A_VARIABLE = 30_000, 2000

# Straight paths.
SEGMENT_POINTS = 7  # This many points leave no gap longer than a quarter of the path.
FIRST_SHARE = 0.43  # The first point lies near the middle, where a ridge is likeliest, but not on it.
# A path over a plateau tries this many random waypoints, unless the first few are all off its level.
WAYPOINTS, FIRST_WAYPOINTS = 200, 12
LEG_POINTS = 34  # Each of its legs has this many points, as one of so many legs might slip over a thin ridge.
