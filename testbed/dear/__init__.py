"""Objectives that are dear to call, and often inexact, with their known answers and a SciPy loop as a rival."""
