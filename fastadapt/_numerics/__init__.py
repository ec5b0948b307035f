"""Elementary and special functions, interval arithmetic, random and Sobol points."""
