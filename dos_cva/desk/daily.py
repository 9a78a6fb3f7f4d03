"""The net value on each day between two time steps, without valuing the trades on that day.

Over one step the net value is close to a quadratic in one Brownian motion: a delta and a gamma.
Given both ends of the step, that motion is a Brownian bridge, which is cheap to draw. Payments
then leave the net value on their own days.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._checks import SAME_DATE
from .._parallel import upload
from .._random import Stream
from ..credit.at_risk import leaving
from ..markets.base import Market
from ..problem.portfolio import Move, Portfolio
from ..problem.sources import Simulated
from ..solvers.base import Solution
from ..step import InterimStep, Step

YEAR = 365
"""Days in a year. There is a margin call on each."""

MONTH = 32
"""Days are simulated so many at a time, which keeps them in the processor's cache."""

MOST_AXES = 8
"""Delta takes a revaluation along each axis. With more, like paths tell the volatility instead."""

SHOCK = math.sqrt(3)
"""The outer nodes of three-point Gauss-Hermite quadrature, at which delta and gamma are read."""


class Days(NamedTuple):
    """Some days in a row. The tensors are [days, paths], just after each day's payments."""

    net: Tensor
    discount: Tensor


class _Move(NamedTuple):
    """A move of `volatility * z + gamma * z^2` and a rest, where z is standard normal: [paths]."""

    volatility: Tensor
    gamma: Tensor
    z: Tensor


def last_day(t: float) -> int:
    """The number of the last whole day up to t."""
    return math.floor((t + SAME_DATE) * YEAR)


def net_value(portfolio: Portfolio, held: Tensor, values: Tensor) -> Tensor:
    """[..., paths]: the sum over the columns that are held."""
    return (held * values) @ portfolio.quantity


def days_between(
    solution: Solution,
    start: Move,
    between: list[Move],
    end: Move,
    real: Market | None,
    stream: Stream,
) -> Iterator[Days]:
    """The days after `start`, up to and including `end`. `between` has the moves in between."""
    portfolio, now, later = solution.problem.portfolio, start.step, end.step
    times = np.arange(last_day(now.t) + 1, last_day(later.t) + 1) / YEAR
    inside = times[times < later.t - SAME_DATE]
    if len(inside):
        held = between[-1].after if between else start.after
        dates, paid = _payments(portfolio, start, between, later)
        first = net_value(portfolio, start.after, now.value) * now.discount
        last = net_value(portfolio, held, later.before(later.value)) * later.discount
        change = last + paid[-1] - first
        simulated = isinstance(solution.problem.source, Simulated)
        if simulated and later.shocks is not None and len(portfolio.risk_axes) <= MOST_AXES:
            move = _delta_gamma(solution, now, later.shocks, held, change, real)
        else:
            move = _like_its_neighbours(first, change)
        drift = change - move.volatility * move.z - move.gamma * move.z**2
        volatility, gamma, z, drift = (x.float() for x in (*move, drift))
        levels, discounts = (first - paid).float(), (now.discount.float(), later.discount.float())
        shares = (inside - now.t) / (later.t - now.t)
        payments = upload(np.searchsorted(dates, inside + SAME_DATE), z.device)
        lowest, highest = _net_range(portfolio)
        for rows, share, motion in _brownian_bridge(shares, z, stream):
            net = levels[payments[rows]].addcmul_(share, drift)
            net.addcmul_(motion, torch.addcmul(volatility, gamma, motion))
            discount = torch.lerp(*discounts, share)
            net.clamp_(lowest, highest)
            yield Days(net.div_(discount), discount)
    if len(inside) < len(times):
        net = net_value(portfolio, end.after, later.value)
        yield Days(net.float()[None], later.discount.float()[None])


def _net_range(portfolio: Portfolio) -> tuple[float, float]:
    """Options that are all bought, or all sold, keep their net value on one side of zero."""
    one_sided = all(column.never_negative for column in portfolio.columns)
    lowest = 0.0 if one_sided and min(portfolio.units) >= 0 else -math.inf
    return lowest, 0.0 if one_sided and max(portfolio.units) <= 0 else math.inf


