"""Finding symmetry, and using it: the images of known minima need no descent.

A map is first on trial, and is tried on one row. If the function confirms that image, the map is trusted,
and is applied to every row. Trust decides only what is tried: an image gets the same check as any other row,
unless the formula shows the symmetry.
"""
