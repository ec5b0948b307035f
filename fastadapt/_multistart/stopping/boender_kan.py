"""Boender and Rinnooy Kan (1987): stop when the Bayesian estimate of the minima is the number found."""

from ..run import Run
from .rule import WARM_UP, Rule


class BoenderKan(Rule):
    takes_images = False

    def is_met(self, run: Run) -> bool:
        found = run.archive.n_wanted
        trials = run.nlocal if self.counts_searches else run.nit
        return trials >= max(2 * found**2 + 3 * found + 2, WARM_UP)
