"""The default method: what it solves exactly, and that the rest fits on top of that."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dos_cva as dc
from benchmarks import swaptions
from benchmarks.portfolios import draw, hidden
from dos_cva import payoffs
from dos_cva.markets.calibration import european_price
from dos_cva.results.valuation import job_for
from dos_cva.solvers.grid.risky import OnGrid
from dos_cva.solvers.neural import Neural
from tests.helpers import (
    NETTED,
    PLAIN,
    PRICES,
    QUARTERS,
    ROW,
    SHAKY,
    black_scholes,
    close,
    means,
    profile_error,
    quick,
)

FIVE = dc.BlackScholes([100] * 5, 0.05, np.linspace(0.2, 0.4, 5), dividend=0.06, correlation=0.3)
PUT = dc.Bermudan(payoffs.put(100), QUARTERS)
BASKET = dc.Bermudan(payoffs.arithmetic_call(100), QUARTERS)


def test_the_paper(auto):
    valuation, plain, netted = auto
    assert valuation.settings["values"] == "exact" and netted.settings["cva"] == "grid"
    assert np.abs(means(valuation.prices) - PRICES).max() < 0.002
    for result, key in ((plain, "cva"), (netted, "cva_net")):
        for found, truth in ((result.optimal, ROW[key]), (result.naive, ROW[f"{key}_naive"])):
            assert abs(found.mean - truth) < 2 * found.stderr + ROW["error"] < 0.02


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.05, 0.8), st.floats(0.01, 20), st.floats(-2, 2), st.integers(0, 4))
def test_one_asset_of_many_agrees_with_black_and_scholes(vol, years, away, asset):
    strike = 100 * np.exp(away * vol * years**0.5)
    market = dc.BlackScholes([100] * 5, 0.03, np.roll([vol, 0.1, 0.2, 0.3, 0.4], asset))
    trades = [dc.European(x(strike, asset), years) for x in (payoffs.call, payoffs.put)]
    truth = [black_scholes(100, strike, 0.03, vol, years, put=put) for put in (False, True)]
    assert means(dc.value(trades, market).prices) == pytest.approx(truth, rel=3e-4, abs=1e-6)


def test_a_geometric_mean_of_many_assets_is_one_variable():
    market = dc.BlackScholes([100] * 40, 0.05, 0.3, correlation=0.5)
    variance = 0.09 * (1 + 39 * 0.5) / 40
    one = dc.BlackScholes(100, 0.05, variance**0.5, dividend=(0.09 - variance) / 2)
    ours = dc.cva(dc.value(dc.Bermudan(payoffs.geometric_put(100), QUARTERS), market), SHAKY)
    truth = dc.cva(dc.value(PUT, one, method="grid"), SHAKY)
    assert ours.settings["cva"] == "grid"
    assert ours.valuation.total.mean == pytest.approx(truth.valuation.total.mean, rel=1e-4)
    assert ours.optimal.mean == pytest.approx(truth.optimal.mean, rel=2e-4)


@pytest.mark.parametrize("speed", [0, 0.03, 1.5])
def test_a_european_swaption_at_any_mean_reversion(speed):
    curve = dc.Curve([1, 4, 12], zero_rates=[0.01, 0.03, 0.035])
    market = dc.HullWhite(curve, speed, [0.015, 0.006], vol_tenors=[3, 10])
    trades = [dc.Swaption(dc.Swap(1e6, 0.04, t + np.arange(11)), t) for t in (0.1, 3.5, 15)]
    truth = [european_price(trade, market) for trade in trades]
    assert means(dc.value(trades, market).prices) == pytest.approx(truth, rel=2e-4, abs=0.01)


@pytest.mark.parametrize("terms", [{"vol": [0.2, 0]}, {"vol": 0.2, "correlation": 1}])
def test_a_market_that_keeps_to_a_line(terms):
    market = dc.BlackScholes([100, 100], 0.05, **terms)
    valuation = dc.value(dc.European(payoffs.max_call(110), 1), market)
    assert valuation.total.mean == pytest.approx(black_scholes(100, 110, 0.05, 0.2, 1), abs=3e-3)
    off_the_line = valuation.values(0, [[120.0, 60.0]]).item()
    assert off_the_line == pytest.approx(black_scholes(120, 110, 0.05, 0.2, 1), abs=0.02)


def test_values_hold_far_from_where_paths_go():
    spots = np.array([2.0, 30, 100, 400, 5000])
    valuation = dc.value([dc.European(x(100), 1) for x in (payoffs.call, payoffs.put)], PLAIN)
    truth = [black_scholes(spots, 100, 0.05, 0.2, 0.5, put=put) for put in (False, True)]
    assert pytest.approx(np.array(truth), rel=1e-4, abs=1e-6) == valuation.values(0.5, spots).T


def test_a_jump_in_a_users_payoff_is_averaged_over_its_cell():
    for strike in (93.1, 100.7, 111.3):
        digital = dc.European(lambda s, k=strike: 100.0 * (s[:, 0] > k), 1)
        up, down = (black_scholes(100, strike + h, 0.05, 0.2, 1) for h in (1e-4, -1e-4))
        assert dc.value(digital, PLAIN).total.mean == pytest.approx((down - up) / 2e-6, abs=0.012)


def test_a_rare_dependence_on_another_asset_is_not_dropped():
    def payoff(s):
        return (s[:, 0] - 100).clip(min=0) + 1e4 * (abs(s[:, 1] - 103) < 0.02)

    job = job_for(dc.European(payoff, 1), FIVE)
    assert job.problem.portfolio.shapes[0].assets in (None, (0, 1))


def offsetting_puts():
    dates = [[*(first + np.arange(7) / 4), 2] for first in (0.23, 0.24)]
    return [
        dc.Bermudan(payoffs.put(100), x, quantity=q) for x, q in zip(dates, (1, -1), strict=True)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "units"), [(0, 0), (3, 0), (11, 0), (11, 1e-9)])
def test_negligible_trades_change_nothing(count, units):
    more = [
        dc.Bermudan(payoffs.put(100), np.arange(1, 8) / 4 + (k + 1) / 97, quantity=units)
        for k in range(count)
    ]
    result = dc.cva(dc.value(offsetting_puts() + more, PLAIN), SHAKY, netting=True)
    assert result.settings["cva"] == "grid"
    assert result.optimal.mean == pytest.approx(0.01515, rel=0.005)


# Optimal and naive, from `draw(number).cva(method="grid", steps=54, paths=2**13)`.
HARD = {
    2202: [0.00174962, 0.00174972],
    2107: [0.00092576, 0.00093419],
    2092: [0.01294681, 0.02056691],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "effort"), [(2202, "standard"), (2107, "standard"), (2092, "quick")]
)
def test_a_hard_portfolio_alone_and_among_negligible_trades(number, effort):
    case = draw(number)
    alone, among = case.cva(effort=effort), hidden(case).cva()
    for result in (alone, among):
        assert result.settings["cva"] == "grid"
        assert [result.optimal.mean, result.naive.mean] == pytest.approx(HARD[number], rel=0.004)
    if effort == "quick":  # its usual nodes leave an error of 0.0013, so more must be added
        assert alone.optimal.stderr < 0.001 * alone.optimal.mean


@pytest.mark.parametrize("assets", [1, 2])
def test_a_users_payoff_is_worth_what_the_built_in_one_is(assets):
    """Only a user's may jump, so only its values are averaged over cells."""
    market = dc.BlackScholes([100] * assets, 0.05, 0.3, dividend=0.08)
    payoff = payoffs.max_call(100)
    trades = [dc.Bermudan(x, QUARTERS) for x in (payoff, lambda s: s.amax(1) - 100)]
    built_in, own = dc.value(trades, market).prices
    assert own.mean == pytest.approx(built_in.mean, rel=1e-3)


