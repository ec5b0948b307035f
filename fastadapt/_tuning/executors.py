"""How work is spread over threads and processes. Times are in seconds, and no result depends on them."""

WORTH_WAKING = 5e-4  # A shorter round is done before another thread would join in.
CLAIM_TIME = 2e-5  # A thread claims this much work at once: long beside an atomic add, short beside a round.
# The part of a round that a process gets should take long beside its sending, and not try a user's patience.
LEAST_PART_TIME, MOST_PART_TIME = 0.01, 0.5
PARTS_A_WORKER = 4  # With this many parts for each process, one slow part leaves the others something to do.

# It takes about this long to send one call to a thread, to a process, and to a worker of Dask.
THREAD_SENDING_TIME, SENDING_TIME, DASK_SENDING_TIME = 6e-5, 5e-4, 0.01
# Workers get single calls if a call outlasts one sending for each of them, counted as at least this many.
LEAST_WORKERS = 10
SEARCHES_A_WORKER = 6  # This many searches under way then keep each worker busy.
RECENT_CALLS = 32  # The times of this many calls predict that of the next.

# Compiled code first lets Python run after this many calls. That number grows by at most the second factor.
FIRST_POLL, POLL_GROWTH = 8, 8
