"""Inputs that break other pricing libraries. Each must work in every method."""

import math
import random
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.integrate import quad

import dos_cva as dc
from dos_cva import payoffs
from tests.helpers import (
    METHODS,
    PLAIN,
    QUARTERS,
    SHAKY,
    black_scholes,
    close,
    means,
    profile_error,
    quick,
)

every_method = pytest.mark.parametrize(
    "method", [pytest.param(x, marks=[pytest.mark.slow] * (x != "lsm")) for x in METHODS]
)
pytestmark = pytest.mark.filterwarnings("error")
SMALL = {"paths": 4096, "steps": 4}  # for two runs that must agree, whatever their size
SLACK = {"auto": 0.001, "neural": 0.003, "sgbm": 0.003, "grid": 0.001, "lsm": 0.03, "dos": 0.05}


@every_method
@pytest.mark.parametrize("strike", [50, 1])
def test_few_or_no_paths_in_the_money(method, strike):
    warnings.filterwarnings("ignore", "Do not rely")  # so small a figure may well be noisy
    valuation = quick(dc.Bermudan(payoffs.put(strike), QUARTERS), method=method, steps=8)
    result = dc.cva(valuation, SHAKY, netting=method in ("neural", "grid"))
    price = dc.value(valuation.trades, PLAIN).total.mean  # exact
    close(valuation.total, price, 0.2 * price + 1e-12)
    most = price * (1 - SHAKY.survival(1))
    close(result.optimal, most / 2, 0.7 * most + 1e-12)


@every_method
def test_fifty_dates_at_a_large_scale(method):
    put = dc.Bermudan(payoffs.put(40e4), np.arange(1, 51) / 50)
    close(quick(put, dc.BlackScholes(36e4, 0.06, 0.2), method).total / 1e4, 4.478, SLACK[method])


@every_method
def test_scale(method):
    def price(unit):
        put = dc.Bermudan(payoffs.put(40 * unit), QUARTERS)
        return quick(put, dc.BlackScholes(36 * unit, 0.06, 0.2), method, **SMALL).total

    small, large = price(1), price(1e4)
    assert large.mean == pytest.approx(1e4 * small.mean, rel=1e-3)


@every_method
@pytest.mark.parametrize(
    ("trade", "market", "truth"),
    [
        (dc.Bermudan(payoffs.call(100), QUARTERS), dc.BlackScholes(100, 0, 0.2), 7.9656),
        (
            dc.Bermudan(payoffs.put(100), QUARTERS),
            dc.BlackScholes(100, -0.02, 0.2),
            black_scholes(100, 100, -0.02, 0.2, 1, put=True),
        ),
        (dc.Bermudan(payoffs.call(80), [1, 2, 3]), dc.BlackScholes(100, -0.05, 0), 15.8983),
        (
            dc.Bermudan(payoffs.max_call(100), QUARTERS),
            dc.BlackScholes([100, 100], 0.05, 0.2, correlation=1),
            10.4506,
        ),
    ],
    ids=["zero rate", "negative rate", "no volatility", "singular correlation"],
)
def test_degenerate_markets(method, trade, market, truth):
    valuation = quick(trade, market, method, steps=8)
    close(valuation.total, truth, SLACK[method])
    result = dc.cva(valuation, dc.Counterparty(0.1, wrong_way=0.2))
    assert 0 < result.optimal.mean < result.naive.mean + 4 * result.saving.stderr + SLACK[method]


@every_method
@pytest.mark.parametrize(
    ("payoff", "market"),
    [
        (payoffs.call(100), dc.BlackScholes(100, 0, 0.2)),
        (payoffs.put(110), dc.BlackScholes(100, -0.001, 0.3)),
        (lambda s: s.amax(1) - 100, dc.BlackScholes([100, 100], 0, 0.3)),
    ],
    ids=["call", "put", "a user's max call"],
)
def test_a_near_tie_is_not_decided_by_noise(method, payoff, market):
    """Waiting gains almost nothing deep in the money, but these are never exercised early."""
    valuation = quick(dc.Bermudan(payoff, np.arange(1, 7) / 6), market, method, steps=6)
    exposure, price = valuation.exposure(), valuation.total.mean
    assert exposure.ee[-2] == pytest.approx(price, abs=8 * exposure.ee_stderr[-2] + 0.01)
    close(dc.cva(valuation, SHAKY).naive, (1 - math.exp(-0.1)) * price, 0.001)


