"""How the user's functions are called, tested before a run, and recognised again."""

# The tests before the first round take at most one part in this many of a budget, to leave it to the search.
BUDGET_PARTS = 10
# A difference counts as real beyond this many standard deviations, as the noise may be twice its estimate.
DEVIATIONS = 10

# A tape is compared with its function at this many points. If it is wrong in half of the box, it passes them
# all once in 256 times.
TAPE_POINTS = 8
# A derivative is compared with the values at this many points, as a wrong term may vanish at one of them.
JAC_POINTS = 3
# That comparison takes a step of this share of the box, over which neither curvature nor rounding matters.
JAC_STEP = 1e-5
# Noise lengthens the step until the noise is this share of the change of the value.
NOISE_SHARE = 1e-3
# The step stays within this share of the box, since curvature would spoil the comparison over a longer one.
LONGEST_JAC_STEP = 0.01
# A derivative is suspect if it mispredicts a change by this share. The trapezoid rule errs by far less.
SUSPECT_ERROR = 1e-4
# A component of it is wrong if it is off by this share, which is far less than the error of a wrong formula.
WRONG_ERROR = 1e-3
# The error must show again over these multiples of the step. Over one alone it might do so by chance.
OTHER_JAC_STEPS = (10, 0.3)
# It must be the same there to within this share, as the error of a wrong formula is.
SAME_ERROR = 0.1
# The derivative of a noisy function has noise of its own, so it is suspect only beyond this share.
NOISY_ERROR = 0.2
# The two ends of a period may differ by this share of the range of the values, so that a period which was
# typed with five digits passes.
PERIOD_ERROR = 1e-4

# JAX compiles a function anew for each size of batch, which takes as long as thousands of calls. So batches
# are padded to one of these few sizes.
PADDED_SIZES = (8, 32, 128)
# Padding would count against a budget, so a run that has one cuts its batches to these sizes.
EXACT_SIZES = (1, 2, *PADDED_SIZES)
# A function may be undefined in most of the box, so the test for mixed columns tries this many batches.
MIXING_TRIES = 8
# A value may change with the other columns by this share of its spread, as rounding depends on the batch.
MIXING_ERROR = 1e-6
# A batch without any value is looked into this many times in a run. Each look costs an uncounted call.
SPOILT_BATCHES = 3

# A vector function that masks entries or has an extreme scale is called at this many points before a run.
# They are enough to meet an ordinary value, and cheap beside the run.
FIRST_VECTORS = 12
# More residuals than this are folded into this many rows. The error of the curvature is then about the root
# of the number of variables over this, which is a few percent.
FOLD = 4096

# A function must reproduce the values at this many stored minima, and at as many starts, for a run to go on.
STORED_POINTS = 6
# A function that does not repeat itself is called this many times at each of them, to measure its noise.
REPEATS = 4
# So few calls measure noise poorly, and a false refusal costs a whole run. A stored value may therefore be
# off by this many standard deviations.
STORED_DEVIATIONS = 30
# A stored minimum may lie this share of the box off its constraints, which is far more than a search leaves.
STORED_DISTANCE = 1e-5
