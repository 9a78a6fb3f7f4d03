import numpy as np
import pytest
import torch

import dos_cva as dc
from dos_cva import payoffs
from tests.helpers import (
    EXACT,
    NETTED,
    PRICES,
    QUARTERS,
    REFERENCE,
    ROW,
    SHAKY,
    at,
    close,
    means,
    profile_error,
)
from tests.solvers.neural.named import neural_value, quick

pytestmark = pytest.mark.slow


def test_prices(neural):
    assert np.abs(means(neural[0].prices) - PRICES).max() < 0.02


@pytest.mark.parametrize("row", [EXACT["cva"][i] for i in (2, 4, 6)], ids=lambda x: x["hazard"])
def test_four_cvas(neural, row):
    """Each hazard and each sign of wrong-way risk, once. The benchmarks have all nine pairs."""
    party = dc.Counterparty(row["hazard"], wrong_way=row["wrong_way"])
    results = neural[1:] if row is ROW else [dc.cva(neural[0], party, **x) for x in ({}, NETTED)]
    for key, result in zip(("cva", "cva_net"), results, strict=True):
        assert result.optimal.mean == pytest.approx(row[key], abs=0.05)
        assert result.naive.mean == pytest.approx(row[f"{key}_naive"], abs=0.05)


def test_finds_the_saving(neural):
    for key, result in zip(("cva", "cva_net"), neural[1:], strict=True):
        assert result.saving.mean >= 0.97 * (ROW[f"{key}_naive"] - ROW[key])


def test_exposure_of_the_options():
    trades, market = dc.examples.paper()
    valuation, exact = neural_value(trades[:8], market, seed=1), EXACT["exposure_of_the_8_options"]
    rows = at(valuation.times, exact["times"])
    assert profile_error(valuation.exposure().ee[rows], exact["ee"]) < 0.005
    assert profile_error(valuation.exposure().pfe[rows], exact["pfe_97.5"]) < 0.01
    assert profile_error(valuation.exposure(level=0.025).pfe[rows], exact["pfe_2.5"]) < 0.01


def test_another_portfolio_against_the_grid():
    scale = 1e8
    market = dc.BlackScholes([50, 120], 0.02, [0.35, 0.15], dividend=[0.06, 0], correlation=-0.5)
    trades = [
        dc.Bermudan(payoffs.call(45), [0.3, 0.8, 1.4, 2.0], quantity=3 * scale),
        dc.Bermudan(payoffs.put(130, asset=1), QUARTERS, quantity=scale),
        dc.Bermudan(lambda s: s[:, 1] - 2 * s[:, 0], [0.5, 1.5], quantity=scale),
        dc.Bermudan(payoffs.put(50), [0.7, 1.7], quantity=-2 * scale),
        dc.European(payoffs.forward(125, asset=1), 1.2, quantity=scale),
    ]
    party = dc.Counterparty(0.2, wrong_way=0.3, recovery=0.3)
    ours, exact = (
        dc.value(trades, market, method=m, effort=effort, seed=5, paths=2**15)
        for m, effort in (("neural", "standard"), ("grid", "quick"))
    )
    assert profile_error(means(ours.prices), means(exact.prices)) < 0.001
    for terms in ({}, {"netting": True, "collateral": 10 * scale}):
        a, b = ours.exposure(**terms), exact.exposure(**terms)
        assert profile_error(a.ee, b.ee) < 0.005 and profile_error(a.pfe, b.pfe) < 0.01
        a, b = dc.cva(ours, party, **terms), dc.cva(exact, party, **terms)
        assert a.optimal.mean == pytest.approx(b.optimal.mean, rel=0.004)
        assert a.naive.mean == pytest.approx(b.naive.mean, rel=0.004)
        assert a.saving.mean > 0.97 * b.saving.mean
        a, b = a.dynamics(), b.dynamics()
        assert profile_error(a.optimal.es, b.optimal.es) < 0.03
        assert profile_error(a.naive.var, b.naive.var) < 0.03


@pytest.mark.parametrize("assets", [5, 20])
def test_max_call_and_its_interval(assets):
    published = REFERENCE["max_call"]
    lower, (low, high) = (
        published[key][str(assets)] for key in ("lower_bound_by_assets", "interval_95_by_assets")
    )
    valuation = neural_value(*dc.examples.max_call(assets))
    price, bound = valuation.prices[0], valuation.upper_bounds(paths=512)[0]
    assert price.mean > (0.999 * lower if assets == 5 else lower)
    assert price.mean - 3 * price.stderr < high and bound.mean > low
    width = bound.mean - price.mean + 2 * (bound.stderr + price.stderr)
    assert width < (0.005 * lower if assets == 5 else (high - low) / 2)


