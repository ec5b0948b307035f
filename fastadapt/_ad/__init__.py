"""Automatic differentiation: run the objective's Python source once on tracers, and replay what it did."""
