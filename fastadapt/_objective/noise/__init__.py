"""Noise: the part of a function's values that says nothing of its shape.

Every measurement samples the function along a line, into a `table`. From that, `rounding` bounds the error of
double precision, `scatter` estimates larger errors, and `jumps` finds those of an adaptive solver. `level`
keeps what a search and its run know of the last two.
"""
