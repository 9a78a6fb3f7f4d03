"""Netting."""

import itertools
from typing import Any

import numpy as np


def netted_exposure(values: Any, states: Any, collateral: float) -> Any:
    return np.maximum(values @ states.T - collateral, 0)


def given_up(payoff: Any, waiting: Any, allowed: Any, held: Any, kept: Any) -> Any:
    value = np.maximum(payoff, waiting)
    by_keeping = kept * (value - waiting)
    by_exercise = (held - kept) * (value - payoff)
    return (by_keeping + by_exercise)[:, allowed].sum(1)


def decide(payoff: Any, waiting: Any, allowed: Any, states: Any, to_come: Any) -> Any:
    cost = np.full((len(payoff), len(states), len(states)), np.inf)  # [node, held, kept]
    for (i, held), (k, kept) in itertools.product(enumerate(states), repeat=2):
        if (kept <= held).all() and (kept == held)[~allowed].all():
            cost[:, i, k] = given_up(payoff, waiting, allowed, held, kept) + to_come[:, k]
    return cost.min(2), cost.argmin(2)


def step_back(
    transition: Any,
    discount: float,
    survive: float,
    recovery: float,
    exposure_now: Any,
    exposure_next: Any,
    to_come: Any,
) -> Any:
    half = np.sqrt(survive)
    lost = (1 - recovery) * (1 - half)
    ahead = half * lost * exposure_next + survive * to_come
    return lost * exposure_now + discount * (transition @ ahead)


def netted_cva(
    market: Any,
    trades: Any,
    hazard: float,
    recovery: float,
    collateral: float,
    points: int = 801,
    dt: float = 1 / 16,
) -> Any:
    last = max(trade["dates"][-1] for trade in trades)
    nodes = np.sqrt(last) * np.linspace(-6, 6, points)
    transition = np.exp(-((nodes - nodes[:, None]) ** 2) / (2 * dt))
    transition[transition < 1e-30] = 0  # tiny numbers slow the products down
    transition /= transition.sum(1, keepdims=True)
    discount, survive = np.exp(-market["rate"] * dt), np.exp(-hazard * dt)
    drift = market["rate"] - market["dividend"] - market["vol"] ** 2 / 2
    strike, quantity, kind = (
        np.array([trade[key] for trade in trades]) for key in ("strike", "quantity", "kind")
    )
    option, sign = kind != "forward", np.where(kind == "put", -1, 1)
    states = np.array(list(itertools.product((0, 1), repeat=len(trades))))
    worth = 2 ** np.arange(len(trades))[::-1]  # a state's row is states @ worth

    waiting = np.zeros((points, len(trades)))
    naive = optimal = np.zeros((points, len(states)))
    for n in range(round(last / dt), 0, -1):
        share = market["spot"] * np.exp(drift * n * dt + market["vol"] * nodes)
        gain = sign * (share[:, None] - strike)
        payoff = quantity * np.where(option, np.maximum(gain, 0), gain)
        due = np.array([np.isclose(trade["dates"], n * dt).any() for trade in trades])
        allowed = due & option
        stop = allowed & (payoff > waiting)
        value = np.where(stop | (due & ~option), payoff, waiting)
        if allowed.any():
            optimal = decide(payoff, waiting, allowed, states, optimal)[0]
            naive = np.take_along_axis(naive, (states * ~stop[:, None]) @ worth, 1)
        waiting = discount * (transition @ value)
        now, later = (netted_exposure(x, states, collateral) for x in (waiting, value))
        naive, optimal = (
            step_back(transition, discount, survive, recovery, now, later, to_come)
            for to_come in (naive, optimal)
        )
    return naive[points // 2, -1], optimal[points // 2, -1]