@pytest.mark.parametrize("strike", [30, 40, 50])
def test_a_trade_far_from_the_money_still_outranks_negligible_ones(strike):
    far = dc.Bermudan(payoffs.put(strike), QUARTERS, quantity=100)
    tiny = [dc.Bermudan(payoffs.put(100), [k / 41, 1], quantity=-1e-14) for k in range(1, 15)]
    alone, among = (
        dc.cva(quick([PUT, far, *more]), SHAKY, netting=True, collateral=1) for more in ([], tiny)
    )
    assert among.settings["cva"] == "grid"
    assert among.optimal.mean == pytest.approx(alone.optimal.mean, rel=1e-3)


def test_a_small_trade_that_carries_the_cva_is_not_left_out():
    far = dc.European(payoffs.call(170), 1, quantity=1e-3)
    sold = dc.European(payoffs.put(100), 1, quantity=-1e3)
    result = dc.cva(dc.value([far, sold], PLAIN), SHAKY)
    truth = 1e-3 * black_scholes(100, 170, 0.05, 0.2, 1) * -np.expm1(-0.1)
    assert result.naive.mean == pytest.approx(truth, rel=1e-3)


def test_a_tiny_trade_still_has_its_increment_and_its_greeks():
    market, chance = dc.BlackScholes([100, 100], 0.05, 0.2), -np.expm1(-0.1)
    large = dc.Bermudan(payoffs.put(100), QUARTERS, quantity=1e7)
    call = dc.European(payoffs.call(100, 1), 1, quantity=50)
    added = dc.cva(quick(large, market), SHAKY, netting=True).incremental(call)
    assert added.mean == pytest.approx(
        50 * chance * black_scholes(100, 100, 0.05, 0.2, 1), rel=1e-3
    )
    both = dc.cva(quick([large, call], market), SHAKY)
    delta = both.greeks().delta[1]
    assert both.model.left_out and delta.mean == pytest.approx(50 * chance * 0.6368, rel=0.01)


