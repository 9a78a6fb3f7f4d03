import numpy as np
import pytest
import torch

import dos_cva as dc
from dos_cva import payoffs
from dos_cva.estimate import quantile, tail
from tests.helpers import PLAIN, PRICES, at, black_scholes, close, means, quick


def test_profiles(neural):
    valuation, _, netted = neural
    after, before = valuation.exposure(), valuation.exposure(side="before")
    dates = at(after.times, np.arange(1, 10) / 3)
    assert after.times[0] == 0 and np.diff(dates).min() > 1
    assert after.ee[-1] == after.pfe[-1] == 0 and (before.ee[dates] > after.ee[dates]).all()
    assert np.allclose(np.delete(after.ee, dates), np.delete(before.ee, dates))
    assert np.allclose(after.by_trade.sum(1), after.ee)
    assert np.allclose(after.by_trade[0, :8], means(valuation.prices)[:8])
    assert np.allclose(
        valuation.exposure(discounted=False).pfe * np.exp(-0.05 * after.times), after.pfe
    )
    aware, naive = netted.exposure(), valuation.exposure(netting=True, collateral=35)
    assert aware.settings["collateral"] == 35 and aware.ee[0] == naive.ee[0]
    assert (aware.ee[dates[1:-1]] < naive.ee[dates[1:-1]]).all()


def test_pfe_by_trade():
    trades = [dc.European(payoffs.call(100), 1, quantity=2), dc.European(payoffs.put(100), 1)]
    exposure = quick(trades).exposure(discounted=False)
    n = at(exposure.times, [0.5])[0]
    high, low = 100 * np.exp(0.015 + np.array([1, -1]) * 1.959964 * 0.2 * 0.5**0.5)
    truth = (
        2 * black_scholes(high, 100, 0.05, 0.2, 0.5),
        black_scholes(low, 100, 0.05, 0.2, 0.5, put=True),
    )
    assert (abs(exposure.pfe_by_trade[n] - truth) < 4 * exposure.pfe_by_trade_stderr[n]).all()
    assert (exposure.pfe_by_trade_stderr[n] < 0.01 * np.array(truth)).all()


@pytest.mark.parametrize("method", ["neural", "grid", "sgbm"])
@pytest.mark.slow
def test_real_world_measure(method):
    market = dc.BlackScholes(100, 0.05, 0.2, drift=0.1)
    valuation = dc.value(dc.European(payoffs.call(100), 1.0), market, method=method, steps=4)
    assert valuation.total.mean == pytest.approx(10.4506, abs=0.01)
    for measure, truth in (("pricing", 52.50), ("real-world", 60.32)):
        exposure = valuation.exposure(side="before", discounted=False, measure=measure)
        assert exposure.pfe[-1] == pytest.approx(truth, rel=0.005)


@pytest.mark.parametrize("method", ["auto", "neural"])
def test_the_fit_holds_where_a_strong_drift_goes(method):
    market = dc.BlackScholes(100, 0.02, 0.1, drift=-0.25)
    valuation = quick(dc.European(payoffs.put(70), 3.0), market, method)
    exposure = valuation.exposure(measure="real-world", discounted=False)
    n = at(exposure.times, [2.0])[0]
    spot = 100 * np.exp(-0.255 * 2 - 1.959964 * 0.1 * 2**0.5)
    truth = black_scholes(spot, 70, 0.02, 0.1, 1, put=True)
    assert exposure.pfe[n] == pytest.approx(truth, rel=0.015)
    future = dc.cva(valuation, dc.Counterparty(0.1)).dynamics(measure="real-world")
    assert future.naive.var[n] == pytest.approx((1 - np.exp(-0.1)) * truth, rel=0.03)


