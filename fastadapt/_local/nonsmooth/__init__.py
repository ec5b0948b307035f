"""The solver for kinks, stiff valleys and flat sets: Shor's r-algorithm, and then a check by profiles."""
