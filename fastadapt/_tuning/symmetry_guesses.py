"""The numbers that limit which symmetries a box suggests, and how hard their list is shortened."""

# A box suggests at most this many maps. More would seldom get their turn, and equal minima suggest the rest.
MOST_GUESSES = 256
# A block of variables that may be swapped with another, such as the parameters of a peak, is at most so long.
LARGEST_BLOCK = 12
# At most this many variables, such as a baseline, may stand before or after the blocks and belong to none.
MOST_EXTRAS = 3
# Swaps of any two variables are suggested only among the first so many, which already give too many maps.
MOST_PAIRED = 32
# A symmetry is listed in a result unless it is among this many of the shortest products of the others.
MOST_IMAGES = 500
# The search for such products stops after this many coordinates, which take some hundredths of a second.
MOST_IMAGE_ENTRIES = 5_000_000
