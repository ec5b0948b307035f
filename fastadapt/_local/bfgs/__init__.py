"""The solver for smooth minima: BFGS within the bounds, and then Newton's check."""
