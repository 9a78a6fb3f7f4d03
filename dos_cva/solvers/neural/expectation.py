"""Conditional expectations, with one fit for each group of trades that share their regressors."""

import math
from collections.abc import Iterable
from dataclasses import replace

from torch import Tensor

from ..._parallel import map_first_here, parallel_map
from ...problem import Problem
from ...step import Step
from ..induction import Expectation, Fit
from ..regressors import Regressors
from .group import Found, Group
from .hedged import Budget, WarmFitter

USUAL_STEPS, FROM_SCRATCH = 18, 4
"""An effort of 1 suits a step of one in so many; and the effort when all the trades are new."""


def efforts(problem: Problem, columns: list[int]) -> list[float | None]:
    """How hard to train at each step. Short steps change little; a new trade changes much.

    So does a decision, which puts a kink in the values. Without one they only grow smoother,
    and a new last layer is enough. None stands where nothing is left to fit.
    """
    times, portfolio = problem.times, problem.portfolio
    running, deciding = (
        [sum(row[j] for j in columns) for row in map(table, times)]
        for table in (portfolio.running, portfolio.exercisable)
    )
    last = max((t for t, count in zip(times, deciding, strict=True) if count), default=0.0)

    def effort(n: int) -> float:
        length = min(1.0, math.sqrt(USUAL_STEPS * (times[n + 1] - times[n]) / times[-1]))
        kinked = deciding[n + 1] > 0 or times[n] >= last
        new = (running[n] - running[n + 1]) / running[n]
        return length * kinked + FROM_SCRATCH * math.sqrt(new)

    return [effort(n) if running[n] else None for n in range(len(times) - 1)]


class NeuralExpectation(Expectation):
    """Each group's network goes on from one date to the one before."""

    def __init__(
        self, problem: Problem, regressor_sets: list[Regressors], budget: Budget, label: str
    ) -> None:
        self.groups = []
        for i, regressors in enumerate(sorted(regressor_sets, key=lambda x: -x.variables)):
            fitter = WarmFitter(_suited(budget, regressors), problem.seed, label, i)
            self.groups.append((regressors, fitter, efforts(problem, regressors.columns)))

    def _learn(self, now: Step, later: Step, target: Tensor) -> tuple["_Joined", list[Found]]:
        live = [
            (Group(regressors, now), fitter, effort)
            for regressors, fitter, by_step in self.groups
            if (effort := by_step[now.n]) is not None
        ]
        by_column = target.permute(1, 2, 0)

        def learn(job: tuple[Group, WarmFitter, float]) -> Found:
            own = by_column.index_select(0, job[0].regressors.index).flatten(0, 1)
            return job[0].learn(*job[1:], now, later, own)

        return _Joined([job[0] for job in live], target.shape[2]), map_first_here(learn, live)

    def fit(self, now: Step, later: Step, target: Tensor) -> Fit:
        return self._learn(now, later, target)[0]

    def step(
        self, now: Step, later: Step, target: Tensor, rows: Tensor | None = None
    ) -> tuple[Fit, Tensor, Tensor]:
        if rows is not None:
            return super().step(now, later, target, rows)
        fit, found = self._learn(now, later, target)
        value, gain = fit.in_order(now, found)
        return fit, value, target if gain is None else target - gain


def _suited(budget: Budget, regressors: Regressors) -> Budget:
    """A function of one variable needs little more than the exact last layer."""
    tiers = ((regressors.draws, 55),) if regressors.draws <= 3 else ()
    budget = replace(budget, tiers=tiers, fade_hedge=not regressors.lognormal)
    if regressors.variables == 1:
        return replace(budget, iterations=budget.iterations // 3, width=min(budget.width, 32))
    return budget


class _Joined:
    """The groups' fits, with their columns put back in order."""

    def __init__(self, groups: list[Group], outputs: int) -> None:
        self.groups, self.outputs = groups, outputs

    def doubt(self, step: Step) -> Tensor:
        doubt = step.state.new_zeros(step.payoff.T.shape)
        for group in self.groups:
            doubt[group.regressors.index] = group.doubt(step)
        return doubt.T

    def in_order(self, step: Step, found: Iterable[Found]) -> tuple[Tensor, Tensor | None]:
        paths, columns = step.payoff.shape
        full = sum(len(group.regressors.columns) for group in self.groups) == columns
        new = step.state.new_empty if full else step.state.new_zeros
        values, gains = new(columns, self.outputs, paths), None
        for group, (value, gain) in zip(self.groups, found, strict=True):
            index = group.regressors.index
            shape = len(index), self.outputs, paths
            values.index_copy_(0, index, value.view(shape))
            if gain is not None:
                gains = new(values.shape) if gains is None else gains
                gains.index_copy_(0, index, gain.view(shape))
        # In memory each column's paths lie together, as a step's payoffs do.
        return values.permute(2, 0, 1), None if gains is None else gains.permute(2, 0, 1)

    def __call__(self, step: Step, later: Step | None = None) -> tuple[Tensor, Tensor | None]:
        return self.in_order(step, parallel_map(lambda group: group(step, later), self.groups))
