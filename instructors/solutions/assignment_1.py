"""Exposure and CVA."""

from typing import Any

import numpy as np
from scipy.special import ndtr


def survival(times: Any, tenors: Any, hazards: Any) -> Any:
    starts, ends = np.r_[0, tenors[:-1]], np.r_[tenors[:-1], np.inf]
    spent = np.clip(times[:, None], starts, ends) - starts  # [time, piece]
    return np.exp(-spent @ hazards)


def simulate(market: Any, times: Any, paths: int, rng: Any) -> Any:
    steps = np.diff(times)
    moves = np.sqrt(steps) * rng.standard_normal((paths, len(steps)))
    brownian = np.c_[np.zeros(paths), moves.cumsum(1)]
    drift = market["rate"] - market["dividend"] - market["vol"] ** 2 / 2
    return market["spot"] * np.exp(drift * times + market["vol"] * brownian)


def values(market: Any, trades: Any, t: float, share: Any, side: str) -> Any:
    table = np.zeros((len(share), len(trades)))
    for j, trade in enumerate(trades):
        left = trade["maturity"] - t
        if left < 0 or (left == 0 and side == "after"):
            continue
        asset = share * np.exp(-market["dividend"] * left)
        owed = trade["strike"] * np.exp(-market["rate"] * left)
        worth = asset - owed
        if trade["kind"] != "forward":
            width = market["vol"] * np.sqrt(max(left, 1e-30))
            upper = np.log(asset / owed) / width + width / 2
            call = asset * ndtr(upper) - owed * ndtr(upper - width)
            worth = call if trade["kind"] == "call" else call - worth
        table[:, j] = trade["quantity"] * worth
    return table


def exposure(cube: Any, netting: bool, collateral: float) -> Any:
    if netting:
        return np.maximum(cube.sum(-1) - collateral, 0)
    return np.maximum(cube, 0).sum(-1)


def profiles(cube: Any, discounts: Any, netting: bool, collateral: float, level: float) -> Any:
    at_risk = discounts * exposure(cube, netting, collateral)
    return at_risk.mean(0), np.quantile(at_risk, level, axis=0)


def cva(
    market: Any,
    trades: Any,
    credit: Any,
    netting: bool,
    collateral: float,
    times: Any,
    paths: int,
    rng: Any,
) -> Any:
    share = simulate(market, times, paths, rng)

    def at_risk(n: int, side: str) -> Any:
        table = values(market, trades, times[n], share[:, n], side)
        discount = np.exp(-market["rate"] * times[n])
        return discount * exposure(table, netting, collateral)

    loss = np.zeros(paths)
    for n in range(len(times) - 1):
        cuts = np.linspace(times[n], times[n + 1], 3)
        first, second = -np.diff(survival(cuts, credit["tenors"], credit["hazards"]))
        loss += first * at_risk(n, "after") + second * at_risk(n + 1, "before")
    loss *= 1 - credit["recovery"]
    return loss.mean(), loss.std(ddof=1) / np.sqrt(paths)
