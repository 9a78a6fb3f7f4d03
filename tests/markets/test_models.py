import math

import numpy as np
import pytest
import QuantLib as ql
import torch

import dos_cva as dc
from dos_cva import payoffs
from dos_cva._random import SobolShocks, Stream
from tests.helpers import METHODS, PLAIN, QUARTERS, SHAKY, close, profile_error, quick
from tests.quantlib import date, flat


def test_black_scholes_paths():
    market = dc.BlackScholes([100, 50], 0.05, [0.2, 0.4], dividend=[0, 0.1], correlation=-0.6)
    paths = market.simulate([2, 1], 100_000, seed=1)
    assert paths.states.shape == (100_000, 3, 2) and paths.times.tolist() == [0, 1, 2]
    end = paths.states[:, 2] * paths.discounts[:, 2:]
    assert (abs(end.mean(0) - [100, 50 * math.exp(-0.2)]) < 4 * end.std(0) / 316).all()
    assert np.allclose(np.cov(np.log(end).T), [[0.08, -0.096], [-0.096, 0.32]], rtol=0.03)


def test_even_shocks_are_independent_normals_with_a_steadier_mean():
    cpu = torch.device("cpu")
    even = SobolShocks([0, 0.1, 0.5, 1, 1.1, 2, 2.5, 3, 4], 6, 1024, cpu)
    draws = torch.stack([even.draw(Stream(cpu, i)) for i in range(100)])
    z = draws.permute(0, 2, 1, 3).reshape(-1, 48)
    assert (z.T @ z / len(z) - torch.eye(48)).abs().max() < 0.02
    assert abs((z**4).mean() - 3) < 0.03
    assert draws.mean((1, 2, 3)).std() < 0.5 / math.sqrt(1024 * 48)


@pytest.mark.parametrize(("kappa", "xi", "rho"), [(2.0, 0.3, -0.7), (1.0, 0.8, -0.5)])
@pytest.mark.slow
def test_heston_against_quantlib(kappa, xi, rho):
    market = dc.Heston(
        100, 0.05, 0.04, mean_reversion=kappa, long_variance=0.06, vol_of_vol=xi, correlation=rho
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(flat(0.05), flat(0), spot, 0.04, kappa, 0.06, xi, rho))
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 105)
    european = ql.VanillaOption(payoff, ql.EuropeanExercise(date(1)))
    european.setPricingEngine(ql.AnalyticHestonEngine(model))
    bermudan = ql.VanillaOption(payoff, ql.BermudanExercise([date(t) for t in QUARTERS]))
    bermudan.setPricingEngine(ql.FdHestonVanillaEngine(model, 200, 200, 80))
    put = payoffs.put(105)
    valuation = dc.value([dc.European(put, 1), dc.Bermudan(put, QUARTERS)], market)
    close(valuation.prices[0], european.NPV(), 0.01)
    close(valuation.prices[1], bermudan.NPV(), 0.015)
    assert dc.cva(valuation, SHAKY).saving.mean > 0
    with pytest.raises(ValueError, match="wrong_way=0.2.*no credit factor"):
        dc.cva(valuation, dc.Counterparty(0.1, wrong_way=0.2))
    with pytest.raises(ValueError, match="sgbm.*Gaussian"):
        dc.value(valuation.trades, market, method="sgbm")


def test_a_market_of_ones_own():
    class Bachelier(dc.Market):
        state_names, assets, shocks = ["price"], 1, 1

        def start(self):
            return [0.0]

        def step(self, t, dt, state, z):
            return state + 3 * math.sqrt(dt) * z, 1.0

    valuation = quick(dc.Bermudan(payoffs.call(0), QUARTERS), Bachelier())
    close(valuation.total, 3 / math.sqrt(2 * math.pi), 0.002)


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.slow
def test_barriers_against_the_grid(method):
    barrier = dc.KnockOut([0.2, 0.5, 0.8, 1.0], above=125, below=85)
    trades = [
        dc.European(payoffs.call(95), 1, knock_out=barrier),
        dc.Bermudan(payoffs.put(105), QUARTERS, knock_out=barrier),
    ]
    ours = quick(trades, method=method, steps=8)
    exact = dc.value(trades, PLAIN, method="grid", steps=8, paths=2**15)
    for price, truth, bound in zip(
        ours.prices, exact.prices, ours.upper_bounds(paths=256), strict=True
    ):
        close(price, truth.mean, 0.03)
        assert bound.mean > truth.mean - 4 * bound.stderr - 0.005
    a, b = (dc.cva(x, SHAKY, netting=True, collateral=3) for x in (ours, exact))
    close(a.naive, b.naive.mean, 0.01)
    assert profile_error(ours.exposure().ee, exact.exposure().ee) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("speed", [-0.1, -0.02, -1e-5])
def test_a_negative_mean_reversion(speed):
    dates, market = np.arange(1, 7), dc.HullWhite(0.03, speed, 0.008)
    swaption = dc.Swaption(dc.Swap(1e6, 0.03, dates), dates[:-1])
    schedule, days = ql.Schedule([*map(date, dates.tolist())]), flat(0).dayCounter()
    rules = ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, days, flat(0.03)
    legs = schedule, 0.03, days, schedule, ql.IborIndex("year", ql.Period("1Y"), 0, *rules), 0, days
    exercise = ql.BermudanExercise(list(schedule)[:-1])
    theirs = ql.Swaption(ql.VanillaSwap(ql.Swap.Payer, 1e6, *legs), exercise)
    vol, reversion = ([ql.QuoteHandle(ql.SimpleQuote(x))] for x in (0.008, speed))
    model = ql.Gsr(flat(0.03), [], vol, reversion, 7.0)
    theirs.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 256, 7.0))
    assert dc.value(swaption, market).total.mean == pytest.approx(theirs.NPV(), rel=5e-4)
    discounts = market.simulate([3, 10], 2**16).discounts[:, -1]
    assert abs(discounts.mean() - np.exp(-0.3)) < 4 * discounts.std() / 2**8


@pytest.mark.parametrize("hybrid", [False, True])
def test_wrong_way_risk_leaves_mean_survival_alone(hybrid):
    """The hazard is so high that the intensity never meets its floor."""
    market, trade, b = dc.HullWhite(0.03, 0.5, 0.01), dc.Swap(1e6, 0.03, range(11)), 3
    if hybrid:
        rates, b = dc.HullWhite(0.03, 0.05, 0.02), 0.1
        market = dc.Hybrid(dc.BlackScholes(100, 0.03, 0.1), rates, correlation=0.6)
    party = dc.Counterparty(0.25, wrong_way=b)
    close(dc.cva(quick(trade, market), party).default_probability, 1 - np.exp(-2.5), 1e-4)
