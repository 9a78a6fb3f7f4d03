"""The default method: a lattice wherever one is exact and cheap, and a network elsewhere.

A job has two problems. A trade's risk-free value is on a lattice if it depends on one or two
Gaussian variables, however large the market. The default-aware policy is on a grid if the loss
does too, and if its exercise states are few enough.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ... import _checks as check
from ..._memory import TooLarge
from ...credit.charge import Charge
from ...problem import Problem
from ...problem.portfolio import Portfolio
from ...problem.schedule import Liberties
from ...trades.base import among
from ..base import Solution, today
from ..grid.lattice import Lattice, resolution
from ..grid.losses import LossTables
from ..grid.risky import TOLERANCE, GridRisky, OnGrid
from ..grid.solver import fineness, thinned
from ..grid.values import Tabled, ValueTables
from ..grid.variables import Baskets, baskets_of, each_asset, is_lognormal, joined, variables
from ..neural import Neural
from .mixed import Mixed

CHEAP = 6e8
"""The most `OnGrid.work` for which the grid is chosen. A network would take about as long."""

CROWD = 16
"""Among more trades than this, a lattice's nodes fall as the square root of their number."""


class Auto(Neural):
    """`method="auto"`, the default: exact wherever that is cheap, and as "neural" elsewhere.

    A trade's value is exact if it has a closed form, or depends on one or two lognormal prices,
    on a geometric mean, or on a Hull-White rate. The CVA and the default-aware policy are exact
    too if the trades that matter fit on a grid: without swaps, a margin period, a minimum transfer
    or a `CIR`, and under netting with two variables in all and about nine options or fewer.

    An exact figure's `stderr` estimates its error from the spacing of nodes and of time steps.
    A result's `settings` say what was used.

    Args:
        effort: "quick", "standard" or "precise".
    """

    name = "auto"
    _liberties = Liberties(pools=True, skips=True, lattices=True)

    @check.keywords
    def __init__(self, *, effort: str = "standard") -> None:
        super().__init__(effort=effort)
        self.fineness = fineness(effort)

    def _learned(self, portfolio: Portfolio) -> int:
        unknown = [j for j, known in enumerate(portfolio.is_known) if not known]
        learned = sum(baskets_of(portfolio, j) is None for j in unknown)
        return learned if learned < len(unknown) else super()._learned(portfolio)

    def fit(self, problem: Problem) -> Solution:
        if not (tables := self._tables(problem)):
            return super().fit(problem)
        exact = Tabled(problem, tables)
        if not exact.learned:
            return exact
        rest = problem.part(exact.learned)
        rest.rehearse()
        return Mixed(problem, tables, super().fit(rest))

    def _tables(self, problem: Problem) -> list[ValueTables]:
        """Like trades share a lattice: the same variables, and lives within a factor of four."""
        portfolio, groups = problem.portfolio, defaultdict(list)
        for j, trade in enumerate(portfolio.columns):
            if (baskets := baskets_of(portfolio, j)) is not None:
                life = math.ceil(math.log(trade.maturity / 0.9, 4))
                groups[baskets, life, problem.plan.negligible[j]].append(j)
        tables = []
        for (baskets, _, small), columns in groups.items():
            axes, trades = variables(problem.market, baskets), portfolio.select(columns)
            count = sum(len(x) for key, x in groups.items() if key[2] == small)
            share = np.clip(math.sqrt(CROWD / count), 0.4, 1) ** (1 / axes.d)
            points = resolution(axes, trades) * self.fineness * share
            radius = axes.radius(max(trade.maturity for trade in trades))
            lattice = Lattice(axes, radius, points, problem.device)
            tables.append(ValueTables(problem, columns, lattice))
        return tables

    def _on_grid(self, solution: Solution, charge: Charge) -> GridRisky | None:
        """The grid for the fewest trades that leave out nothing that matters, if there is one.

        No trade moves a CVA by more than its size times the chance of default.
        """
        problem, portfolio = solution.problem, solution.problem.portfolio
        if not is_lognormal(problem.market) or portfolio.pool:
            return None
        risks = problem.plan.risks
        sizes = np.maximum(risks.amounts, today(solution)[0].abs().cpu().numpy())
        chance = 1.0 if charge.wrong_way else -math.expm1(-sum(charge.step_hazards))
        for core in risks.cores(range(len(portfolio.trades))):
            rest = np.delete(sizes, core).sum()
            if rest > TOLERANCE * sizes[core].sum():
                continue
            if (parts := self._parts(charge, core)) is None:
                return None
            if rest:
                rough = sum(x.rough() for x in parts)
                if chance * rest > TOLERANCE / 2 * abs(rough):
                    continue
            return GridRisky(parts, 2 * CHEAP * self.fineness**2, chance * rest)
        return None

    def _parts(self, charge: Charge, columns: Sequence[int]) -> list[OnGrid] | None:
        """These trades on as few lattices as their netting needs, or None if that is not cheap."""
        problem, portfolio = charge.problem, charge.problem.portfolio
        hazard = each_asset(range(problem.market.assets)) if charge.wrong_way else ()
        netted = charge.coupled(columns)
        groups: dict[Baskets, list[int]] = defaultdict(list)
        needs = {}
        for j in columns:
            trade, baskets = portfolio.columns[j], baskets_of(portfolio, j)
            stepped = all(among(t, problem.times) for t in trade.events())
            if baskets is None or trade.delivers or not stepped:
                return None
            needs[j] = baskets
            groups[() if netted else baskets].append(j)
        parts = []
        for group in groups.values():
            if (baskets := joined([hazard, *(needs[j] for j in group)])) is None:
                return None
            points = resolution(variables(problem.market, baskets), portfolio.select(group))
            parts.append(part := OnGrid(charge, group, baskets, points * self.fineness))
            part.points = thinned(part)
        if sum(x.work(x.points / self.fineness) for x in parts) > CHEAP:
            return None
        try:
            for x in parts:
                LossTables.require_room(x.charge, x.lattice(x.points).count, x.switches, True)
        except TooLarge:
            return None
        return parts
