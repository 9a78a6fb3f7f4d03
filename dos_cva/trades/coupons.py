"""Trades that are lists of coupons, and so have closed forms: what they all share."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from .. import _checks as check
from ..markets.base import Market
from ..markets.cross_currency import currency_name
from ..markets.currency import Currency, currency_of
from ..markets.curve import Curve, as_curve
from .base import Trade, among

EPS = check.SAME_DATE

GIVEN = -1.0
"""The `reset` of a rate that the user gave: any day gone by would do."""

LONGEST = 1.1, 2.1
"""The longest periods, in years, that a `SwapPool` takes: of a term rate, and of a compounded one.
It takes a running coupon to be linear in the rate's past moves."""


class Coupons(NamedTuple):
    """Arrays with one entry for each period, of any leg.

    At its end a period pays `amount`, plus `notional` times its accrual times a floating rate.

    Attributes:
        reset: When that rate is set: at the start, or `GIVEN`.
        compounded: 1 if the rate only starts to build up then, and is known at the end.
        basis: The factor by which the rate's growth exceeds that of the discount curve.
        option: 1 if only a positive sum is paid, as in a cap; -1 if only minus a negative one.
        leg: Which of the trade's `indexes` the period belongs to.
    """

    start: np.ndarray
    reset: np.ndarray
    end: np.ndarray
    accrual: np.ndarray
    amount: np.ndarray
    notional: np.ndarray
    compounded: np.ndarray
    basis: np.ndarray
    option: np.ndarray
    leg: np.ndarray

    @staticmethod
    def of(start: Any, end: Any, amount: Any, **others: Any) -> "Coupons":
        """Unless more is said, known amounts."""
        given = {"start": start, "reset": start, "end": end, "amount": amount, "basis": 1} | others
        columns = (given.get(name, 0) for name in Coupons._fields)
        return Coupons(*np.array(np.broadcast_arrays(*columns), float))

    @staticmethod
    def joined(several: Sequence["Coupons"]) -> "Coupons":
        return Coupons(*np.concatenate(several, 1))

    def some(self, chosen: np.ndarray) -> "Coupons":
        return Coupons(*(x[chosen] for x in self))

    def bonds(self, t: float, weight: Any) -> tuple[np.ndarray, np.ndarray]:
        """The dates and amounts [2, periods] of the bonds that are worth as much at t.

        A floating coupon is `basis` bonds at its start less one at its end, until its rate is set:
        (16.2). After that it is left out.
        """
        floating = weight * self.notional * (self.reset > t - EPS)
        amounts = np.stack([floating * self.basis, weight * self.amount - floating])
        return np.stack([np.maximum(self.start, t), self.end]), amounts

    @property
    def given(self) -> np.ndarray:
        """Where the user gave the rate, or the part of it that has been compounded."""
        return self.reset == GIVEN

    @property
    def floats_for(self) -> np.ndarray:
        """Each floating period's length in years, and zero for the others."""
        return (self.end - self.start) * (self.notional != 0)

    def accrued(self, t: float) -> np.ndarray:
        """The part of each period's accrual that has passed by t."""
        return self.accrual * ((t - self.start) / (self.end - self.start)).clip(0, 1)

    def basis_between(self, t: Any, later: Any) -> np.ndarray:
        """A compounded rate earns its basis evenly, from its start or else from today."""
        life = self.end - self.start.clip(min=0)
        return self.basis ** ((np.minimum(later, self.end) - np.minimum(t, self.end)) / life)


class Periods:
    """Accrual periods, each paid at its end. `names` are those of the two arguments."""

    def __init__(self, dates: ArrayLike, accruals: Any, names: tuple[str, str]) -> None:
        name = names[0]
        dates = check.increasing(name, check.years(name, dates, earliest=-200))
        if len(dates) < 2 or dates[-1] < EPS:
            check.refuse(name, dates, "give the start and then each payment, the last after today")
        self.starts, self.ends, self.accruals = dates[:-1], dates[1:], np.diff(dates)
        if accruals is not None:
            given = check.within(names[1], accruals, EPS, 100, "give year fractions above zero")
            self.accruals = check.beside(names[1], given, len(self.ends), "period")

    def each(self, name: str, given: np.ndarray, period: str = "period") -> Any:
        """One number, or one for each period."""
        if given.size == 1:
            return float(given.item())
        return check.beside(name, given, len(self.ends), f"{period}, past ones included")

    def notionals(self, given: ArrayLike, side: str, period: str = "period") -> Any:
        remedy = f"give amounts above zero, and choose the side with {side}"
        if not (sizes := check.within("notional", given, 0, math.inf, remedy)).any():
            check.refuse("notional", given, remedy)
        return self.each("notional", sizes, period)

    def fixed(self, amounts: Any) -> Coupons:
        """The coupons that pay these amounts a year."""
        return Coupons.of(self.starts, self.ends, amounts * self.accruals, accrual=self.accruals)


