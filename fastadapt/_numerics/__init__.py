"""Vectors, Cholesky factors, elementary functions, random and Sobol points."""