def test_a_near_tie_under_stochastic_volatility():
    market = dc.Heston(100, 0, 0.04, mean_reversion=1, long_variance=0.04, vol_of_vol=0.5)
    valuation = quick(dc.Bermudan(payoffs.call(100), QUARTERS), market)
    assert not dc.cva(valuation, dc.Counterparty(0)).explain().exercise_naive[:-1].any()


@pytest.mark.parametrize("payoff", [payoffs.max_call(100), payoffs.arithmetic_call(100)], ids=str)
def test_many_assets_that_move_as_one(payoff):
    market = dc.BlackScholes([100] * 4, 0.05, 0.2, correlation=1)
    close(quick(dc.Bermudan(payoff, QUARTERS), market).total, 10.4506)


@every_method
def test_a_new_forward_with_a_counterparty_near_default(method):
    """Its exposure starts like the square root of time, and default comes within a step or two."""
    valuation = quick(dc.European(payoffs.forward(100 * math.exp(0.25)), 5), method=method)

    def loss(t, hazard):
        return hazard * math.exp(-hazard * t) * black_scholes(100, 100, 0, 0.2, t)

    for hazard in (1.5, 20):
        truth = quad(loss, 0, 5, args=(hazard,), points=[0.01, 0.1])[0]
        result = dc.cva(valuation, dc.Counterparty(hazard))
        close(result.naive, truth, (0.03 if method in ("dos", "lsm") else 0.003) * truth)
        assert result.textbook.mean == pytest.approx(result.naive.mean, rel=0.02)
    alike = dc.cva(valuation, dc.Counterparty(10), bank=dc.Counterparty(10))
    close(alike.dva, truth / 2, (0.03 if method in ("dos", "lsm") else 0.003) * truth)


@every_method
def test_dates_off_any_grid_or_equal_but_for_rounding(method):
    put = payoffs.put(100)
    trades = [
        dc.European(put, 0.37),
        dc.Bermudan(put, QUARTERS),
        dc.European(put, 0.1 + 0.2),
        dc.European(put, 0.3),
    ]
    valuation = quick(trades, method=method)
    close(valuation.prices[0], 3.9448, 2e-4)
    assert 0.37 in valuation.times and (abs(valuation.times - 0.3) < 1e-6).sum() == 1
    assert valuation.prices[2].mean == pytest.approx(valuation.prices[3].mean, rel=2e-5)  # float32


@every_method
def test_exposure_at_the_last_moment_and_a_counterparty_near_default(method):
    valuation = quick(dc.European(payoffs.call(100), 1.0), method=method)
    exposure = valuation.exposure(side="before", discounted=False)
    assert abs(exposure.ee[-1] - 10.9864) < 4 * exposure.ee_stderr[-1] < 0.1
    close(dc.cva(valuation, dc.Counterparty(0.02, recovery=0.4)).naive, 0.12416, 1e-5)
    yearly = quick(dc.European(payoffs.call(100), 5.0), method=method, steps=5)
    for hazard in (1.5, 20):
        truth = (1 - math.exp(-5 * hazard)) * black_scholes(100, 100, 0.05, 0.2, 5)
        close(dc.cva(yearly, dc.Counterparty(hazard)).optimal, truth, 1e-3)


@every_method
def test_cancelling_notionals(method):
    def netted(*quantities):
        trades = [dc.European(lambda s: s[:, 0] - 100, 1.0, quantity=q) for q in quantities]
        valuation = quick(trades, method=method, steps=4)
        return valuation.exposure(netting=True), dc.cva(valuation, SHAKY, netting=True)

    (exposure, result), (one, truth) = netted(100_000_001, -100_000_000), netted(1)
    assert profile_error(exposure.ee, one.ee) < 0.01
    assert profile_error(exposure.pfe, one.pfe) < (0.05 if method == "dos" else 0.01)
    assert result.naive.mean == pytest.approx(truth.naive.mean, rel=0.01)
    assert profile_error(result.dynamics().naive.es, truth.dynamics().naive.es) < 0.1


def test_different_trades_that_cancel_beyond_float32():
    big = 1e6
    terms = (90, big), (100, 1 - 2 * big), (110, big)
    trades = [dc.European(payoffs.forward(strike), 1, quantity=q) for strike, q in terms]
    learned, exact = (
        quick(trades, method=x, paths=8192, steps=4).exposure(netting=True)
        for x in ("neural", "auto")
    )
    assert profile_error(learned.pfe, exact.pfe) < 0.01


