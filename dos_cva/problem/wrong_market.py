"""Whether trades belong in a market. One that does not still gets a price, of something else."""

import math

import torch

from .. import _checks as check
from ..markets.base import Market
from ..markets.black_scholes import BlackScholes
from ..markets.cross_currency import CrossCurrency
from ..markets.currency import currency_of
from ..markets.heston import Heston
from ..payoffs import Vanilla
from ..trades.base import Trade
from ..trades.coupons import CouponTrade
from ..trades.fx import FXForward, FXOption
from ..trades.options import _OnAssets
from ..trades.swaps import Swaption
from .problem import Problem


def warn_of_wrong_market(problem: Problem) -> None:
    """One warning, about the first trade that looks to be in the wrong market."""
    trades, market = problem.portfolio.trades, problem.market
    if not isinstance(market, Market):
        return
    start = torch.tensor([market.start()], dtype=torch.float64).to(problem.device)
    for trade in trades:
        _check_currencies(trade.plain(), market, start)
    for trade in (x.plain() for x in trades):
        doubt = _doubt(trade, market, start) if isinstance(trade, _OnAssets) else ""
        if isinstance(trade, CouponTrade | Swaption) and type(market) in (BlackScholes, Heston):
            doubt = "rates cannot move there"
        if doubt:
            check.warn(
                f"trades={trade.name!r} may be in the wrong market, {market!r}: {doubt}. Use "
                "BlackScholes for equities, HullWhite for rates, or Hybrid for both."
            )
            return


def _check_currencies(trade: Trade, market: Market, start: torch.Tensor) -> None:
    """The market quotes many exchange rates the other way up from ours. And in `CrossCurrency` the
    assets are exchange rates, so an option on a share would be priced as one on those."""
    if isinstance(trade, FXForward | FXOption):
        money = currency_of(market, trade.currency)
        bonds = (x.discounts([trade.maturity])[0] for x in (money, currency_of(market)))
        forward = money.spot * next(bonds) / next(bonds)
        agreed = trade.rate if isinstance(trade, FXForward) else trade.strike
        if abs(math.log(agreed / forward)) > 0.2 + 3 * abs(math.log(agreed * forward)):
            check.warn(
                f"trades={trade.name!r} has the rate {agreed:g}, but one {trade.currency} costs "
                f"{forward:.4g} of the base then. If it is upside down, give {1 / agreed:g}."
            )
    elif isinstance(trade, _OnAssets) and isinstance(market, CrossCurrency):
        remedy = "the assets of CrossCurrency are exchange rates; value options on shares apart"
        if any(currency_of(market, x).number for x in trade.currencies):
            check.refuse("trades", trade, f"{remedy}, and use the type fx_option for a currency")
        if isinstance(payoff := trade.payoffs[-1], Vanilla) and payoff.strike:
            level = float(payoff.level(start[:, : market.assets]))
            if not 0.1 < payoff.strike / level < 10:
                check.refuse("trades", trade, f"its strike is far from {level:.4g}, since {remedy}")


def _doubt(trade: _OnAssets, market: Market, start: torch.Tensor) -> str:
    payoff = trade.payoffs[-1]
    if market.state_names[0] != "short rate":
        if not isinstance(payoff, Vanilla) or not 0 < payoff.strike < 0.2:
            return ""
        level = float(payoff.level(start[:, : market.assets]))
        return f"its strike looks like a rate, beside a price of {level:g}" * (level > 20)
    if isinstance(payoff, Vanilla):
        return "its strike is compared with the short rate" * (abs(payoff.strike) >= 1)
    states = start.repeat(61, 1)
    states[:, 0] += torch.linspace(-0.1, 0.5, 61).to(states)
    paid = trade._pay(trade.maturity, market, states)
    moves, size = float(paid.max() - paid.min()), float(paid.abs().max())
    deaf = size == 0 or 0 < moves < 0.02 * size  # a constant is just cash
    return "its payoff is given the short rate, and hardly responds to it" * deaf
