"""What a result says of its rows, and of the points that are no rows. Lengths are shares of the box."""

ROUGH_ACCURACY = 1e-7  # A row that failed the strict check is placed this well.
ROUNDINGS = 200  # A point beside a row may be lower by this many roundings of the value.
LUCK = 4  # The lowest of many noisy values lies up to this many deviations below its mean.
ROUNDED_OFF = 1e-3  # Rounding can level the bottom of a smooth bowl over this distance at most.
BESIDE = 1e-4  # An unfinished search this near to a row or to a candidate is not worth showing.

# Fits.
LEAST_SIZE = 1e-7  # A variable whose best value is smaller is lost among the steps at which descents end.
MOST_FLAT_RIVALS = 20  # At most this many flat rivals are tested, so that their calls stay few.
SLIGHT_RIDGE = 1e-4  # A ridge below this share of a rival's height above the best fit does not part the two.
ALIKE = 10  # The values of two equal fits have errors within this factor of each other.
