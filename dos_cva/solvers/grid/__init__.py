"""Exact solutions, by dynamic programming on a lattice.

`variables` says what a lattice's axes are, and `lattice` takes expectations on it. `values` finds
the risk-free values. `losses` finds the CVA to come, with decisions averaged over `cells`, and
`risky` today's CVA with its error.
"""

from .solver import Grid

__all__ = ["Grid"]
