"""The minima found so far. This alone knows when two points are one minimum, and which rows matter."""
