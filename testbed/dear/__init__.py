"""Dear and often inexact objectives, with their known answers and a SciPy loop as a rival."""
