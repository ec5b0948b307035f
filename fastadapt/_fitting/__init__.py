"""What a fit adds to a minimum: its errors, its rivals, and the data of a curve."""
