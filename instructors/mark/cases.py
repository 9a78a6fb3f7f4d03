"""The tasks, and their cases: drawn from a seed, and answered by the grid or a closed form."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

import dos_cva as dc
from dos_cva._random import derive
from dos_cva.assignments.calls import MOMENTS, Answer, Malformed, arguments, call
from dos_cva.assignments.judging import Case, Figures, Stopping

from .mistakes import MISTAKES, mistaken, solution

MARKS = {
    1: {"survival": 15, "simulate": 15, "values": 20, "profiles": 20, "cva": 30},
    2: {"stopping_dates": 15, "cash_flows": 20, "loss_and_gradient": 20, "train": 45},
    3: {"netted_exposure": 10, "given_up": 15, "decide": 25, "step_back": 15, "netted_cva": 35},
}
PUBLIC = "public"  # the seed of the self-check
GRID: dict[str, Any] = {"method": "grid", "points": 1201, "paths": 256, "progress": False}
FEW = 10_000  # paths enough to tell by what factor a mistake moves a CVA


class Draw:
    """Case k of three for a task. Each method named after a task makes one."""

    def __init__(self, seed: str, name: str, k: int) -> None:
        self.rng, self.name, self.k = np.random.default_rng(derive(seed, name, k)), name, k

    def _any(self, low: float, high: float, *shape: int) -> Any:
        return self.rng.uniform(low, high, shape).round(3).tolist()

    def _seed(self) -> int:
        return int(self.rng.integers(2**31))

    def _market(self) -> dict[str, float]:
        ranges = {"spot": (80, 120), "rate": (0.05, 0.08), "vol": (0.2, 0.3)}
        market = {key: self._any(*ends) for key, ends in ranges.items()}
        return market | {"dividend": self._any(0.025, 0.04)}

    def _trade(self, kind: str, strike: float, quantity: float, **rest: Any) -> dict[str, Any]:
        strike, quantity = strike * self._any(0.96, 1.04), quantity * self._any(0.85, 1.15)
        return {"kind": kind, "strike": round(strike, 1), "quantity": round(quantity, 2)} | rest

    def _book(self, spot: float) -> list[dict[str, Any]]:
        first, second = ("call", "put") if self.k == 1 else ("put", "call")
        return [
            self._trade(first, spot, 2, maturity=2.0),
            self._trade(second, spot, -0.6, maturity=1.5),
            self._trade("forward", spot, -1.2 if self.k == 1 else 1.2, maturity=1.0),
        ]

    def _exact(self, about: str, given: dict[str, Any], *parts: str) -> Figures:
        """A case whose answer is a formula, which the reference solution evaluates."""
        result = solution(self.name)(*arguments(given).values())
        expected = dict(zip(parts, result if len(parts) > 1 else [result], strict=True))
        tolerance = {key: 1e-5 * max(np.abs(x).max(), 0.01) for key, x in expected.items()}
        return Figures(about, given, expected, tolerance)  # float32 is close enough

    def survival(self) -> Figures:
        about, pieces = [("three pieces", 3), ("five pieces", 5), ("two pieces", 2)][self.k]
        tenors = np.cumsum(self._any(0.4, 1.8, pieces)).round(3).tolist()
        hazards = (0.04 * self.rng.permutation(pieces) + self._any(0.01, 0.03, pieces)).round(3)
        times = sorted([0, *tenors[:2], *self._any(0, tenors[-1], 3), round(tenors[-1] + 2, 3)])
        given = {"times": times, "tenors": tenors, "hazards": hazards.tolist()}
        return self._exact(about, given, "Q")

    def simulate(self) -> Figures:
        market, paths = self._market(), 40_000
        steps = self.rng.permutation([0.05, 0.25, 1.5, 0.6, 0.1][: 3 + self.k])
        times = np.r_[0, np.cumsum(steps * self._any(0.8, 1.2, len(steps)))].round(3)
        mean = (market["rate"] - market["dividend"] - market["vol"] ** 2 / 2) * np.diff(times)
        width = market["vol"] * np.sqrt(np.diff(times))
        exact = np.full(2, market["spot"]), mean, width, np.zeros(len(steps) - 1)
        # Five standard errors or more, even if the paths come in opposite pairs.
        errors = 1e-3, 5 * width / paths**0.5, 5 * width / paths**0.5, 7.5 / paths**0.5
        given = {"market": market, "times": times.tolist(), "paths": paths, "rng": self._seed()}
        expected, tolerance = (dict(zip(MOMENTS, x, strict=True)) for x in (exact, errors))
        hints = {MOMENTS[0]: "Column 0 is today, when every path is at the spot."}
        return Figures(f"{len(steps)} uneven steps", given, expected, tolerance, hints=hints)

    def values(self) -> Figures:
        about, t, side = [
            ("before any maturity", self._any(0.1, 0.9), "after"),
            ("just before a maturity", 1.5, "before"),
            ("just after a maturity", 1.0, "after"),
        ][self.k]
        market = self._market()
        trades = self._book(market["spot"])
        share = [self._any(0.9 * x, 1.1 * x) for x in (55, 75, 100, 125, 160)]
        share[2] = trades[1]["strike"]  # where d1 is 0/0 at maturity
        given = {"market": market, "trades": trades, "t": t, "share": share, "side": side}
        return self._exact(about, given, "the values")

    def _agreement(self) -> tuple[str, dict[str, Any]]:
        about = ("netting and collateral", "no netting", "netting alone")[self.k]
        return about, {"netting": self.k != 1, "collateral": self._any(14, 20) * (self.k == 0)}

    def profiles(self) -> Figures:
        about, agreement = self._agreement()
        # With 41 paths the usual definitions of these quantiles pick the same path.
        cube = self.rng.normal(3, 15, (41, 4, 2 + self.k % 2)).round(1).tolist()
        discounts = np.cumprod([1, *self._any(0.9, 0.97, 3)]).round(3).tolist()
        level = (0.975, 0.9, 0.95)[self.k]
        given = {"cube": cube, "discounts": discounts} | agreement | {"level": level}
        return self._exact(about, given, "EE", "PFE")

    def cva(self) -> Figures:
        market, (about, agreement) = self._market(), self._agreement()
        trades, recovery = self._book(market["spot"]), self._any(0.2, 0.4)
        curve = {"tenors": [0.5, 1.25, 1.75], "hazards": self._any(0.03, 0.06, 3)}
        curve["hazards"] = (np.array([0, 0.1, 0.2]) + curve["hazards"]).round(3).tolist()
        times = [0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 0.5, 0.75, 1.0, 1.5, 1.75, 2.0]
        given: dict[str, Any] = {"market": market, "trades": trades}
        given |= {"credit": curve | {"recovery": recovery}}
        given |= agreement | {"times": times, "paths": 200_000, "rng": self._seed()}
        grid = dc.value(list(map(as_trade, trades)), dc.BlackScholes(**market), steps=16, **GRID)
        party = dc.Counterparty(dc.HazardCurve(**curve), recovery=recovery)
        exact = dc.cva(grid, party, **agreement).naive.mean
        few = solution("cva")(*arguments(given | {"paths": FEW}).values())
        error = few[1] * (FEW / given["paths"]) ** 0.5
        expected = {"the CVA": exact, "its standard error": error}
        bias = (0.01 if agreement["collateral"] else 0.005) * exact  # of the half-step rule
        tolerance = {"the CVA": 4.5 * error + bias, "its standard error": 0.15 * error}
        hint = "By (4.13), add up each path's loss, and divide their deviation by the root of I."
        return Figures(about, given, expected, tolerance, hints={"its standard error": hint})

    def _decisions(self) -> Any:
        """Paths that say yes never, always, only today, only at the end, and at random."""
        eye = np.eye(5 + 2 * self.k, dtype=bool)
        rows = [eye[0] & False, eye[0] | True, eye[0], eye[-1], eye[2] | eye[3]]
        return self.rng.permutation(np.r_[rows, self.rng.random((6, len(eye))) < 0.3])

    def stopping_dates(self) -> Figures:
        given = {"decisions": self._decisions().tolist()}
        return self._exact(f"N = {4 + 2 * self.k}", given, "the dates")

    def cash_flows(self) -> Figures:
        decisions = self._decisions()
        given = {"payoffs": self._any(1, 30, *decisions.shape), "decisions": decisions.tolist()}
        given["discounts"] = self._any(0.88, 0.99, decisions.shape[1] - 1)
        return self._exact(f"N = {4 + 2 * self.k}", given, "G")

    def loss_and_gradient(self) -> Figures:
        about = ("small logits", "a strong penalty", "saturated logits")[self.k]
        logits = self._any(-4, 4, 6 + self.k) + [-900.0, 850.0] * (self.k == 2)
        payoff, cash = self._any(0, 30, 2, len(logits))
        pull = self._any(1, 3) / (100, 10, 10_000)[self.k]
        given = {"logits": logits, "payoff": payoff, "cash": cash, "pull": pull}
        return self._exact(about, given, "the loss", "the gradient")

    def train(self) -> Stopping:
        about, payoff, assets, spot, dividend = [
            ("a put on one share", "put", 1, self._any(30, 50), 0.07),
            ("a call on the better of two", "max_call", 2, self._any(2000, 5000), 0.2),
            ("a put on the mean of two", "arithmetic_put", 2, self._any(0.8, 1.6), 0.05),
        ][self.k]
        market = {"spot": [spot] * assets, "rate": self._any(0.1, 0.12), "dividend": dividend}
        market["vol"] = self._any(0.25, 0.32, assets)
        gaps = [0.8, 0.6, 0.7, 1.2, 1.5][self.k == 1 :]
        dates = np.cumsum(np.multiply(gaps, self._any(0.8, 1.2, len(gaps))))
        strike = round(spot * self._any(0.98, 1.08), 3)
        return Stopping(about, market, payoff, strike, dates.round(2).tolist(), self._seed())

    def _states(self) -> list[Any]:
        return [list(x) for x in itertools.product((0, 1), repeat=(3, 2, 4)[self.k])]

    def _date(self) -> dict[str, Any]:
        """Five nodes. The last trade is a forward that pays more than it is worth: a bait."""
        count = len(self._states()[0])
        waiting = np.array(self._any(4, 20, 5, count))
        signs = (-1) ** np.add.outer(np.arange(5), np.arange(count) * (self.k != 1))
        payoff = waiting + signs * np.array(self._any(0.1, 1, 5, count))
        allowed = [True] * (count - 1) + [self.k == 1]
        if not allowed[-1]:
            waiting[:, -1] -= 15
            payoff[:, -1] = waiting[:, -1] + self._any(0.5, 2, 5)
        tables = {"payoff": payoff.round(3).tolist(), "waiting": waiting.round(3).tolist()}
        return tables | {"allowed": allowed}

    def netted_exposure(self) -> Figures:
        states = self._states()
        values = np.array(self._any(6, 25, 5, len(states[0])))
        values[:, -1] *= [-1, 1, -1, 1, -1]
        given = {"values": values.tolist(), "states": states, "collateral": self._any(2, 5)}
        return self._exact(f"{len(states[0])} trades", given, "the exposure")

    def given_up(self) -> Figures:
        about, held, kept = [
            ("one exercised and one kept", [1, 1, 1], [0, 1, 1]),
            ("both kept", [1, 1], [1, 1]),
            ("one already gone", [0, 1, 1, 1], [0, 1, 0, 1]),
        ][self.k]
        return self._exact(about, self._date() | {"held": held, "kept": kept}, "the value given up")

    def decide(self) -> Figures:
        states = self._states()
        to_come = self.rng.uniform(0, 3, (5, len(states))) + 0.2 * np.sum(states, 1)
        to_come[1] += 5 * np.sum(states, 1)  # a node where everything should go
        given = self._date() | {"states": states, "to_come": to_come.round(7).tolist()}
        return self._exact(f"{len(states[0])} trades", given, "the cost", "the best row")

    def step_back(self) -> Figures:
        nodes, states = 3 + self.k, (4, 2, 4)[self.k]
        weights = self.rng.uniform(0.05, 1, (nodes, nodes))
        given: dict[str, Any] = {"transition": (weights.T / weights.sum(1)).T.round(8).tolist()}
        given |= {"discount": self._any(0.9, 0.97), "survive": self._any(0.7, 0.9)}
        given["recovery"] = self._any(0.2, 0.45)
        for key in ("exposure_now", "exposure_next", "to_come"):
            given[key] = self._any(0, 20, nodes, states)
        return self._exact(f"{nodes} nodes and {states} states", given, "L")

    def netted_cva(self) -> Figures:
        market = self._market()
        market["dividend"] = self._any(0.08, 0.1)
        spot, halves, quarters = market["spot"], [0.5, 1, 1.5, 2], [0.25, 0.75, 1.25, 1.75]
        put = self._trade("put", 1.1 * spot, 1, dates=halves)
        call_ = self._trade("call", 0.9 * spot, 1.5, dates=quarters)
        low = self._trade("put", spot, 1.5, dates=halves[:3])
        sold, bought = (self._trade("forward", spot, x, dates=[1.5]) for x in (-0.5, 0.7))
        about, trades, cover = [
            ("a put, a call and a sold forward", [put, call_, sold], 0.12),
            ("two identical puts", [put, put], 0.25),
            ("three options and a bought forward", [bought, put, low, call_], 0.2),
        ][self.k]
        hazard, recovery = self._any(0.2, 0.3), self._any(0.15, 0.3)
        collateral = round(cover * spot * self._any(0.9, 1.1), 1)
        grid = dc.value(list(map(as_trade, trades)), dc.BlackScholes(**market), steps=16, **GRID)
        party = dc.Counterparty(hazard, recovery=recovery)
        exact = dc.cva(grid, party, netting=True, collateral=collateral)
        expected = {"the naive CVA": exact.naive.mean, "the optimal CVA": exact.optimal.mean}
        # The naive CVA jumps at the exercise boundary, so a student's grid gets it less exactly.
        tolerance = {key: x * (0.02 if "naive" in key else 0.003) for key, x in expected.items()}
        given = {"market": market, "trades": trades, "hazard": hazard, "recovery": recovery}
        hints = dict.fromkeys(expected, "If that is close, try more nodes and shorter steps.")
        return Figures(about, given | {"collateral": collateral}, expected, tolerance, hints=hints)


def as_trade(trade: dict[str, Any]) -> Any:
    """The package's form of a trade of the assignments."""
    payoff = getattr(dc.payoffs, trade["kind"])(trade["strike"])
    dates = trade.get("dates") or [trade["maturity"]]
    if len(dates) == 1:
        return dc.European(payoff, dates[0], quantity=trade["quantity"])
    return dc.Bermudan(payoff, dates, quantity=trade["quantity"])


def _answer(name: str, function: Callable[..., Any], case: Figures) -> Answer:
    """What a function would answer. For a simulated CVA, a few paths do."""
    given = case.given | {"paths": FEW} if name == "cva" else case.given
    with np.errstate(all="ignore"):
        return call(name, function, given, case.shapes)


def with_mistakes(name: str, case: Figures) -> Figures:
    """The case, with the answer that each known mistake would give."""
    scale = 1.0
    if name == "cva":
        scale = case.expected["the CVA"] / _answer(name, solution(name), case)["the CVA"]
    for text in MISTAKES[name]:
        try:
            wrong = _answer(name, mistaken(name, text), case)
        except Malformed:  # which has a message of its own
            continue
        case.mistakes[text] = {"the CVA": scale * wrong["the CVA"]} if name == "cva" else wrong
    return case


def draw(name: str, seed: str, *, mistakes: bool = True) -> list[Case]:
    """A task's three cases."""
    cases = [getattr(Draw(seed, name, k), name)() for k in range(3)]
    return [with_mistakes(name, x) if mistakes and isinstance(x, Figures) else x for x in cases]
