"""The risk of holding a CVA: its change over a horizon, default losses included."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .. import _checks as check
from ..estimate import Estimate
from ..markets.paths import Paths
from ..measure.change import outcomes
from ..measure.scenarios import real_world
from ..problem.schedule import locate
from ..trades.base import among
from . import plots
from .report import Report, estimates_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .adjustment import CVA

_twins: "WeakKeyDictionary[CVA, dict[float, CVA]]" = WeakKeyDictionary()
"""The results that had to be solved again, by horizon."""


@dataclass
class Risk:
    """The mean, VaR and ES of a loss."""

    mean: Estimate
    var: Estimate
    es: Estimate


@dataclass
class PolicyRisk(Risk):
    """The `Risk` of one policy's change in CVA.

    Attributes:
        given_survival: The `Risk` if nobody has defaulted by the horizon: revaluation alone.
        today: The CVA from which the change is measured.
    """

    given_survival: Risk
    today: Estimate


def change(result: "CVA", horizon: float, level: float, measure: str) -> "Change":
    """See `CVA.change`."""
    horizon = check.number("horizon", horizon, 1e-4, 200, "give a time in years from 0.0001 to 200")
    level, real = check.level(level), real_world(result.valuation.market, measure)
    settings = result.settings | {"horizon": horizon, "level": level, "measure": measure}
    horizon = min(horizon, result._solution.problem.times[-1])
    result = _with_step(result, horizon)
    n = locate(horizon, result._solution.problem.times, "horizon", "give one of valuation.times")
    beyond = np.geomspace(1, min(1e-3, (1 - level) / 10), 200)[1:]
    found, tails = {}, {}
    for which, today in result._totals.items():
        policy = result._policies[which]
        costs = outcomes(result._solution, result._charge, result._to_come, policy, real, n)
        survivors = Risk(*(x - today for x in costs.given_survival().measures(level)))
        mean, var, es = (x - today for x in costs.measures(level))
        found[which] = PolicyRisk(mean, var, es, survivors, today)
        tails[which] = costs.quantiles(1 - beyond) - today.mean, beyond
    return Change(found, tails, result._missing, settings)


def _with_step(result: "CVA", horizon: float) -> "CVA":
    """The same result on a valuation that has a step at the horizon."""
    problem = result._solution.problem
    if among(horizon, problem.times):
        return result
    if isinstance(problem.market, Paths):
        locate(horizon, problem.times, "horizon", "give a time that the paths have")
    twins = _twins.setdefault(result, {})
    if horizon not in twins:
        valuation = result.valuation._job.but(times=[horizon]).run()
        twins[horizon] = type(result)(valuation, result._charge.on(valuation._problem))
    return twins[horizon]


class Change(Report):
    """What a bank that carries the CVA loses over a horizon, in today's money. A gain is negative.

    That is the value given up by exercise, plus the loss at a default or else the CVA at the
    horizon, less today's CVA. Under the pricing measure its mean is zero, but for the error of the
    fitted values and CVA. The standard errors leave that out. With a margin agreement the fitted
    CVA does not know the balance held, and averages over it. The trades' own risk-free gains and
    losses are not part of it, and nothing is hedged.

    Attributes:
        optimal: A `PolicyRisk` for the default-aware policy.
        naive: One for the risk-free policy.
    """

    _title = "Change in CVA, as a loss in today's money"

    def __init__(
        self,
        found: dict[str, PolicyRisk],
        tails: dict[str, Any],
        missing: str,
        settings: dict[str, Any],
    ) -> None:
        self._found, self._tails, self._missing = found, tails, missing
        self.naive, self.settings = found["naive"], settings

    @property
    def optimal(self) -> PolicyRisk:
        if "optimal" not in self._found:
            raise ValueError(self._missing)
        return self._found["optimal"]

    def to_frame(self) -> pd.DataFrame:
        """A row for each figure, and for each policy its estimate and stderr."""
        columns = {}
        for which, found in reversed(self._found.items()):
            rows = {"CVA today": found.today}
            for risk, label in ((found, ""), (found.given_survival, ", given survival")):
                rows |= {f"mean{label}": risk.mean, f"VaR{label}": risk.var, f"ES{label}": risk.es}
            columns[which] = estimates_frame(rows)
        return pd.concat(columns, axis=1)

    def _notes(self) -> list[str]:
        return [] if "optimal" in self._found else [self._missing]

    @check.keywords
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The chance of a loss above each amount, defaults included, under each policy."""
        ax = plots.axes(ax, "loss over the horizon (currency)", "chance of a larger loss")
        for which, (losses, chances) in reversed(self._tails.items()):
            label = f"{plots.POLICIES[which]} policy"
            ax.semilogy(losses, chances, color=plots.COLOURS[which], label=label)
        level = self.settings["level"]
        ax.axhline(
            1 - level, color=plots.COLOURS["other"], ls=":", label=f"chance {100 * (1 - level):g}%"
        )
        ax.legend()
        return ax
