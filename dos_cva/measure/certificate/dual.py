"""How much less CVA than the learned policy's any other policy could have.

On each path the bank is given hindsight, and pays for it with a martingale: the surprises in a
fitted cost to come. A policy without hindsight pays nothing on average, so none beats the mean of
the least costs with hindsight (Brown, Smith and Sun 2010). We subtract that from the learned
policy's cost on the same path, which leaves a small gap with little noise.
"""

import itertools
import math

import torch
from torch import Tensor

from ... import _checks as check
from ..._random import Stream, antithetic_shocks
from ...credit.charge import Charge
from ...estimate import Estimate, batch_means
from ...problem.plan import BATCHES
from ...problem.portfolio import Move
from ...problem.sources import Simulated
from ...solvers.base import Risky, Solution
from ...step import Policy, Step
from ..bounds import branch
from .hindsight import Leg, count_plans, least_cost
from .layout import prices
from .training import Training


def require_a_bound(charge: Charge) -> None:
    """Refuse the problems for which no valid bound is known."""
    if charge.bank is not None:
        remedy = (
            "a lower bound needs a loss that is convex in the values, and the gain from the "
            "bank's own default is not; leave out bank, or read the optimum of method='grid'"
        )
        check.refuse("bank", charge.bank, remedy)
    if charge.agreement.calls:
        remedy = (
            "a lower bound needs a loss that is convex in the values, and with margin calls it "
            "is not; read the optimum of method='grid', which needs no margin period"
        )
        check.refuse("csa", charge.settings()["csa"], remedy)
    if charge.random:
        remedy = "no lower bound is built for a random intensity; bound the CVA at a hazard curve"
        check.refuse("counterparty", charge.counterparty, remedy)
    if not isinstance(charge.problem.source, Simulated):
        remedy = "a lower bound needs new draws from each state, so value on a market"
        check.refuse("market", charge.problem.market, remedy)


def gap(
    solution: Solution,
    charge: Charge,
    risky: Risky | None,
    policy: Policy,
    paths: int | None,
    inner: int,
) -> Estimate:
    """The most by which any policy's CVA lies below this one's. `risky` only guides the fits."""
    problem, dual = solution.problem, Dual(Training(solution, charge, risky, policy), inner)
    paths = BATCHES * math.ceil((paths or min(max(problem.paths // 64, 256), 2048)) / BATCHES)
    chunk = max(1, min(problem.plan.chunk, 2**16 // len(problem.times)))  # each step has a table
    gaps = batch_means([dual.gaps(min(chunk, paths - done)) for done in range(0, paths, chunk)])
    # Each batch takes the relaxation that did best on the others, so the choice adds no bias.
    return Estimate._of(gaps[range(BATCHES), (gaps.sum(0) - gaps).argmin(1)])


class Dual:
    """Measures the gap of each relaxation, on paths that nothing was fitted on."""

    def __init__(self, training: Training, inner: int) -> None:
        self.training, self.forecasts = training, training.forecasts()
        self.problem, self.inner = training.problem, inner + inner % 2
        assert isinstance(self.problem.source, Simulated)
        self.source, self.portfolio = self.problem.source, self.problem.portfolio
        self.stream = Stream(self.problem.device, self.problem.seed, "certificate")

    def gaps(self, paths: int) -> Tensor:
        """[paths, relaxations]: the policy's cost less the least cost with hindsight."""
        moves = self._walk(paths)
        steps = [move.step for move in moves]
        reach = [steps[0].discount[:, None]]  # the discount factor times survival
        for now, later in itertools.pairwise(steps):
            survives = self.training.charge.whole(now, later).survives
            reach.append(reach[-1] * now.discount_from(later) * survives)

        legs: list[list[Leg]] = [[] for _ in self.forecasts]
        own = steps[0].discount.new_zeros(len(legs), paths)
        steps[-1].realised = steps[-1].value
        for n in self.problem.track(range(len(steps) - 2, -1, -1), "lower bound"):
            move, weight = moves[n + 1], reach[n + 1].clamp(min=1e-300)
            tables = self._costs(steps[n], move)
            hold, exercise = prices(self.portfolio, move.step, "realised")
            own += (weight * self.portfolio.given_up(move, "realised")).sum(1)
            for i, forecast in enumerate(self.forecasts):
                costs = reach[n][:, :, None] * tables[i]
                legs[i].insert(0, Leg(costs, move.step, (weight * hold, weight * exercise)))
                own[i] += forecast.layout.read(costs, move.held)
        layouts = [forecast.layout for forecast in self.forecasts]
        least = [
            least_cost(layout, each, count_plans(self.problem, layout.large))
            for layout, each in zip(layouts, legs, strict=True)
        ]
        return (own - torch.stack(least)).T

    def _walk(self, paths: int) -> list[Move]:
        """The policy's moves along fresh paths."""
        frame, held = self.source.first_training(paths, False), self.portfolio.all_held(paths)
        moves: list[Move] = []
        for _ in self.problem.times:
            if moves:
                z = self.stream.normal(paths, self.source.market.shocks)
                frame, held = self.source.advance(frame, z), moves[-1].after
            step = self.training.observe(frame)
            moves.append(self.portfolio.move(step, held, self.training.policy))
        return moves

    def _costs(self, now: Step, move: Move) -> list[Tensor]:
        """Each relaxation's table for one step: its losses, less the surprise in its forecast.

        This also fills in `now.realised`: the later cash flows, less the surprises in the fitted
        values. Its conditional mean is the true value, so the fit need not be trusted.
        """
        later, held = move.step, move.held
        value, *means = self._means(now, held)
        error = later.before(later.realised) - later.before(later.value)
        error *= now.discount_from(later)
        now.realised = torch.where(self.training.solution.is_exact, now.value, value + error)
        seen, tables = self.training.see(later, move.after), []
        for forecast, mean in zip(self.forecasts, means, strict=True):
            relaxed, surprise = forecast.relaxed, forecast.outcome(now, held, seen) - mean
            loss = relaxed.second_half(now, later, held, torch.zeros_like(mean), "realised")
            tables.append(relaxed.first_half(now, held, loss - surprise, "realised"))
        return tables

    def _means(self, now: Step, held: Tensor) -> list[Tensor]:
        """Unbiased means one step on, in `now`'s money: of the values, then of each outcome."""
        size, found = max(1, (2**17 if held.is_cuda else 2**12) // self.inner), []
        for start in range(0, len(held), size):
            some, before = now.rows(slice(start, start + size)), held[start : start + size]
            z = antithetic_shocks(self.stream, self.inner, len(before), self.source.market.shocks)
            copies, later, values = branch(self.training.solution, self.source, some, z)
            before = before.repeat(self.inner, 1)
            after = self.portfolio.move(later, before, self.training.policy).after
            seen = self.training.see(later, after)
            tables = [x.outcome(copies, before, seen) for x in self.forecasts]
            means = [x.unflatten(0, z.shape[:2]).mean(0) for x in tables]
            found.append([values.mean(0) / some.discount[:, None], *means])
        return [torch.cat(parts) for parts in zip(*found, strict=True)]
