"""What a trade adds to a CVA: its part of the whole, or the rise when it joins. Chapter 18."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._parallel import over_paths
from ..credit.charge import Charge
from ..estimate import Estimate, batch_means, block_means
from ..jobs.adjustment import Adjustment
from ..measure.intervals import HalfExposure, follow_policy, intervals, weighed
from ..measure.scenarios import scenarios
from ..problem.wrong_market import warn_of_wrong_market
from ..solvers.base import Solution
from ..step import Policy, Step
from ..trades.base import Trade


@over_paths
def allocate(solution: Solution, charge: Charge, policy: Policy, total: Estimate) -> list[Estimate]:
    """Parts that add up to `total`, which is this policy's CVA.

    The paths leave a rest: `total` may be exact or from further paths, and it knows more of
    what happens inside a step. Each trade takes a share of that by the size of its part.
    """
    portfolio = charge.problem.portfolio

    def shared_out(steps: Iterable[Step]) -> Tensor:
        parts: Any = 0.0
        path = follow_policy(solution, charge, charge.with_intensities(steps), policy)
        for interval in intervals(charge, path):
            for exposed in interval.halves:
                parts += weighed(exposed.known, _losses(charge, exposed))
            for decided in interval.decided:
                if decided.given_up is not None:
                    none = decided.given_up.new_zeros(len(decided.given_up), len(portfolio.swaps))
                    parts += portfolio.by_trade(decided.given_up, none)
        return block_means(parts, charge.problem.plan.block)

    batches = batch_means(list(scenarios(solution, "allocating", weighted=True, then=shared_out)))
    rest: Any = (total.mean if total._batches is None else total._batches) - batches.sum(1)
    sizes = abs(batches.mean(0))
    batches += np.outer(rest, sizes / sizes.sum() if sizes.any() else 1 / (sizes + len(sizes)))
    return [Estimate._of(x) for x in batches.T]


def _losses(charge: Charge, exposed: HalfExposure) -> Tensor:
    """[paths, trades]: each one's part of a half step's expected loss, in today's money."""
    portfolio, terms, step = charge.problem.portfolio, charge.agreement, exposed.step
    swaps = portfolio.pool.each(step, exposed.when) if portfolio.pool else None
    realised, fitted = (portfolio.by_trade(x, swaps) for x in (exposed.realised, exposed.fitted))
    net, losses = terms.net(fitted), torch.zeros_like(fitted)
    if terms.lagged:  # a loss can exceed the net value, but no trade bears more than its own value
        net = net * step.discount[:, None]
        shares = net.sign() * exposed.owed / exposed.owed.maximum(net.abs()).clamp(min=1e-300)
        return (exposed.chances * shares).sum(1, keepdim=True) * fitted * step.discount[:, None]
    for owed, chance in zip((terms.claim, terms.debt), exposed.chances.T, strict=True):
        whole = owed(net, net)
        share = whole / net.masked_fill(net == 0, 1.0) * fitted
        # As in a `Score`, the cash flows correct the fitted amount wherever it is at risk.
        losses += chance[:, None] * (share + owed(net + realised - fitted, net) - whole)
    return losses * step.discount[:, None]


def incremental(before: Adjustment, added: list[Trade], which: str) -> Estimate:
    """One policy's CVA with these trades, less that without them."""

    def cva(adjustment: Adjustment) -> Estimate:
        return adjustment.cva(which) if which == "optimal" else adjustment.total(which, alone=True)

    netted = before.charge.agreement.netting
    held = before.job.given.trades if netted else []
    job, new = before.job.but(trades=[*held, *added]), range(len(held), len(held) + len(added))
    warn_of_wrong_market(job.problem)
    larger = Adjustment(job, before.charge.on(job.problem), sharpen=not netted, needed=new)
    if not netted:
        return cva(larger)
    # Without them, the new trades keep their dates. So the steps, paths and nodes stay the same.
    job, total = job.like(trades=[*held, *(trade.emptied() for trade in added)]), cva(larger)
    smaller = Adjustment(job, before.charge.on(job.problem), sharpen=False, needed=new)
    smaller.grid = larger.grid and larger.grid.again(smaller.charge)
    return total - cva(smaller)
