"""The credit valuation adjustment, under the default-aware and the risk-free policy."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from torch import Tensor

from .. import _checks as check
from .._inference import trainable
from ..credit import wide_steps
from ..credit.agreement import CSA, Agreement
from ..credit.charge import Charge
from ..credit.parties import Counterparty
from ..estimate import Estimate
from ..measure import allocation, bounds, certificate, lookup
from ..measure.contest import Scores, trial
from ..measure.profiles import future_cva
from ..measure.scenarios import real_world
from ..measure.score import Score
from ..problem.portfolio import as_trades
from ..solvers.base import Risky, risk_free
from ..solvers.grid.risky import BOTH
from ..solvers.neural import Neural
from ..step import Policy, Step
from . import diagnosis, plots
from .boundary import plot_boundary
from .change import Change, change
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
    """
    return CVA(valuation, charge_for(valuation, counterparty, netting, collateral, bank, csa))


@trainable
def charge_for(
    valuation: Valuation,
    counterparty: Counterparty,
    netting: bool,
    collateral: float,
    bank: Counterparty | None,
    csa: CSA | None,
) -> Charge:
    check.instance("valuation", valuation, Valuation, "give the result of dc.value(trades, market)")
    return Charge(valuation._problem, counterparty, Agreement(netting, collateral, csa), bank)


class _Harmless(Risky):
    """Default cannot happen, or costs nothing."""

    def exercise(self, step: Step, held: Tensor) -> Tensor:
        return step.exercise

    def to_come(self, step: Step, held: Tensor) -> Tensor:
        return step.value.new_zeros(len(held), 2)


