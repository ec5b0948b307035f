"""Vectors, factorisations, a quadratic program and the KD-tree."""