@pytest.mark.parametrize("payoff", [payoffs.max_call(100), lambda s: 90 - s.amin(1)])
def test_unequal_correlated_assets(payoff):
    rng = np.random.default_rng(7)
    spot, vol, dividend, beta = rng.uniform([85, 0.1, 0, -0.3], [115, 0.4, 0.15, 0.9], (8, 4)).T
    correlation = np.outer(beta, beta) + np.diag(1 - beta**2)
    market = dc.BlackScholes(spot, 0.05, vol, dividend=dividend, correlation=correlation)
    valuation = neural_value(dc.Bermudan(payoff, np.arange(1, 10) / 3), market)
    gap = valuation.upper_bounds(paths=512, inner=128)[0] - valuation.total
    assert 0 < gap.mean < 0.001 * valuation.total.mean


def test_puts_whose_exercise_gains_little_against_the_grid():
    market = dc.BlackScholes([40, 1], 0.013, [0.3, 0.36], dividend=0.07, correlation=-0.3)
    trades = [
        dc.Bermudan(payoffs.put(1.15, asset=1), np.arange(1, 9) * 0.4, quantity=60),
        dc.Bermudan(payoffs.put(34), [1.2, 2.4, 3.6, 4.8], quantity=-5),
        dc.European(payoffs.forward(43), 4.8, quantity=1.5),
    ]
    ours, exact = (dc.value(trades, market, method=m, paths=2**15) for m in ("neural", "grid"))
    a, b = ours.exposure(netting=True), exact.exposure(netting=True)
    assert profile_error(a.ee, b.ee) < 0.005 and profile_error(a.pfe, b.pfe) < 0.01
    party = dc.Counterparty(0.16, wrong_way=-0.3)
    a, b = (dc.cva(x, party, netting=True).dynamics().optimal for x in (ours, exact))
    assert profile_error(a.var, b.var) < 0.045  # 2.6 to 3.6% over four seeds
    assert profile_error(a.es, b.es) < 0.03


def test_far_beyond_the_training_paths():
    trades = [dc.Bermudan(payoffs.put(100), QUARTERS), dc.Bermudan(payoffs.call(100), QUARTERS)]
    valuation, spots = quick(trades), np.array([1.0, 20, 40, 300, 1e4])
    assert valuation.policy(0.25, spots).tolist() == [[True, False]] * 3 + [[False, False]] * 2
    values = valuation.values(0.25, spots)
    assert np.allclose(values[:3, 0], 100 * np.exp(-0.0125) - spots[:3], rtol=0.01)
    assert np.allclose(values[3:, 1], spots[3:] - 100 * np.exp(-0.0375), rtol=0.02)


def test_geometric_basket_is_one_asset():
    d, vol, rho, dates = 50, 0.3, 0.3, np.arange(1, 7) / 2
    reduced = vol * np.sqrt((1 + (d - 1) * rho) / d)
    one = dc.BlackScholes(100, 0.05, reduced, dividend=0.08 + (vol**2 - reduced**2) / 2)
    many = dc.BlackScholes([100] * d, 0.05, vol, dividend=0.08, correlation=rho)
    party = dc.Counterparty(0.1, wrong_way=-0.3)
    exact = dc.cva(dc.value(dc.Bermudan(payoffs.put(100), dates), one, method="grid"), party)
    ours = dc.cva(neural_value(dc.Bermudan(payoffs.geometric_put(100), dates), many), party)
    assert exact.saving.mean > 0.02 * exact.optimal.mean
    assert ours.optimal.mean == pytest.approx(exact.optimal.mean, rel=0.005)
    assert ours.saving.mean > 0.9 * exact.saving.mean


def test_slices_can_only_lower_the_netted_cva():
    """Exercising a part can trim the exposure to just what the collateral covers."""
    market, party = dc.BlackScholes(100, 0.02, 0.2), dc.Counterparty(0.3)

    def netted(parts, method):
        trades = [dc.Bermudan(payoffs.put(130), [0.5, 1, 1.5, 2], quantity=1 / parts)] * parts
        return dc.cva(dc.value(trades, market, method=method), party, netting=True, collateral=20)

    whole, sliced, ours = netted(1, "grid"), netted(6, "grid"), netted(6, "neural")
    assert ours.optimal.mean < whole.optimal.mean - 4 * ours.optimal.stderr
    assert ours.saving.mean == pytest.approx(sliced.saving.mean, rel=0.05)