class CVA(Report):
    """The risk-free value less the risky value. `dc.cva` makes it.

    Each figure is computed when it is first asked for, and then kept.
    """

    def __init__(
        self, valuation: Valuation, charge: Charge, sharpen: bool = True, needed: Sequence[int] = ()
    ) -> None:
        self.valuation, self._charge, self._solution = valuation, charge, valuation.model
        self._title = "Credit valuation adjustment" + ", bilateral" * (charge.bank is not None)
        self._general = charge.agreement.lagged or bool(charge.random)
        others = ", 'dos' or 'grid'"
        others += ", or 'sgbm' or 'lsm' without netting" * (not charge.agreement.netting)
        others *= not self._general
        self._missing = (
            f"method={valuation.settings['method']!r} gives only the naive CVA here: for the "
            f"default-aware one, value with method='auto' or 'neural'{others}."
        )
        self._solver = valuation._job.solver
        self._grid = None
        if not (self._general or charge.harmless()):
            self._grid = self._solver._grid_for(self._solution, charge, needed)
        self._checked = self._solver._checked and not (charge.harmless() or self._grid)
        self._scores = Scores(self._solution, charge, sharpen=sharpen and self._checked)
        self.settings = valuation.settings | charge.settings()
        if "values" in self.settings:  # the method had a choice
            self.settings["cva"] = "grid" if self._grid else "simulated"

    @cached_property
    def _risky(self) -> Risky | None:
        if self._charge.harmless():
            return _Harmless()
        able = self._solver._general or not self._general
        return self._grid or (
            self._solver.fit_risky(self._solution, self._charge) if able else None
        )

    @cached_property
    def _grid_totals(self) -> dict[str, Estimate]:
        assert self._grid is not None
        return self._grid.totals()

    @cached_property
    def _policies(self) -> dict[str, Policy]:
        if not self._solution.problem.portfolio.bought.any():  # the bank has nothing to decide
            return {"optimal": risk_free, "naive": risk_free}
        if not self._risky:
            return {"naive": risk_free}
        policy: Policy = self._risky.exercise
        if self._checked:
            saving = trial(self._solution, self._charge, policy)
            if saving.mean < 0:
                where = "on trial paths, so the risk-free one takes its place"
                diagnosis.check_saving(saving, self.naive, where)
                policy = risk_free
        return {"optimal": policy, "naive": risk_free}

    def _aware(self) -> Policy:
        if "optimal" not in self._policies:
            raise ValueError(self._missing)
        return self._policies["optimal"]

    def _policy(self, which: str) -> Policy:
        """The naive one needs no training."""
        return self._aware() if check.choice("policy", which, BOTH) == "optimal" else risk_free

    def _score(self, which: str) -> Score:
        return self._scores.of(self._policy(which))

    def _total(self, which: str, alone: bool = False) -> Estimate:
        """One policy's CVA. With `alone`, a grid does not solve for the other too."""
        if self._charge.harmless():
            return Estimate(0.0, 0.0)
        if not self._grid:
            return self._score(which).cva
        total = (self._grid.totals([which]) if alone else self._grid_totals)[which]
        if wide_steps.matters(self._charge) and self._grid.budget is None:
            total += self._score(which)["within"]
        return total

    @property
    def _totals(self) -> dict[str, Estimate]:
        return {which: self._total(which) for which in self._policies}

    @cached_property
    def _profiled(self) -> "CVA":
        """The same result on a valuation that has a step at each time of a profile."""
        valuation = self.valuation._profiled
        return (
            self
            if valuation is self.valuation
            else CVA(valuation, self._charge.on(valuation._problem))
        )

    @property
    def naive(self) -> Estimate:
        """The CVA under the risk-free policy, as is standard practice. It needs no training."""
        naive = self._total("naive")
        if self._scores.most > 1 and self._charge.only_losses:
            diagnosis.check_noise(naive)
        return naive

    @property
    def model(self) -> Any:
        """The method's own solution of the risky problem, such as the networks of "dos"."""
        return self._risky

    @property
    def optimal(self) -> Estimate:
        """The CVA under the default-aware policy. A learned policy can only overstate it.

        If it does worse than the risk-free policy on separate trial paths, that takes its place.
        """
        optimal = self._total("optimal")
        if self._checked:
            diagnosis.check_saving(self.naive - optimal, self.naive, "on the test paths")
        return optimal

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
        return self._score(next(iter(self._policies)))["spared"]

    @property
    def naive_dva(self) -> Estimate:
        """The same under the risk-free policy. It needs no training."""
        return self._score("naive")["spared"]

    @property
    def textbook(self) -> Estimate:
        """EE integrated against the default probability. It is `naive` without wrong-way risk."""
        return self._score("naive").textbook

    @property
    def both_legs(self) -> Estimate:
        """The CVA if the risk-free value, too, followed the default-aware policy. It is too low."""
        return self.optimal - self._score("optimal")["forgone"]

    @property
    def survival(self) -> Any:
        """The counterparty's chance of surviving to each of `valuation.times`, floor included."""
        chances = self._score("naive").batches["survival"].mean(0).clip(min=1e-300)
        return np.exp(self._solution.problem.schedule.to_profile(np.log(chances)))

    @property
    def default_probability(self) -> Estimate:
        """Its chance of default by the last maturity."""
        return Estimate._of(1 - self._score("naive").batches["survival"][:, -1])

    @check.keywords
    def lower_bound(self, *, paths: int | None = None, inner: int = 64) -> Estimate:
        """A figure below which no policy's CVA lies, beyond its standard error.

        It is `optimal` less a gap from the dual problem. So the policy is proved to keep at least
        `saving / (naive - lower_bound())` of the best saving. A poor policy or a poor fit lowers
        the bound, and cannot break it. On a grid it is the exact optimum.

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
        inner = check.integer("inner", inner, 2)
        certificate.require_a_bound(self._charge)
        bounds.require_room(self._solution.problem, paths or 2048, inner)
        decides = self._solution.problem.portfolio.bought.any() and not self._charge.harmless()
        if not decides or self._grid:
            return self.optimal
        policy, twin = self._aware(), self.valuation._stepwise
        if twin is not self.valuation:
            return CVA(twin, self._charge.on(twin._problem)).lower_bound(paths=paths, inner=inner)
        gap = certificate.gap(self._solution, self._charge, self._risky, policy, paths, inner)
        return self.optimal - gap

    def to_frame(self) -> pd.DataFrame:
        rows = {}
        for which, total in reversed(self._totals.items()):
            rows[f"{which} ({plots.POLICIES[which]} policy)"] = total
            if self._charge.bank is not None:
                dva = self._score(which)["spared"]
                rows |= {f"{which} CVA": total + dva, f"{which} DVA": dva}
        if "optimal" in self._policies:
            rows["saving"] = self.saving
        return estimates_frame(rows | {"default probability": self.default_probability})

    def _notes(self) -> list[str]:
        if "optimal" not in self._policies:
            return [self._missing]
        if self._aware() is risk_free and self._solution.problem.portfolio.bought.any():
            return ["The learned policy did no better on trial paths, so both are risk-free."]
        if self.optimal.mean <= 0:
            return []
        return [f"The risk-free policy overstates it by {self.overestimation:.1%}."]

    def explain(self) -> Explanation:
        """The optimal CVA in parts, and when each policy exercises each trade."""
        scores = self._score("optimal"), self._score("naive")
        return Explanation(self._solution.problem, self.optimal, *scores, self.settings)

    @check.keywords
    def policy(self, t: float, state: Any, alive: Any = None, *, intensity: Any = None) -> Any:
        """The default-aware decision, given survival. It is called like `Valuation.policy`.

        With a `CIR`, `intensity` is its level then, before any shift to quotes: one number, or
        one for each path. By default it is at its mean.
        """
        policy = lookup.at_intensity(self._charge, self._aware(), intensity)
        return lookup.stops(self._solution, policy, t, state, alive).cpu().numpy()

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
        agreement = self._charge.agreement
        netting = agreement.netting if netting is None else netting
        if netting and collateral is None and csa is None:
            csa = agreement.csa
            collateral = 0 if csa else agreement.collateral
        return Exposure(
            self.valuation.market,
            lambda: (self._profiled._solution, self._profiled._aware(), self._profiled._charge),
            self.settings | {"policy": "default-aware"},
            netting=netting,
            collateral=0 if collateral is None else collateral,
            csa=csa,
            level=level,
            side=side,
            discounted=discounted,
            measure=measure,
        )

    @cached_property
    def _to_come(self) -> Risky:
        """A method without a risky solution borrows the neural one, for the naive policy alone."""
        neural = Neural(effort=self.settings["effort"])
        return self._risky or neural.fit_risky(self._solution, self._charge)

    @check.keywords
    def dynamics(self, level: float = 0.975, *, measure: str = "pricing") -> Dynamics:
        """The mean, VaR and ES of future CVA over time, under both policies.

        Args:
            level: Of VaR and ES.
            measure: "pricing", or "real-world" for paths with the market's `drift`.
        """
        schedule, real = self._solution.problem.schedule, real_world(self.valuation.market, measure)
        level, found = check.level(level), {}
        settings = self.settings | {"level": level, "measure": measure}
        tables = future_cva(
            self._solution, self._charge, self._to_come, self._policies, real, level
        )
        for which, today in self._totals.items():
            tables[which][:, :, 0] = [[today.mean], [today.stderr]]
            rows = map(schedule.to_profile, tables[which].reshape(6, -1))
            found[which] = FutureCVA(
                settings | {"policy": plots.POLICIES[which]}, self.valuation.times, *rows
            )
        return Dynamics(found, self._missing, settings)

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
        return change(self, horizon, level, measure)

    @check.keywords
    def greeks(self, *, policy: str = "optimal") -> Greeks:
        """How the CVA moves with each of the market's and the counterparty's inputs.

        Args:
            policy: "optimal" or "naive": which of the two CVAs.
        """
        return Greeks(self, policy)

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
        total = getattr(self, which)
        return allocation.allocate(self._solution, self._charge, self._policy(which), total)

    @check.keywords
    def incremental(self, trades: Any, *, policy: str = "optimal") -> Estimate:
        """The CVA with these trades added, less that without them.

        With netting both are solved anew, on the same steps and paths, so that most of their
        noise cancels. Without it, this is the new trades' own CVA.

        Args:
            trades: One trade, or several.
            policy: "optimal" or "naive": which of the two CVAs. "naive" needs no training.
        """
        which, added = check.choice("policy", policy, BOTH), as_trades(trades)
        job = self.valuation._job
        held, netted = job.given["trades"], self._charge.agreement.netting
        jobs = [job.but(trades=[*held * netted, *added]).warned()]
        if netted:  # the new trades' dates stay, so that the steps do
            jobs.append(jobs[0].like(trades=[*held, *(x.emptied() for x in added)]))
        charges = [self._charge.on(x.problem) for x in jobs]
        found: list[Estimate] = []
        new, grid = range(len(held) * netted, len(held) * netted + len(added)), None
        for each, charge in zip(jobs, charges, strict=True):
            result = CVA(each.run(), charge, sharpen=not netted, needed=new)
            if found:  # the second is solved just as the first was
                result._grid = grid.again(charge) if grid else None
            grid = result._grid
            found.append(result.optimal if which == "optimal" else result._total(which, alone=True))
        return found[0] - found[1] if netted else found[0]

    @check.keywords
    def plot_boundary(
        self, trade: Any, t: float, *, alive: Any = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Where each policy exercises a trade at t.

        Args:
            trade: The trade, its index or its name.
            t: One of its exercise dates.
            alive: [J], the exercise state; by default all are held.
            ax: Where to draw.
        """
        return plot_boundary(self._solution, self._policies, trade, t, alive, ax)
