"""The numbers that say how much of a function is traced, and which parts of its tape become loops."""

# A trace that nobody asked for may make this many nodes, and run this many lines. That takes a few seconds.
MOST_STEPS = 3_000_000
# Its tape may have this many operands outside loops. A longer one outgrows the cache, and differences win.
MOST_OPERANDS = 200_000
# A tape of more slots is run one point at a time, since its work space for eight would exceed a megabyte.
MOST_SLOTS_IN_LANES = 4000

# An array of at least this many entries becomes one node. A shorter one is traced entry by entry, which
# allows all of NumPy.
WIDE = 512
# No longer array is traced entry by entry. Each entry is a Python object, so that takes hundreds of MB.
LARGEST_ARRAY = 4_000_000
# A sum along one axis of a long array copies the expression for each place on its shorter side. That side may
# be this long.
LONGEST_UNROLLED_AXIS = 64
# A sort, or a table that depends on x, may have this many entries, since the graph grows with their square.
MOST_COMPARED = 64
# Linear algebra is traced for up to this many rows, since the graph grows with their cube.
LARGEST_MATRIX = 20
# Eigenvalues are traced for fewer rows, since the graph also grows with the sweeps of Jacobi's method.
LARGEST_EIGENPROBLEM = 8
# Machine code multiplies one factor at a time, so a whole power above this one is built by squaring.
HIGHEST_WHOLE_POWER = 16

# The function runs once for each path through its branches. A run repays this many, or ten free branches.
MOST_PATHS = 1024
# More branches than this on one path suggest a loop whose end depends on x.
MOST_BRANCHES_ON_A_PATH = 32
# All paths together may have this many times the nodes of the first, or the tape would be slower than calls.
MOST_GROWTH = 8
# They may have this many nodes more in any case, since so small a tape is fast enough.
FREE_GROWTH = 20_000

# Terms of one shape become a loop if there are at least this many, which fill two packs.
LEAST_LANES = 16
# They must also have this many nodes in all, to repay the tens of milliseconds that machine code takes.
LEAST_LOOP_WORK = 500
# The body of a loop may have this many nodes, since the time to compile it grows faster than their number.
LARGEST_BODY = 1500
# A node that serves this many lanes on average is computed once, outside the loop, and gathered.
REUSE = 3
# An expression of up to this many nodes is computed in each lane anyway, since a gather costs as much.
CHEAPER_THAN_GATHER = 4
# Reuse is looked for in fewer lanes than this, since in more the search itself is too slow.
MOST_LANES_FOR_REUSE = 4096
