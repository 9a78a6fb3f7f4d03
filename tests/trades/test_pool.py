"""Swaps with many dates of their own, against a daily simulation and against closed forms."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dos_cva as dc
from benchmarks.daily import simulate
from dos_cva.measure.scenarios import scenarios
from dos_cva.problem.schedule import Capabilities
from dos_cva.problem.user_states import show_state
from tests.helpers import at, close, means, quick

PARTY, BANK = dc.Counterparty(0.05, recovery=0.4), dc.Counterparty(0.02, recovery=0.4)
CREDIT = {"hazard": 0.05, "bank_hazard": 0.02, "recovery": 0.4, "bank_recovery": 0.4}


def book(seed, count=30, years=5):
    trades, market = dc.examples.swap_book(8 * count, seed=seed)
    return [trade for trade in trades if trade.maturity < years][:count], market


def daily(trades, market, **options):
    model = market.curve.discount, market.mean_reversion, market.vol
    return simulate(trades, *model, **CREDIT, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "netting"), [(1, True), (2, True), (3, False)])
def test_against_a_daily_simulation(seed, netting):
    trades, market = book(seed)
    days = np.array([100, 365, 900])
    truth = daily(trades, market, netting=netting, days=days)
    valuation = quick(trades, market)
    assert 2 * len(valuation.model.problem.times) < len(valuation.times)
    assert valuation.total.mean == pytest.approx(truth.value, rel=1e-9)
    result = dc.cva(valuation, PARTY, netting=netting, bank=BANK)
    for ours, (mean, stderr) in ((result.naive + result.dva, truth.cva), (result.dva, truth.dva)):
        close(ours, mean, 0.004 * mean + 3 * stderr)
    exposure = quick(trades, market, times=days / 365).exposure(netting=netting)
    for name in ("ee", "ene"):
        ours, (mean, stderr) = getattr(exposure, name)[1:], getattr(truth, name)
        errors = np.hypot(stderr, getattr(exposure, f"{name}_stderr")[1:])
        assert (abs(ours - mean) < 4 * errors + 0.002 * mean).all()


@pytest.mark.slow
def test_a_hedged_book():
    """Each swap is offset by one that pays a few days later, which leaves spikes and fixings."""
    trades = []
    for k in range(12):
        for lag, payer in ((0, True), (5 + k, False)):
            days = 20 + 29 * k + lag + 365 * np.arange(9) // 2
            trades.append(
                dc.Swap(1e6, 0.03, days[::2] / 365, floating_dates=days / 365, payer=payer)
            )
    market = dc.HullWhite(0.03, 0.05, 0.01)
    mean, stderr = daily(trades, market).cva
    result = dc.cva(quick(trades, market), PARTY, netting=True, bank=BANK)
    close(result.naive + result.dva, mean, 0.01 * mean + 3 * stderr)


@settings(max_examples=5, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.sampled_from([0, 0.03, 0.5]), st.sampled_from([0.005, 0.02]))
def test_the_series_is_the_closed_form_on_the_same_fixings(seed, mean_reversion, vol):
    trades, market = dc.examples.swap_book(20, seed=seed)
    valuation = quick(trades, dc.HullWhite(market.curve, mean_reversion, vol), paths=64, times=2)
    cube, steps = valuation.cube(), list(next(scenarios(valuation.model, "")))
    sizes = np.array([np.max(trade.notional) for trade in trades])
    for i, n in enumerate(at(np.array(valuation.model.problem.times), cube.times)):
        state = show_state(valuation.model.problem.portfolio, steps[n])
        error = (cube.values[:, i] - valuation.values(cube.times[i], state)) / sizes
        assert np.abs(error).max() < 2 * vol**2


def test_every_date_still_takes_the_released_state():
    trades, market = book(4, count=20)
    valuation = quick(trades, market, paths=64)
    events = np.array([t for trade in trades for t in trade.events()])
    assert np.abs(valuation.times[at(valuation.times, events)] - events).max() < 1e-9
    swap = max(trades, key=lambda trade: trade.maturity)
    j, t = trades.index(swap), swap.fixed.ends[-2]
    state = np.full((1, len(valuation.state_names)), 0.04)
    alone = quick(swap, market, paths=64).values(t, [[0.04, 0.04]])
    assert valuation.values(t, state)[0, j] == pytest.approx(alone[0, 0])
    stops = valuation.policy(trades[0].maturity, state)[0]
    assert stops.tolist() == [x.maturity <= trades[0].maturity for x in trades]
    few = quick(trades[:8], market, paths=256)
    assert np.array_equal(few.exposure().times, few.times)
    assert len(dc.cva(few, PARTY, netting=True).survival) == len(few.times)


def test_a_swap_in_its_last_period_pays_its_fixing():
    swap, market = dc.Swap(1e6, 0.02, [-0.25, 0.75], last_fixing=0.05), dc.HullWhite(0.03, 0, 0.01)
    assert quick(swap, market, paths=64).total.mean == pytest.approx(3e4 * np.exp(-0.0225))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["neural", "sgbm"])
def test_pooling_changes_nothing_for_a_swaption(method):
    """A solver that takes no shortcuts has a step for every date, and a column for every swap."""
    swaps, market = book(5, count=8, years=4)
    option = dc.Swaption(dc.Swap(5e7, 0.03, range(1, 6)), np.arange(1, 5) - 30 / 365)
    solver = type(quick(option, market, method, paths=64)._job.solver)
    plain = type("Plain", (solver,), {"_capabilities": Capabilities()})()
    ours, theirs = (
        quick([*swaps, option], market, x, steps=8, paths=2**14) for x in (method, plain)
    )
    assert ours.model.problem.portfolio.pool and not theirs.model.problem.portfolio.pool
    assert np.allclose(means(ours.prices), means(theirs.prices), rtol=0.005)
    for netting in (False, True):
        a, b = (dc.cva(x, PARTY, netting=netting, bank=BANK) for x in (ours, theirs))
        close(a.naive, b.naive.mean, 0.005 * abs(b.naive.mean) + 3 * b.naive.stderr)
        close(a.naive_dva, b.naive_dva.mean, 0.005 * b.naive_dva.mean + 3 * b.naive_dva.stderr)


@pytest.mark.slow
def test_the_whole_job_on_a_pooled_book_with_a_swaption():
    swaps, market = book(6, count=12, years=3)
    option = dc.Swaption(dc.Swap(1e8, 0.03, range(1, 5)), np.arange(1, 4) - 2 / 365)
    valuation = quick([option, *swaps], market, paths=4096, times=0.5, steps=12)
    assert valuation.model.problem.portfolio.pool
    for netting in (False, True):
        result = dc.cva(valuation, PARTY, netting=netting)
        own = dc.evaluate(result.policy, valuation, PARTY, netting=netting)
        assert own.cva.mean == pytest.approx(result.optimal.mean, rel=0.003)
        future = result.dynamics().naive
        by_then = valuation.exposure(netting=netting).ee[:2].mean() * 0.6 * (1 - result.survival[1])
        later = result.survival[1] * market.curve.discount(0.5) * future.mean[1]
        assert by_then + later == pytest.approx(result.naive.mean, rel=0.05)
    assert (
        result.explain().exercise_optimal[:, 1:].sum()
        == 0
        < result.explain().exercise_optimal.sum()
    )
    assert result.plot_boundary(0, option.exercise_dates[1]).get_xlabel() == "short rate"
    exposure = valuation.exposure()
    assert np.allclose(exposure.by_trade.sum(1), exposure.ee, rtol=1e-5, atol=1)
    assert (exposure.pfe_by_trade.sum(1) >= 0.999 * exposure.pfe).all()


def test_wrong_way_risk_and_sets_on_pooled_books():
    trades, market = book(7, count=40)
    payers = [trade for trade in trades if trade.payer]
    valuation = quick(payers, market, paths=2048)
    low, high = (
        dc.cva(valuation, dc.Counterparty(0.05, wrong_way=b), netting=True) for b in (-1, 1)
    )
    assert high.naive.mean > high.textbook.mean and low.naive.mean < low.textbook.mean
    sets = [dc.NettingSet("payers", payers, PARTY), dc.NettingSet("all", trades, PARTY)]
    found = dc.cva_by_set(sets, market, effort="quick", paths=2048).results["payers"]
    assert found.naive == dc.cva(valuation, PARTY, netting=True).naive


def test_a_job_or_a_profile_of_hours_says_so_first():
    trades, market = dc.examples.swap_book(200)
    valuation = dc.value(trades, market, paths=2**18)
    with (
        pytest.raises(RuntimeWarning, match=r"hour.*times=0\.25"),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr("dos_cva._memory.available", lambda device: 2**40)
        valuation.exposure()
    with pytest.raises(MemoryError, match=r"cube.*times=0\.25"):
        valuation.cube()
    with pytest.raises(RuntimeWarning, match="hours.*method='auto'"):
        dc.value(trades, market, method="dos", paths=2**15, training_paths=2048, device="cpu")
