"""The search for symmetry. Lengths are shares of the box, and a fall is that of a typical audit."""

# Maps that the function does not confirm may waste `FIRST_LOOK` calls, and one more in every `LOOK_SHARE` of
# the run, up to `LONGEST_LOOK`. A learnt map gets `LEARNT_LOOK` more, and each trusted map earns `REWARD`.
FIRST_LOOK, LOOK_SHARE, LONGEST_LOOK, LEARNT_LOOK, REWARD = 12, 100, 36, 12, 6
# While samples find new minima, images get `SHARE` of their calls or `ADVANCE` of the budget; but only
# `TIGHT_SHARE` if the budget is tight. They also get what fruitless samples take beyond the fruitful ones.
SHARE, ADVANCE, TIGHT_SHARE = 0.1, 0.1, 0.04
MOST_SHARE = 2.0  # An orbit may be too large to list, so images number at most this multiple of other calls.
TRIAL_CALLS, SEARCH_CALLS = 3, 10  # A trial takes about 3 calls, and an image's search 10 beside its Hessian.
PARTS_OF_ROWS = 4  # While a window may yet move down, images fill only one part in four of `max_minima`.
MOST_FAILURES = 4  # A trusted map costs more than it saves once its failures exceed its passes by this many.
# Each map takes a pass over the formula, and there is about one map for each variable. Passes over this many
# nodes in all take a third of a second. For a larger graph, checks of the images are quicker as a rule.
MOST_NODES = 30_000

# The test of an image.
LEAST_MOVE = 1e-3  # A row that a map moves by less than this says nothing of the map.
ROUNDINGS = 8  # An image sums the same terms in another order, so its value may differ by so many roundings.
GROSS, SLIGHT = 1e-5, 1e-11  # Gaps above these shares of a fall refute the map, and put the formula in doubt.
TRIAL_PAIRS, TRIAL_SHARE = 2, 0.1  # A trial tests two more points, a tenth of the way to random ones.
# A map is also tested at this many random points with each image, up to the second number in all. A flaw
# changes the values over far more of the box than leads to any minimum that it makes.
SPOTS, ALL_SPOTS = 3, 24
IMAGE_REACH, IMAGE_ERRORS = 1e-4, 8  # An image lies this near to its minimum, or within this many errors.
BESIDE_FLAW = 1e-3  # Searches start this far to either side of an image that is no minimum.
BINS = 128  # Images are hashed by this many bins a side, each far wider than the error of a row.
LINKED_LEVEL = 1e-6  # Two rows whose values differ by more than this share of a fall are no images.
FALL_WEIGHT = 0.1  # The latest audit has this weight in the typical fall.

# Learning maps.
COMPARED_ORBITS = 64  # A new orbit is compared with this many earlier ones, as a longer look costs time.
LEARNT_LEVEL = 1e-11  # Two orbits suggest a map if their values agree to this share of a fall.
PLACED = 4e-9  # Two smooth minima may be misplaced by this much together.
FIT_ERRORS = 10  # A map must take one of them to within this many of their errors of the other.
SAME_PLANE, SAME_SHIFT = 1e-7, 1e-6  # Learnt planes, and the shifts of their products, agree to within these.

# Starts at fixed points.
LONGEST_PRODUCT = 4  # A random product has up to this many factors for each trusted map.
PRODUCT_TRIES = 8  # A start gets this many products, as one may fix all points or none.
DIAGONALS = 8  # This many early starts are fixed by all swaps, which a long random product seldom achieves.
MARGIN = 0.1  # The range of a free variable is widened by this on each side, so that some land on a face.
JITTER = 1e-3  # A start moves this far off its mirror planes, or its descent could not leave a saddle there.

# The statistics of orbits cover this many orbits and rows. The first have large basins, and the latest small.
COUNTED_ORBITS, COUNTED_ROWS = 256, 1024
# Basins count as even while two samples meet one minimum at most `EVEN` times as often as among equal basins.
# Each further factor of `UNEVEN_STEP` adds 1 to the unevenness, up to `MOST_UNEVENNESS`.
EVEN, UNEVEN_STEP, MOST_UNEVENNESS = 2.0, 4.0, 1.5
