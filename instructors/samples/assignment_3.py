import itertools

import numpy as np

STEP = 1 / 16
NODES = np.linspace(-8, 8, 801)
MATRIX = np.exp(-((NODES[:, None] - NODES) ** 2) / (2 * STEP))
MATRIX /= MATRIX.sum(axis=1, keepdims=True)


def netted_exposure(values, states, collateral):
    return np.stack([((values * a).sum(axis=1) - collateral).clip(min=0) for a in states], axis=1)


def given_up(payoff, waiting, allowed, held, kept):
    value = np.where(allowed, np.maximum(payoff, waiting), waiting)
    return value @ held - waiting @ kept - payoff @ (held - kept)


def decide(payoff, waiting, allowed, states, to_come):
    least, best = np.full(to_come.shape, np.inf), np.zeros(to_come.shape, int)
    for i, held in enumerate(states):
        for k, kept in enumerate(states):
            if any(kept > held) or any((kept != held) & ~allowed):
                continue
            cost = given_up(payoff, waiting, allowed, held, kept) + to_come[:, k]
            best[cost < least[:, i], i] = k
            least[:, i] = np.minimum(least[:, i], cost)
    return least, best


def step_back(transition, discount, survive, recovery, now, later, to_come):
    half = survive**0.5
    middle = discount * (transition @ ((1 - recovery) * (1 - half) * later + half * to_come))
    return (1 - recovery) * (1 - half) * now + half * middle


def netted_cva(market, trades, hazard, recovery, collateral):
    count, r, vol = len(trades), market["rate"], market["vol"]
    states = np.array(list(itertools.product((0, 1), repeat=count)))
    waiting = np.zeros((len(NODES), count))
    naive, optimal = np.zeros((2, len(NODES), 2**count))
    for t in np.arange(2, 0, -STEP):
        share = market["spot"] * np.exp((r - market["dividend"] - vol**2 / 2) * t + vol * NODES)
        payoff, value, allowed = 0 * waiting, waiting.copy(), np.zeros(count, bool)
        for j, x in enumerate(trades):
            gain = share - x["strike"]
            pays = {"call": gain.clip(0), "put": (-gain).clip(0), "forward": gain}
            payoff[:, j] = x["quantity"] * pays[x["kind"]]
            if t in x["dates"] and x["kind"] == "forward":
                value[:, j] = payoff[:, j]
            elif t in x["dates"]:
                allowed[j], value[:, j] = True, np.maximum(payoff[:, j], waiting[:, j])
                bit, stop = 2 ** (count - 1 - j), payoff[:, j] > waiting[:, j]
                for k in np.flatnonzero(states[:, j]):
                    naive[stop, k] = naive[stop, k - bit]
        optimal, _ = decide(payoff, waiting, allowed, states, optimal)
        waiting = np.exp(-r * STEP) * (MATRIX @ value)
        terms = MATRIX, np.exp(-r * STEP), np.exp(-hazard * STEP), recovery
        ends = [netted_exposure(x, states, collateral) for x in (waiting, value)]
        naive, optimal = step_back(*terms, *ends, naive), step_back(*terms, *ends, optimal)
    return naive[len(NODES) // 2, -1], optimal[len(NODES) // 2, -1]
