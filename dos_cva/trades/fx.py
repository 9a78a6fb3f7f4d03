"""Trades that exchange one currency for another."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .. import _checks as check
from .. import payoffs
from .._immutable import Immutable
from ..markets.base import Market
from ..markets.cross_currency import currency_name
from ..markets.currency import Currency, currency_of
from ..markets.curve import Curve
from .coupons import Coupons, CouponTrade, Index, Periods
from .options import European
from .shapes import Shape


def _foreign(market: Any, currency: str) -> Currency:
    if not (money := currency_of(market, currency)).number:
        remedy = "an FX trade needs dc.CrossCurrency, and a currency other than its base"
        check.refuse("currency", currency, remedy)
    return money


def _exchange_rate(name: str, rate: float) -> float:
    return check.number(name, rate, 1e-12, 1e12, "give the price of one unit in the base currency")


class FXForward(CouponTrade):
    """On `date` the bank receives `amount` of a currency, and pays `amount * rate` of the base.

    Args:
        currency: One of a `CrossCurrency` market's, but not its base.
        amount: Negative if the bank sells that currency.
        rate: The agreed price of one unit, in the base.
        date: In years.
        name: Its label in tables and plots.
    """

    @check.keywords
    def __init__(
        self, currency: str, amount: float, rate: float, date: float, *, name: str | None = None
    ) -> None:
        self.currency = currency_name("currency", currency)
        self.amount, self.rate = check.number("amount", amount), _exchange_rate("rate", rate)
        self.date = check.number("date", check.years("date", date))
        amounts = [self.amount, -self.amount * self.rate]
        self._pays([Coupons.of(0, self.date, amounts, leg=[0, 1])], [Index(currency), Index(None)])
        super().__init__(1, name, f"{self.currency} forward")
        self._freeze(FXForward)

    def paid_in(self, market: Market) -> list[Currency]:
        return [_foreign(market, self.currency), currency_of(market)]


class FXOption(European):
    """The right, on `date`, to buy `amount` of a currency for `strike` a unit, in the base.

    Args:
        put: True for the right to sell it.
        amount: Negative if the bank has sold the option.

    The other arguments are those of `FXForward`.
    """

    @check.keywords
    def __init__(
        self,
        currency: str,
        amount: float,
        strike: float,
        date: float,
        *,
        put: bool = False,
        name: str | None = None,
    ) -> None:
        self.currency, self.put = currency_name("currency", currency), check.flag("put", put)
        self.strike, self.currencies = _exchange_rate("strike", strike), (self.currency,)
        payoff = (payoffs.put if self.put else payoffs.call)(self.strike)
        name = f"{self.currency} {payoff}" if name is None else name
        date = check.number("date", check.years("date", date))
        super().__init__(payoff, date, quantity=check.number("amount", amount), name=name)
        self._freeze(FXOption)

    def _pay(self, t: float, market: Market, state: Tensor) -> Tensor:
        return self.payoffs[0](state[:, _foreign(market, self.currency).number - 1, None])

    def size(self, market: Market) -> float:
        _foreign(market, self.currency)
        return super().size(market)

    def shape(self, market: Market, device: torch.device) -> Shape:
        asset = _foreign(market, self.currency).number - 1
        return replace(super().shape(market, device), assets=(asset,))


class Leg(Immutable):
    """One side of a `CrossCurrencySwap`: a loan, at a fixed or a floating rate.

    Args:
        currency: Its name.
        notional: In that currency: one number, or one for each period, past ones included.
        dates: The start, then each payment date, in years from today.
        rate: A fixed rate, or one for each period. By default the rate floats.
        accruals: Each period's year fraction; the gaps between the dates by default.

    The other arguments are for a floating rate, and are those of `Swap`.
    """

    @check.keywords
    def __init__(
        self,
        currency: str,
        notional: ArrayLike,
        dates: ArrayLike,
        *,
        rate: ArrayLike | None = None,
        accruals: ArrayLike | None = None,
        spread: float = 0,
        projection: Curve | float | None = None,
        compounded: bool = False,
        last_fixing: float | None = None,
        next_fixing: float | None = None,
    ) -> None:
        self.currency = currency_name("currency", currency)
        periods = Periods(dates, accruals, ("dates", "accruals"))
        self.notional = periods.notionals(notional, "`receive` and `pay`")
        self.index = Index(currency, projection, compounded, last_fixing, next_fixing)
        self.spread = check.number("spread", check.rates("spread", spread))
        if rate is None:
            self.rate = None
            self.interest = self.index.floating(periods, self.notional, self.spread)
        else:
            floats = any(x is not None for x in (projection, last_fixing, next_fixing))
            if floats or self.spread or compounded:
                remedy = "it is fixed, so leave out the spread, projection, compounding and fixings"
                check.refuse("rate", rate, remedy)
            self.rate = periods.each("rate", check.rates("rate", rate))
            self.interest = periods.fixed(self.notional * self.rate)
        lent = np.broadcast_to(self.notional, periods.ends.shape)
        edges = np.append(periods.starts[0], periods.ends)
        repaid = -np.diff(lent, prepend=0, append=0)
        self.exchanges = Coupons.of(edges - 1, edges, repaid)  # no interest, so any start will do
        self._freeze(Leg)


class CrossCurrencySwap(CouponTrade):
    """A loan in one currency against a loan in another.

    Args:
        receive: The `Leg` whose interest the bank receives.
        pay: The one whose interest it pays.
        exchange: Whether the notionals are lent at the start, and repaid as they fall and at the
            end. As with any payment, a start of today or earlier is past.
        name: Its label in tables and plots.

    >>> dollars, euros = Leg("USD", 11e6, range(6), rate=0.04), Leg("EUR", 10e6, range(6))
    >>> CrossCurrencySwap(dollars, euros).name
    'USD against EUR'
    """

    @check.keywords
    def __init__(
        self, receive: Leg, pay: Leg, *, exchange: bool = True, name: str | None = None
    ) -> None:
        for argument, leg in (("receive", receive), ("pay", pay)):
            check.instance(argument, leg, Leg, "give dc.Leg(currency, notional, dates)")
        self.receive, self.pay, self.exchange = receive, pay, check.flag("exchange", exchange)
        coupons = []
        for i, (leg, sign) in enumerate(((receive, 1), (pay, -1))):
            c = Coupons.joined([leg.interest, leg.exchanges]) if self.exchange else leg.interest
            coupons.append(
                c._replace(amount=sign * c.amount, notional=sign * c.notional, leg=c.leg + i)
            )
        self._pays(coupons, [receive.index, pay.index])
        super().__init__(1, name, f"{receive.currency} against {pay.currency}")
        self._freeze(CrossCurrencySwap)
