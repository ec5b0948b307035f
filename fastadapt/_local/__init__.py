"""One local search: the descent, and the checks on its end point."""
