"""A margin account along the paths, with no step for each day.

Over a step the net value moves by `odd + even`: the part that changes sign with the market's
shocks, and the part that does not. Over a share u of the step it moves by sqrt(u) odd + u even,
as a delta and a gamma would have it. With the payments on their own days, that gives the value at
a default and a margin period before it, wherever they fall.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._checks import SAME_DATE
from ..problem.portfolio import Move, Portfolio
from ..step import Step
from .agreement import CSA
from .at_risk import leaving

DAY = 1 / 365
TURNS, POINTS = 11, 4
"""Paths take turns: each is charged at a few times in a half step, its neighbours at others."""
RECENT = 0.25
"""The weight of the last step in a path's running variance."""


@dataclass
class _Span:
    """One step of the net value. Tensors are [paths, 1], and the value's parts are discounted."""

    start: float
    length: float
    level: Tensor  # just after the start
    odd: Tensor
    even: Tensor
    log_discount: Tensor
    log_growth: Tensor  # of the discount factor, over the step
    call: Tensor
    balance: Tensor
    variance: Tensor  # of the net value, per year: a running mean over the steps so far
    dates: Any  # of the payments inside the step
    paid: Tensor  # [paths, 1 + dates]: their running sum, from 0


class Margin:
    """Follows one policy along one chunk of paths."""

    def __init__(self, portfolio: Portfolio, csa: CSA) -> None:
        self.portfolio, self.csa = portfolio, csa
        self.spans: list[_Span] = []
        self.joined: dict[str, Tensor] = {}  # their fields side by side, until they change

    def follow(self, between: list[Move], move: Move) -> None:
        """Take in the step that ends with this move, as `walk` gives it."""
        step = move.step
        net = self._sum(move.after, step.value)
        balance = call = self._call(net)
        variance = zero = torch.zeros_like(net)
        if self.spans:
            before = self._cross(self.last.step, step, self.last.after, between)
            oldest = self.last.step.t - self.csa.margin_period - 3 * SAME_DATE
            self.spans = [x for x in self.spans if x.start + x.length > oldest]
            self.joined = {}
            span, least = self.spans[-1], self.csa.minimum_transfer
            variance = span.variance
            if least:  # the days of the step, and then the call on the date's own payments
                last = torch.full_like(net, len(self.spans) - 1, dtype=torch.long)
                held = self._transfer(before, last, zero + span.length, step.n)
                balance = torch.where((call - held).abs() < least, held, call)
        else:
            self.rows = torch.arange(len(net), device=net.device)
        discount = step.discount[:, None]
        still = net * discount, zero, zero, discount.log(), zero
        self.spans.append(_Span(step.t, 1.0, *still, call, balance, variance, np.zeros(0), zero))
        self.last: Move = move
        self.joined = {}

    def _sum(self, held: Tensor, amounts: Tensor) -> Tensor:
        return (held * amounts) @ self.portfolio.quantity[:, None]

    def _cross(self, now: Step, later: Step, held: Tensor, between: list[Move]) -> Tensor:
        """Complete the last span. Returns the net value just before its end."""
        portfolio, span = self.portfolio, self.spans[-1]
        span.length = later.t - now.t
        span.log_growth = now.discount_from(later).log()
        dates, amounts = [span.dates], [span.paid[:, :0]]
        for move in between if portfolio.some_in_cash else ():
            elapsed = move.step.elapsed  # type: ignore[attr-defined]
            dates.append(now.t + span.length * elapsed[elapsed < 1].cpu().numpy())
            paid = leaving(portfolio, move) * portfolio.quantity * now.discount[:, None]
            amounts.append(paid[:, elapsed < 1])
        if portfolio.series:
            due, columns, paid = portfolio.coupons(later)
            dates.append(due)
            amounts.append(paid * (held * portfolio.quantity * later.discount[:, None])[:, columns])
        order = np.concatenate(dates).argsort()
        span.dates = np.concatenate(dates)[order]
        in_order = torch.cat(amounts, 1)[:, portfolio.vector(order, torch.long)]
        span.paid = torch.cat([span.paid, in_order.cumsum(1)], 1)

        left = between[-1].after if between else held
        end = self._sum(left, later.before(later.value)) * later.discount[:, None]
        span.odd = whole = end + span.paid[:, -1:] - span.level
        if later.mirror is not None:
            span.odd = (end - self._sum(left, later.mirror)) / 2
            span.even = whole - span.odd
        seen = (span.odd / now.discount[:, None]) ** 2 / span.length
        span.variance = span.variance.lerp(seen, max(1 / (now.n + 1), RECENT))
        return end / later.discount[:, None]

    def _even(self, n: int, columns: int, root: int) -> Tensor:
        """[paths, columns]: numbers spread evenly from 0 to 1. Each root gives its own."""
        index = torch.arange(len(self.rows) * columns, dtype=torch.float64, device=self.rows.device)
        return index.add_(0.5 + 977 * n).mul_(math.sqrt(root)).frac_().view(-1, columns)

    def _call(self, net: Tensor) -> Tensor:
        return net - net.clamp(-self.csa.bank_threshold, self.csa.threshold)

    def _transfer(self, net: Tensor, index: Tensor, elapsed: Tensor, n: int) -> Tensor:
        """The balance at this net value, a time `elapsed` into the spans of this index.

        It stands if the call has stayed within the minimum of it, which has a Brownian bridge's
        chance. Otherwise it is a little off the call. A random walk that starts afresh at each
        transfer has a known law: an atom at zero, and a triangle. A draw from that stands in for
        the daily calls.
        """
        call, least = self._call(net), self.csa.minimum_transfer
        held, first = self._take("balance", index), self._take("call", index)
        variance = self._take("variance", index)
        daily, spread = (variance * DAY).sqrt() + 1e-9 * least, (variance * elapsed).sqrt()
        reach = least + 0.58 * daily  # a barrier that is watched once a day seems further off
        stands = torch.ones_like(net)
        for side in (1, -1):
            room = (reach + side * (first - held)) * (reach + side * (call - held))
            stands *= -torch.expm1(-2 * room.clamp(min=0) / (spread + 1e-9 * least) ** 2)
        stays = (self._even(n, net.shape[1], 5) < stands) | ((call == 0) & (first == 0))
        # The triangle's base, set to match the mean number of days between transfers.
        base = least + daily * (0.58 - 0.2 * daily / least).clamp(min=0.4)
        area = least * (2 * base - least)
        draw = 2 * self._even(n, net.shape[1], 3) - 1
        beyond = (draw.abs() * (area + daily**2) - daily**2).clamp(min=0)
        gap = base - (base**2 - beyond).clamp(min=0).sqrt()
        gap = gap.minimum(spread * draw.abs())  # only part of the step has passed since a transfer
        moved = torch.where(call == 0, gap * held.sign(), call - gap * draw.sign())
        return torch.where(stays & ((call - held).abs() < least), held, moved)

    def _spread(self, table: Any) -> Tensor:
        """A table [turns, m], with each path's row."""
        rows = torch.as_tensor(table).to(self.rows.device)
        count = len(self.rows)
        return rows.roll(-self.last.step.n, 0).repeat(count // len(rows) + 1, 1)[:count]

    def _net(self, earlier: Any, times: Any) -> tuple[Tensor, Tensor, Tensor]:
        """The net value and the discount factor at `earlier` [turns, m], and the spans' indices.

        Given the value at `times`, an earlier one in the same step is uncertain. It takes one of
        two values here, with the chances that give Brownian motion's variances and covariance.
        """
        starts, lengths = np.array([(x.start, x.length) for x in self.spans]).T
        k = (np.searchsorted(starts, earlier + SAME_DATE) - 1).clip(min=0)
        share, upto = (((x - starts[k]) / lengths[k]).clip(0, 1) for x in (earlier, times))
        dates = np.concatenate([x.dates for x in self.spans])
        index, payment = map(self._spread, (k, k + np.searchsorted(dates, earlier + SAME_DATE)))
        weight = self._spread(np.sqrt(upto))
        if earlier is not times:
            gone = np.sqrt(upto - share)
            chance = self._spread((1 + gone / np.sqrt(upto).clip(min=1e-300)) / 2)
            draw = self._even(self.last.step.n, k.shape[1], 2)
            weight = weight - self._spread(gone) * (chance - draw).sign()
        u = self._spread(share)
        level, odd, even, log_discount, log_growth = (
            self._take(name, index)
            for name in ("level", "odd", "even", "log_discount", "log_growth")
        )
        net = level + weight * odd + u * even - self._take("paid", payment)
        discount = (log_discount + u * log_growth).exp()
        return net / discount, discount, index

    def _take(self, name: str, index: Tensor) -> Tensor:
        if name not in self.joined:
            self.joined[name] = torch.cat([getattr(x, name) for x in self.spans], 1)
        return self.joined[name].gather(1, index)

    def balance(self, times: Any) -> Tensor:
        """[paths, m]: what the bank holds against a default at `times` [turns, m]."""
        earlier = (times - self.csa.margin_period).clip(min=0)
        net, _, index = self._net(earlier, times)
        if not self.csa.minimum_transfer:
            return self._call(net)
        elapsed = self._spread(earlier) - net.new_tensor([x.start for x in self.spans])[index]
        return self._transfer(net, index, elapsed.clamp(min=0), self.last.step.n + 500)

    def owed(self, net: Tensor, balance: Tensor) -> Tensor:
        """[paths, m, 2]: to the bank, and by it."""
        open_ = net - balance
        return torch.stack([open_ - self.csa.initial_margin, -open_], 2).clamp_(min=0)

    def halves(self, share: float, hazard: float) -> list[Tensor]:
        """[paths, 2] each: the mean discounted `owed` at a default in each half of the last step.

        `share` of the step is its first half, and `hazard` is its integrated intensity.
        """
        span, rate, found = self.spans[-2], max(hazard, 1e-9), []
        paydays = np.concatenate([[x.start, *x.dates] for x in self.spans])
        breaks = (np.union1d(paydays, paydays + self.csa.margin_period) - span.start) / span.length
        for low, high in ((0, share), (share, 1)):
            inside = breaks[(breaks > low + 1e-6) & (breaks < high - 1e-6)]
            edges = -np.expm1(-rate * np.array([low, *inside, high]))  # as chances of default
            if len(inside) > POINTS:
                edges = np.linspace(edges[0], edges[-1], POINTS + 1)
            chances = edges[:-1] + np.diff(edges) * (np.arange(TURNS)[:, None] + 0.5) / TURNS
            times = span.start - span.length * np.log1p(-chances.clip(max=1 - 1e-16)) / rate
            net, discount, _ = self._net(times, times)
            weights = discount * net.new_tensor(np.diff(edges) / max(np.ptp(edges), 1e-300))
            found.append((self.owed(net, self.balance(times)) * weights[:, :, None]).sum(1))
        return found
