"""The credit valuation adjustment, under the default-aware and the risk-free policy."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks as check
from .._precision import all_full_precision, full_precision
from ..credit.charge import Charge
from ..credit.parties import Counterparty
from ..desk import allocation
from ..desk.csa import CSA
from ..desk.margin import agreement
from ..estimate import Estimate
from ..jobs.adjustment import Adjustment
from ..measure import lookup
from ..measure.profiles import future_cva
from ..measure.scenarios import real_world
from ..problem.portfolio import Trades, as_trades
from ..solvers.base import Risky, Solution, risk_free
from ..solvers.grid.risky import BOTH
from ..step import Policy
from ..trades.base import Trade
from . import plots
from .boundary import plot_boundary
from .change import Change
from .clauses import Clauses
from .dynamics import Dynamics, FutureCVA
from .explanation import Explanation
from .exposure import Exposure
from .greeks import Greeks
from .report import Report, estimates_frame
from .valuation import Valuation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@check.keywords
def cva(
    valuation: Valuation,
    counterparty: Counterparty,
    *,
    netting: bool = False,
    collateral: float = 0,
    bank: Counterparty | None = None,
    csa: CSA | None = None,
) -> "CVA":
    """The problem with default, to be solved by the valuation's method. The valuation is unchanged.

    The arguments are checked now, and the work is done when a figure is first asked for. So
    `cva(...).naive` does not wait for the default-aware policy to be trained. Only a grid that
    would leave out some tiny trades is solved roughly now, to see whether it may.

    Args:
        valuation: From `dc.value`.
        counterparty: Who may default.
        netting: Whether the trades are closed out as one sum.
        collateral: A constant amount that the bank holds. It needs netting.
        bank: The bank's own credit. With it the first default ends the trades, and the result
            is the bilateral adjustment: CVA less DVA.
        csa: A margin agreement, in place of `collateral`. It implies netting.

    Returns:
        A :class:`.CVA`, with `naive`, `optimal` and their difference, the `saving`.

    >>> import dos_cva as dc
    >>> valuation = dc.value(*dc.examples.max_call(2))
    >>> result = dc.cva(valuation, dc.Counterparty(0.1))
    >>> round(result.naive.mean, 2), round(result.optimal.mean, 2)
    (1.94, 1.82)
    """
    return CVA(valuation, charge_for(valuation, counterparty, netting, collateral, bank, csa))


@full_precision
def charge_for(
    valuation: Valuation,
    counterparty: Counterparty,
    netting: bool,
    collateral: float,
    bank: Counterparty | None,
    csa: CSA | None,
) -> Charge:
    check.instance("valuation", valuation, Valuation, "give the result of dc.value(trades, market)")
    return Charge(valuation._problem, counterparty, agreement(netting, collateral, csa), bank)


@all_full_precision
class CVA(Report):
    """The risk-free value less the risky value. `dc.cva` makes it.

    Each figure is computed when it is first asked for, and then kept.
    """

    def __init__(self, valuation: Valuation, charge: Charge) -> None:
        self.valuation, self._adjustment = valuation, Adjustment(valuation._job, charge)
        self._title = "Credit valuation adjustment" + ", bilateral" * (charge.bank is not None)
        self.settings = valuation.settings | charge.settings()
        if "values" in self.settings:  # the method had a choice
            self.settings["cva"] = "grid" if self._adjustment.grid else "simulated"

    @property
    def naive(self) -> Estimate:
        """The CVA under the risk-free policy, as is standard practice. It needs no training."""
        return self._adjustment.cva("naive")

    @property
    def model(self) -> Risky | None:
        """The method's own solution of the risky problem, such as the networks of "dos"."""
        return self._adjustment.risky

    @property
    def optimal(self) -> Estimate:
        """The CVA under the default-aware policy. A learned policy can only overstate it.

        If it does worse than the risk-free policy on separate trial paths, that takes its place.
        """
        return self._adjustment.cva("optimal")

    @property
    def saving(self) -> Estimate:
        """Naive less optimal, on the same paths."""
        return -(self.optimal - self.naive)

    @property
    def overestimation(self) -> float:
        """Naive / optimal - 1, and 0 when both are zero."""
        optimal, naive = self.optimal.mean, self.naive.mean
        if naive == optimal:
            return 0.0
        return naive / optimal - 1 if optimal else float(np.copysign(np.inf, naive))

    @property
    def dva(self) -> Estimate:
        """The expected gain from the bank's own default, under the default-aware policy.

        From a method that has no such policy, it is `naive_dva`.
        """
        return self._adjustment.score(next(iter(self._adjustment.policies)))["spared"]

    @property
    def naive_dva(self) -> Estimate:
        """The same under the risk-free policy. It needs no training."""
        return self._adjustment.score("naive")["spared"]

    @property
    def textbook(self) -> Estimate:
        """EE integrated against the default probability. It is `naive` without wrong-way risk."""
        return self._adjustment.score("naive").textbook

    @property
    def both_legs(self) -> Estimate:
        """The CVA if the risk-free value, too, followed the default-aware policy. It is too low."""
        return self.optimal - self._adjustment.score("optimal")["forgone"]

    @property
    def survival(self) -> np.ndarray:
        """The counterparty's chance of surviving to each of `valuation.times`, floor included."""
        chances = self._adjustment.score("naive").batches["survival"].mean(0).clip(min=1e-300)
        return np.exp(self.valuation._problem.schedule.to_profile(np.log(chances)))

    @property
    def default_probability(self) -> Estimate:
        """Its chance of default by the last maturity."""
        return Estimate._of(1 - self._adjustment.score("naive").batches["survival"][:, -1])

    @check.keywords
    def lower_bound(self, *, paths: int | None = None, inner: int = 64) -> Estimate:
        """A figure below which no policy's CVA lies, beyond its standard error.

        It is `optimal` less a gap from the dual problem. So the policy is proved to keep at least
        `saving / (naive - lower_bound())` of the best saving. A poor policy or a poor fit lowers
        the bound, and cannot break it; at worst it is zero. On a grid it is the optimum.

        It bounds the CVA as this valuation defines it. Default is integrated over its time steps.
        A trade is worth what the learned risk-free policy truly earns, which `upper_bounds` can
        check. The holders of sold options follow that policy too, and an error in their boundary
        moves `optimal` and the bound alike. A gain on paths rarer than one in `paths` may be
        missed, by the standard error as well.

        If options decide between steps, the job is first solved again with a step at each date.
        There is no bound with `bank`, margin calls or a `CIR`, or on `Paths`.

        Args:
            paths: On how many fresh paths the gap is measured; by default 256 to 2,048, in step
                with the test paths.
            inner: One-step draws from each state. More make the bound tighter.
        """
        paths = None if paths is None else check.integer("paths", paths, 32)
        return self._adjustment.lower_bound(paths, check.integer("inner", inner, 2))

    def _frame(self) -> pd.DataFrame:
        rows = {}
        for which, total in reversed(self._adjustment.totals.items()):
            rows[f"{which} ({plots.POLICIES[which]} policy)"] = total
            if self._adjustment.charge.bank is not None:
                dva = self._adjustment.score(which)["spared"]
                rows |= {f"{which} CVA": total + dva, f"{which} DVA": dva}
        if "optimal" in self._adjustment.policies:
            rows["saving"] = self.saving
        return estimates_frame(rows | {"default probability": self.default_probability})

    def _notes(self) -> list[str]:
        if "optimal" not in self._adjustment.policies:
            return [self._adjustment.why_only_naive]
        if self._adjustment.policy("optimal") is risk_free and self._adjustment.bank_decides:
            return ["The learned policy did no better on trial paths, so both are risk-free."]
        if self.optimal.mean <= 0:
            return []
        return [f"The risk-free policy overstates it by {self.overestimation:.1%}."]

    def explain(self) -> Explanation:
        """The optimal CVA in parts, and when each policy exercises each trade."""
        scores = self._adjustment.score("optimal"), self._adjustment.score("naive")
        return Explanation(self.valuation._problem, self.optimal, *scores, self.settings)

    def clauses(self) -> Clauses:
        """Which break clauses and rights to cancel to use, and how likely each is to be used."""
        return Clauses(self._adjustment, self.settings)

    @check.keywords
    def policy(
        self,
        t: float,
        state: ArrayLike,
        alive: ArrayLike | None = None,
        *,
        intensity: ArrayLike | None = None,
    ) -> np.ndarray:
        """The default-aware decision, given survival. It is called like `Valuation.policy`.

        With a `CIR`, `intensity` is its level then, before any shift to quotes: one number, or
        one for each path. By default it is at its mean.
        """
        solved = self._adjustment
        policy = lookup.at_intensity(solved.charge, solved.policy("optimal"), intensity)
        return lookup.stops(self.valuation.model, policy, t, state, alive).cpu().numpy()

    @check.keywords
    def exposure(
        self,
        *,
        netting: bool | None = None,
        collateral: float | None = None,
        level: float = 0.975,
        side: str = "after",
        discounted: bool = True,
        measure: str = "pricing",
        csa: CSA | None = None,
    ) -> Exposure:
        """`Valuation.exposure` under the default-aware policy.

        Netting, collateral and the margin agreement are this result's own, unless given.
        """
        netting = self.settings["netting"] if netting is None else netting
        if netting and collateral is None and csa is None:
            csa, collateral = self.settings.get("csa"), self.settings.get("collateral")

        def solved() -> tuple[Solution, Policy, Charge]:
            twin = self._adjustment.for_profiles
            return twin.solution, twin.policy("optimal"), twin.charge

        return Exposure(
            self.valuation.market,
            solved,
            self.settings | {"policy": "default-aware"},
            netting=netting,
            collateral=0 if collateral is None else collateral,
            csa=csa,
            level=level,
            side=side,
            discounted=discounted,
            measure=measure,
        )

    @check.keywords
    def dynamics(self, level: float = 0.975, *, measure: str = "pricing") -> Dynamics:
        """The mean, VaR and ES of future CVA over time, under both policies.

        Args:
            level: Of VaR and ES.
            measure: "pricing", or "real-world" for paths with the market's `drift`.
        """
        schedule = self.valuation._problem.schedule
        real = real_world(self.valuation.market, measure)
        level, found = check.level(level), {}
        settings = self.settings | {"level": level, "measure": measure}
        solved = self._adjustment
        tables = future_cva(
            solved.solution, solved.charge, solved.to_come, solved.policies, real, level
        )
        for which, today in self._adjustment.totals.items():
            tables[which][:, :, 0] = [[today.mean], [today.stderr]]
            rows = map(schedule.to_profile, tables[which].reshape(6, -1))
            named = settings | {"policy": plots.POLICIES[which]}
            found[which] = FutureCVA(named, self.valuation.times, *rows)
        return Dynamics(found, self._adjustment.why_only_naive, settings)

    @check.keywords
    def change(
        self, horizon: float = 1.0, level: float = 0.975, *, measure: str = "pricing"
    ) -> Change:
        """The VaR and ES of the change in CVA over a horizon, default losses included.

        Args:
            horizon: In years.
            level: Of VaR and ES.
            measure: As in `dynamics`.
        """
        horizon = check.number("horizon", horizon, 1e-4, 200, "give years from 0.0001 to 200")
        chosen = {"horizon": horizon, "level": check.level(level), "measure": measure}
        real = real_world(self.valuation.market, measure)
        return Change(self._adjustment, real, self.settings | chosen)

    @check.keywords
    def greeks(self, *, policy: str = "optimal") -> Greeks:
        """How the CVA moves with each of the market's and the counterparty's inputs.

        Args:
            policy: "optimal" or "naive": which of the two CVAs.
        """
        return Greeks(self._adjustment, policy, self.settings)

    @check.keywords
    def allocate(self, *, policy: str = "optimal") -> list[Estimate]:
        """One estimate per trade, adding up to the CVA. Without netting, each one's own CVA.

        A trade bears the value that its own exercise gives up, and on each path the default loss
        times its share of the net value. So one that offsets the others gets a negative part.
        Under a margin period a loss comes from the value's moves, which these shares do not see:
        `incremental` does.

        Args:
            policy: "optimal" or "naive": which of the two CVAs. "naive" needs no training.
        """
        which = check.choice("policy", policy, BOTH)
        solved, total = self._adjustment, self._adjustment.cva(which)
        return allocation.allocate(solved.solution, solved.charge, solved.policy(which), total)

    @check.keywords
    def incremental(self, trades: Trades, *, policy: str = "optimal") -> Estimate:
        """The CVA with these trades added, less that without them.

        With netting both are solved anew, on the same steps and paths, so that most of their
        noise cancels. Without it, this is the new trades' own CVA.

        Args:
            trades: One trade, or several.
            policy: "optimal" or "naive": which of the two CVAs. "naive" needs no training.
        """
        which, added = check.choice("policy", policy, BOTH), as_trades(trades)
        return allocation.incremental(self._adjustment, added, which)

    @check.keywords
    def plot_boundary(
        self,
        trade: Trade | int | str,
        t: float,
        *,
        alive: ArrayLike | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Where each policy exercises a trade at t.

        Args:
            trade: The trade, its index or its name.
            t: One of its exercise dates.
            alive: [J], the exercise state; by default all are held.
            ax: Where to draw.
        """
        return plot_boundary(self.valuation._job, self._adjustment.policies, trade, t, alive, ax)
