"""Hedged regressions with small networks, for values and then for losses."""

from dataclasses import replace

import torch

from ... import _checks as check
from ..._parallel import over_paths
from ...credit.charge import Charge
from ...problem import Problem
from ...problem.schedule import Capabilities
from ..base import EFFORTS, Risky, Solution, Solver, keeps_options
from ..induction import TradeLosses
from ..network import Network, check_network
from ..regressors import group
from .expectation import NeuralExpectation, efforts
from .hedged import Budget, WarmFitter
from .interim import InterimLosses, InterimValues
from .netted import NettedLoss
from .values import NeuralValues

SIZES = {"quick": (20, 48, 150), "standard": (50, 64, 280), "precise": (250, 128, 640)}
"""The `Budget` of each effort: Adam steps at a date, features, and coefficients of the hedge."""

OWN_LOSS_SHARES, NETTED_SHARES = (2 / 5, 1 / 2, 1 / 4), (1, 5 / 7, 1 / 2)
"""The shares of those three that a fit of losses gets. It only guides a decision, where an error
is of second order; and a trade's own loss is simpler than a netting set's."""

NARROWEST = 32
"""With fewer features, a fit cannot follow a payoff's kink."""


def _share_of(budget: Budget, iterations: float, width: float, hedge_terms: float) -> Budget:
    return replace(
        budget,
        iterations=int(budget.iterations * iterations + 1e-9),
        width=max(int(budget.width * width + 1e-9), NARROWEST),
        hedge_terms=int(budget.hedge_terms * hedge_terms),
    )


class Neural(Solver):
    """`method="neural"`. Its options can be passed to `dc.value`.

    Args:
        effort: "quick", "standard" or "precise".
        network: A function from the numbers of inputs and outputs to a module. Its outputs are
            features; a linear layer on top of them is fitted exactly.
        search: How netted decisions are found: "sweep" tries each flip in turn, the most promising
            first, in time linear in the trades; "greedy" always makes the best single flip.
        hedge: False regresses raw cash flows. This and the rest are for experiments.
        warm_start: False starts every date's network afresh.
        refit: False keeps the last layer that Adam found.
        summaries: False shows every trade the whole state, in place of what its payoff needs.
    """

    name = "neural"
    _capabilities = Capabilities(pools=True, skips=True)
    _checked = _general = True
    paths = {"quick": (2**14, 2**13), "standard": (2**16, 2**15), "precise": (2**18, 2**17)}

    @keeps_options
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
            hedge_terms=round(usual.hedge_terms * more**0.5),
            dtype=torch.float64 if problem.cancels else usual.dtype,
        )

    @over_paths
    def fit(self, problem: Problem) -> Solution:
        regressor_sets = group(problem, None, self.summaries)
        regression = NeuralExpectation(problem, regressor_sets, self._budget(problem), "values")
        pairs = problem.backward("values") if regressor_sets else ()
        if problem.skips:
            few = group(problem, None, self.summaries, few=1)
            return InterimValues(problem, regression, pairs, few)
        return NeuralValues(problem, regression, pairs)

    @over_paths
    def fit_risky(self, solution: Solution, charge: Charge) -> Risky:
        problem, coupled = solution.problem, charge.coupled()
        regressor_sets = group(problem, charge, self.summaries)
        full = replace(self._budget(problem), clamp_inputs=True)  # a wild loss would ruin an ES
        light = _share_of(full, *OWN_LOSS_SHARES)
        observe, portfolio = charge.observing_intensities(solution.training), problem.portfolio
        some = slice(problem.plan.own_loss_paths)

        def alone(linear: bool) -> TradeLosses:
            whole = problem.skips or portfolio.swap_series
            seen = observe if whole else lambda frame: observe(frame).rows(some)
            regression = NeuralExpectation(problem, regressor_sets, light, "losses")
            kind = InterimLosses if problem.skips else TradeLosses
            return kind(charge, regression, problem.backward("losses", seen), linear)

        if not coupled:
            return alone(linear=False)
        own = [alone(linear=True), *([alone(linear=False)] if portfolio.clauses else [])]
        fitter = WarmFitter(_share_of(full, *NETTED_SHARES), problem.seed, "netting")
        effort = [x or 0.0 for x in efforts(problem, list(range(len(problem.portfolio.columns))))]
        return NettedLoss(solution, charge, own, fitter, effort, self.search)
