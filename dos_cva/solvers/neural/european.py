"""What a call or a put would be worth with a single date: inputs that bend as its value does.

A payoff has kinks where the value is smooth, and a fit that leans on it rings around them. Beside
these, only the premium for early exercise is left to learn. They need not be exact, and on an
arithmetic mean they are not: a regression decides how far to trust them.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtr

from ..._checks import SAME_DATE
from ..._work import upload
from ...step import Step
from ...trades.blocks import Struck
from ..views import View

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _black(forward: Tensor, strike: float, spread: Any, sign: int) -> Tensor:
    """The mean payoff on a lognormal level, whose log has the standard deviation `spread`."""
    d = sign * ((forward / strike).log() / spread + spread / 2)
    return sign * (forward * ndtr(d) - strike * ndtr(d - sign * spread))


def _both_below(a: Tensor, b: Tensor, correlation: float) -> Tensor:
    """The bivariate normal distribution function, by Sheppard's integral over an angle.

    The nodes crowd towards its far end, where it is steep if the correlation is near 1 or -1.
    """
    if correlation < 0:
        return ndtr(a) - _both_below(a, -b, -correlation)
    top, u = math.asin(min(correlation, 1.0)), (1 - _NODES) / 2
    angles = top * (1 - u * u)
    table = [-0.5 / np.cos(angles) ** 2, -1 / (1 + np.sin(angles)), _WEIGHTS * u * top / math.tau]
    nodes = upload(np.array(table), a.device, torch.float32)
    powers = nodes[:2].T @ torch.stack([(a - b).square_(), a * b]).float()
    return ndtr(a) * ndtr(b) + nodes[2] @ powers.clamp_(-60, 0).exp_()


def _on_maximum(forwards: Tensor, strike: float, cov: Any, sign: int) -> Tensor:
    """Stulz (1982): each asset is paid where it leads and the option is in the money."""
    apart = math.sqrt(max(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1], 1e-16))
    spreads, logs = np.sqrt(cov.diagonal()).tolist(), (forwards / strike).log()
    d = [logs[i] / spreads[i] + spreads[i] / 2 for i in (0, 1)]
    neither = _both_below(spreads[0] - d[0], spreads[1] - d[1], cov[0, 1] / math.prod(spreads))
    total = strike * (neither - 1 if sign > 0 else neither)
    for i in (0, 1):
        leads = (logs[i] - logs[1 - i]) / apart + apart / 2
        together = (cov[i, i] - cov[0, 1]) / (spreads[i] * apart)
        total += sign * forwards[i] * _both_below(sign * d[i], leads, sign * together)
    return total


def european(payoff: Any, market: Any, t: float, prices: Tensor, date: float) -> Tensor:
    """[paths]: the value at t, given these prices, of a call or a put that is paid on `date`."""
    (growth, loadings, rate), years = market.lognormal(), date - t
    bonds = market.bonds(t, torch.tensor([market.start()], dtype=torch.float64), [date])
    if bonds is not None:  # the rate may follow a curve
        mean_rate = -math.log(bonds.item()) / years
        growth, rate = growth + (mean_rate - rate), mean_rate
    assets = list(payoff.assets or range(market.assets))
    cov = years * (loadings[assets] @ loadings[assets].T).numpy() + 1e-16 * np.eye(len(assets))
    gains = np.exp(years * growth[assets].numpy() + cov.diagonal() / 2).tolist()
    forwards = torch.stack([prices[:, i] * gain for i, gain in zip(assets, gains, strict=True)])
    sign, strike = -1 if payoff.kind == "put" else 1, payoff.strike
    if len(assets) == 1 or payoff.summary == "geometric":
        level = (forwards.log().mean(0) + (cov.mean() - cov.diagonal().mean()) / 2).exp()
        mean = _black(level, strike, math.sqrt(max(cov.mean(), 1e-16)), sign)
    elif payoff.summary == "max":
        mean = _on_maximum(forwards, strike, cov, sign)
    else:  # a lognormal level with the same mean and variance
        shares, excess = forwards / forwards.sum(0), np.expm1(cov.clip(max=300))
        variance = (upload(excess, shares.device, shares.dtype) @ shares * shares).sum(0)
        mean = _black(forwards.mean(0), strike, variance.log1p().clamp(min=1e-16).sqrt(), sign)
    return mean.clamp_(min=0).mul_(math.exp(-rate * years))


def _has_formula(trade: Any, market: Any) -> bool:
    if not Struck.takes(trade) or trade.payoffs[0].kind == "forward":
        return False
    payoff, loadings = trade.payoffs[0], market.lognormal()[1]
    variances = loadings[list(payoff.assets or range(market.assets))].square().sum(1)
    # Once prices can be orders of magnitude apart, their mean is nothing like a lognormal level.
    rough = payoff.summary == "arithmetic" and float(variances.max()) * trade.maturity > 4
    return payoff.strike > 0 and not rough


def have_formulas(view: View) -> bool:
    """Whether `europeans` knows all the trades of a view of one or two lognormal variables."""
    problem = view.problem
    trades = (problem.portfolio.columns[j] for j in view.columns)
    return not problem.rounds and all(_has_formula(x, problem.market) for x in trades)


def europeans(view: View, step: Step) -> Tensor:
    """[2, the view's trades, paths]: each if it had only its next date, and only its last."""
    found = step.state.new_zeros(2, len(view.columns), len(step.state))
    for i, j in enumerate(view.columns):
        trade: Any = view.problem.portfolio.columns[j]
        dates = [t for t in trade.exercise_dates or [trade.maturity] if t > step.t + SAME_DATE]
        for k, date in enumerate(dates[:1] + dates[1:][-1:]):  # a lone date fills both rows
            found[k:, i] = european(trade.payoffs[0], view.problem.market, step.t, step.state, date)
    return found
