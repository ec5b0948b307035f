"""The local search under constraints: sequential quadratic programming that keeps to feasible points."""
