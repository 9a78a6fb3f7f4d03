"""Which options count as large, and the backward pass that fits their `Forecast`."""

import copy

import torch
from torch import Tensor

from ...credit.agreement import Agreement
from ...credit.charge import Charge
from ...solvers.base import Risky, Solution
from ...solvers.induction import TradeLosses
from ...solvers.neural import Neural
from ...solvers.neural.hedged import Budget
from ...step import Frame, Policy, Step
from .forecast import Forecast, Seen
from .hindsight import count_plans
from .layout import Layout, chains, count_states, prices
from .relaxation import Relaxation

MOST_PATHS = 2**14
"""A forecast needs fewer training paths than a policy does."""

MOST_STATES = 2**8
"""Up to this many exercise states, all the options can be large."""

MOST_LARGE, MOST_ENTRIES, MOST_SEARCHED = 3, 2**9, 2**16
"""Beyond that, these limit the large options, a table's size, and plans times small options."""


class Training:
    """Paths that follow the learned policy, and the forecasts that are fitted on them."""

    def __init__(
        self, solution: Solution, charge: Charge, risky: Risky | None, policy: Policy
    ) -> None:
        self.solution, self.charge, self.policy = solution, charge, policy
        self.alone, self.portfolio = _alone(solution, charge, risky), solution.problem.portfolio
        self.problem = problem = copy.copy(solution.problem)
        problem.training_paths = paths = min(max(problem.training_paths // 2, 2048), MOST_PATHS)
        self.budget = Budget(max(60 * paths // MOST_PATHS, 20), 64, 128, clamp_inputs=True)
        self.states = [self.portfolio.all_held(paths)]
        for step in problem.forward(self.observe):
            self.states.append(self.portfolio.move(step, self.states[-1], policy).after)

    def observe(self, frame: Frame) -> Step:
        return self.solution.mark(self.problem.observe(frame))

    def see(self, step: Step, held: Tensor) -> Seen:
        return Seen(step, held, self.alone.per_unit(step)[0][:, :, 0])

    def forecasts(self) -> list[Forecast]:
        """One in which all options are small and, with netting, one in which some are large."""
        linear, regret = self._fit([])
        large = self._large(regret) if self.charge.agreement.netting else []
        return [linear, self._fit(large)[0]] if large else [linear]

    def _fit(self, large: list[list[int]]) -> tuple[Forecast, list[float]]:
        """A forecast and, if all are small, how much each option's decisions differ from it."""
        forecast = Forecast(Relaxation(self.charge, Layout(self.portfolio, large)), self.budget)
        regret, seen = torch.zeros_like(self.portfolio.quantity), None
        for now, later in self.problem.backward("fitting the bound", self.observe):
            ahead = seen or self.see(later, self.states[-1])
            seen = self.see(now, self.states[now.n + 1])
            forecast.learn(seen, ahead, self.solution.hedged(now, later)[1])
            if later.choice and not large:
                regret += self._regret(forecast, seen.held, ahead)
        return forecast, regret.tolist()

    def _regret(self, linear: Forecast, held: Tensor, seen: Seen) -> Tensor:
        """[columns]: what the policy's decisions cost beyond the best, by a linear forecast."""
        (step, after, own), portfolio = seen, self.portfolio
        costs = torch.zeros_like(own)
        costs[:, linear.layout.small] = linear.to_come(seen)[:, 0, 1:]
        hold, exercise = prices(portfolio, step)
        hold, exercise = hold + step.hold(costs), exercise + portfolio.delivered(costs)
        waste = torch.where(after, hold - exercise, exercise - hold).clamp(min=0)
        return torch.where(held & step.allowed & ~step.ends & portfolio.bought, waste, 0.0).mean(0)

    def _large(self, regret: list[float]) -> list[list[int]]:
        """All the options if they are few; else those that loosen the linear bound the most."""
        options = chains(self.portfolio)
        if count_states(options) <= MOST_STATES:
            return options
        large: list[list[int]] = []
        for chain in sorted(options, key=lambda chain: -regret[chain[0]])[:MOST_LARGE]:
            trial, small = [*large, chain], len(options) - len(large) - 1
            if (
                regret[chain[0]] > 0.05 * sum(regret)
                and count_states(trial) * small <= MOST_ENTRIES
                and count_plans(self.problem, trial) * small <= MOST_SEARCHED
            ):
                large = trial
        return large


def _alone(solution: Solution, charge: Charge, risky: Risky | None) -> TradeLosses:
    """Each trade's loss to come by itself: the method's own, or else a quick neural fit."""
    found = getattr(risky, "alone", risky)
    if not isinstance(found, TradeLosses):
        apart = copy.copy(charge)
        apart.agreement = Agreement(False, 0)
        found = Neural(effort="quick").fit_risky(solution, apart)
    assert isinstance(found, TradeLosses)
    return found
