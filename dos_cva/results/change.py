"""The risk of holding a CVA: its change over a horizon, default losses included."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._precision import all_full_precision
from ..desk.change import outcomes, with_step_at
from ..estimate import Estimate
from ..jobs.adjustment import Adjustment
from ..markets.base import Market
from . import plots
from .report import Report, estimates_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


@all_full_precision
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
        self, adjustment: Adjustment, real: Market | None, settings: dict[str, Any]
    ) -> None:
        level = settings["level"]
        horizon = min(settings["horizon"], adjustment.job.problem.times[-1])
        adjustment = with_step_at(adjustment, horizon)
        chances = np.geomspace(1, min(1e-3, (1 - level) / 10), 200)[1:]  # for the plot
        self._found: dict[str, PolicyRisk] = {}
        self._tails: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        for which, today in adjustment.totals.items():
            costs = outcomes(adjustment, adjustment.policies[which], real, horizon)
            survivors = Risk(*(x - today for x in costs.given_survival().measures(level)))
            mean, var, es = (x - today for x in costs.measures(level))
            self._found[which] = PolicyRisk(mean, var, es, survivors, today)
            self._tails[which] = costs.quantiles(1 - chances) - today.mean, chances
        self.naive, self.settings = self._found["naive"], settings
        self._missing = adjustment.why_only_naive

    @property
    def optimal(self) -> PolicyRisk:
        if "optimal" not in self._found:
            raise ValueError(self._missing)
        return self._found["optimal"]

    def _frame(self) -> pd.DataFrame:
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
