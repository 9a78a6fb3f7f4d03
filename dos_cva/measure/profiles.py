"""Exposure and future CVA over time, on the test paths."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import _memory as memory
from .._parallel import over_paths, parallel_map, tee
from ..credit.agreement import Account, Agreement
from ..credit.at_risk import claims
from ..credit.charge import Charge
from ..estimate import Quantile, batch_means, block_means, mean_and_error, tail
from ..markets.base import Market
from ..problem import Problem
from ..problem.plan import BATCHES
from ..problem.portfolio import Move
from ..solvers.base import Risky, Solution, risk_free
from ..step import Policy, Step
from ..trades.base import among
from .scenarios import scenarios, walk


class Held(NamedTuple):
    """The amounts [paths, columns] that a policy holds at one time, on a chunk of paths."""

    step: Step
    side: str
    realised: Tensor
    fitted: Tensor
    account: Account | None


Figure = Callable[[Held], Tensor]
"""What is to be measured: [paths, m]."""


@dataclass
class Profile:
    """A policy's holdings at each time of a profile, on each of `sides`: "after" or "before"."""

    solution: Solution
    policy: Policy
    sides: tuple[str, ...] = ("after",)
    discounted: bool = True
    real: Market | None = None
    charge: Charge | None = None  # the one that the policy was made for
    terms: Agreement = Agreement(False, 0)

    @property
    def problem(self) -> Problem:
        return self.solution.problem

    def _figures(
        self, figure: Figure, paths: int, label: str, hedged: bool = True
    ) -> Iterator[tuple[int, slice, Tensor]]:
        """For each chunk and time: the place of the time, those of the paths, and the figure.

        Each of its columns comes once for each side.
        """
        problem, done = self.solution.problem, 0
        wanted = (n for n, t in enumerate(problem.times) if among(t, problem.schedule.profile))
        shown = {n: i for i, n in enumerate(wanted)}
        for steps in scenarios(self.solution, label, self.real, paths, hedged=hedged):
            steps = self.charge.with_intensities(steps) if self.charge else steps
            for between, move in walk(problem.portfolio, steps, self.policy):
                if move.step.n == 0:
                    rows, done = slice(done, done + len(move.held)), done + len(move.held)
                    account = self.terms.account(self.solution, move, self.real)
                elif account:
                    account.follow(between, move)
                if move.step.n in shown:
                    both = [figure(self._held(move, side, account)) for side in self.sides]
                    found = torch.stack(both, 2).flatten(1)
                    discount = move.step.discount[:, None] if self.discounted else 1.0
                    yield shown[move.step.n], rows, found * discount

    def _held(self, move: Move, side: str, account: Account | None) -> Held:
        step, before, _, after = move
        size = (after if side == "after" else before) * self.solution.problem.portfolio.quantity
        amounts = [x if side == "after" else step.before(x) for x in (step.realised, step.value)]
        return Held(step, side, size * amounts[0], size * amounts[1], account)

    def owed(self, held: Held) -> Tensor:
        """[paths, 2]: to the bank, and by it."""
        step, side, realised, fitted, account = held
        if account:
            return account.exposure(fitted.sum(1))
        portfolio = self.solution.problem.portfolio
        return torch.cat(claims(portfolio, self.terms, step, side, realised, fitted), 1)

    def each_owed(self, held: Held) -> Tensor:
        """[paths, trades]: each trade's own exposure."""
        portfolio = self.solution.problem.portfolio
        swaps = portfolio.pool.each(held.step, held.side).clamp_(min=0) if portfolio.pool else None
        realised, fitted = map(portfolio.joined, (held.realised, held.fitted))
        return portfolio.by_trade(realised * (fitted > 0), swaps)

    @over_paths
    def means(self, figure: Figure) -> tuple[np.ndarray, np.ndarray]:
        """[times, m] each: the means of a figure that cannot be negative, and their errors."""
        problem = self.solution.problem
        blocks: list[list[Tensor]] = [[] for _ in problem.schedule.profile]
        for i, _, found in self._figures(figure, problem.paths, "exposure"):
            blocks[i].append(block_means(found, problem.plan.block))
        mean, stderr = mean_and_error(np.stack([batch_means(x) for x in blocks], 1))
        return mean.clip(min=0), stderr

    @over_paths
    def quantiles(self, figure: Figure, count: int, level: float) -> tuple[np.ndarray, np.ndarray]:
        """[times, count] each: quantiles of a figure's first columns, and their errors."""
        problem = self.solution.problem
        times, paths, found = len(problem.schedule.profile), problem.quantile_paths, []
        column = 4 * times * Quantile.room(paths, level)
        at_once = min(count, max(1, memory.spare(problem.device) // column))
        remedy = "give `value` fewer paths or times"
        problem.plan.announce("This PFE", paths * (count // at_once) * (count > at_once), remedy)
        memory.require(at_once * column, problem.device, "This PFE", remedy)

        def fitted(held: Held) -> Tensor:  # the noise of cash flows would fatten the tail
            return figure(held._replace(realised=held.fitted))

        for first in range(0, count, at_once):
            running = [Quantile(paths, level) for _ in range(times)]
            for i, _, x in self._figures(fitted, paths, "PFE", hedged=False):
                running[i].add(x[:, first : min(first + at_once, count)].T.float())
            results = zip(*map(Quantile.result, running), strict=True)
            whole, batches = (torch.stack(x).double().cpu().numpy() for x in results)
            found.append((whole, mean_and_error(batches.swapaxes(0, 1))[1]))
        pfe, stderr = (np.concatenate(x, 1) for x in zip(*found, strict=True))
        return pfe, stderr

    def cube(self, paths: int) -> tuple[np.ndarray, np.ndarray]:
        """The trades' values [paths, times, trades] and the discount factors [paths, times]."""
        portfolio, times = self.solution.problem.portfolio, self.solution.problem.schedule.profile

        def figure(held: Held) -> Tensor:
            swaps = portfolio.pool.each(held.step) if portfolio.pool else None
            amounts = portfolio.by_trade(held.fitted, swaps)
            return torch.cat([amounts, held.step.discount[:, None]], 1)

        shape = paths, len(times), len(portfolio.trades)
        values, discounts = np.empty(shape), np.empty(shape[:2])
        for i, rows, found in self._figures(figure, paths, "cube"):
            kept = found[: max(paths - rows.start, 0)].cpu().numpy()
            values[rows, i] = np.where(abs(kept) < 1e-150, 0, kept)[:, :-1]  # `TINY` is zero
            discounts[rows, i] = kept[:, -1]
        return values, discounts


@over_paths
def future_cva(
    solution: Solution,
    charge: Charge,
    risky: Risky,
    policies: dict[str, Policy],
    real: Market | None,
    level: float,
) -> dict[str, Any]:
    """For each policy, [2, 3, steps]: the mean, VaR and ES at each step, and then their errors.

    Each policy is followed through its own exercise states, and paths are weighted by survival.
    """
    problem = solution.problem

    def along(steps: Iterable[Step]) -> Tensor:
        """[1 + policies, steps, paths]: the logarithm of survival, then each policy's CVA."""
        steps = (replace(step, memo={}) for step in charge.with_intensities(steps))
        shared = tee(steps, len(policies))
        walks = map(partial(walk, problem.portfolio), shared, policies.values())
        found, now = [], None
        for moves in zip(*walks, strict=True):
            step = moves[0][1].step
            if now is None:
                log_survival = torch.zeros_like(step.discount)
            else:
                survives = charge.whole(now, step).survives[:, 0]
                log_survival = log_survival + survives.clamp(min=1e-300).log()
            losses = [
                risky.to_come(step, move.after)[:, int(policy is risk_free)]
                for policy, (_, move) in zip(policies.values(), moves, strict=True)
            ]
            found.append(torch.stack([log_survival, *losses]).float())
            now = step
        return torch.stack(found, 1)

    chunks = scenarios(solution, "future CVA", real, then=along, hedged=False)
    log_weights, *samples = torch.cat(list(chunks), 2)

    def measures(pair: tuple[Tensor, Tensor]) -> Tensor:
        """[1 + BATCHES, 3]: on all the paths, then on each batch."""
        batches = tail(pair[0].view(BATCHES, -1), pair[1].view(BATCHES, -1), level)
        return torch.cat([tail(*pair, level)[None], batches.T])

    found = {}
    for which, losses in zip(policies, samples, strict=True):
        pairs = zip(losses, log_weights, strict=True)
        table = torch.stack(list(parallel_map(measures, pairs)), 2).cpu().numpy()
        found[which] = np.stack([table[0], mean_and_error(table[1:])[1]])
    return found
