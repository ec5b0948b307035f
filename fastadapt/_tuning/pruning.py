"""The numbers of branch and prune. They affect how soon a proof ends, and never whether it is true."""

# A side is cut at this share of its length. That is off centre, since solutions often lie at round numbers.
CUT = 0.4813
# A box whose sides shrink to this share has gained about as much as by a split, so it is contracted again.
SHRUNK = 0.6
# A certificate is tried once each side is below this share of its range, where Newton's method converges.
SMALL = 1e-4
# A box is refined until its solution is placed to this share of each range, as well as a search places it.
ACCURACY = 1e-10
# A centre is as good as rounding allows if its Newton step is at most this many times that step's error.
AT_ROUNDING = 4
# A box is inflated to this many times the reach of its certificate. The certificate needs twice the reach,
# and the reach itself grows with the box.
INFLATION = 8
# An inflated box has at least this share of each range, which is some thousands of units in the last place.
LEAST_ROOM = 1e-12
# If this many inflations give no certificate, more seldom do.
MOST_INFLATIONS = 4
# Gershgorin's discs around 1 must have less than this radius. The reach is divided by what is left to 1.
WIDEST_DISC = 0.9
# From this many variables on, the inverse is dear, so Newton's step is skipped if the slopes are too unsure.
NEWTON_SKIPPED_FROM = 3
# Shaving begins at this many variables. It costs two enclosures for each variable, and the number of splits
# that it saves grows exponentially.
SHAVED_FROM = 5
# Shaving tries to cut off this share of a side. A thinner slice gains little; a thicker is seldom empty.
SLICE = 0.3
