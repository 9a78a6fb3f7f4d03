"""Deep optimal stopping for portfolios, as Andersson and Oosterlee describe it."""

from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ... import _checks as check
from ... import _memory as memory
from ..._precision import full_precision
from ...credit.charge import Charge
from ...problem import Problem
from ...problem.user_states import to_held
from ...step import Step
from ..base import EFFORTS, Risky, Solution, Solver, keeps_options, risk_free
from ..network import Network, check_network, cosine
from .advantages import played_paths
from .networks import Recipe, ValueNetwork, inputs, paper_network
from .phases import Hedged, Printed
from .risky import RiskyDecisions


class Decisions(Solution):
    """The risk-free policy f^V and the values that it gives: `valuation.model` for this method.

    Attributes:
        losses: For each exercise date, the loss of its decision network at every Adam step.
    """

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        super().__init__(problem)
        self.recipe = recipe
        self.policy = (Printed if recipe.printed else Hedged)(problem, recipe)
        cash = None
        for now, later in problem.backward("decisions and values") if self.learned else ():
            cash = self.mark(later).value if cash is None else cash
            cash = now.discount_from(later) * later.before(cash)  # G_n of (6.6)
            cash = self.policy.learn(now, later, cash, self.mark)
        deciders = self.policy.deciders
        self.losses = {problem.times[n]: deciders[n].losses for n in sorted(deciders)}

    def continuation(self, step: Step) -> Tensor:
        return self.policy.values(step)[0] if self.learned else step.value

    def hedged(self, step: Step, later: Step) -> tuple[Tensor, Tensor | None]:
        return self.policy.values(step, later) if self.learned else (step.value, None)

    def exercise(self, step: Step) -> Tensor:
        if step.n not in self.policy.deciders:
            return super().exercise(step)
        return self.policy.logits(step) >= 0

    @full_precision
    def probabilities(self, t: float, state: ArrayLike) -> np.ndarray:
        """[paths, J]: the soft decisions F, which the policy rounds to 0 or 1."""
        step = self.at(t, state)
        soft = step.exercise.double()
        if step.n in self.policy.deciders:
            learned = self.policy.logits(step).sigmoid()
            soft = torch.where(step.sensible & ~step.ends, learned, soft)
        return soft[:, : len(self.problem.portfolio.trades)].cpu().numpy()

    @cached_property
    def _whole(self) -> dict[int, ValueNetwork]:
        problem, portfolio = self.problem, self.problem.portfolio
        states = self.reached(risk_free)
        fits: dict[int, ValueNetwork] = {}
        cash = None
        for now, later in problem.backward("portfolio regression", self.training):
            cash = now.discount_from(later) * later.before(later.value if cash is None else cash)
            held = states[now.n]
            total = (cash * held) @ portfolio.quantity[:, None]
            fits[now.n] = ValueNetwork(
                problem, self.recipe, inputs(now, held), total, fits.get(later.n)
            )
        return fits

    @full_precision
    def portfolio_values(
        self, t: float, state: ArrayLike, alive: ArrayLike | None = None
    ) -> np.ndarray:
        """[paths]: the held trades' total value by DOS-PR, which is trained on first use.

        `valuation.values` is DOS-IR.
        """
        step = self.at(t, state)
        held = to_held(self.problem.portfolio, alive, step)
        if step.n == len(self.problem.times) - 1:
            return step.value.sum(1).cpu().numpy()
        return (self._whole[step.n](inputs(step, held))[:, 0] * held.any(1)).cpu().numpy()


class DOS(Solver):
    """`method="dos"`: the paper's algorithm.

    Going backwards, a network for each date learns soft decisions, and another the values: DOS-IR,
    with an output for each trade. Where the paper leaves the choice open, the activation is SiLU,
    inputs and rewards are standardised, an exercise that is sure to be a mistake is never made,
    and each date's network starts from the next date's. Regressions end with a linear fit, and
    those for risky values weight each path by its chance of default.

    `preset="paper"` samples default times and maximises the printed objectives. It has one repair:
    a slight penalty on the logits keeps the sigmoids from sticking at "never exercise".

    The default preset aims at the same policies with far less noise. A learned hedge steadies
    the cash flows, and paths are weighted by survival. Each decision network starts from the rule
    "exercise if the payoff exceeds the fitted value", and maximises its soft decision times what
    exercise gains over waiting on the same path. Under netting the trades decide in turn.

    Args:
        effort: "quick", "standard" or "precise".
        preset: "laptop", which follows `effort`, or "paper": 2^20 paths, batches of 5,000, and
            a learning rate that falls from 1e-2 to 1e-6, by a factor of 10 every 100 batches.
        network: A function from the numbers of inputs and outputs to a module, with no final
            sigmoid. By default, three hidden layers of 30.
    """

    name = "dos"
    paths = {"quick": (2**15, 2**14), "standard": (2**17, 2**16), "precise": (2**19, 2**18)}

    @keeps_options
    def __init__(
        self, *, effort: str = "standard", preset: str = "laptop", network: Network | None = None
    ) -> None:
        check_network(network)
        sizes = {"quick": (1024, 150), "standard": (2048, 600), "precise": (4096, 1500)}
        batch, iterations = sizes[check.choice("effort", effort, EFFORTS)]
        rates = cosine(1e-2, iterations)
        printed = check.choice("preset", preset, ("laptop", "paper")) == "paper"
        if printed:
            batch, rates = 5000, [10.0**-power for power in range(2, 7) for _ in range(100)]
            self.paths, self.scatter = dict.fromkeys(EFFORTS, (2**20, 2**20)), False
        self._checked = not printed
        self.recipe = Recipe(batch, tuple(rates), network or paper_network, printed)

    def _refusal(self, problem: Problem) -> str | None:
        if self.recipe.printed and (problem.portfolio.clauses or problem.portfolio.attachments):
            return "the printed objectives have no breaks or cancellations; leave out the preset"
        return None

    def fit(self, problem: Problem) -> Solution:
        return Decisions(problem, self.recipe)

    def fit_risky(self, solution: Solution, charge: Charge) -> Risky:
        problem = solution.problem
        dates = sum(any(problem.portfolio.exercisable(t)) for t in problem.times)
        kept = problem.training_paths * dates
        if not self.recipe.printed:
            kept = played_paths(problem) * len(problem.times) * charge.agreement.netting
        needed = problem.plan.step_bytes * (kept + 8 * problem.training_paths)
        job = f"method='dos' with training_paths={problem.training_paths:,} and {dates} dates"
        memory.require(needed, problem.device, job, "lower training_paths, or use method='neural'")
        return RiskyDecisions(solution, charge, self.recipe)