def _payments(
    portfolio: Portfolio, start: Move, between: list[Move], later: Step
) -> tuple[np.ndarray, Tensor]:
    """The dates of the payments inside a step, and their running sum [1 + dates, paths]."""
    now = start.step
    dates, amounts = [np.array([now.t])], [torch.zeros_like(now.discount)[None]]
    for move in between if portfolio.some_in_cash else ():
        assert isinstance(move.step, InterimStep)
        due = move.step.elapsed < 1
        dates.append(now.t + (later.t - now.t) * move.step.elapsed[due].cpu().numpy())
        amounts.append((leaving(portfolio, move) * portfolio.quantity).T[due] * now.discount)
    if portfolio.swap_series:
        paydays, columns, coupons = portfolio.coupons(later)
        dates.append(paydays)
        units = (start.after * portfolio.quantity)[:, columns]
        amounts.append((coupons * units).T * later.discount)
    order = np.concatenate(dates).argsort()
    in_order = torch.cat(amounts)[portfolio.vector(order, torch.long)]
    return np.concatenate(dates)[order[1:]], in_order.cumsum(0)


def _delta_gamma(
    solution: Solution, now: Step, shocks: Tensor, held: Tensor, change: Tensor, real: Market | None
) -> _Move:
    """Revalue the trades along the mix of shocks that moves their net value most."""
    problem, portfolio = solution.problem, solution.problem.portfolio

    def net(*several: Tensor) -> Tensor:
        """[shocks given, paths]: the discounted net value that each would have led to."""
        start, z = now.repeated(len(several)), torch.cat(several)
        frame = problem.simulated.advance(start, z, real, direct=True)
        step = solution.mark(problem.observe(frame))
        values = step.before(step.value) * step.discount[:, None]
        return net_value(portfolio, held, values.unflatten(0, (len(several), -1)))

    still, axes = torch.zeros_like(shocks, dtype=torch.float64), portfolio.risk_axes
    direction = still + axes[0]
    if len(axes) > 1:
        slopes = torch.cat([net(still + axis) for axis in axes]) - net(still)
        direction = torch.nn.functional.normalize(slopes.T, eps=1e-300) @ axes
    up, centre, down = net(SHOCK * direction, still, -SHOCK * direction)
    delta, gamma = (up - down) / (2 * SHOCK), (up + down - 2 * centre) / (2 * SHOCK**2)
    z = (direction * shocks).sum(1)
    # What those two miss of this step's change adds its variance to the days within it.
    missed = change - delta * z - gamma * (z**2 - 1)
    return _Move(torch.hypot(delta, missed).copysign(delta), gamma, z)


def _like_its_neighbours(first: Tensor, change: Tensor) -> _Move:
    """The volatility from the mean absolute change among the paths of most like net value."""
    paths, order = len(first), first.argsort(stable=True)
    sums = torch.nn.functional.pad(change[order].abs().cumsum(0), (1, 0))
    count = min(max(paths // 32, 32), paths)
    lowest = (order.argsort() - count // 2).clamp(0, paths - count)
    mean = (sums[lowest + count] - sums[lowest]) / count * (change != 0)
    none = torch.zeros_like(mean)
    return _Move(mean * math.sqrt(math.pi / 2), none, none)


def _brownian_bridge(
    shares: np.ndarray, end: Tensor, stream: Stream
) -> Iterator[tuple[slice, Tensor, Tensor]]:
    """A Brownian motion from 0 at time 0 to `end` at time 1, at these times in between.

    At time u it is u end + (1 - u) X(u / (1 - u)), where X is a free Brownian motion. For each
    month this gives its slice of the times, those times [days, 1], and the motion [days, paths].
    """
    widths = np.sqrt(np.diff(shares / (1 - shares), prepend=0))
    free = torch.zeros_like(end)[None]
    for first in range(0, len(shares), MONTH):
        rows = slice(first, first + MONTH)
        share = upload(shares[rows, None], end.device, end.dtype)
        summing = upload(np.tri(len(share)) * widths[rows], end.device, end.dtype)
        free = torch.addmm(free[-1], summing, stream.normal(len(share), len(end), dtype=end.dtype))
        yield rows, share, torch.lerp(free, end, share)
