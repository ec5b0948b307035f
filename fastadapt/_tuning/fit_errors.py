"""The numbers by which the errors of fits are measured, and by which a curve's model is tried out."""

# The first step of the differences is this share of a variable's size. For a model that changes over that
# size, truncation and rounding are then both near 1e-12.
FIRST_STEP = 1e-4
# In noise the first step is this share, or the noise would swamp the differences.
FIRST_STEP_IN_NOISE = 5e-3
# A variable that is 0 has no size, so this share of its range stands in.
SIZE_OF_ZERO = 1e-3
# No step is longer than this share of the range, so that five points fit in on one side of any point.
LONGEST_STEP = 0.05
# No step is shorter than this many of the least steps that the user's floats resolve.
LEAST_STEPS = 4
# From one try to the next a step changes by this factor, which changes its truncation error a thousandfold.
STEP_FACTOR = 12
# A step is too long if the fourth difference is under this share of the third, which noise does not give.
SMOOTH_RATIO = 0.5
# A step is also too long if its column has this relative error, for it then spans a feature of the model.
COARSE = 0.03
# That does not hold if the scatter is within this factor of the known noise, which then explains the error.
EXPLAINED_BY_NOISE = 10
# At most this many other steps are tried, which covers three decades either way.
MOST_RETRIES = 3
# Other steps are tried until the Jacobian's least singular value is this many times its error.
CLEARANCE = 1e5
# In noise this clearance will do, since a higher one is seldom reached and each try costs calls.
CLEARANCE_IN_NOISE = 100.0

# A singular value, or a force on a bound, may be zero unless it exceeds this many times its error.
MARGIN = 4.0
# A standard error of more than this many ranges of its variable counts as infinite.
VAST = 1e3
# A row on a kink or a flat set is placed to this share of the box. So a bound that is so near may hold it.
ROW_ERROR = 1e-7
# A variable is as good as 0 if its term is below this share of the residuals and the largest term.
SLIGHT_TERM = 1e-3

# A search places a fit to a share of the box, which may be far wider than the fit's own size. A Gauss-Newton
# step is worth its call if it may change a variable, or the sum of squares, by this share of itself.
WORTH_A_CALL = 1e-8
# After a step that changes a variable by this share, the Jacobian is measured again.
WORTH_A_JACOBIAN = 1e-6
# At most this many steps are taken, which is enough even if a range is 1e12 times its variable's size.
MOST_POLISHES = 5
# A step of more than this share of the box is not taken, since it is more than a search leaves undone.
LONGEST_POLISH = 1e-4
# A search may leave this share undone if it gains little, as when another variable's range is vast.
LONGEST_SLIGHT_POLISH = 1e-2
# Such a step gains less than this share of the variance of one residual.
SLIGHT_GAIN = 0.1

# A budget that would measure fewer fits than this keeps no calls back for a fit that it may never find.
LEAST_BUDGET = 5
# At most this share of a budget is kept back to test whether flat sets drain.
SHARE_FOR_DRAINS = 0.05
# A walk along a flat set stops at this many places, so that half a turn of an angle cannot lie between two.
STATIONS = 4
# Calls are kept back for this many walks, which is both ways along four directions.
USUAL_WALKS = 8
# A step off the set goes this share of the way to the best fit. That shows a fall, and crosses no ridge.
SIDESTEP = 0.02
# This many bisections tell a flat set that ends in a fall from one that ends in a ridge.
BISECTIONS = 10

# Two ways of calling a model are compared at this many sets of parameters, as it may be trivial at one.
FEW_TRIALS = 3
# A point must lack a value at this many sets of parameters before xdata is blamed for that.
MANY_TRIALS = 32
