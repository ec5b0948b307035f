"""The numbers of the KD-tree and of its queries."""

# A rough query visits this many leaves. They nearly always hold the nearest point, and an exact answer costs
# several times more.
NEAR_LEAVES = 2
# A cut leaves at least one part in this many of its sample on each side, which keeps the tree balanced.
LEAST_PART = 5
# A gap is weighted by the product of the counts on its sides, to this power. That prefers cuts at the median.
MEDIAN_POWER = 4