@pytest.mark.slow
def test_a_notional_inside_a_payoff_beside_a_share():
    large = dc.Bermudan(lambda s: 1e4 * (100 - s[:, 0]), QUARTERS)
    trades = [large, dc.European(payoffs.forward(100), 1, quantity=-5000)]
    learned, exact = (quick(trades, method=x, steps=4).prices[0] for x in ("neural", "auto"))
    close(learned, exact.mean, 0.001 * exact.mean)
    assert learned.stderr < 0.001 * exact.mean


@pytest.mark.slow
def test_long_and_volatile():
    market, dates = dc.BlackScholes(100, 0.03, 0.6, dividend=0.05), range(1, 11)
    trades = [dc.Bermudan(payoffs.call(100), dates), dc.Bermudan(payoffs.put(100), dates)]
    ours, exact = (dc.value(trades, market, method=x, paths=2**14) for x in ("auto", "grid"))
    assert np.allclose(means(ours.prices), means(exact.prices), rtol=0.003)
    assert profile_error(ours.exposure().pfe, exact.exposure().pfe) < 0.01
    a, b = (dc.cva(x, SHAKY, netting=True, collateral=20) for x in (ours, exact))
    assert a.optimal.mean == pytest.approx(b.optimal.mean, rel=0.005)
    assert profile_error(a.dynamics().optimal.es, b.dynamics().optimal.es) < 0.01


@every_method
def test_seeds(method):
    def run(seed):
        valuation = quick(
            dc.Bermudan(payoffs.put(100), QUARTERS), method=method, seed=seed, paths=2048, steps=2
        )
        return dc.cva(valuation, SHAKY).optimal.mean, *valuation.exposure().pfe

    def global_state():
        return torch.get_rng_state().tolist(), str(np.random.get_state()), random.getstate()  # noqa: NPY002

    before = global_state()
    assert run(0) == run(0) != run(1)
    assert global_state() == before


class TestAsPeopleTypeIt:
    @staticmethod
    def price(payoff=None, dates=(1.0, 2.0, 3.0), market=PLAIN, method="lsm", **options):
        trade = dc.Bermudan(payoff or payoffs.put(100.0), dates, **options)
        return dc.value(trade, market, method=method, paths=2048, steps=3).total.mean

    @pytest.mark.parametrize(
        "form",
        [
            {"dates": [3, 1, 2, 2, 1 + 1e-12]},
            {"dates": range(1, 4)},
            {"dates": np.array([1, 2, 3])},
            {"dates": pd.Series([1.0, 2.0, 3.0], index=[7, 8, 9])},
            {"dates": torch.tensor([1.0, 2.0, 3.0], requires_grad=True)},
            {"dates": (k for k in (1, 2, 3))},
            {"payoff": payoffs.put(100), "quantity": np.int64(1)},
            {"payoff": [payoffs.put(100)] * 3},
            {"payoff": lambda s: np.maximum(100 - s.numpy()[:, 0], 0)},
            {"payoff": lambda s: np.maximum(100 - np.max(s, axis=1), 0)},
            {"payoff": lambda s: 100 - s.astype(float)[:, 0]},
            {"payoff": lambda s: (100 - s).clamp(min=0)},
            {"payoff": lambda s: s.neg_().add_(100)[:, 0]},
            {"payoff": lambda s: torch.tensor(100.0, requires_grad=True) - s[:, 0]},
            {
                "market": dc.BlackScholes(
                    [100],
                    np.float64(0.05),
                    torch.tensor([0.2], dtype=torch.float64, requires_grad=True),
                )
            },
            {"method": "LSM"},
        ],
        ids=lambda form: next(iter(form)),
    )
    def test_gives_the_same_result(self, form):
        assert self.price(**form) == self.price()

    def test_payoffs_follow_their_unsorted_dates(self):
        puts = [payoffs.put(k) for k in (90, 100, 110)]
        assert self.price(puts[::-1], [3, 2, 1]) == self.price(puts) != self.price(puts[::-1])

    def test_torchs_own_settings_do_not_matter(self):
        clean = self.price(method="neural")
        torch.set_default_dtype(torch.float64)
        try:
            with torch.no_grad():
                assert self.price(method="neural") == pytest.approx(clean, abs=0.02)
        finally:
            torch.set_default_dtype(torch.float32)