def test_real_world_rates():
    """On its first date, a swap's value rises with the short rate, which is Gaussian."""
    a, vol, drift, t = 0.1, 0.01, 0.008, 4.0
    market, swap = dc.HullWhite(0.03, a, vol, drift=drift), dc.Swap(1e6, 0.03, [4, 5, 6])
    exposure = quick(swap, market).exposure(measure="real-world", discounted=False)
    duration, n = -np.expm1(-a * t) / a, at(exposure.times, [t])[0]
    spread = vol * np.sqrt(-np.expm1(-2 * a * t) / (2 * a))
    rate = 0.03 + (vol * duration) ** 2 / 2 + drift * duration + 1.959964 * spread
    first, second = market.bonds(t, torch.tensor([[rate]]), [5, 6])[0].tolist()
    truth = 1e6 * (1 - second - 0.03 * (first + second))
    assert abs(exposure.pfe[n] - truth) < 4 * exposure.pfe_stderr[n] < 0.02 * truth
    real, pricing = (x.simulate([t], 4).discounts[:, 1] for x in (market.real_world(), market))
    assert np.allclose(real / pricing, np.exp(-drift * (t - duration) / a))


def test_real_world_heston_with_a_steady_variance_is_black_scholes():
    calm = {"mean_reversion": 1, "long_variance": 0.04, "vol_of_vol": 1e-3}
    market = dc.Heston(100, 0.05, 0.04, **calm, drift=0.1)
    valuation = quick(dc.European(payoffs.call(100), 1.0), market, paths=2**16)
    exposure = valuation.exposure(side="before", discounted=False, measure="real-world")
    close(valuation.total, 10.4506, 0.002)
    assert abs(exposure.pfe[-1] - 60.32) < 4 * exposure.pfe_stderr[-1] < 1.5


@pytest.mark.slow
def test_a_quantile_gets_more_paths_unless_they_were_chosen():
    call = dc.European(payoffs.call(100), 1.0)
    usual, chosen = (dc.value(call, PLAIN, steps=4, paths=x).exposure() for x in (None, 2**16))
    assert (usual.settings["pfe_paths"], chosen.settings["pfe_paths"]) == (2**18, 2**16)
    assert np.array_equal(usual.ee, chosen.ee)
    assert usual.pfe_stderr.mean() < 0.75 * chosen.pfe_stderr.mean()


def test_pathwise_values(neural, grid):
    state = neural[0].market.simulate([1.0], 2000, seed=3).states[:, 1]
    assert np.abs(neural[0].values(1.0, state) - grid[0].values(1.0, state)).mean() < 0.03
    assert np.allclose(grid[0].values(0, [100, 100])[0], PRICES, atol=0.002)
    assert not neural[0].values(3.0, state).any() and neural[0].policy(3.0, state).all()
    assert not neural[0].policy(0.5, state).any()


def test_upper_bounds(neural):
    bounds = neural[0].upper_bounds(paths=512)
    for price, bound, truth in zip(neural[0].prices, bounds, PRICES, strict=True):
        low, high = price.mean - 3 * price.stderr, bound.mean + 3 * bound.stderr
        assert low - 1e-4 < truth < high + 1e-4 and high - low < max(0.005 * truth, 0.04)


def test_a_poor_policy_gets_a_wide_but_valid_bound():
    trades, market = dc.examples.paper()
    poor = quick(trades[0], market, "lsm", degree=1)
    assert poor.total.mean < PRICES[0] - 0.1 and poor.upper_bounds(paths=512)[0].mean > PRICES[0]


def test_shortfall_splits_an_atom():
    losses, weights = torch.tensor([0.0, 10.0, 1.0]), torch.tensor([0.9, 0.02, 0.08]).double()
    assert tail(losses, weights.log(), 0.95).tolist() == pytest.approx([0.28, 1, 4.6])


@pytest.mark.slow
def test_a_quantile_over_more_than_2_to_the_24_values():
    count = 2**24 + 1000
    samples = torch.arange(count, dtype=torch.float64).flip(0)
    assert quantile(samples, 0.5) == count // 2 - 1
    assert tail(samples, torch.zeros(count), 0.5)[1] == pytest.approx(count // 2, abs=2)
