"""The default method: ADAPT's skipping, on starts from samplers that compete for the evaluations.

Audits are uniform and always searched; `unexplored` rests on them alone. Scouts are uniform too, but may be
skipped. Neighbours and patterns are guessed from the known minima; hybrids and fixed points need a symmetry.
"""
