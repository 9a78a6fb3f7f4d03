"""The default method: hedged regressions with small networks, for values and then for losses."""

from dataclasses import replace

import torch

from ... import _checks as check
from ..._memory import available
from ..._work import heavy
from ...credit.charge import Charge
from ...markets.black_scholes import BlackScholes
from ...markets.heston import Heston
from ...problem import Problem
from ...problem.sources import Simulated
from ...trades.blocks import Struck
from ..base import EFFORTS, Risky, Solution, Solver
from ..network import Network, check_network
from ..views import group
from .expectation import NeuralExpectation, efforts
from .hedged import Budget, WarmFitter
from .netted import NettedLoss
from .own_dates import OwnDateLosses
from .values import NeuralValues

SIZES = {"quick": (20, 48, 150), "standard": (50, 64, 280), "precise": (250, 128, 640)}
"""The `Budget` of each effort: Adam steps at a date, features, and coefficients of the hedge."""


class Neural(Solver):
    """`method="neural"`. Its options can be passed to `dc.value`.

    Args:
        effort: "quick", "standard" or "precise".
        network: A function from the numbers of inputs and outputs to a module. Its outputs are
            features; a linear layer on top of them is fitted exactly.
        search: How netted decisions are found: "sweep" tries the cheapest flips first, in time
            linear in the trades; "greedy" always makes the best single flip.
        hedge: False regresses raw cash flows. This and the rest are for experiments.
        warm_start: False starts every date's network afresh.
        refit: False keeps the last layer that Adam found.
        summaries: False shows every trade the whole state, in place of what its payoff needs.
    """

    name = "neural"
    _pools = _skips = _checked = _general = True
    paths = {"quick": (2**14, 2**13), "standard": (2**16, 2**15), "precise": (2**18, 2**17)}

    @check.keywords
    def __init__(
        self,
        *,
        effort: str = "standard",
        network: Network | None = None,
        search: str = "sweep",
        hedge: bool = True,
        warm_start: bool = True,
        refit: bool = True,
        summaries: bool = True,
    ) -> None:
        check_network(network)
        self.budget = Budget(
            *SIZES[check.choice("effort", effort, EFFORTS)],
            network,
            check.flag("hedge", hedge),
            check.flag("warm_start", warm_start),
            check.flag("refit", refit),
        )
        self.search = check.choice("search", search, ("sweep", "greedy"))
        self.summaries = check.flag("summaries", summaries)

    def fit(self, problem: Problem) -> Solution:
        # A user's code may not expect to be called from two threads at once.
        ours = (
            type(self) is Neural
            and self.budget.network is None
            and type(problem.market) in (BlackScholes, Heston)
            and all(isinstance(block, Struck) for *_, block in problem.portfolio.blocks)
        )
        # More threads would wait for Python's lock, or hold too many large chunks of paths.
        room = available(problem.device) // problem.sizes.chunk_bytes - 3
        problem.threads = ours * max(1, min(2 if problem.portfolio.wide else 4, room))
        if isinstance(problem.source, Simulated) and problem.market.lognormal():
            problem.source.evenly = self._budget(problem).fine and problem.market.shocks <= 2
        return self._values(problem)

    def _budget(self, problem: Problem) -> Budget:
        budget = replace(self.budget, dtype=torch.float64) if problem.cancels else self.budget
        if not problem.portfolio.narrow or budget.width == SIZES["quick"][1]:
            return budget
        if budget.width == SIZES["standard"][1]:
            budget = replace(budget, iterations=70, width=96, hedges=420)
        # The outer bells need paths to stand on, and a user's network is left to itself.
        fine = problem.training_paths >= 2**14 and budget.refit and budget.network is None
        return replace(budget, fine=fine)

    @heavy
    def _values(self, problem: Problem) -> Solution:
        views = group(problem, None, self.summaries)
        regression = NeuralExpectation(problem, views, self._budget(problem), "values")
        return NeuralValues(problem, regression, group(problem, None, self.summaries, few=1))

    @heavy
    def fit_risky(self, solution: Solution, charge: Charge) -> Risky:
        # Bought options with no collateral have nothing to offset, so each is solved by itself.
        problem, netting = solution.problem, charge.agreement.netting and not charge.one_signed()
        views = group(problem, charge, self.summaries)
        # Losses need less precision than prices, but one wild value would ruin a shortfall.
        full = replace(self._budget(problem), cautious=True)
        light = replace(full, width=max(full.width // 2, 32), hedges=full.hedges // 4)
        light = replace(light, iterations=full.iterations * 2 // 5)
        regression = NeuralExpectation(problem, views, light, "losses")
        observe, portfolio = charge.dressing(solution.training), problem.portfolio
        if problem.rounds or portfolio.series or portfolio.narrow:
            pairs = problem.backward("losses", observe)
        else:  # half the paths will do
            some = slice(max(problem.training_paths // 2, 2**13))
            pairs = problem.backward("losses", lambda frame: observe(frame).rows(some))
        alone = OwnDateLosses(charge, regression, pairs, linear=netting)
        if not netting:
            return alone
        medium = replace(full, width=max(full.width * 5 // 7, 32), hedges=full.hedges // 2)
        fitter = WarmFitter(medium, problem.seed, "netting")
        effort = [x or 0.0 for x in efforts(problem, list(range(len(problem.portfolio.columns))))]
        return NettedLoss(solution, charge, alone, fitter, effort, self.search)
