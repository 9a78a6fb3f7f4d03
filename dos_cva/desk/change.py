"""What default and the revaluation of the CVA cost up to a horizon, as weighted outcomes."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from .. import _memory as memory
from .._random import Stream
from ..credit.charge import Charge
from ..estimate import Estimate, mean_and_error, tail
from ..jobs.adjustment import Adjustment
from ..markets.base import Market
from ..markets.paths import Paths
from ..measure.intervals import HalfExposure, PolicyStep, follow_policy, intervals
from ..measure.scenarios import scenarios
from ..problem.plan import BATCHES
from ..problem.schedule import locate
from ..solvers.base import Risky, risk_free
from ..step import Policy
from ..trades.base import among

SLOTS = 32
"""A path keeps at most this many defaults. Beyond that, one drawn by its chance stands for two."""

_TWINS: WeakKeyDictionary[Adjustment, dict[float, Adjustment]] = WeakKeyDictionary()
"""The problems that had to be solved again, by horizon."""


class Outcomes(NamedTuple):
    """Costs in today's money and their chances, [paths, k] each. Survival is the first column."""

    costs: Tensor
    chances: Tensor

    def given_survival(self) -> "Outcomes":
        return Outcomes(self.costs[:, :1], self.chances[:, :1].clamp(min=1e-300))

    def measures(self, level: float) -> list[Estimate]:
        """The mean, the VaR and the ES."""
        costs, weights = self.costs.reshape(BATCHES, -1), self.chances.log().reshape(BATCHES, -1)
        whole = tail(costs.flatten(), weights.flatten(), level).cpu().numpy()
        parts = tail(costs, weights, level).T.cpu().numpy()
        centre, errors = mean_and_error(parts)
        batches = (parts - centre + whole).T
        return list(map(Estimate, whole.tolist(), errors.tolist(), batches))

    def quantiles(self, levels: Any) -> Any:
        """The VaR at each of these levels."""
        costs, order = self.costs.flatten().sort()
        below = self.chances.flatten()[order].cumsum(0)
        places = torch.searchsorted(below, below[-1] * below.new_tensor(levels))
        return costs[places.clamp(max=len(costs) - 1)].cpu().numpy()


def with_step_at(adjustment: Adjustment, horizon: float) -> Adjustment:
    """The same problem on a job that has a step at the horizon."""
    problem = adjustment.job.problem
    if among(horizon, problem.times):
        return adjustment
    if isinstance(problem.market, Paths):
        locate(horizon, problem.times, "horizon", "give a time that the paths have")
    twins = _TWINS.setdefault(adjustment, {})
    if horizon not in twins:
        twins[horizon] = adjustment.on(adjustment.job.but(times=[horizon]))
    return twins[horizon]


def outcomes(adjustment: Adjustment, policy: Policy, real: Market | None, t: float) -> Outcomes:
    """Every way in which a test path can end by the step at t: in survival, or in a default."""
    solution, charge, risky = adjustment.solution, adjustment.charge, adjustment.to_come
    problem, found = solution.problem, []
    n = locate(t, problem.times, "horizon", "give one of valuation.times")
    size = problem.paths * (1 + min(SLOTS, 2 * n * len(charge.intensities)))
    memory.require(64.0 * size, problem.device, "This change in CVA", "give `value` fewer paths")
    for steps in scenarios(solution, "change in CVA", real):
        steps = charge.with_intensities(map(_fitted, itertools.islice(steps, n + 1)))
        path = follow_policy(solution, charge, steps, policy, real)
        found.append(_follow(charge, risky, policy, path))
    return Outcomes(*(torch.cat(x) for x in zip(*found, strict=True)))


def _fitted(step: Any) -> Any:
    """Cash flows have the right mean, but their noise would fatten the tail."""
    return replace(step, realised=step.value, interim=[_fitted(x) for x in step.interim])


def _follow(charge: Charge, risky: Risky, policy: Policy, path: Iterable[PolicyStep]) -> Outcomes:
    problem, slots, count = charge.problem, [], 0
    for interval in intervals(charge, path):
        step = interval.move.step
        if step.n == 0:
            stream = Stream(problem.device, problem.seed, "change", step.blocks)
            forgone = torch.zeros_like(step.discount)
        # `inside` is the mean cost that falls between a step's ends. Its defaults share that.
        before, inside = forgone, torch.zeros_like(forgone)
        for _, amounts, weighed in interval.decided:
            if amounts is not None and weighed is not None:
                forgone = forgone + amounts.sum(1)
                inside += weighed.sum(1) - interval.surviving * amounts.sum(1)
        if interval.missed:
            inside += interval.missed[0] - interval.missed[1]
        defaults = [x for exposed in interval.halves for x in _defaults(charge, exposed)]
        any_default = sum((chance for _, chance in defaults), torch.full_like(inside, 1e-12))
        for loss, chance in defaults:
            cost = before + loss + inside / any_default
            if count < SLOTS:
                slots.append((cost, chance))
            else:
                kept, both = slots[count % SLOTS][0], slots[count % SLOTS][1] + chance
                drawn = stream.uniform(len(both)) * both < chance
                slots[count % SLOTS] = torch.where(drawn, cost, kept), both
            count += 1
    to_come = risky.to_come(step, interval.move.after)[:, int(policy is risk_free)]
    survival = forgone + step.discount * to_come, interval.surviving
    return Outcomes(*(torch.stack(x, 1) for x in zip(survival, *slots, strict=True)))


def _defaults(charge: Charge, exposed: HalfExposure) -> list[tuple[Tensor, Tensor]]:
    """For each party: the bank's loss if it defaults first in this half step, and the chance."""
    survives, owed = exposed.half.survives[:, 0], exposed.owed
    either = exposed.surviving * (1 - survives)
    loss = (1 - charge.counterparty.recovery) * owed[:, 0]
    if charge.bank is None:
        return [(loss, either)]
    share = exposed.half.hazard[:, 0] / -survives.clamp(1e-300, 1 - 1e-16).log()
    theirs = either * share.clamp(max=1)
    return [(loss, theirs), (-(1 - charge.bank.recovery) * owed[:, 1], either - theirs)]
