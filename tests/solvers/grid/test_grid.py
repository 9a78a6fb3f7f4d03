import numpy as np
import pytest
from scipy.stats import norm

import dos_cva as dc
from dos_cva import payoffs
from tests.helpers import (
    EXACT,
    NETTED,
    PLAIN,
    PRICES,
    QUARTERS,
    ROW,
    SHAKY,
    black_scholes,
    means,
    quick,
)


def test_prices(grid):
    assert np.abs(means(grid[0].prices) - PRICES).max() < 0.002
    assert 0 < grid[0].total.stderr < 0.005


@pytest.fixture(scope="module")
def coarse():
    """Half the nodes must do, but for the one row that `grid` has solved."""
    return quick(*dc.examples.paper(), "grid")


@pytest.mark.parametrize("row", EXACT["cva"], ids=lambda row: f"{row['hazard']},{row['wrong_way']}")
def test_four_cvas(grid, coarse, row):
    party = dc.Counterparty(row["hazard"], wrong_way=row["wrong_way"])
    results = grid[1:] if row is ROW else [dc.cva(coarse, party, **x) for x in ({}, NETTED)]
    for key, result in zip(("cva", "cva_net"), results, strict=True):
        assert result.optimal.mean == pytest.approx(row[key], abs=0.03)
        assert result.naive.mean == pytest.approx(row[f"{key}_naive"], abs=0.03)


def test_the_stored_figures_agree_with_a_separate_program():
    for ours, theirs in zip(EXACT["cva"], EXACT["independent_cva"], strict=True):
        assert {key: ours[key] for key in theirs} == pytest.approx(theirs, abs=0.012)


def test_converges_as_it_is_refined():
    market = dc.BlackScholes([100, 90], 0.05, [0.2, 0.3], correlation=0.4)
    strikes = np.arange(80, 125, 5)
    trades = [dc.European(payoffs.call(strike), 1.0) for strike in strikes]
    truth = black_scholes(100, strikes, 0.05, 0.2, 1.0)
    errors = [
        np.abs(
            means(dc.value(trades, market, method="grid", points=n, steps=1).prices) - truth
        ).max()
        for n in (21, 61, 181)
    ]
    assert errors[0] > 4 * errors[1] > 16 * errors[2] and errors[2] < 2e-4


@pytest.mark.slow
def test_a_thin_exercise_region_and_the_stated_error():
    dates = np.arange(1, 25) / 48
    held = (payoffs.max_put(110), 0.8), (payoffs.max_put(140), 1.2), (payoffs.put(70), 1.8)
    trades = [dc.Bermudan(payoff, dates, quantity=units) for payoff, units in held]
    market = dc.BlackScholes([100, 100], 0.06, [0.6, 0.25], dividend=0.07, correlation=0.54)
    result = dc.cva(dc.value(trades, market, method="grid"), SHAKY)
    for found, converged in ((result.naive, 0.7517), (result.saving, 0.0283)):  # on 361 points
        assert abs(found.mean - converged) < 3 * found.stderr < 0.1 * converged
    assert result.saving.mean == pytest.approx(0.0283, rel=0.04)


def test_the_stated_error_is_of_the_size_of_the_true_one():
    market = dc.BlackScholes([100, 90], 0.05, [0.2, 0.3], correlation=0.4)
    strikes = np.arange(80, 125, 5)
    trades = [dc.European(payoffs.call(strike), 1.0) for strike in strikes]
    prices = dc.value(trades, market, method="grid", points=41, steps=1).prices
    errors = np.abs(means(prices) - black_scholes(100, strikes, 0.05, 0.2, 1.0))
    assert 0.5 < np.mean([x.stderr for x in prices]) / errors.mean() < 10


def test_a_barrier_watched_at_expiry_is_a_spread_less_a_digital():
    trade = dc.European(payoffs.call(100), 1.0, knock_out=dc.KnockOut([1.0], above=130))
    digital = np.exp(-0.05) * norm.cdf((np.log(100 / 130) + 0.03) / 0.2)
    truth = (
        black_scholes(100, 100, 0.05, 0.2, 1) - black_scholes(100, 130, 0.05, 0.2, 1) - 30 * digital
    )
    assert dc.value(trade, PLAIN, method="grid").total.mean == pytest.approx(truth, abs=0.006)


def test_netted_policy_in_any_exercise_state(grid, neural):
    rng = np.random.default_rng(0)
    state = grid[0].market.simulate([2.0], 2000).states[:, 1]
    alive = rng.random((2000, 9)) < 0.8
    exact, ours = grid[2].policy(2.0, state, alive), neural[2].policy(2.0, state, alive)
    assert not (exact & ~alive).any() and (exact == ours).mean() > 0.98
    assert (exact != grid[0].policy(2.0, state, alive)).mean() > 3 * (exact != ours).mean()


@pytest.mark.slow
def test_refuses_past_its_limits():
    with pytest.raises(ValueError, match="two assets.*neural"):
        dc.value(*dc.examples.max_call(3), method="grid")
    with pytest.raises(ValueError, match="lognormal.*neural"):
        dc.value(*dc.examples.swaps(), method="grid")
    with pytest.raises(MemoryError, match="GB.*lower points"):
        dc.value(*dc.examples.paper(), method="grid", points=10**5)
    many = quick([dc.Bermudan(payoffs.put(80 + k), QUARTERS) for k in range(40)], method="grid")
    with pytest.raises(MemoryError, match=r"2\^40.*neural"):
        dc.cva(many, SHAKY, netting=True, collateral=1)
