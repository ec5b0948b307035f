"""Proving a list of solutions complete, by interval arithmetic on the traced function.

`Proof` runs branch and prune. What counts as a solution is said by a `Claim`, which brings the contractors
that shrink boxes and the certificate that shows a box to hold exactly one solution.
"""
