"""The solvers under constraints: sequential quadratic programming (SQP) that keeps to feasible points."""