def test_a_later_change_of_quantity_leaves_a_valuation_alone():
    put = dc.Bermudan(payoffs.put(100), QUARTERS)
    valuation = quick(put)

    def figures():
        result = dc.cva(valuation, SHAKY)
        return result.naive, [x.get_ydata().tolist() for x in result.plot_boundary(put, 0.5).lines]

    before, put.quantity = figures(), 10
    assert figures() == before and valuation.trades[0] is put


def test_a_payoff_that_fails_where_no_path_goes_is_learned():
    def tabled(s):
        return np.interp(s[:, 0], [20, 100, 400], [80, 0, 0], left=np.nan, right=np.nan)

    valuation = quick(dc.European(tabled, 1), steps=2)
    assert valuation.settings["values"] == "learned"
    close(valuation.total, black_scholes(100, 100, 0.05, 0.2, 1, put=True))


def test_a_netted_table_neither_overflows_nor_chases_a_zero():
    pair = [dc.European(payoffs.call(k), 30, quantity=q) for k, q in ((100, 2), (100, -1))]
    wild = dc.cva(quick(pair, dc.BlackScholes(100, 0.05, 1.5)), dc.Counterparty(0.01), netting=True)
    assert wild.naive.mean == pytest.approx(100 * -np.expm1(-0.3), rel=0.01)
    even = quick(dc.European(lambda s: s[:, 0] - s[:, 1], 1), dc.BlackScholes([100, 100], 0, 0.2))
    result = dc.cva(even, SHAKY, bank=SHAKY)
    assert abs(result.naive.mean) < 1e-4 and result.model.parts[0].refined[0] < 100


def test_one_european_of_many_can_be_taken_out_of_a_state():
    trades = [
        PUT,
        *(dc.European(payoffs.forward(100), 1, quantity=-0.01 * k) for k in range(1, 26)),
    ]
    states, terms = np.linspace(70, 100, 61), {"netting": True}
    ours = dc.cva(quick(trades), SHAKY, **terms).policy(0.5, states, [1] * 25 + [0])
    assert (
        ours[:, 0] == dc.cva(quick(trades[:25]), SHAKY, **terms).policy(0.5, states)[:, 0]
    ).all()


def test_negligible_trades_take_no_steps_or_paths_from_learned_ones():
    market = dc.Heston(100, 0.05, 0.04, mean_reversion=1, long_variance=0.04, vol_of_vol=0.3)
    more = [
        dc.Bermudan(payoffs.put(100), np.arange(1, 9) / 9 + k / 997, quantity=-1e-9)
        for k in range(150)
    ]
    alone, among = (job_for([PUT, *x], market).problem for x in ([], more))
    assert (alone.paths, alone.plan.passes) == (among.paths, among.plan.passes)
    assert set(QUARTERS) <= set(among.times) and len(among.times) < 1.5 * len(alone.times)


