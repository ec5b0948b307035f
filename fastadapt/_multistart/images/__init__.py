"""Finding symmetry, and using it: the images of known minima need no descent.

A map is first on trial, and is tried on one row. If the function bears that image out, the map is trusted,
and is applied to every row. Trust decides only what is tried: an image has the check of any other row, unless
the formula shows the symmetry.
"""
