"""Importance sampling, for payoffs that are worth what they are because of a few rare paths.

That is so far out of the money, and for a call at a high volatility over a long time. Half the
paths are then given drifts that lead to where the value lies. A weight, the density of the
market's own law over that of this mixture, undoes it: (14.13). No weight exceeds 2, so
no figure can suffer much.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .._random import Stream
from ..step import Frame, Step

DRIFTS = 8
"""How many drifts there are. As many more are zero."""

RARE = 7.0
"""A payoff is rare if its mean square is this many times its squared mean. At the money it is 3."""

MOST_SHOCKS = 4
"""In more dimensions, a few drifts would miss most of the paths that carry the value."""

PILOT_PATHS = 2048
"""The paths that are sent out to look for that value."""


class ImportanceSampler:
    """A mixture of drifts. Each takes the Brownian motion to its target on its date, and then ends.

    Args:
        times: Of the steps.
        targets: [DRIFTS, shocks].
        dates: [DRIFTS].
        columns: The trades that need it.
        scarce: Whether all the trades together are very rare, and so need more paths too.
    """

    def __init__(
        self, times: list[float], targets: Tensor, dates: Tensor, columns: list[int], scarce: bool
    ) -> None:
        self.columns, self.scarce = columns, scarce
        self.targets, t = targets, targets.new_tensor(times)
        speed = t.diff().sqrt()[:, None] * (t[1:, None] <= dates) / dates
        self.shifts = speed[:, :, None] * targets  # [steps, DRIFTS, shocks], of each step's draws

    def apply(self, z: Tensor, stream: Stream) -> Tensor:
        """Shift one block's draws [steps, paths, shocks]. Each drift takes a run of its paths."""
        place = (torch.arange(z.shape[1]).to(z) + stream.uniform(1)) / z.shape[1]
        shifts = torch.cat([torch.zeros_like(self.shifts), self.shifts], 1)
        return z + shifts[:, (2 * DRIFTS * place).long()]

    def weights(self, z: Tensor) -> Tensor:
        """[steps, paths]: the weight of each path after each of these draws."""
        logs = (z @ self.shifts.mT - self.shifts.square().sum(2)[:, None] / 2).cumsum(0)
        return 2 / (1 + logs.clamp(max=600).exp().mean(2))


def find(
    source: Any, observe: Callable[[Frame], Step], negligible: Any
) -> ImportanceSampler | None:
    """Send out a few paths, very widely, and take as targets some that carry the value."""
    portfolio, times, shocks = source.portfolio, source.times, source.market.shocks
    if shocks > MOST_SHOCKS or portfolio.book or any(source.skipped):
        return None
    paths, stream = PILOT_PATHS, Stream(source.device, source.seed, "tilt")
    wide = 6 / times[-1]  # the variance of each path's drift
    drift, frame = math.sqrt(wide) * stream.normal(paths, shocks), source.start(paths)
    motions, best = [torch.zeros_like(drift)], drift.new_zeros(paths, len(portfolio.columns))
    when = torch.ones_like(best, dtype=torch.long)  # the step of each path's best payoff
    for t, end in zip(times, times[1:], strict=False):
        z = stream.normal(paths, shocks) + drift * math.sqrt(end - t)
        motions.append(motions[-1] + z * math.sqrt(end - t))
        frame = source.advance(frame, z)
        step = observe(frame)
        paid = step.payoff * (step.allowed & portfolio.optional) + step.cash
        paid = paid.abs() * step.discount[:, None]
        best, when = best.maximum(paid), when.masked_fill(paid > best, step.n)

    spread = 1 + wide * times[-1]
    weight = spread ** (shocks / 2) * torch.exp(-wide * motions[-1].square().sum(1) / (2 * spread))
    best = torch.cat([best, best @ portfolio.quantity.abs()[:, None]], 1)
    mass = best * weight[:, None]
    rarity = (mass * best).mean(0) / mass.mean(0).square().clamp(min=1e-300)
    together = float(rarity[-1])  # among common trades, a fairly rare one hardly matters
    rarity = rarity[:-1] * portfolio.vector(~negligible)
    rare = (rarity > (RARE / 2 if together > RARE / 2 else RARE)).nonzero()[:, 0]
    if not len(rare):
        return None
    chances = (mass / mass.sum(0).clamp(min=1e-300))[:, rare].T.flatten().cumsum(0) / len(rare)
    chosen = torch.searchsorted(chances, (torch.arange(DRIFTS).to(chances) + 0.5) / DRIFTS)
    rows = chosen % paths
    steps = when[rows, rare[chosen // paths]]
    return ImportanceSampler(
        times,
        torch.stack(motions)[steps, rows],
        chances.new_tensor(times)[steps],
        rare.tolist(),
        together > 4 * RARE,
    )
