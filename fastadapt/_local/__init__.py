"""Local search: the solvers, each with its descent and its check, and the loop that takes their steps."""
