"""The paper's method. Start with `objectives`: what each of its three networks maximises.

`phases` trains the networks without default. With default, `sampled` trains them as printed, and
`advantages` with less noise. `networks` and `guided` hold the networks themselves.
"""

from .risky import RiskyDecisions
from .solver import DOS, Decisions

__all__ = ["DOS", "Decisions", "RiskyDecisions"]
