"""The sizes of rounds and passes, and when a run gives up."""

import math
from typing import NamedTuple

# A round holds at most this many tasks, or one task for each LARGEST_ROUND_SHARE rows if that is more. In a
# larger round, several tasks would search for the same new minimum.
LARGEST_ROUND, LARGEST_ROUND_SHARE = 4096, 8

# A search's first step is this share of the way to the second nearest minimum, and at most this share of the
# diagonal of the box. A basin reaches about half way to its neighbour, so several such steps fit inside it.
SPACING_SHARE, DIAGONAL_SHARE = 0.15, 0.02

# In the compiled loop, a thread that waits goes back to Python after this many spins, which take a few
# milliseconds. Python also gets its turn after this many samples, even if none of them is evaluated.
MOST_SPINS, MOST_SAMPLES_IN_LOOP = 100_000, 50_000

# Tracing a formula to learn that it has no kink pays from this many rows on.
ROWS_WORTH_A_TRACE = 16

# Until a search has been made, one is taken to cost this many gradients.
GRADIENTS_A_SEARCH = 10
# In a pass, each task may spend the mean price of this many searches. A search that can pause loses nothing
# when it is cut short, so it gets fewer. Where a pool or a batch must be filled, it gets fewer still.
SEARCHES_A_SHARE, SEARCHES_A_SHARE_IF_PAUSABLE, SEARCHES_A_SHARE_IF_WIDE = 8, 4, 1.5
# A search that was cut short and cannot pause gets this many times as many calls at its next try.
RETRY_FACTOR = 8
# The searches that the end of a budget cuts short would have taken at most this share of it in all.
MOST_UNFINISHED = 0.2
# A wide pass plans to spend this share of the calls that are left. The rest is for searches that pause in it.
PLANNED_SHARE = 0.85

# Where calls are spared, a round has at least one task for this many samples so far.
SAMPLES_A_TASK = 4
# A budget up to this size has no room for large rounds, and is best spent one search after another.
TIGHT_BUDGET = 1000


class Pace(NamedTuple):
    """How fast the rounds may grow in a run that spares calls."""

    first: int  # the samples of the first round
    growth: float  # a round may have this many times the searches so far
    price: float  # the growth is less in proportion where a search takes more calls than this
    searches: int  # a round has at most this many searches, until that is a small share of the run
    discoveries: tuple[int, float]  # a round should make at most this many, or this share of those so far
    floor: int  # rounds soon have this many tasks, with any method and rule
    width: int  # this many searches may be under way when a budget ends


PACE_POINTWISE = Pace(first=3, growth=9, price=30, searches=256, discoveries=(14, 0.4), floor=1, width=32)
PACE_IN_BATCHES = Pace(
    first=32, growth=8, price=math.inf, searches=512, discoveries=(24, 0.6), floor=64, width=64
)

# The first round of a vectorized run is blind, so it gets this share of the budget, or a few samples.
FIRST_ROUND_SHARE, FEW_SAMPLES = 1 / 8, 8
# Rounds grow fast only while no more than this share of the searches stall or fail, and while there are at
# most this many end points for each row. Otherwise many of a large round's searches would be made in vain.
MOST_STALLS, END_POINTS_A_ROW = 0.25, 2
# Nor do they grow fast once fewer than this many new rows would reach `max_minima`.
ROWS_TO_SPARE = 20
# The last round takes this multiple of the samples that the rule asks for, since samples get cheaper and it
# then asks for more. A round may be stretched by the second factor if that makes it the last.
LAST_ROUND_MARGIN, LAST_ROUND_STRETCH = 1.2, 1.5

# A run that finds no minimum gives up after this many calls: about what a run with one minimum spends.
HOPELESS_CALLS, HOPELESS_CALLS_IF_DEAR = 20_000, 5000
# Towards those calls, each failed search counts as this many more. Even so, a run draws a few samples.
FAILURE_COST, LEAST_SAMPLES = 400, 12
# A run gives up after this many starts from which it reached no feasible point.
INFEASIBLE_STARTS = 2000
# A run gives up its rule's own bound on `unexplored` this many samples after the wait, plus this share of all
# audits. That is enough unless nearly a tenth of the searches fail, or each finds one more plateau.
MOST_SAMPLES_PAST, SHARE_OF_AUDITS_PAST = 500, 0.25
# A round that serves only that bound adds at least this share to the audits.
LEAST_AUDIT_GROWTH = 0.05