@pytest.mark.slow
@pytest.mark.parametrize("hazard", [0.7, 20])
def test_default_that_is_near_needs_no_paths(hazard):
    forward = dc.European(payoffs.forward(100 * np.exp(0.05)), 1)
    result = dc.cva(dc.value(forward, PLAIN), dc.Counterparty(hazard))
    times = -np.log1p(np.expm1(-hazard) * (np.arange(4000) + 0.5) / 4000) / hazard
    exposures = [black_scholes(100, 100, 0, 0.2, t) for t in times]
    assert result.naive.mean == pytest.approx(-np.expm1(-hazard) * np.mean(exposures), rel=0.002)


def test_settings_say_what_was_used():
    small = {"paths": 256, "training_paths": 256, "steps": 1}
    mixed = quick([PUT, PUT, BASKET], FIVE, **small)
    assert mixed.settings["values"] == "2 exact and 1 learned"
    assert quick(BASKET, FIVE, **small).settings["values"] == "learned"
    assert dc.cva(mixed, SHAKY).settings["cva"] == "simulated"
    assert dc.cva(quick(PUT), SHAKY, csa=dc.CSA(margin_period=0.04)).settings["cva"] == "simulated"
    assert dc.value(PUT, PLAIN, hedge=False, effort="quick", **small).settings["method"] == "neural"


@pytest.fixture(scope="module")
def mixed():
    trades = [PUT, BASKET, dc.Bermudan(payoffs.max_call(100, [1, 2]), QUARTERS, quantity=-0.5)]
    return quick(trades, FIVE, steps=8), quick(trades, FIVE, "neural", steps=8)


@pytest.mark.slow
def test_exact_and_learned_values_side_by_side(mixed):
    ours, learned = mixed
    assert ours.prices[0].stderr < ours.prices[1].stderr / 10
    for price, other in zip(ours.prices, learned.prices, strict=True):
        close(price - dc.Estimate(other.mean, other.stderr), 0, 0.01)
    gaps = [(x - y).mean for x, y in zip(ours.upper_bounds(paths=64), ours.prices, strict=True)]
    assert gaps[0] == gaps[2] == 0 < gaps[1] < 0.2
    assert profile_error(ours.exposure(netting=True).ee, learned.exposure(netting=True).ee) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("party", "terms"),
    [
        (dc.Counterparty(0.2, wrong_way=-0.3), {"netting": True}),
        (dc.Counterparty(dc.CIR(0.2, 0.5, 0.2, 0.4, correlation=0.5)), {}),
        (dc.Counterparty(0.2), {"csa": dc.CSA(5, margin_period=0.04)}),
    ],
    ids=["wrong-way", "random intensity", "margin"],
)
def test_everything_works_on_top_of_both(mixed, party, terms):
    ours, learned = (dc.cva(x, party, **terms) for x in mixed)
    close(ours.naive, learned.naive.mean, 0.005 * learned.naive.mean)
    close(ours.optimal, learned.optimal.mean, 0.01 * learned.naive.mean)
    assert profile_error(ours.dynamics().naive.es, learned.dynamics().naive.es) < 0.08
    if "netting" in terms:
        assert ours.optimal.mean - 0.2 * ours.saving.mean < ours.lower_bound(inner=32).mean
        deltas = (means(x.greeks(policy="naive").delta) for x in (ours, learned))
        assert profile_error(*deltas) < 0.08


@pytest.mark.slow
def test_mixed_options_on_their_own_dates():
    trades = [
        dc.Bermudan((PUT, BASKET)[k % 2].payoffs[0], np.arange(1, 7) / 6 + k / 101)
        for k in range(20)
    ]
    sizes = {"steps": 8, "paths": 4096, "training_paths": 4096}
    between = quick(trades, FIVE, **sizes)
    stepwise = quick(trades, FIVE, times=between.times, **sizes)
    assert between.model.problem.skips and not stepwise.model.problem.skips
    ours, truth = (dc.cva(x, SHAKY) for x in (between, stepwise))
    close(between.total, stepwise.total.mean, 4 * stepwise.total.stderr)
    close(ours.naive, truth.naive.mean, 0.005 * truth.naive.mean)
    assert ours.saving.mean == pytest.approx(truth.saving.mean, rel=0.25)


