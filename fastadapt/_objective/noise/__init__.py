"""Noise: the part of a function's values that says nothing of its shape."""
