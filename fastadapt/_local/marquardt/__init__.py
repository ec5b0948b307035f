"""The solvers for a vector of residuals: for the minima of their sum of squares, and for their roots."""