class Index:
    """A currency and, for a floating leg, where its rates come from. The arguments are `Swap`'s."""

    def __init__(
        self,
        currency: str | None,
        projection: Curve | float | None = None,
        compounded: bool = False,
        last_fixing: float | None = None,
        next_fixing: float | None = None,
    ) -> None:
        self.currency = None if currency is None else currency_name("currency", currency)
        self.projection = None if projection is None else as_curve(projection, "projection")
        self.compounded = check.flag("compounded", compounded)
        self.last_fixing, self.next_fixing = (
            None if x is None else check.number(name, check.rates(name, x))
            for name, x in (("last_fixing", last_fixing), ("next_fixing", next_fixing))
        )
        if self.compounded and next_fixing is not None:
            remedy = "a compounded rate is not known in advance; leave it out"
            check.refuse("next_fixing", next_fixing, remedy)

    def floating(self, periods: Periods, notional: Any, spread: Any) -> Coupons:
        """The coupons that pay this rate plus a spread. One set in advance is as good as fixed."""
        starts, ahead, last = periods.starts, periods.starts >= EPS, self.last_fixing
        if last is None and starts[0] < -EPS and not among(0.0, starts):
            rate = "compounded so far" if self.compounded else "that was set for it"
            remedy = f"a floating period began before today; give the rate {rate}"
            check.refuse("last_fixing", last, remedy)
        if last is not None and ahead[0]:
            remedy = "no floating period has begun; if the first rate is set, it is next_fixing"
            check.refuse("last_fixing", last, remedy)
        if self.next_fixing is not None and not ahead.any():
            remedy = "no floating period is still to begin; leave it out"
            check.refuse("next_fixing", self.next_fixing, remedy)
        next_one = ahead.cumsum() == 1
        preset = next_one & (self.next_fixing is not None)
        known = periods.fixed(notional * (spread + preset * (self.next_fixing or 0)))
        return known._replace(
            reset=np.where(~ahead & (last is not None), GIVEN, starts),
            notional=1.0 * notional * ~preset,
            compounded=np.full(len(starts), float(self.compounded)),
        )


class CouponTrade(Trade):
    """A subclass says what it pays with `_pays`. A `SwapBook` values such trades together.

    Attributes:
        coupons: Those that are still to be paid.
        indexes: An `Index` for each leg that needs its own.
        fixing_legs: Which of them have a rate that is not yet known, and so a column in the state.
        poolable: Whether its periods are short enough for a `SwapPool`.
    """

    def _pays(self, coupons: Sequence[Coupons], indexes: Sequence[Index]) -> None:
        every = Coupons.joined(coupons)
        self.coupons = c = every.some(every.end >= EPS)
        self.indexes, self.maturity = tuple(indexes), float(c.end.max())
        self.currencies = tuple(x.currency for x in indexes if x.currency)
        unknown = (c.notional != 0) & (~c.given | (c.compounded > 0))
        self.fixing_legs = tuple(np.unique(c.leg[unknown]).astype(int).tolist())
        self.resets = tuple(c.reset[unknown & ~c.given].tolist())
        self.poolable = bool((c.floats_for < np.take(LONGEST, c.compounded > 0)).all())

    def _times(self, factor: float) -> Any:
        twin, c = copy.copy(self), self.coupons
        vars(twin)["coupons"] = c._replace(amount=factor * c.amount, notional=factor * c.notional)
        return twin

    def emptied(self) -> Trade:
        return self._times(0)  # a pool takes one unit of each swap

    def paid_in(self, market: Market) -> list[Currency]:
        """For each of `indexes`."""
        return [currency_of(market, x.currency) for x in self.indexes]

    def coupons_on(self, discounts: Sequence[Any]) -> Coupons:
        """The coupons with their `basis` (16.20), from a discount function for each leg."""
        c, basis = self.coupons, np.ones(len(self.coupons.end))
        for leg, (index, discount) in enumerate(zip(self.indexes, discounts, strict=True)):
            if index.projection:
                own = (c.leg == leg) & (c.notional != 0)
                start, end = (
                    index.projection.discount(t) / discount(t) if len(t) else t
                    for t in (c.start[own].clip(min=0), c.end[own])
                )
                basis[own] = start / end
        return c._replace(basis=basis)

    def size(self, market: Market) -> float:
        """A third of the known amounts, plus what one point of rates does to the floating ones."""
        c, spots = self.coupons, np.array([x.spot for x in self.paid_in(market)])
        each = abs(c.amount) / 3 + 0.01 * abs(c.notional) * c.accrual
        return float(each @ spots[c.leg.astype(int)])

    def events(self) -> list[float]:
        return [t for t in (*self.coupons.end, *self.resets) if t >= EPS]

    def since(self, t: float) -> float:
        """Periods that begin before this date are not part of it, just after t."""
        return -math.inf


def worth(t: float, money: Currency, state: Tensor, dates: Any, amounts: Any, owner: Any) -> Tensor:
    """[paths, owners]: the value at t of each owner's amounts. Each bond is priced once."""
    distinct, place = np.unique(dates, return_inverse=True)
    table = np.zeros((len(distinct), np.max(owner) + 1))
    np.add.at(table, (place.reshape(dates.shape), owner), amounts)
    used = table.any(1)
    values = state.new_tensor(table[used].T) @ money.bonds(t, state, distinct[used]).T
    return money.in_base(values.T, state)
