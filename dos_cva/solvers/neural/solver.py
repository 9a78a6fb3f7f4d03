"""Hedged regressions with small networks, for values and then for losses."""

from dataclasses import replace

import torch

from ... import _checks as check
from ..._work import heavy
from ...credit.charge import Charge
from ...problem import Problem
from ...problem.schedule import Liberties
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
    _liberties = Liberties(pools=True, skips=True)
    _checked = _general = True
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

    def _threads(self) -> bool:
        return type(self).__module__.startswith("dos_cva.") and self.budget.network is None

    def _budget(self, problem: Problem) -> Budget:
        usual, more = self.budget, problem.plan.richness
        return replace(
            usual,
            iterations=round(usual.iterations * more),
            width=round(usual.width * more**0.5),
            hedges=round(usual.hedges * more**0.5),
            dtype=torch.float64 if problem.cancels else usual.dtype,
        )

    @heavy
    def fit(self, problem: Problem) -> Solution:
        views = group(problem, None, self.summaries)
        regression = NeuralExpectation(problem, views, self._budget(problem), "values")
        return NeuralValues(problem, regression, group(problem, None, self.summaries, few=1))

    @heavy
    def fit_risky(self, solution: Solution, charge: Charge) -> Risky:
        problem, netting = solution.problem, charge.coupled()
        views = group(problem, charge, self.summaries)
        # Losses need less precision than prices, but one wild value would ruin a shortfall.
        full = replace(self._budget(problem), cautious=True)
        light = replace(full, width=max(full.width // 2, 32), hedges=full.hedges // 4)
        light = replace(light, iterations=full.iterations * 2 // 5)
        regression = NeuralExpectation(problem, views, light, "losses")
        observe, portfolio = charge.dressing(solution.training), problem.portfolio
        if problem.rounds or portfolio.series:
            pairs = problem.backward("losses", observe)
        else:
            some = slice(problem.plan.own_loss_paths)
            pairs = problem.backward("losses", lambda frame: observe(frame).rows(some))
        alone = OwnDateLosses(charge, regression, pairs, linear=netting)
        if not netting:
            return alone
        medium = replace(full, width=max(full.width * 5 // 7, 32), hedges=full.hedges // 2)
        fitter = WarmFitter(medium, problem.seed, "netting")
        effort = [x or 0.0 for x in efforts(problem, list(range(len(problem.portfolio.columns))))]
        return NettedLoss(solution, charge, alone, fitter, effort, self.search)
