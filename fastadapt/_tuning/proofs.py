"""The numbers that plan a proof. Work is counted in interval additions, which take about 2.5 ns each."""

# A proof that nobody asked for may always do this much work. It takes a third of a second.
LEAST_EFFORT = 120_000_000
# It may also do this many times the work of the search, so that a long run gets a long attempt.
TIMES_THE_SEARCH = 3
# The search does about this much work around each call of the function.
WORK_AROUND_A_CALL = 200
# After this share of its effort, the proof goes on only if it expects to finish.
TRIAL_SHARE = 0.2
# Early forecasts are rough, so the expected work may be this many times the effort.
OPTIMISM = 1.5

# A proof that nobody asked for gives up on a graph of more nodes, since tracing alone would be noticed.
MOST_NODES = 8_000
# For the same reason it gives up on a function that runs more lines of Python than this.
MOST_LINES = 50_000
# Differentiating one node by one variable, in Python, takes this much work.
SETUP_PER_NODE = 8_000
# A proof that nobody asked for may spend this much on derivatives, which is some hundredths of a second.
MOST_SETUP = 40_000_000
# In at most this many variables, a proof is likely to succeed.
FEW_VARIABLES = 4
# Such a proof is therefore allowed this many times the nodes, the lines and the setup.
FEW_VARIABLES_ALLOWANCE = 10

# Apart from its enclosures, a batch of boxes takes this much work.
WORK_PER_BATCH = 500
# A batch takes this much more for each entry of the matrix of slopes.
WORK_PER_SLOPE = 45
# The first round does this much work, which repays the Python around it.
FIRST_ROUND = 2_000_000
# One part of a round does at most this much work, so that Ctrl-C is answered soon.
LARGEST_PART = 20_000_000
# A round has at most this many parts, which is enough for a large machine.
MOST_PARTS = 64
# A part starts with at most this many boxes, which fill eight batches.
BOXES_PER_PART = 64

# The first stage splits each box until it has this share of the whole work. Those pieces are then shuffled,
# so that progress through them predicts the end.
FIRST_STAGE_WEIGHT = 2.0**-6
# Each stage refines boxes down to its share of each range. Around an isolated point the boxes stay few from
# stage to stage, while along a curve of solutions they multiply.
FINEST_BY_STAGE = (2.0**-8, 2.0**-8, 2.0**-12, 2.0**-16, 2.0**-22, 2.0**-30, 2.0**-38)
# No cluster is given up before this stage, since at coarser ones separate solutions still share a cluster.
FIRST_RETIRING_STAGE = 2
# A cluster of more boxes than this is taken for a curve of solutions, which no refinement resolves.
LARGEST_CLUSTER = 2_000
# A proof that was asked for is more patient, and refines clusters of up to this many boxes.
LARGEST_CLUSTER_IF_ASKED = 50_000

# A cutoff comes from this many of the newest certificates. Any point gives a valid one, so more add little.
NEWEST_CERTIFICATES = 256
# This many rows of each sort are compared with the graph, since all of them would slow a long list.
COMPARED_ROWS = 64

# Dirichlet's domain gets about this many walls at most. With fewer than all, a little is searched twice.
MOST_WALLS = 64
# At most this many mirrors may leave a face to search apart, since each doubles the boxes of the first stage.
MOST_LOOSE_FACES = 12
# A variable that is shifted by more constants than this is unlikely to be mirrored about any of them.
MOST_PLANES = 4
