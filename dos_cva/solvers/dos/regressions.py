"""The paper's Phase II for risky values: the CVA to come, by trade and for the portfolio.

The paper leaves the details out. Here each path's loss is weighted by its chance of default,
since regressing on sampled defaults leaves errors of a quarter in the tail of future CVA.
"""

from functools import cached_property, partial

import torch
from torch import Tensor

from ...credit.charge import Charge
from ...problem import Problem
from ...step import Policy, Step
from ..base import Solution, risk_free
from ..induction import Expectation, Fit, TradeLosses
from .networks import Recipe, ValueNetwork, inputs


def _read(
    fit: ValueNetwork, shape: torch.Size, step: Step, later: Step | None = None
) -> tuple[Tensor, None]:
    return fit(inputs(step)).view(-1, *shape), None


class _Individual(Expectation):
    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        self.problem, self.recipe = problem, recipe
        self.last: ValueNetwork | None = None

    def fit(self, now: Step, later: Step, target: Tensor) -> Fit:
        fit = ValueNetwork(self.problem, self.recipe, inputs(now), target.flatten(1), self.last)
        self.last = fit
        return partial(_read, fit, target.shape[1:])


class _PolicyLosses(TradeLosses):
    """Each trade's loss under a policy that is given, not derived from the losses."""

    def __init__(self, solution: Solution, charge: Charge, recipe: Recipe, policy: Policy) -> None:
        self.policy, problem = policy, solution.problem
        pairs = problem.backward("individual regression", solution.training)
        super().__init__(charge, _Individual(problem, recipe), pairs)

    def _decide(self, step: Step, loss: Tensor) -> Tensor:
        return self.policy(step, self.portfolio.all_held(len(loss)))


class RiskyRegressions:
    """DOS-IR and DOS-PR under the default-aware and the risk-free policy, trained on first use."""

    def __init__(self, solution: Solution, charge: Charge, recipe: Recipe, aware: Policy) -> None:
        self.solution, self.charge, self.recipe, self.aware = solution, charge, recipe, aware
        self.problem, self.portfolio = solution.problem, solution.problem.portfolio
        self._whole: dict[bool, dict[int, ValueNetwork]] = {}

    @cached_property
    def _individual(self) -> TradeLosses:
        return _PolicyLosses(self.solution, self.charge, self.recipe, self.aware)

    def _inputs(self, step: Step, held: Tensor) -> Tensor:
        net = (held * step.value) @ self.portfolio.quantity[:, None]
        return torch.cat([inputs(step, held), net], 1)

    def _fit_whole(self, policy: Policy) -> dict[int, ValueNetwork]:
        """One output, on the exercise states that the policy reaches."""
        states, loss = self.solution.reached(policy), None
        fits: dict[int, ValueNetwork] = {}
        for now, later in self.problem.backward("portfolio regression", self.solution.training):
            held = states[now.n]
            move = self.portfolio.move(later, held, policy)
            given_up = self.portfolio.given_up(move).sum(1, keepdim=True)
            loss = self.charge.step_back(now, later, held, given_up + (0 if loss is None else loss))
            rows = self.charge.survivors(now)
            x, y = (z if rows is None else z[rows] for z in (self._inputs(now, held), loss))
            fits[now.n] = ValueNetwork(self.problem, self.recipe, x, y, fits.get(later.n))
        return fits

    def by_trade(self, step: Step, held: Tensor) -> Tensor:
        """[paths, 2], as `Risky.to_come`, by DOS-IR."""
        return self._individual.to_come(step, held)

    def whole(self, step: Step, held: Tensor, aware: bool) -> Tensor:
        """[paths, 1]: one policy's CVA to come, by DOS-PR."""
        if step.n == len(self.problem.times) - 1:
            return step.value.new_zeros(len(held), 1)
        if aware not in self._whole:
            self._whole[aware] = self._fit_whole(self.aware if aware else risk_free)
        held = held & self.portfolio.vector(self.portfolio.running(step.t))
        loss = self._whole[aware][step.n](self._inputs(step, held))
        return self.charge.tidy(loss * held.any(1, keepdim=True))