def test_many_slices_keep_the_saving():
    trades, market = dc.examples.paper()
    slices = [dc.Bermudan(x.payoffs, x.dates, quantity=1 / 8) for x in trades[:8] for _ in range(8)]
    valuation = quick(slices + trades[8:], market, training_paths=2**14)
    result = dc.cva(valuation, SHAKY, **NETTED)
    assert result.saving.mean > 0.8 * (ROW["cva_net_naive"] - ROW["cva_net"])
    assert result.naive.mean == pytest.approx(ROW["cva_net_naive"], rel=0.005)


def test_summaries_agree_with_the_whole_state():
    market = dc.BlackScholes(100, 0.05, [0.2, 0.3, 0.25, 0.15, 0.2], dividend=0.08, correlation=0.4)
    made = [payoffs.arithmetic_put(100), payoffs.max_put(110, [0, 2, 4]), payoffs.call(100, 3)]
    trades = [dc.Bermudan(payoff, QUARTERS) for payoff in made]
    summed, whole = quick(trades, market), quick(trades, market, summaries=False)
    bounds = summed.upper_bounds(paths=512)
    for ours, theirs, bound in zip(summed.prices, whole.prices, bounds, strict=True):
        close(ours - theirs, 0, 0.02)
        assert 0 <= bound.mean - ours.mean < 0.005 * ours.mean


def test_sweep_finds_what_greedy_search_finds():
    savings = [
        dc.cva(quick(*dc.examples.paper(), search=search), SHAKY, **NETTED).saving.mean
        for search in ("sweep", "greedy")
    ]
    assert savings[0] > 0.98 * savings[1] > 1


@pytest.mark.parametrize("switch", ["hedge", "warm_start", "refit"])
def test_each_idea_can_be_switched_off(switch):
    trade = dc.Bermudan(payoffs.put(100), QUARTERS)
    on, off = quick(trade).total, quick(trade, **{switch: False}).total
    close(off, quick(trade, method="grid").total.mean, 0.1)
    assert on.mean != off.mean


@pytest.mark.parametrize("method", ["neural", "dos"])
def test_a_network_of_ones_own(method):
    sizes = []

    def network(inputs, outputs):
        sizes.append((inputs, outputs))
        layers = torch.nn.Linear(inputs, 24), torch.nn.Tanh(), torch.nn.Linear(24, outputs)
        return torch.nn.Sequential(*layers)

    trade = dc.Bermudan(payoffs.put(100), QUARTERS)
    close(
        quick(trade, method=method, network=network).total,
        quick(trade, method="grid").total.mean,
        0.05,
    )
    assert any(inputs == 2 for inputs, _ in sizes)  # the spot and the payoff


def test_standard_errors_are_honest():
    trades = [dc.Bermudan(payoffs.put(105), QUARTERS), dc.European(payoffs.forward(100), 1.0)]
    found = []
    for seed in range(20):
        valuation = quick(trades, seed=seed, paths=2048, steps=4)
        result, exposure = dc.cva(valuation, SHAKY, netting=True), valuation.exposure()
        figures = [valuation.prices[0], result.optimal, result.saving]
        found.append(
            [(x.mean, x.stderr) for x in figures] + [(exposure.ee[5], exposure.ee_stderr[5])]
        )
    estimates, errors = np.array(found).T
    ratios = estimates.std(1, ddof=1) / np.sqrt((errors**2).mean(1))
    assert (ratios < 1.5).all() and (ratios > 1 / 1.5).all(), ratios


def test_contenders_are_enough_among_many_unequal_assets(monkeypatch):
    rng = np.random.default_rng(3)
    spot, vol, dividend = rng.uniform([90, 0.1, 0.05], [110, 0.35, 0.15], (60, 3)).T
    market = dc.BlackScholes(spot, 0.05, vol, dividend=dividend, correlation=0.2)
    trade = dc.Bermudan(payoffs.max_call(100), [1, 2, 3])
    every = quick(trade, market, steps=3).total
    monkeypatch.setattr("dos_cva.solvers.maximum.SHORTLIST", 30)
    monkeypatch.setattr("dos_cva.solvers.maximum.FEW", 8)
    some = quick(trade, market, steps=3).total
    assert some.mean != every.mean and some.stderr < 1.5 * every.stderr
    close(some - every, 0)


def test_a_few_components_keep_the_values_of_many_trades():
    trades, market = dc.examples.many_trades(40)
    valuation = quick(trades, market, "auto", paths=2048, steps=4)
    risky = dc.cva(valuation, SHAKY, netting=True, collateral=20)._adjustment.risky
    t = valuation.times[len(valuation.times) // 2]
    values = valuation.values(t, market.simulate([t], 1000).states[:, 1])
    values -= values.mean(0)
    kept = np.square(values @ risky.components.cpu().numpy()).sum() / np.square(values).sum()
    assert kept > 0.9  # as many directions, drawn at random, would keep 0.4
