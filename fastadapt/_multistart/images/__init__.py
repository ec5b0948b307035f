"""Finding symmetry, and using it: the images of known minima are tasks that take a few calls each.

A map is first on trial, and is tried on one row. If the function bears that image out, the map is trusted,
and is applied to every row. Trust decides only what is tried: each image has its own check.
"""
