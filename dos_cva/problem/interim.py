"""The trades on their own dates, between two steps."""

from functools import cached_property
from typing import Any

import numpy as np
import torch

from .._checks import SAME_DATE
from ..step import Frame, InterimStep
from ..trades.base import among
from ..trades.coupons import CouponTrade
from .portfolio import Portfolio
from .schedule import Schedule


class InterimDates:
    """Sorts the dates that a schedule skips into `InterimStep`s."""

    def __init__(self, portfolio: Portfolio, schedule: Schedule) -> None:
        self.portfolio = portfolio
        pairs = zip(schedule.steps, schedule.skipped, schedule.steps[1:], strict=False)
        self.times = [np.array([start, *dates, end]) for start, dates, end in pairs]

    @cached_property
    def places(self) -> list[Any]:
        """For each step, [interim steps + 2, columns]: where in its `times` each column stops.

        The first row is the start of the step. A column that has no more dates is at its end.
        """
        portfolio, found = self.portfolio, []
        roots = [portfolio.columns[j] for j in portfolio.roots]  # a swap follows its swaption
        events = [
            np.array([] if isinstance(x, CouponTrade) else sorted(set(x.events()))) for x in roots
        ]
        if portfolio.pool:
            events[portfolio.pooled] = np.zeros(0)
        for times in self.times:
            own = [x[(x > times[0] + SAME_DATE) & (x < times[-1] - SAME_DATE)] for x in events]
            own = [np.unique(np.searchsorted(times, x - SAME_DATE)) for x in own]
            table = np.full((max(map(len, own)) + 2, len(own)), len(times) - 1)
            table[0] = 0
            for j, places in enumerate(own):
                table[1 : len(places) + 1, j] = places
            found.append(table)
        return found

    def dates(self, n: int) -> np.ndarray:
        """[interim steps, columns]: the dates of the step after time n; NaN where a column has
        none."""
        times = self.times[n]
        return np.append(times[:-1], np.nan)[self.places[n][1:-1]]

    def observe(self, n: int, frames: list[Frame]) -> list[InterimStep]:
        """The interim steps after time n, from the market at each of that step's `times`."""
        return [self._step(n, turn, frames) for turn in range(1, len(self.places[n]) - 1)]

    def _step(self, n: int, turn: int, frames: list[Frame]) -> InterimStep:
        portfolio, times, places = self.portfolio, self.times[n], self.places[n][turn]
        first, market = frames[0], portfolio.market
        shape = len(places), len(first.state)
        payoff, cash, floor, back = (first.state.new_full(shape, x) for x in (0.0, 0.0, 0.0, 1.0))
        allowed, ends = (torch.zeros_like(payoff, dtype=torch.bool) for _ in range(2))
        for j in np.flatnonzero(places < len(times) - 1).tolist():
            trade, frame, t = portfolio.columns[j], frames[places[j]], float(times[places[j]])
            seen, back[j] = (t, market, frame.state), frame.discount
            if portfolio.is_known[j]:  # a swap is worth the periods to come, as on offer
                side = 1 if j < portfolio.deliveries.stop else -1  # delivered, or attached
                payoff[j] = side * payoff[portfolio.roots[j]]
                allowed[j] = ends[j] = bool(trade.delivers)  # it moves up by one lag
                continue
            payoff[j] = trade.intrinsic(*seen)  # type: ignore[assignment]
            if among(t, trade.exercise_dates):
                allowed[j] = True if trade.delivers or not trade.never_negative else payoff[j] > 0
            if trade.maturity < t + SAME_DATE:
                ends[j] = True
            if (paid := trade.cash(*seen)) is not None:
                cash[j] = paid
            if (knocked := trade.knocked_out(*seen)) is not None:
                allowed[j] &= ~knocked
                ends[j] |= knocked
                cash[j] *= ~knocked
            date = None if trade.delivers else portfolio.put_off(j, t)
            if date and (least := trade.if_put_off(t, date, market, frame.state)) is not None:
                floor[j] = least
        portfolio.require_finite(times[0], first.state, payoff.T)
        return InterimStep(
            n,
            first.state,
            first.discount,
            t=float(times[0]),
            payoff=payoff.T,
            cash=cash.T,
            allowed=allowed.T,
            ends=ends.T,
            decides=True,
            turn=turn,
            elapsed=first.state.new_tensor((times[places] - times[0]) / (times[-1] - times[0])),
            back=back.T,
            if_put_off=floor.T,
        )
