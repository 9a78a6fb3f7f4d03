"""A population of one- and two-asset portfolios, each fixed by its number."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import dos_cva as dc
from dos_cva import payoffs

HELD_OUT = range(2400, 2500)
"""The published portfolios. Develop the solvers on numbers below 2,400, never on these."""


@dataclass(frozen=True)
class Case:
    """A job, and a line that describes it."""

    trades: list[Any]
    market: dc.BlackScholes
    counterparty: dc.Counterparty
    netting: bool
    label: str

    def cva(self, **options: Any) -> Any:
        """The result of `dc.cva`, on a valuation with these options."""
        valuation = dc.value(self.trades, self.market, progress=False, **options)
        return dc.cva(valuation, self.counterparty, netting=self.netting)


def draw(number: int) -> Case:
    """One to three trades. The first is a bought Bermudan; the others may be sold, or European.

    Volatilities are 5 to 80%, maturities 3 months to 30 years with 2 to 64 dates, and hazards 0.5
    to 30%. A fifth have a rate of zero. A strike lies up to 2.5 standard deviations from the
    mean log of what it is compared with at maturity, and within a factor of three of the spot.
    """
    rng = np.random.default_rng(number)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    assets, count = int(rng.integers(1, 3)), int(rng.integers(1, 4))
    vol = rng.uniform(0.05, 0.8, assets).round(2)
    maturity, dates = round(between(0.25, 30), 2), round(between(2, 64))
    rate = round(rng.uniform(0, 0.08), 3) * (rng.random() > 0.2)
    dividend = rng.uniform(0, 0.08, assets).round(3) * (rng.random() > 0.3)
    market = dc.BlackScholes(
        [100] * assets, rate, vol, dividend=dividend, correlation=round(rng.uniform(-0.5, 0.9), 2)
    )
    times = maturity * np.arange(1, dates + 1) / dates
    final = market.simulate([maturity], 4096, device="cpu").states[:, -1]
    summaries = ["", "max_", "arithmetic_", "geometric_"] if assets > 1 else [""]
    trades: list[Any] = []
    for j in range(count):
        away = rng.uniform(-2.5, 2.5)
        summary, kind = rng.choice(summaries), rng.choice(["call", "put"])
        asset = () if summary else (int(rng.integers(assets)),)
        level = getattr(payoffs, f"{summary}call")(0, *asset)(final).log()
        strike = round(float((level.mean() + away * level.std()).exp().clamp(33, 300)))
        payoff = getattr(payoffs, f"{summary}{kind}")(strike, *asset)
        quantity = round(rng.uniform(0.5, 2), 1) * (-1 if j and rng.random() < 0.3 else 1)
        own = times[: int(rng.integers(max(dates // 2, 2), dates + 1))] if j else times
        if j and rng.random() < 0.2:
            trades.append(dc.European(payoff, own[-1], quantity=quantity))
        else:
            trades.append(dc.Bermudan(payoff, own, quantity=quantity))
    party = dc.Counterparty(round(between(0.005, 0.3), 3), recovery=float(rng.choice([0, 0.4])))
    netting = bool(count > 1 and rng.random() < 0.7)
    label = (
        f"{', '.join(f'{x.quantity:g} {x.name}' for x in trades)}; {maturity:g} years, {dates} "
        f"dates; vol {' and '.join(f'{x:.0%}' for x in vol)}, rate {rate:.1%}, "
        f"hazard {party.hazard:.1%}{'; netted' * netting}"
    )
    return Case(trades, market, party, netting, label)


def hidden(case: Case) -> Case:
    """The same job in a market of six assets, among 14 negligible trades on dates of their own."""
    rng, given = np.random.default_rng(0), case.market
    more, end = 6 - given.assets, max(trade.maturity for trade in case.trades)
    correlation = np.full((6, 6), 0.1) + 0.9 * np.eye(6)
    correlation[: given.assets, : given.assets] = given.correlation
    vol, dividend = (np.append(x, [0.25] * more) for x in (given.vol, given.dividend))
    dividend[given.assets :] = 0.02
    market = dc.BlackScholes([100] * 6, given.rate, vol, dividend=dividend, correlation=correlation)
    trades = []
    for trade in case.trades:  # a basket of all assets must now name its own
        payoff, bermudan = trade.payoffs[0], bool(trade.exercise_dates)
        payoff = replace(payoff, assets=payoff.assets or tuple(range(given.assets)))
        kind, dates = (dc.Bermudan, trade.dates) if bermudan else (dc.European, trade.maturity)
        trades.append(kind(payoff, dates, quantity=trade.quantity))
    for j in range(14):
        payoff = (payoffs.put, payoffs.call)[j % 2](rng.uniform(90, 110), j % 6)
        dates = end * (np.arange(6) + rng.uniform(0.1, 1)) / 6
        trades.append(dc.Bermudan(payoff, dates, quantity=(-1) ** (j // 2) * 1e-14))
    return replace(case, trades=trades, market=market)
