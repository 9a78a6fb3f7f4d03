"""Swaps, caps and the like, valued together from one table of all their coupons."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._parallel import upload
from ..markets.base import Market
from ..markets.currency import Currency
from ..step import Frame
from .blocks import Events, table
from .caps import caplets
from .coupons import EPS, Coupons, CouponTrade, worth


class SwapBook:
    """The block for `CouponTrade`s, exact in any market with bonds.

    It finds the fixings in the state. That of a compounded rate is the rate compounded so far.

    Args:
        swaps: The trades.
        fixing: For each, the columns of the state that hold its legs' fixings, by leg.
        market: The market.

    Attributes:
        moneys: The currencies that coupons are paid in, by their numbers.
        owner, money, column, known: For each coupon: its trade, its currency's number, the column
            of its fixing or else -1, and its leg's last fixing.
    """

    def __init__(self, swaps: list[Any], fixing: list[dict[int, int]], market: Market) -> None:
        self.swaps, self.market, self.factors = swaps, market, len(market.state_names)
        self.moneys: dict[int, Currency] = {}
        tables, facts = zip(*map(self._read, swaps, fixing), strict=True)
        self.coupons = Coupons.joined(tables)
        self.owner = np.repeat(np.arange(len(swaps)), [len(x.end) for x in tables])
        money, column, self.known = np.concatenate(facts).T
        self.money, self.column = money.astype(int), column.astype(int)
        self.compounds = bool(self.coupons.compounded.any())

    def _read(self, swap: CouponTrade, fixing: dict[int, int]) -> tuple[Coupons, np.ndarray]:
        moneys = swap.paid_in(self.market)
        self.moneys |= {x.number: x for x in moneys}
        coupons = swap.coupons_on([x.discounts for x in moneys])
        legs = [
            (money.number, fixing.get(leg, -1), index.last_fixing or 0.0)
            for leg, (money, index) in enumerate(zip(moneys, swap.indexes, strict=True))
        ]
        return coupons, np.array(legs)[coupons.leg.astype(int)]

    def by_currency(self, chosen: np.ndarray) -> Iterator[tuple[Currency, np.ndarray]]:
        """The places of the chosen coupons, one currency at a time."""
        for number, money in self.moneys.items():
            if len(i := np.flatnonzero(chosen & (self.money == number))):
                yield money, i

    def entered(self, t: float) -> np.ndarray:
        """Which coupons belong to their swap just after t."""
        return self.coupons.start > np.array([x.since(t) for x in self.swaps])[self.owner] - EPS

    def running(self, t: float) -> np.ndarray:
        """Which floating coupons had their rate set, or began to compound, before t."""
        return (self.coupons.notional != 0) & (self.coupons.reset <= t - EPS)

    def _fixings(self, state: Tensor, i: np.ndarray) -> Tensor:
        """[paths, i]: the rates of these running coupons."""
        column = upload(self.column[i], state.device)
        return torch.where(column < 0, state.new_tensor(self.known[i]), state.T[column].T)

    def _running_values(self, t: float, i: np.ndarray, rates: Tensor, bonds: Tensor) -> Tensor:
        """[paths, i]: the floating parts of these running coupons, in their own currency.

        A compounded one is what a deposit has grown to, less the bond that repays it: (16.21).
        """
        c, vector = self.coupons.some(i), rates.new_tensor
        values = rates * bonds * vector(c.accrual)
        if c.compounded.any():
            deposit = (1 + rates * vector(c.accrued(t))) * vector(c.basis_between(t, c.end))
            values = torch.where(vector(c.compounded) > 0, deposit - bonds, values)
        return values * vector(c.notional)

    def options(
        self, t: float, state: Tensor, i: np.ndarray, fixings: Callable[[np.ndarray], Tensor]
    ) -> Tensor:
        """[paths, i]: these caplets, all of one currency. `fixings` gives any running rates."""
        c, money = self.coupons.some(i), self.moneys[self.money[i[0]]]
        starts, bonds = (money.bonds(t, state, np.maximum(x, t)) for x in (c.start, c.end))
        floating = (starts * state.new_tensor(c.basis) - bonds) * state.new_tensor(c.notional)
        if len(begun := np.flatnonzero(self.running(t)[i])):
            index = upload(begun, state.device)
            values = self._running_values(t, i[begun], fixings(i[begun]), bonds[:, index])
            floating.index_copy_(1, index, values)
        return money.in_base(caplets(t, money, c, floating, bonds), state)

    def _value(self, t: float, state: Tensor, chosen: np.ndarray) -> Tensor:
        """[paths, swaps]: the value at t of the chosen coupons."""
        c, total = self.coupons, state.new_zeros(len(self.swaps), len(state)).T

        def add(i: np.ndarray, values: Tensor) -> None:
            total.T.index_add_(0, upload(self.owner[i], state.device), values.T)

        linear = chosen & (c.option == 0)
        for number, money in self.moneys.items():
            bonds = c.bonds(t, linear & (self.money == number))
            total += worth(t, money, state, *bonds, self.owner)
        for money, i in self.by_currency(linear & self.running(t)):
            ends = money.bonds(t, state, np.maximum(c.end[i], t))
            add(i, money.in_base(self._running_values(t, i, self._fixings(state, i), ends), state))
        for _, i in self.by_currency(chosen & ~linear):
            add(i, self.options(t, state, i, lambda begun: self._fixings(state, begun)))
        return total

    def values(self, t: float, state: Tensor) -> Tensor:
        """[paths, swaps], just after t."""
        chosen = self.entered(t) & (self.coupons.end > t + EPS)
        return torch.cat([self._value(t, part, chosen).T for part in state.split(2**13)], 1).T

    def observe(self, t: float, frame: Frame) -> Events:
        due = self.entered(t - 2 * EPS) & (abs(self.coupons.end - t) < EPS)
        cash = self._value(t, frame.state, due) if due.any() else None
        return Events(self.values(t, frame.state), cash)

    def if_put_off(self, t: float, dates: list[float | None], state: Tensor) -> Tensor | None:
        """For the last so many swaps, the value of the periods from these dates on."""
        pairs = zip(self.swaps[-len(dates) :], dates, strict=True)
        return table(
            [x.entered(date, t, self.market, state) if date else None for x, date in pairs]
        )

    def one_per_column(self, chosen: np.ndarray) -> np.ndarray:
        """Of the chosen coupons that have a fixing in the state, one for each such column."""
        first, i = np.zeros_like(chosen), np.flatnonzero(chosen & (self.column >= 0))
        first[i[np.unique(self.column[i], return_index=True)[1]]] = True
        return first

    def with_rates(self, state: Tensor, i: np.ndarray, rates: Tensor) -> Tensor:
        """The state, with these coupons' fixings replaced."""
        return state.index_copy(1, upload(self.column[i], state.device), rates)

    def in_steady_market(self, t: float, state: Tensor) -> Tensor:
        """The state, with each rate that runs up to t as it would have been set in this market."""
        c = self.coupons
        running = self.running(t) & ~c.given & (c.end > t - EPS)
        for reset in np.unique(c.reset[running]).tolist():
            state = self.refix(reset, state)
        return state

    def refix(self, t: float, state: Tensor) -> Tensor:
        """The state, with the rates of the periods that begin at t: (16.1)."""
        c = self.coupons
        due = self.one_per_column((c.notional != 0) & (abs(c.reset - t) < EPS))
        for money, i in self.by_currency(due):
            growth = state.new_tensor(c.basis[i]) / money.bonds(t, state, c.end[i])
            state = self.with_rates(state, i, (growth - 1) / state.new_tensor(c.accrual[i]))
        return state

    def compound(self, t: float, later: float, state: Tensor, interest: Tensor) -> Tensor:
        """The state, with each compounded rate brought on from t to `later`.

        `interest` [paths, currencies] is the integral of each short rate between the two.
        """
        c, vector = self.coupons, state.new_tensor
        going = (c.compounded > 0) & self.running(later) & (c.end > t + EPS)
        for money, i in self.by_currency(self.one_per_column(going)):
            own = c.some(i)
            deposit = 1 + self._fixings(state, i) * vector(own.accrued(t))
            deposit *= interest[:, money.number, None].exp() * vector(own.basis_between(t, later))
            state = self.with_rates(state, i, (deposit - 1) / vector(own.accrued(later)))
        return state
