"""Blocks say what happens to many like trades at once. Their tensors are [paths, own trades]."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._checks import SAME_DATE
from .._parallel import upload
from ..markets.base import Market
from ..payoffs import Vanilla
from ..step import Frame
from .options import American, Bermudan, European


class Events(NamedTuple):
    """As in `Step`; None where nothing of the kind happens."""

    payoff: Tensor | None
    cash: Tensor | None = None
    knocked: Tensor | None = None
    opening: Tensor | None = None
    closing: Tensor | None = None


def table(columns: Sequence[Tensor | None]) -> Tensor | None:
    """Columns side by side, with zeros for the missing ones."""
    some = next((column for column in columns if column is not None), None)
    if some is None:
        return None
    nothing = torch.zeros_like(some)
    return torch.stack([nothing if column is None else column for column in columns]).T


class OneByOne:
    """Trades that share nothing, such as those with a user's own payoff."""

    def __init__(self, trades: list[Any], market: Market) -> None:
        self.trades, self.market, self.factors = trades, market, len(market.state_names)

    def observe(self, t: float, frame: Frame) -> Events:
        seen = t, self.market, frame.state[:, : self.factors]
        answers = [
            (x.intrinsic(*seen), x.cash(*seen), x.knocked_out(*seen))
            if x.maturity > t - SAME_DATE
            else (None, None, None)
            for x in self.trades
        ]
        return Events(*map(table, zip(*answers, strict=True)))

    def if_put_off(self, t: float, dates: list[float | None], state: Tensor) -> Tensor | None:
        """`Trade.if_put_off`, for the trades that have a date."""
        pairs = zip(self.trades, dates, strict=True)
        return table(
            [x.if_put_off(t, date, self.market, state) if date else None for x, date in pairs]
        )


class Vanillas:
    """Calls, puts and forwards with no barrier. Those on one asset or basket share its level."""

    @staticmethod
    def takes(trade: Any) -> bool:
        if type(trade) not in (Bermudan, American, European) or trade.knock_out:
            return False
        first = trade.payoffs[0]
        return isinstance(first, Vanilla) and all(payoff == first for payoff in trade.payoffs)

    def __init__(self, trades: list[Any], market: Market, device: torch.device) -> None:
        for trade in trades:  # a faulty one is refused by name
            trade.intrinsic(0.0, market, torch.ones(1, market.assets))
        payoffs = [trade.payoffs[0] for trade in trades]
        levels = {(x.summary, x.assets): x for x in payoffs}
        self.market, self.levels = market, list(levels.values())
        self.which = torch.tensor([list(levels).index((x.summary, x.assets)) for x in payoffs])
        self.which = self.which.to(device)
        self.maturity = np.array([trade.maturity for trade in trades])
        self.european = np.array([not trade.exercise_dates for trade in trades])
        terms = [
            (-1 if x.kind == "put" else 1, x.strike, 0 if trade.never_negative else -np.inf)
            for x, trade in zip(payoffs, trades, strict=True)
        ]
        self.sign, self.strike, self.least = torch.tensor(np.array(terms, float).T).to(device)

    def _pay(self, prices: Tensor, chosen: Any) -> Tensor:
        levels = torch.stack([x.level(prices[:, : self.market.assets]) for x in self.levels])
        level = levels.index_select(0, self.which).T
        paid = level.sub_(self.strike).mul_(self.sign).clamp_(min=self.least)
        return paid if chosen.all() else self._only(chosen, paid)

    def _only(self, chosen: Any, amounts: Tensor) -> Tensor:
        return amounts * upload(chosen, amounts.device, amounts.dtype)

    def observe(self, t: float, frame: Frame) -> Events:
        paid = self._pay(frame.state, self.maturity > t - SAME_DATE)
        due = self.european & (abs(self.maturity - t) < SAME_DATE)
        return Events(paid, self._only(due, paid) if due.any() else None)

    def if_put_off(self, t: float, dates: list[float | None], state: Tensor) -> Tensor | None:
        total = None
        for date in {date for date in dates if date}:
            forwards = self.market.forwards(t, state, date)
            bonds = self.market.bonds(t, state, [date])
            if forwards is not None and bonds is not None:
                part = self._pay(forwards, np.array([x == date for x in dates])).mul_(bonds)
                total = part if total is None else total.add_(part)
        return total