@pytest.mark.slow
def test_ten_swaptions_on_their_own_dates():
    (trades, party), known = swaptions.own_dates(), swaptions.KNOWN["own_dates"]
    valuation = dc.value(trades, swaptions.MARKET, seed=1)
    assert means(valuation.prices) == pytest.approx([x["price"] for x in known["trades"]], rel=1e-4)
    naive = dc.cva(valuation, party, netting=True).naive
    assert naive.mean == pytest.approx(known["naive"], rel=0.005)


@pytest.mark.slow
def test_netted_swaptions_against_dynamic_programming():
    (trades, party), known = swaptions.netted(), swaptions.KNOWN["netted"]
    result = dc.cva(dc.value(trades, swaptions.MARKET, seed=1, paths=2**17), party, netting=True)
    assert result.naive.mean == pytest.approx(known["naive"], rel=0.001)
    assert result.optimal.mean == pytest.approx(known["optimal"], rel=0.001)
    close(result.saving, known["naive"] - known["optimal"])


@pytest.mark.slow
@pytest.mark.parametrize("notice", [0, 2 / 365])
def test_swaptions_that_are_exercised_between_steps(notice):
    trades = []
    for k in range(14):
        dates = 0.3 + k / 15 + np.arange(7) / 2
        swap = dc.Swap(1e6, 0.022 if k % 3 else 0.038, dates, payer=bool(k % 3))
        trades.append(dc.Swaption(swap, dates[:-1] - notice))
    between = dc.value(trades, swaptions.MARKET, steps=8, paths=2**12)
    stepwise = dc.value(trades, swaptions.MARKET, steps=8, paths=2**12, times=between.times)
    assert between.model.problem.skips and not stepwise.model.problem.skips
    for terms in ({}, {"netting": True}, {"csa": dc.CSA(margin_period=0.04)}):
        ours, truth = (dc.cva(x, SHAKY, **terms).naive for x in (between, stepwise))
        slack = (0.01 if "csa" in terms else 0.001) * truth.mean
        close(ours, truth.mean, 4 * truth.stderr + slack)


def test_the_naive_parts_of_a_cva_train_nothing(monkeypatch):
    monkeypatch.setattr(Neural, "fit_risky", lambda *_: pytest.fail("a policy was trained"))
    market, swap = dc.HullWhite(0.03, 0.05, 0.01), dc.Swap(1e6, 0.03, range(1, 5))
    held, new = [dc.Swaption(swap, [1, 2]), swap], dc.Swap(5e5, 0.03, range(4), payer=False)
    result, larger = (dc.cva(quick(x, market), SHAKY, netting=True) for x in (held, [*held, new]))
    assert sum(result.allocate(policy="naive")).mean == pytest.approx(result.naive.mean)
    added = result.incremental(new, policy="naive")
    close(added, larger.naive.mean - result.naive.mean, 0.01 * abs(added.mean))
    with pytest.raises(ValueError, match="policy='nave'.*naive"):
        result.allocate(policy="nave")


@pytest.mark.slow
def test_the_grid_and_the_network_on_exact_values_agree(auto):
    """A minimum transfer that is too small to matter rules out the grid."""
    trades, market = auto[0].trades, auto[0].market
    csa = dc.CSA(1e9, minimum_transfer=1e-9, initial_margin=NETTED["collateral"])
    result = dc.cva(quick(trades, market), SHAKY, csa=csa)
    assert result.settings["cva"] == "simulated"
    assert result.saving.mean == pytest.approx(auto[2].saving.mean, rel=0.08)


def test_an_increment_takes_both_cvas_on_the_same_nodes(monkeypatch):
    """Here every other grid would ask for more."""
    more = itertools.cycle([1, 1.5])
    monkeypatch.setattr(OnGrid, "_refine", lambda self, *_: (self.points * next(more), 2))
    trades = [dc.Bermudan(payoffs.put(100), QUARTERS), dc.European(payoffs.forward(100), 1)]
    result = dc.cva(quick(trades), SHAKY, netting=True)
    slopes = [
        result.incremental(dc.European(payoffs.forward(90), 1, quantity=q)).mean / q
        for q in (1e-3, 1e-2)
    ]
    assert slopes[0] == pytest.approx(slopes[1], rel=0.002)
