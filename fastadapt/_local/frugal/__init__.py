"""The solver for dear or noisy functions. It descends only as far as it must, and checks with what it learnt.

What it cannot settle goes on to the other solvers, which spend more.
"""
