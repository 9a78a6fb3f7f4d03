import math

import numpy as np
from scipy.special import ndtr


def survival(times, tenors, hazards):
    chances = []
    for t in times:
        total, start = 0, 0
        for end, hazard in zip(tenors, hazards, strict=True):
            total += hazard * max(min(t, end) - start, 0)
            start = end
        chances.append(math.exp(-total - hazards[-1] * max(t - tenors[-1], 0)))
    return chances


def simulate(market, times, paths, rng):
    vol, columns = market["vol"], [np.full(paths, market["spot"])]
    for dt in np.diff(times):
        z = rng.normal(size=paths // 2)
        growth = (market["rate"] - market["dividend"] - 0.5 * vol * vol) * dt
        columns.append(columns[-1] * np.exp(growth + vol * dt**0.5 * np.r_[z, -z]))
    return np.column_stack(columns)


def unit_value(market, kind, strike, left, share):
    r, q, vol = market["rate"], market["dividend"], market["vol"]
    sign = -1 if kind == "put" else 1
    if kind == "forward":
        return share * np.exp(-q * left) - strike * np.exp(-r * left)
    if left == 0:
        return np.maximum(sign * (share - strike), 0)
    d1 = (np.log(share / strike) + (r - q) * left) / (vol * left**0.5) + vol * left**0.5 / 2
    d2 = d1 - vol * left**0.5
    asset, cash = share * np.exp(-q * left), strike * np.exp(-r * left)
    return sign * (asset * ndtr(sign * d1) - cash * ndtr(sign * d2))


def values(market, trades, t, share, side):
    columns = []
    for x in trades:
        if t < x["maturity"] or (t == x["maturity"] and side == "before"):
            one = unit_value(market, x["kind"], x["strike"], x["maturity"] - t, share)
            columns.append(x["quantity"] * one)
        else:
            columns.append(0 * share)
    return np.array(columns, dtype=np.float32).T


def exposed(table, netting, collateral):
    return (table.sum(-1) - collateral).clip(0) if netting else table.clip(0).sum(-1)


def profiles(cube, discounts, netting, collateral, level):
    ordered = np.sort(exposed(cube, netting, collateral) * discounts, axis=0)
    return ordered.mean(axis=0), ordered[int(level * len(ordered))]


def cva(market, trades, credit, netting, collateral, times, paths, rng):
    share, zeta = simulate(market, times, paths, rng), 0
    middles = (times[1:] + times[:-1]) / 2
    ends, mids = (survival(x, credit["tenors"], credit["hazards"]) for x in (times, middles))
    for n in range(len(middles)):
        halves = (n, "after", ends[n] - mids[n]), (n + 1, "before", mids[n] - ends[n + 1])
        for m, side, chance in halves:
            table = values(market, trades, times[m], share[:, m], side)
            weight = (1 - credit["recovery"]) * chance * np.exp(-market["rate"] * times[m])
            zeta = zeta + weight * exposed(table, netting, collateral)
    return [np.mean(zeta), np.std(zeta) / paths**0.5]
