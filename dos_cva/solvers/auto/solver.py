"""The default method: a lattice wherever one is exact and cheap, and a network elsewhere.

A job has two problems. A trade's risk-free value is on a lattice if it depends on one or two
Gaussian variables, however large the market. The default-aware policy is on a grid if the loss
does too, and if its exercise states are few enough.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._memory import TooLarge
from ..._parallel import side_by_side
from ...credit.charge import Charge
from ...problem import Problem
from ...problem.portfolio import Portfolio
from ...problem.risk import cores
from ...problem.schedule import Capabilities
from ...trades.base import among
from ..base import Risky, Solution, keeps_options, today
from ..grid.lattice import Lattice, resolution
from ..grid.losses import LossTables
from ..grid.rates import RatePolicy
from ..grid.risky import TOLERANCE, GridRisky, OnGrid
from ..grid.solver import fineness, thinned
from ..grid.values import LatticeValues, ValueTables
from ..grid.variables import (
    baskets_of,
    each_asset,
    horizon_of,
    is_lognormal,
    joined,
    pays_on,
    variables,
)
from ..neural import Neural
from .mixed import Mixed

CHEAP = 6e8
"""The most `OnGrid.work` for which the grid is chosen. A network would take about as long."""

CROWD = 16
"""Among more trades than this, a lattice's nodes fall as the square root of their number."""

ENTRIES, FEWEST = 2**26, 101
"""They also fall so that all tables hold about so many numbers, but not below FEWEST an axis."""


class Auto(Neural):
    """`method="auto"`, the default: exact wherever that is cheap, and as "neural" elsewhere.

    A trade's value is exact if it has a closed form, if it depends on one or two prices or on a
    geometric mean in `BlackScholes`, or if it depends on a Hull-White rate alone. In `BlackScholes`
    the CVA and the default-aware policy are exact too, if the trades that matter fit on a grid:
    without a margin period, a minimum transfer or a `CIR`, and under netting with two variables in
    all and about nine options or fewer. Otherwise the CVA is simulated, and the policy learned.

    An exact figure's `stderr` estimates its error from the spacing of nodes and of time steps.
    A result's `settings` say what was used.

    Args:
        effort: "quick", "standard" or "precise".
    """

    name = "auto"
    _capabilities = Capabilities(pools=True, skips=True, lattices=True)

    @keeps_options
    def __init__(self, *, effort: str = "standard") -> None:
        super().__init__(effort=effort)
        self.fineness = fineness(effort)

    def _learned(self, portfolio: Portfolio) -> int:
        """With no lattice at all, swaps are held beside the learned values, as in `Neural`."""
        unknown = [j for j, known in enumerate(portfolio.is_known) if not known]
        learned = sum(baskets_of(portfolio, j) is None for j in unknown)
        return learned if learned < len(unknown) else super()._learned(portfolio)

    def fit(self, problem: Problem) -> Solution:
        if not (tables := self._tables(problem)):
            return super().fit(problem)
        exact = LatticeValues(problem, tables)
        if not exact.learned:
            return exact
        rest = problem.part(exact.learned)
        rest.rehearse()
        return Mixed(problem, tables, super().fit(rest))

    def _tables(self, problem: Problem) -> list[ValueTables]:
        """Like trades share a lattice: the same variables, and similar lives."""
        portfolio, negligible = problem.portfolio, problem.plan.negligible
        groups = defaultdict(list)
        counts = Counter[tuple[bool, bool]]()  # trades that are alike in cost and in weight
        for j, trade in enumerate(portfolio.columns):
            if (baskets := baskets_of(portfolio, j)) is not None:
                groups[baskets, horizon_of(trade), negligible[j]].append(j)
                counts[len(baskets) > 1, negligible[j]] += 1
        lattices = []
        for (baskets, _, small), columns in groups.items():
            axes, trades = variables(problem.market, baskets), portfolio.select(columns)
            peers = counts[axes.d > 1, small]
            nodes = resolution(axes, trades) ** axes.d * max(min(CROWD / peers, 1) ** 0.5, 0.4)
            times = len(problem.times) + max(len(trade.events()) for trade in trades)
            room = ENTRIES / times / peers
            points = min(nodes, max(room, FEWEST**axes.d)) ** (1 / axes.d) * self.fineness
            radius = axes.radius(max(trade.maturity for trade in trades))
            lattices.append((columns, Lattice(axes, radius, points, problem.device)))
        return side_by_side(problem, lambda x: ValueTables(problem, *x), lattices)

    def fit_risky(self, solution: Solution, charge: Charge) -> Risky:
        learn = partial(Neural.fit_risky, self, solution, charge)
        return RatePolicy(charge, learn) if RatePolicy.work(charge) <= CHEAP / 4 else learn()

    def _grid_for(
        self, solution: Solution, charge: Charge, needed: Sequence[int]
    ) -> GridRisky | None:
        """The grid for the fewest trades that leave out nothing that matters, if there is one.

        A trade moves a CVA by no more than its largest mean value times the chance of default.
        For that value we take its rough size or its price, whichever is larger.
        """
        problem, portfolio = solution.problem, solution.problem.portfolio
        if not is_lognormal(problem.market) or portfolio.pool:
            return None
        sizes = np.maximum(problem.plan.risks.amounts, today(solution)[0].abs().cpu().numpy())
        chance = 1.0 if charge.wrong_way else -math.expm1(-sum(charge.step_hazards))
        for largest in cores(sizes, range(len(portfolio.trades))):
            core = sorted({*largest, *needed})
            rest = np.delete(sizes, core).sum()
            if rest > TOLERANCE * sizes[core].sum():
                continue
            if (parts := self._parts(charge, core)) is None:
                return None
            if not rest or chance * rest <= TOLERANCE / 2 * abs(sum(x.rough() for x in parts)):
                return GridRisky(parts, 2 * CHEAP * self.fineness**2, chance * rest)
        return None

    def _parts(self, charge: Charge, columns: Sequence[int]) -> list[OnGrid] | None:
        """These trades on as few lattices as their netting needs, or None if that is not cheap."""
        problem, portfolio = charge.problem, charge.problem.portfolio
        hazard = each_asset(range(problem.market.assets)) if charge.wrong_way else ()
        coupled, needs = charge.coupled(columns), {}
        groups: dict[object, list[int]] = defaultdict(list)
        for j in columns:
            trade, baskets = portfolio.columns[j], baskets_of(portfolio, j)
            stepped = all(among(t, problem.times) for t in trade.events())
            if baskets is None or trade.delivers or not stepped:
                return None
            needs[j] = baskets
            groups[None if coupled else (baskets, horizon_of(trade))].append(j)
        parts = []
        for group in groups.values():
            baskets, trades = joined([hazard, *(needs[j] for j in group)]), portfolio.select(group)
            end = max(trade.maturity for trade in trades)
            if baskets is None or not all(pays_on(portfolio, j, baskets, end) for j in group):
                return None
            points = resolution(variables(problem.market, baskets), trades) * self.fineness
            parts.append(part := OnGrid(charge, group, baskets, points))
            part.points = thinned(part)
        if sum(x.work(x.points / self.fineness) for x in parts) > CHEAP:
            return None
        try:
            for x in parts:
                LossTables.require_room(x.charge, x.lattice(x.points).count, x.switches, True)
        except TooLarge:
            return None
        return parts
