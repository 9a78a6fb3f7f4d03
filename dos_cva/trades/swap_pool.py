"""Hundreds of swaps under Hull-White rates, with no time step at their dates and no column each.

A `RateSeries` makes each coupon's value a few features of the path times a column of numbers. So
adding up swaps is adding up columns of a table, once for all paths.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import torch
from scipy.sparse import coo_array
from torch import Tensor

from ..markets.base import Market
from ..markets.cross_currency import CrossCurrency
from ..markets.currency import currency_of
from ..markets.hull_white import HullWhite
from ..markets.hybrid import Hybrid
from ..step import Frame, Step
from .base import Trade
from .blocks import Events
from .caps import Cap
from .coupons import EPS, CouponTrade
from .swap_book import SwapBook
from .swap_series import RateSeries

GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly between 0 and 1
Table = TypeVar("Table", Tensor, np.ndarray)
HALVES = ("opening", "closing")
PARTS, TURNS = 4, 11
"""Coupons make a value jump within a half step. So each path is charged on a different stretch of
it, in TURNS groups; a net value on one such stretch in each of PARTS parts, about a day long."""


class PooledSwaps(Trade):
    """The column that stands for all plain swaps."""

    def __init__(self, maturity: float) -> None:
        self.maturity = maturity
        super().__init__(1, None, "swaps")


class SwapPool:
    """The block for a `SwapBook` whose first `count` swaps share a column."""

    @staticmethod
    def takes(market: Market, swaps: list[CouponTrade]) -> bool:
        ours = type(market) in (HullWhite, Hybrid, CrossCurrency)
        ours = ours and type(currency_of(market).rates) is HullWhite
        units = {x.quantity if SwapPool.shares_a_column(x) else 1 for x in swaps}
        return ours and units == {1} and all(x.poolable for x in swaps)

    @staticmethod
    def shares_a_column(trade: Trade) -> bool:
        """A cap is no sum of bonds. It keeps its column, but needs no steps either."""
        return isinstance(trade, CouponTrade) and not isinstance(trade, Cap)

    def __init__(self, book: SwapBook, count: int, times: list[float]) -> None:
        self.book, self.count, self.times = book, count, np.array(times)
        # Our coupons are the book's, with the rates that the user gave built in. A term rate makes
        # a known amount, and what has been compounded so far multiplies the growth still to come.
        c, given = book.coupons, book.coupons.given
        known = c.notional * given * (1 - c.compounded)
        self.coupons = c._replace(
            amount=c.amount + known * c.accrual * book.known,
            notional=c.notional - known,
            basis=c.basis * (1 + given * c.compounded * book.known * c.accrued(0.0)),
        )
        oldest = np.array([0, *times[:-1]]) - self.coupons.floats_for.max()
        oldest = np.searchsorted(times, oldest, "right") - 1
        self.depths = (np.arange(len(times)) - oldest.clip(min=0)).tolist()
        self.series = {i: RateSeries(x, self.times, self.depths) for i, x in book.moneys.items()}
        self.tables: dict[tuple[int, str], Tensor] = {}
        self.if_put_off = book.if_put_off

    def _pasts(self, frame: Frame) -> dict[int, Tensor]:
        """Each currency's part of the frame's `past`."""
        assert frame.past is not None
        return dict(zip(self.series, frame.past.tensor_split(len(self.series), 1), strict=True))

    def remember(self, frame: Frame) -> Tensor:
        """The next frame's `past`."""
        parts = []
        for number, past in self._pasts(frame).items():
            x = self.series[number].x(frame.n, frame.state)
            parts += [x[:, None].float(), past[:, : self.depths[frame.n + 1] - 1].float()]
        return torch.cat(parts, 1)

    def _features(self, frame: Frame) -> Tensor:
        """[paths, features]: those of one currency after another."""
        counts = [x.count(frame.n) for x in self.series.values()]
        rows = frame.state.new_empty(sum(counts), len(frame.state))
        for own, (number, past) in zip(rows.split(counts), self._pasts(frame).items(), strict=True):
            self.series[number].fill(own, frame.n, frame.state, past)
        return rows.T

    def _coupon_table(self, n: int, used: np.ndarray) -> np.ndarray:
        """[features, used]: the value at time n of each of these coupons; zero for a caplet."""
        parts = []
        for number, series in self.series.items():
            own = (self.book.money[used] == number) & (self.coupons.option[used] == 0)
            parts.append(np.zeros((series.count(n), len(used))))
            parts[-1][:, own] = series.table(n, self.coupons.some(used[own]))
        return np.vstack(parts)

    def _fixings(self, frame: Frame, i: np.ndarray) -> Tensor:
        """[paths, i]: the rates of these running coupons, all of one currency."""
        book, number = self.book, self.book.money[i[0]]
        past = self._pasts(frame)[number]
        return self.series[number].fixings(
            frame.n, frame.state, past, book.coupons.some(i), book.known[i]
        )

    def _caplets(self, frame: Frame, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, Tensor]]:
        """The places of the chosen caplets, and their values, one currency at a time."""
        t, fixings = self.times[frame.n], functools.partial(self._fixings, frame)
        for _, i in self.book.by_currency(chosen & (self.coupons.option != 0)):
            yield i, self.book.options(t, frame.state, i, fixings)

    def _column(self, used: np.ndarray) -> np.ndarray:
        """Which of the block's columns each of these coupons belongs to."""
        return (self.book.owner[used] - max(self.count - 1, 0)).clip(min=0)

    def _coefficients(self, n: int, weight: np.ndarray) -> np.ndarray:
        """[features, swaps]: the value at time n of these shares of the coupons."""
        used = np.flatnonzero(weight)
        places = np.arange(len(used)), self.book.owner[used]
        owners = coo_array((weight[used], places), (len(used), len(self.book.swaps)))
        return self._coupon_table(n, used) @ owners

    def _paid(self, n: int, when: str, parts: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The coupons paid in the half step that time n is "opening" or "closing", and what the
        mean over each of its parts adds to their weights, [parts, coupons].

        A coupon counts for the share of a part during which it is still to be paid.
        """
        t, end, side = self.times[n], self.coupons.end, 1 if when == "opening" else -1
        width = abs(self.times[np.clip(n + side, 0, len(self.times) - 1)] - t) / 2
        away, entered = side * (end - t), self.book.entered(t + 2 * min(side, 0) * EPS)
        used = np.flatnonzero((away > EPS) & (away < width) & entered)
        beyond = np.arange(1, parts + 1)[:, None] - away[used] / width * parts
        return used, -side * beyond.clip(0, 1)

    def _swings(self, n: int, when: str, parts: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the pooled coupons of `_paid`: owners, table, and weights less their mean."""
        used, weights = self._paid(n, when, parts)
        pooled = self.book.owner[used] < self.count
        used, weights = used[pooled], weights[:, pooled]
        return self.book.owner[used], self._coupon_table(n, used), weights - weights.mean(0)

    def _shares(self, n: int) -> dict[str, np.ndarray]:
        """The coupons' weights in a value just after time n, in its cash, and in the two shifts."""
        t, end, entered = self.times[n], self.coupons.end, self.book.entered
        shares = {
            "after": 1.0 * entered(t) * (end > t + EPS),
            "cash": 1.0 * entered(t - 2 * EPS) * (abs(end - t) < EPS),
        }
        for when in HALVES:
            used, weights = self._paid(n, when)
            shares[when] = np.bincount(used, weights[0], len(end))
        return shares

    def _table(self, frame: Frame, key: str, make: Callable[[], np.ndarray]) -> Tensor:
        """A table is the same for every chunk of paths, so it is kept if it is small enough."""
        table = self.tables.get((frame.n, key))
        if table is None:
            table = frame.state.new_tensor(make())
            if table.numel() * len(self.times) < 2**24:
                self.tables[frame.n, key] = table
        return table

    def _pooled(self, values: Table) -> Table:
        """[..., swaps] to [..., columns]."""
        total, rest = values[:, : self.count].sum(1)[:, None], values[:, self.count :]
        join: Any = torch.cat if isinstance(values, Tensor) else np.concatenate
        return join([total, rest], 1) if self.count else rest

    def observe(self, t: float, frame: Frame) -> Events:
        if frame.past is None:  # a user's state, which has the fixings
            return Events(self._pooled(self.book.values(t, frame.state)))

        shares = functools.cache(lambda: self._shares(frame.n))
        features, caplets = self._features(frame).T, []
        if self.coupons.option.any():
            caplets = list(self._caplets(frame, np.any([*shares().values()], 0)))

        pays = bool((abs(self.coupons.end - t) < EPS).any())
        names = ["after", "opening", "closing"] + ["cash"] * pays

        def make(name: str) -> np.ndarray:
            return self._pooled(self._coefficients(frame.n, shares()[name])).T

        tables = [self._table(frame, f"columns {x}", functools.partial(make, x)) for x in names]
        amounts = (torch.cat(tables) @ features).chunk(len(names))  # one pass over the features
        for i, values in caplets:
            owners = self._column(i) == np.arange(len(amounts[0]))[:, None]
            for name, found in zip(names, amounts, strict=True):
                found.addmm_(found.new_tensor(owners * shares()[name][i]), values.T)
        after, opening, closing, *cash = (x.T for x in amounts)
        return Events(after, cash[0] if pays else None, None, opening, closing)

    def _each(self, step: Step, when: str) -> Tensor:
        def make() -> np.ndarray:
            shares = self._shares(step.n)
            weight = shares["after"] + shares.get(when, 0) * (when != "after")
            weight = weight + shares["cash"] * (when in ("before", "closing"))
            return self._coefficients(step.n, weight)[:, : self.count]

        return self._table(step, when, make)

    def each(self, step: Step, when: str = "after") -> Tensor:
        """[paths, count]: the pooled swaps "after" or "before" the step's payments, or their mean
        over the half step that it is "opening" or "closing"."""
        if step.past is None:
            return self.book.values(step.t, step.state)[:, : self.count]
        return self._features(step) @ self._each(step, when)

    def _by_turn(self, step: Step, when: str) -> Tensor:
        """[turns, features, count]: the table of `each`, on each stretch of a half step."""
        if when not in HALVES:
            return self._each(step, when)[None]

        def make() -> np.ndarray:
            owners, table, weights = self._swings(step.n, when, TURNS)
            tables = np.zeros((TURNS, len(table), self.count))
            np.add.at(tables.T, owners, (weights[:, None] * table).T)
            return tables

        return self._each(step, when) + self._table(step, f"{when} by turn", make)

    def gross(self, step: Step, when: str) -> Tensor:
        """[paths, 2]: the sums of the swaps' positive values, and of their negative ones."""
        if step.past is None:
            values = self.each(step)
            return torch.stack([values.clamp(min=0).sum(1), values.clamp(max=0).sum(1)], 1)
        if when not in step.gross:
            features, tables = self._features(step).float().contiguous(), self._by_turn(step, when)
            tables = tables[:, :, tables[0].any(0) | tables[-1].any(0)].float()  # running swaps
            sums, at_once = torch.zeros_like(features[:, :2]), 2**16 if features.is_cuda else 512
            for i, table in enumerate(tables):
                rows = slice((i + step.n) % len(tables), None, len(tables))
                pieces = features[rows].split(at_once), sums[rows].split(at_once)
                for part, out in zip(*pieces, strict=True):
                    values = part @ table
                    net, positive = values.sum(1), values.clamp_(min=0).sum(1)
                    out.copy_(torch.stack([positive, (net - positive).clamp_(max=0)], 1))
            step.gross[when] = sums.double()
        return step.gross[when]

    def swings(self, step: Step, when: str) -> Tensor:
        """[paths, m]: what the pooled column leaves out of the net value. That is the bridge's
        noise and, over a half step, how each of a path's stretches differs from the mean."""
        paths = torch.arange(len(step.state), device=step.state.device)
        even = torch.special.ndtri(((paths.double() + 0.5 + step.n) * GOLDEN) % 1)[:, None]
        unseen = self._table(step, "noise", lambda: self._unseen(step.n))
        pairs = zip(self.series.values(), unseen, strict=True)
        each = (series.money.in_base(x.view(1, 1), step.state) for series, x in pairs)
        noise = even * functools.reduce(torch.hypot, each)
        if when not in HALVES:
            return noise

        def make() -> np.ndarray:
            _, table, weights = self._swings(step.n, when, PARTS * TURNS)
            return weights @ table.T

        every = self._table(step, f"{when} swings", make) @ self._features(step).T
        parts = TURNS * torch.arange(PARTS, device=every.device)[:, None]
        return noise + every.gather(0, parts + (paths + step.n) % TURNS).T

    def paid(self, step: Step) -> tuple[np.ndarray, np.ndarray, Tensor]:
        """Coupons paid strictly inside the step before: dates, columns and [paths, k] values."""
        n, end = step.n, self.coupons.end
        inside = (end > self.times[n - 1] + EPS) & (end < step.t - EPS)
        inside &= self.book.entered(self.times[n - 1])
        used = np.flatnonzero(inside)
        days, day = np.unique(end[used].round(9), return_inverse=True)
        keys, place = np.unique(self._column(used) * len(days) + day, return_inverse=True)

        def make() -> np.ndarray:
            sums = coo_array(
                (np.ones(len(used)), (np.arange(len(used)), place)), (len(used), len(keys))
            )
            return self._coupon_table(n, used) @ sums

        amounts = (self._table(step, "paid", make).T @ self._features(step).T).T
        for i, values in self._caplets(step, inside):
            places = torch.tensor(place[np.searchsorted(used, i)]).to(values.device)
            amounts.index_add_(1, places, values)
        columns, day = np.divmod(keys, max(len(days), 1))
        return days[day], columns, amounts

    def _unseen(self, n: int) -> np.ndarray:
        """[currencies]: `RateSeries.unseen`, for the pooled coupons."""
        pooled, money = self.book.owner < self.count, self.book.money
        return np.array(
            [x.unseen(n, self.coupons.some(pooled & (money == i))) for i, x in self.series.items()]
        )

    def fixings(self, step: Step, width: int) -> Tensor:
        """The step's state as users see it, `width` columns wide: with the running fixings."""
        book, state = self.book, step.state
        state = torch.nn.functional.pad(state, (0, width - state.shape[1]))
        latest = book.running(step.t) & (self.coupons.end > step.t - EPS)
        for _, i in book.by_currency(book.one_per_column(latest)):
            state = book.with_rates(state, i, self._fixings(step, i))
        return state
