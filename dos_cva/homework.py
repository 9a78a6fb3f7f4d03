"""A homework whose numbers come from a student number, and its marker."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from . import _checks as check
from . import payoffs
from ._random import derive
from .course import stored
from .credit.parties import Counterparty
from .markets.black_scholes import BlackScholes
from .results.adjustment import cva
from .results.valuation import value
from .trades.options import Bermudan, European

__all__ = ["QUESTIONS", "assignment", "mark"]

QUESTIONS = {
    "price": "the risk-free price of the put",
    "naive": "the CVA without netting, under the risk-free policy",
    "optimal": "the CVA without netting, under the default-aware policy",
    "netted": "the CVA with netting and collateral, under the default-aware policy",
    "shortfall": "the 97.5% ES of that netted CVA after one year",
}


def assignment(student: int | str) -> dict[str, float]:
    """One student's parameters. They are the same on every machine and in every release."""
    if not str(student).strip():
        check.refuse("student", student, "give a student number")
    choices: dict[str, Any] = {
        "rate": [0.01, 0.02, 0.03, 0.04],
        "vol": [0.2, 0.22, 0.24, 0.26, 0.28, 0.3],
        "dividend": [0.04, 0.05, 0.06, 0.07],
        "put_strike": range(105, 121),
        "call_strike": range(90, 106),
        "hazard": [0.15, 0.18, 0.21, 0.24, 0.27, 0.3],
        "recovery": [0.1, 0.2, 0.3],
        "collateral": range(2, 9),
    }
    return {k: x[derive(str(student).strip(), k) % len(x)] for k, x in choices.items()}


def _solve(student: int | str, **options: Any) -> dict[str, float]:
    given, dates = assignment(student), [0.5, 1.0, 1.5, 2.0]
    market = BlackScholes(100, given["rate"], given["vol"], dividend=given["dividend"])
    trades = [
        Bermudan(payoffs.put(given["put_strike"]), dates),
        Bermudan(payoffs.call(given["call_strike"]), dates),
        European(payoffs.forward(100), 2.0, quantity=0.25),
    ]
    valuation = value(trades, market, progress=False, **options)
    party = Counterparty(given["hazard"], recovery=given["recovery"])
    plain = cva(valuation, party)
    netted = cva(valuation, party, netting=True, collateral=given["collateral"])
    shortfall = np.interp(1.0, valuation.times, netted.dynamics().optimal.es)
    figures = valuation.prices[0], plain.naive, plain.optimal, netted.optimal, shortfall
    return dict(zip(QUESTIONS, map(float, figures), strict=True))


@functools.lru_cache(16)  # a student may well try several answers
def _exact(student: str) -> dict[str, float]:
    return _solve(student, method="grid")


def mark(student: int | str, answers: Mapping[str, float]) -> pd.DataFrame:
    """Compare answers, by the keys of `QUESTIONS`, with the grid's. A missing one is wrong.

    The relative tolerances admit `effort="quick"`: each is twice the largest error that it made
    over many students and seeds.
    """
    check.instance("answers", answers, Mapping, f"give a dictionary with keys {list(QUESTIONS)}")
    given = {check.choice("question", k, QUESTIONS): check.number(k, x) for k, x in answers.items()}
    exact, tolerances = _exact(str(student)), stored("homework")["tolerances"]
    rows = {
        key: {
            "answer": given.get(key, "none"),
            "tolerance": f"{tolerances[key]:.2%}",
            "correct": key in given and abs(given[key] / exact[key] - 1) <= tolerances[key],
        }
        for key in QUESTIONS
    }
    return pd.DataFrame.from_dict(rows, orient="index")
