"""Expected and potential future exposure over time."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch

from .. import _checks as check
from .._precision import all_full_precision
from ..credit.charge import Charge
from ..desk.csa import CSA
from ..desk.margin import agreement
from ..measure.profiles import Figure, Profile
from ..measure.scenarios import real_world
from ..solvers.base import Solution
from ..step import Policy
from . import plots
from .report import Report, time_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@all_full_precision
class Exposure(Report):
    """Exposure at each of `times`. Every array below has a twin, such as `ee_stderr`.

    Attributes:
        times: Those of the valuation.
        ee: The expected exposure, [times].
        ene: The expected negative exposure: what the bank owes, as a positive amount, [times].
        pfe: The potential future exposure: the quantile at `level`, [times]. It is computed on
            first use, from `settings["pfe_paths"]` paths.
        by_trade: Each trade's own expected exposure, before netting and collateral, [times, J].
        pfe_by_trade: The same for the quantile.
    """

    _title = "Exposure"

    def __init__(
        self,
        market: Any,
        solved: Callable[[], tuple[Solution, Policy, Charge | None]],
        settings: dict[str, Any],
        *,
        netting: bool,
        collateral: float,
        csa: CSA | None,
        level: float,
        side: str,
        discounted: bool,
        measure: str,
    ) -> None:
        terms, real = agreement(netting, collateral, csa), real_world(market, measure)
        chosen: dict[str, Any] = {
            **terms.settings(),
            "level": check.level(level),
            "side": check.choice("side", side, ("after", "before")),
            "discounted": check.flag("discounted", discounted),
            "measure": "real-world" if real else "pricing",
        }
        solution, policy, charge = solved()
        problem = solution.problem
        sides = ("after", "before") if chosen["side"] == "after" else ("before", "after")
        # The other side is for the jumps in a plot. Pooled swaps pay between the times instead.
        self._sides = sides[:1] if problem.portfolio.pool else sides
        profile = Profile(solution, policy, self._sides, chosen["discounted"], real, charge, terms)
        self._profile = profile
        self._owed = profile.owed
        settings = {key: x for key, x in settings.items() if key not in ("collateral", "csa")}
        self.settings = settings | {"pfe_paths": problem.quantile_paths} | chosen
        self.times, self.names = np.array(problem.schedule.profile), problem.portfolio.names
        # The trades' own exposures come at little cost in the same pass, unless they are pooled.
        figures = [self._owed] + [profile.each_owed] * (not problem.portfolio.pool)
        self._means = self._measure(lambda held: torch.cat([x(held) for x in figures], 1))
        self.ee, self.ee_stderr = self._means[:, :, 0, 0]
        self.ene, self.ene_stderr = self._means[:, :, 1, 0]

    def _measure(self, figure: Figure) -> np.ndarray:
        """[2, times, m, sides]: the means, and their errors."""
        return np.reshape(self._profile.means(figure), (2, len(self.times), -1, len(self._sides)))

    @cached_property
    def _trade_means(self) -> np.ndarray:
        there = self._means.shape[2] > 2
        return self._means[:, :, 2:] if there else self._measure(self._profile.each_owed)

    @cached_property
    def _total_quantiles(self) -> tuple[np.ndarray, np.ndarray]:
        return self._profile.quantiles(self._owed, len(self._sides), self.settings["level"])

    @cached_property
    def _trade_quantiles(self) -> tuple[np.ndarray, np.ndarray]:
        profile = replace(self._profile, sides=self._sides[:1])
        return profile.quantiles(profile.each_owed, len(self.names), self.settings["level"])

    def _line(self, values: Any) -> tuple[np.ndarray, np.ndarray]:
        """[times, sides] as a line that passes just before, and then just after, each time."""
        ordered = values[:, ::-1] if self._sides[0] == "after" else values
        return self.times.repeat(len(self._sides)), ordered.ravel()

    @property
    def by_trade(self) -> np.ndarray:
        return self._trade_means[0, :, :, 0]

    @property
    def by_trade_stderr(self) -> np.ndarray:
        return self._trade_means[1, :, :, 0]

    @property
    def pfe(self) -> np.ndarray:
        return self._total_quantiles[0][:, 0]

    @property
    def pfe_stderr(self) -> np.ndarray:
        return self._total_quantiles[1][:, 0]

    @property
    def pfe_by_trade(self) -> np.ndarray:
        return self._trade_quantiles[0]

    @property
    def pfe_by_trade_stderr(self) -> np.ndarray:
        return self._trade_quantiles[1]

    def _frame(self) -> pd.DataFrame:
        columns = ("ee", "ee_stderr", "pfe", "pfe_stderr", "ene", "ene_stderr")
        return pd.DataFrame({name: getattr(self, name) for name in columns}, time_index(self.times))

    @check.keywords
    def plot(self, *, ax: "Axes | None" = None, by_trade: bool = False) -> "Axes":
        """EE and PFE over time, with their jumps, or with `by_trade` each trade's EE."""
        kind = "discounted exposure" if self.settings["discounted"] else "exposure"
        ax = plots.axes(ax, plots.TIME, f"{kind} (currency)")
        if by_trade:
            colours = list(plots.COLOURS.values())[:6]
            for j, name in enumerate(self.names):
                style: dict[str, Any] = {
                    "color": colours[j % 6],
                    "ls": ("-", "--", ":")[j // 6 % 3],
                }
                ax.plot(*self._line(self._trade_means[0, :, j]), label=plots.text(name), **style)
        else:
            colour = plots.COLOURS["naive" if self.settings["policy"] == "risk-free" else "optimal"]
            policy, pfe = self.settings["policy"], f"PFE {100 * self.settings['level']:g}%"
            ax.plot(
                *self._line(self._total_quantiles[0]),
                color=colour,
                ls="--",
                label=f"{pfe}, {policy}",
            )
            ax.plot(*self._line(self._means[0, :, 0]), color=colour, label=f"EE, {policy}")
        plots.legend_above(ax, 3 if by_trade else 2)
        return ax
