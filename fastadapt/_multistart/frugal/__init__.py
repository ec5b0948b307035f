"""A run on a dear or noisy function: its candidates, what it learns of the noise, and its budget."""
