"""Which break clauses and rights to cancel should be used, and how likely each is to be."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks as check
from .._precision import all_full_precision
from ..jobs.adjustment import Adjustment
from ..measure import lookup
from ..problem.schedule import locate
from ..problem.user_states import whole_state
from ..trades.base import among
from ..trades.clauses import Breakable, Cancellable
from ..trades.options import MOMENT
from . import plots
from .explanation import exercise_chances
from .report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LABELLED = 12
"""Up to so many trades, a plot has room to write each chance beside its dot."""


@all_full_precision
class Clauses(Report):
    """The use of each `Breakable` and `Cancellable`, under the default-aware policy.

    `to_frame()` has a row for each trade and date: the chance that the clause is used on that date,
    if no default intervenes, and its standard error. A trade's chances add up to that of its ending
    early.
    """

    _title = "The chance that each clause is used"

    def __init__(self, adjustment: Adjustment, settings: dict[str, Any]) -> None:
        self._adjustment, self.settings = adjustment, settings
        portfolio = adjustment.job.problem.portfolio
        self._names = portfolio.names
        self._trades = {
            j: x for j, x in enumerate(portfolio.trades) if isinstance(x, Breakable | Cancellable)
        }
        if not self._trades:
            remedy = "none has a clause; wrap one in dc.Breakable or dc.Cancellable"
            check.refuse("trades", self._names[:5], remedy)

    def _frame(self) -> pd.DataFrame:
        problem, score = self._adjustment.job.problem, self._adjustment.score("optimal")
        dates, chances, errors = exercise_chances(problem, score)
        rows = []
        for j, trade in self._trades.items():
            for i in np.searchsorted(dates, np.array(trade.dates) - check.SAME_DATE):
                rows.append((self._names[j], _shown(dates[i]), chances[i, j], errors[i, j]))
        table = pd.DataFrame(rows, columns=["trade", "t", "chance", "stderr"])
        return table.set_index(["trade", "t"])

    def _tables(self) -> list[pd.DataFrame]:
        return [self._frame().rename(index="{:.4g}".format, level="t").map("{:.1%}".format)]

    @check.keywords
    def to_use(
        self,
        t: float = 0,
        state: ArrayLike | None = None,
        alive: ArrayLike | None = None,
        *,
        intensity: float | None = None,
    ) -> pd.DataFrame:
        """The clauses that fall due at t: each trade's `value`, and whether to `use` its clause.

        Args:
            t: One of their dates; by default today.
            state: The market then, such as its short rate; for today, by default today's. Rates
                that are running are taken to have been set in the same market, unless the state
                also has their fixings, as in `Valuation.state_names`.
            alive: [J], as in `Valuation.policy`; by default all trades are held.
            intensity: As in `CVA.policy`.
        """
        adjustment, solution = self._adjustment, self._adjustment.solution
        dates = check.distinct(date for x in self._trades.values() for date in x.dates)
        given = check.number("t", t, 0) or MOMENT
        t = dates[locate(given, dates, "t", "give a date on which a clause can be used")]
        if state is None and t > MOMENT:
            check.refuse("state", state, f"give the market at t={t:g}, such as its short rate")
        portfolio = solution.problem.portfolio
        today = solution.problem.sample.state[0, : portfolio.factors]
        seen = whole_state(portfolio, t, today if state is None else state)
        policy = lookup.at_intensity(adjustment.charge, adjustment.policy("optimal"), intensity)
        use = lookup.stops(solution, policy, t, seen, alive, lapses=False)[0].cpu().numpy()
        values = lookup.values(solution, t, seen)[0].cpu().numpy()
        due = [j for j, x in self._trades.items() if among(t, x.dates)]
        names = pd.Index([self._names[j] for j in due], name="trade")
        return pd.DataFrame({"value": values[due], "use": use[due]}, names)

    @check.keywords
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """A line for each trade's life, and on each date a dot whose area is the chance of use."""
        table, count = self._frame(), len(self._trades)
        if ax is None and count > LABELLED:
            ax = plots.axes(None, "", "")
            cast("Figure", ax.figure).set_figheight(min(1 + 0.17 * count, 40))
        ax = plots.axes(ax, plots.TIME, "")
        rows = np.repeat(np.arange(count), [len(x.dates) for x in self._trades.values()])
        times, chances = table.index.get_level_values("t"), table["chance"].to_numpy()
        certain = 400 if count <= LABELLED else 90  # the area of a dot, in square points
        ends = [x.maturity for x in self._trades.values()]
        ax.hlines(range(count), 0, ends, color=plots.COLOURS["other"], lw=0.8, zorder=1)
        ax.scatter(times, rows, certain, "white", edgecolors="#BBBBBB")
        colour = plots.COLOURS["optimal"]
        ax.scatter(times, rows, certain * chances, colour, lw=0)
        for t, row, chance in zip(times, rows, chances, strict=True):
            if count <= LABELLED and (rows == row).sum() <= LABELLED:
                above: dict[str, Any] = {"xytext": (0, 12), "textcoords": "offset points"}
                ax.annotate(f"{chance:.0%}", (t, row), ha="center", fontsize="small", **above)
        names = [plots.text(self._names[j]) for j in self._trades]
        ax.set_yticks(range(count), names, fontsize="small" if count <= LABELLED else "x-small")
        ax.set_ylim(count - 0.4, -0.8)
        ax.set_title("The chance that each clause is used")
        return ax


def _shown(t: float) -> float:
    """A clause for today is decided a moment later."""
    return 0.0 if t <= MOMENT else float(t)
