"""The problem with default: two policies, and the CVA of each.

The *naive* policy is the risk-free one. The *optimal* one is default-aware, and comes from a grid
or from the method's `fit_risky`. Without a grid, each CVA is a `Score` on the test paths.
"""

from collections.abc import Sequence
from functools import cached_property, partial

from torch import Tensor

from .. import _checks as check
from ..credit import wide_steps
from ..credit.charge import Charge
from ..estimate import Estimate
from ..measure import bounds, certificate
from ..measure.sampling import ScoreSampler, held_out_saving
from ..measure.score import Score
from ..solvers.base import Risky, risk_free
from ..solvers.grid.rates import RatePolicy
from ..solvers.grid.risky import BOTH, GridRisky
from ..solvers.neural import Neural
from ..step import Policy, Step
from . import diagnosis
from .job import Job


class _Harmless(Risky):
    """Default cannot happen, or costs nothing."""

    def exercise(self, step: Step, held: Tensor) -> Tensor:
        return step.exercise

    def to_come(self, step: Step, held: Tensor) -> Tensor:
        return step.value.new_zeros(len(held), 2)


class Adjustment:
    """Each part is solved when it is first asked for, and then kept.

    Args:
        job: The problem without default.
        charge: What default costs on that job's steps.
        sharpen: Whether a noisy CVA may take further paths.
        needed: Trades that a grid must not leave out, however small.

    Attributes:
        grid: The solution on a grid, if the method has one for this problem.
        checked: Whether a learned policy must first beat the risk-free one on held-out paths.
    """

    def __init__(
        self, job: Job, charge: Charge, sharpen: bool = True, needed: Sequence[int] = ()
    ) -> None:
        self.job, self.charge, self.solution = job, charge, job.solution
        self.grid: GridRisky | None = None
        if not (charge.has_memory or charge.harmless()):
            self.grid = job.solver._grid_for(job.solution, charge, needed)
        self.checked = job.solver._checked and not (charge.harmless() or self.grid)
        self.scores = ScoreSampler(job.solution, charge, sharpen=sharpen and self.checked)

    def on(self, job: Job) -> "Adjustment":
        """The same parties and agreement, for another job."""
        return self if job is self.job else Adjustment(job, self.charge.on(job.problem))

    @cached_property
    def for_profiles(self) -> "Adjustment":
        return self.on(self.job.for_profiles)

    @cached_property
    def risky(self) -> Risky | None:
        """The method's solution with default; None if it has none for this problem."""
        if self.charge.harmless():
            return _Harmless()
        if self.grid or (self.charge.has_memory and not self.job.solver._general):
            return self.grid
        return self.job.solver.fit_risky(self.solution, self.charge)

    @cached_property
    def to_come(self) -> Risky:
        """For future CVA. A method with no `risky` borrows the neural one, for the naive policy."""
        if isinstance(self.risky, RatePolicy):
            return self.risky.fitted
        neural = Neural(effort=self.job.given.effort)
        return self.risky or neural.fit_risky(self.solution, self.charge)

    @property
    def bank_decides(self) -> bool:
        return bool(self.job.problem.portfolio.bought.any())

    @cached_property
    def policies(self) -> dict[str, Policy]:
        """Both by name, or only "naive" if there is no `risky`."""
        if not self.bank_decides:
            return {"optimal": risk_free, "naive": risk_free}
        if not self.risky:
            return {"naive": risk_free}
        policy: Policy = self.risky.exercise
        if isinstance(self.risky, RatePolicy):
            policy = self._grid_or_network(self.risky)
        saving = held_out_saving(self.solution, self.charge, policy) if self.checked else None
        if saving is not None and saving.mean < 0:
            where = "on trial paths, so the risk-free one takes its place"
            diagnosis.check_saving(saving, self.cva("naive"), where)
            policy = risk_free
        return {"optimal": policy, "naive": risk_free}

    def _grid_or_network(self, grid: RatePolicy) -> Policy:
        """If the grid's policy saves what the grid foresaw, the running coupons hardly matter.
        Otherwise a network, which sees them, gets its chance on held-out paths."""
        saving = partial(held_out_saving, self.solution, self.charge)
        if grid.foresaw(saving(grid.exercise).mean):
            return grid.exercise
        learned = grid.fitted.exercise
        return learned if saving(learned, against=grid.exercise).mean > 0 else grid.exercise

    @property
    def why_only_naive(self) -> str:
        others = ", 'dos' or 'grid'"
        others += ", or 'sgbm' or 'lsm' without netting" * (not self.charge.agreement.netting)
        return (
            f"method={self.job.solver.name!r} gives only the naive CVA here: for the default-aware "
            f"one, value with method='auto' or 'neural'{others * (not self.charge.has_memory)}."
        )

    def policy(self, which: str) -> Policy:
        """The naive one needs no training."""
        if check.choice("policy", which, BOTH) == "naive":
            return risk_free
        if "optimal" not in self.policies:
            raise ValueError(self.why_only_naive)
        return self.policies["optimal"]

    def score(self, which: str) -> Score:
        return self.scores.of(self.policy(which))

    @cached_property
    def _grid_totals(self) -> dict[str, Estimate]:
        assert self.grid is not None
        return self.grid.totals()

    def total(self, which: str, alone: bool = False) -> Estimate:
        """One policy's CVA. With `alone`, a grid does not solve for the other too."""
        if self.charge.harmless():
            return Estimate(0.0, 0.0)
        if not self.grid:
            return self.score(which).cva
        total = (self.grid.totals([which]) if alone else self._grid_totals)[which]
        if wide_steps.matters(self.charge) and self.grid.budget is None:
            total += self.score(which)["within"]
        return total

    @property
    def totals(self) -> dict[str, Estimate]:
        return {which: self.total(which) for which in self.policies}

    def cva(self, which: str) -> Estimate:
        """`total`, with a warning if it cannot be relied on."""
        total = self.total(which)
        if which == "naive" and self.scores.most > 1 and self.charge.only_losses:
            diagnosis.check_noise(total)
        if which == "optimal" and self.checked:
            naive = self.cva("naive")
            diagnosis.check_saving(naive - total, naive, "on the test paths")
        return total

    def lower_bound(self, paths: int | None, inner: int) -> Estimate:
        """The optimal CVA, less the gap that information relaxation leaves: Chapter 15."""
        certificate.require_a_bound(self.charge)
        bounds.require_room(self.job.problem, paths or 2048, inner)
        if self.grid or self.charge.harmless() or not self.bank_decides:
            return self.cva("optimal")
        policy = self.policy("optimal")
        if (twin := self.on(self.job.for_decisions)) is not self:
            return twin.lower_bound(paths, inner)
        gap = certificate.gap(self.solution, self.charge, self.risky, policy, paths, inner)
        bound = self.cva("optimal") - gap
        return bound if bound.mean > 0 else Estimate(0.0, 0.0)  # no loss and no cost is negative
