"""The risk-free solution by networks: its fits, and how far it trusts them."""

from typing import Any

import torch
from torch import Tensor

from ...problem import Problem
from ...problem.sources import Simulated
from ...step import Step
from ..views import View
from .expectation import NeuralExpectation
from .own_dates import OwnDateValues


class NeuralValues(OwnDateValues):
    """Each hedge is tried on paths that it was not fitted to, and cut back if it does harm."""

    def __init__(self, problem: Problem, expectation: NeuralExpectation, views: list[View]) -> None:
        self.shares: dict[int, Tensor] = {}
        super().__init__(problem, expectation, views)
        if self.learned and isinstance(problem.source, Simulated) and not problem.rounds:
            self._try_hedges(problem.source)

    def _try_hedges(self, source: Simulated) -> None:
        """The share of each hedge that leaves the least variance is a regression coefficient."""
        problem = self.problem
        blocks = problem.plan.spare(min(problem.training_paths // 4, problem.plan.chunk))
        frames = source.tilted(blocks) if source.tilt else source.test(blocks)
        later = self.mark(problem.observe(frames.pop()))
        while frames:
            now = problem.observe(frames.pop())
            value, gain = super().hedged(now, later)
            self.mark(now, value)
            if gain is not None:
                surprise = now.discount_from(later) * later.before(later.value) - now.value
                seen = gain if later.weight is None else gain * later.weight[:, None] ** 2
                best = (seen * surprise).sum(0) / (seen * gain).sum(0).clamp(min=1e-300)
                self.shares[now.n] = torch.where(best > 0.8, 1.0, best.clamp(min=0))
            later = now

    def hedged(self, step: Step, later: Step) -> tuple[Tensor, Tensor | None]:
        value, gain = super().hedged(step, later)
        return value, None if gain is None else gain * self.shares.get(step.n, 1.0)

    def doubt(self, step: Step, forward: Tensor) -> Tensor | float:
        """Half the fit's error. But a convex payoff has only its barrier to take it below
        `forward`, and that does so steeply: to exercise for that reason, the fit must be sure."""
        fit: Any = self.fits.get(step.n)
        if not fit:
            return 0.0
        portfolio, half = self.problem.portfolio, fit.doubt(step)
        barred = [bool(x.barrier and x.barrier[0].convex) for x in portfolio.shapes]
        if not any(barred):
            return half
        below = portfolio.vector(barred) & (step.payoff <= forward)
        return torch.where(below, 2 * half + 0.003 * forward, half)
