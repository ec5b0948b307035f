"""The numbers by which sweeps compare methods, and merge the minima of several runs."""

# TML reaches a minimum beside a lower one only once its critical distance has shrunk. Such late finds keep a
# rule waiting for millions of evaluations, so a comparison gives it this budget unless the user sets one.
TML_BUDGET = 1_000_000
# Two runs' values of one flat set or class may differ by this share of the range of all values.
SAME_LEVEL = 1e-7
# They may also differ by this many of their own errors, since without noise those errors are only guesses.
ERRORS_APART = 100
