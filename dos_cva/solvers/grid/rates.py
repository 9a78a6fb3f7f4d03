"""The default-aware policy of a netting set under a Hull-White rate, from a grid on that rate.

The rate alone tells every value, but for the floating coupons that are running: those were set
earlier. The grid takes each as set at the present rate. That would bias a CVA, so it gives only the
policy, where an error is of second order. The CVA is measured on paths, with their true coupons.
"""

from collections.abc import Callable
from functools import cached_property

from torch import Tensor

from ...credit.charge import Charge
from ...markets.hull_white import HullWhite
from ...step import Step
from ..base import Risky
from .axes import ShortRate
from .lattice import Lattice
from .losses import LossTables
from .risky import BOTH, TOLERANCE
from .variables import baskets_of

POINTS = 801
"""Enough nodes to place a boundary within a hundredth of the rate's standard deviation."""

SAVING_ERROR = 0.03
"""A model that misjudges a saving by this share loses much less of it by its policy."""


class RatePolicy(Risky):
    """`fit` trains a network that sees the running coupons. Future CVA needs that."""

    @staticmethod
    def work(charge: Charge) -> float:
        """As `OnGrid.work`; infinite if the loss depends on more than the rate and the trades."""
        problem, portfolio = charge.problem, charge.problem.portfolio
        options = (j for j, known in enumerate(portfolio.is_known) if not known)
        if type(problem.market) is not HullWhite or charge.has_memory or not charge.coupled():
            return float("inf")
        learned = (baskets_of(portfolio, j) is None for j in options)
        if portfolio.physical or problem.skips or any(learned):
            return float("inf")
        switches = sum(x.can_end for x in portfolio.contracts)
        return 2.0 ** min(switches, 200) * len(problem.times) * POINTS

    def __init__(self, charge: Charge, fit: Callable[[], Risky]) -> None:
        problem, self.fit = charge.problem, fit
        rate = ShortRate(problem.market)
        lattice = Lattice(rate, rate.radius(problem.times[-1]), POINTS, problem.device)
        self.tables = LossTables(charge, lattice, BOTH)

    def foresaw(self, saving: float) -> bool:
        """Whether this saving, measured on paths, is the one that the grid found."""
        today = self.tables.today
        ours = today["naive"] - today["optimal"]
        return abs(saving - ours) <= SAVING_ERROR * ours + TOLERANCE / 2 * abs(today["naive"])

    @cached_property
    def fitted(self) -> Risky:
        return self.fit()

    def exercise(self, step: Step, held: Tensor) -> Tensor:
        return self.tables.exercise(step.n, step, held)

    def to_come(self, step: Step, held: Tensor) -> Tensor:
        return self.fitted.to_come(step, held)
