"""How noise is measured. Lengths are shares of the box, and a deviation is a standard deviation."""

DEVIATIONS = 5  # Two values that differ by fewer deviations cannot be told apart.
FAR = 0.03  # The change of the function over this distance gives its scale.
TYPICAL_WIDTH = 0.1  # A basin is taken to be this wide where nothing is known of its curvature.
NEGLIGIBLE = 1e-10  # Noise below this share of the function's scale moves no minimum by the usual xtol.
QUIETER = 0.5  # Noise has fallen if it is under this share of what was known, as few tables err so much.
LOUDER = 2  # Noise has risen if it is this many times what was known, for the same reason.
FAR_ABOVE = 30  # Jumps that were met this many deviations above a value say nothing of the noise there.
OFF_GRID = 1.1  # The finest spacing is this many least steps, so that each point's x is rounded differently.

# The rounding error of a value.
# Fourth differences remove the smooth part of 12 values. Eight remain, so a kink spoils only a minority.
ROUNDING_POINTS, ROUNDING_ORDER = 12, 4
WIDEST_ROUNDING_SPACING = 1e-3  # Over longer steps the function's own shape would pass for rounding.
SPACING_ACROSS = 1.1e-13  # A table across a valley is this fine, as the walls are noisier than the floor.
SPACING_ALONG = 1.1e-9  # A table along a valley is coarser, to show values that are rounded to a wide grid.
GRID_STEPS = 4  # The fourth differences of rounded values are at most about this many steps of their grid.
WIDENING = 10  # The spacing grows by this factor while few values differ, and by its square while none do.
PLACEMENT = 1 / 8  # No descent places a point more finely than this share of the least step.
SPACING_ON_WAY = 0.01  # A table on a given way has this share of it as its spacing, to stay near the start.
UNDERESTIMATE = 3  # One table of values may underestimate their rounding error by this factor.

# The rounding error of each equation of a system.
EQUATION_UNDERESTIMATE = 8  # A few third differences may underestimate the error by this factor.
SHORT_SPACINGS = (37.3, 101.0, 2275.0)  # These count least steps, and rounding may be coarser than any one.
# A variable near 0 may be rounded as part of a sum, which shows at these multiples of its own size.
OWN_SIZE_SPACINGS = (0.31, 0.83, 4.7)
# Terms that cancel at a multiple root change so slowly that only longer tables show their rounding. This
# first spacing, growth and number of tables keep them within a few times the usual xtol.
SLOW_SPACING, SLOW_GROWTH, SLOW_TABLES = 2.3e-11, 3.7, 8
FAR_OUT = 16  # A long table starts this many spacings out, where a power or a pole is nearly a parabola.

# Scatter.
GLANCE = 4  # This many samples are enough to tell that a function is smooth.
SCATTER_POINTS = 11  # This many samples measure a scatter to about a quarter.
UNEVENNESS = 0.6  # Samples are shifted by up to this share of their spacing, to be out of step with any grid.
FINEST_SPACING = 1e-11  # A smooth function is a straight line at this spacing.
WIDEST_SPACING = 0.01  # Over longer steps the function's own shape would pass for scatter.
OFFSET = 1e-7  # A table starts this far from its origin, which may be the tip of a cusp.
# Outputs that do not change are tried this many spacings away, where single precision first shows, and then
# farther by the second factor each time.
FIRST_STRETCH, STRETCH = 1e3, 8
RESIZING = 4  # A table that is too short or too long is taken again with its spacing changed by this factor.
MOST_SHRINKINGS = 4  # The spacing is then 256 times finer, so what still has a shape is no scatter.
ROUNDINGS = 25  # A sum of many terms in double precision is off by this many times the least error.
SMOOTH_SHARE = 0.01  # A misfit below this share of a table's values may be the shape of a smooth function.
EXPLAINED = 0.4  # One more degree of the polynomial leaves less of a true scatter once in a thousand tables.

# Jumps.
JUMP_POINTS = 9  # With this many samples, most intervals have a parabola on each side.
# These are half the lengths of the tables. The first reaches across a shallow dip, and the others show jumps
# that the dip's smooth shape hides. The third is an extra one, which seeks more jumps beside a lone one.
JUMP_REACHES = (0.05, 2e-3, 6e-3, 5e-5)
OFF_CENTRE = 0.93  # A table starts this share of its half length before the point, so that it omits it.
SUSPECTS = 3  # Only this many intervals of a table are bisected, as each takes some twenty calls.
NARROWEST_JUMP = 2e-6  # A jump must persist down to about the usual xtol, below which no detail counts.
STEADY_SHARE, STEADY_HALVINGS = 0.3, 4  # A jump keeps its size to this share over this many halvings.
FINEST_JUMPS = 1e-10  # Jumps that lie closer together than this show as scatter.
FADING = 0.62  # A misfit that shrinks to this share twice in a row belongs to a kink or a smooth curve.
FAINTEST_JUMP = 1e-5  # A jump below this share of a table's range could hide no dip on that scale.
ROUNDINGS_OF_JUMP = 100  # A jump of fewer times the least error of a value may be mere rounding.
ABOVE_SCATTER = 20  # A jump exceeds this many deviations, as scatter spoils a parabola by half as much.
SLIGHT_JUMP = 1e-3  # A lone jump above this share of the widest table's range may be meant by the user.
MOST_JUMP = 0.2  # Jumps above this share of a descent's fall are the function's shape, however many.
UNSEEN = 2.0  # Noise that the widest table has missed is at most this many times that table's scatter.
WIGGLES = 3  # Between two jumps, a solver's error swings by no more than this many times their size.
