import math

import numpy as np
import pytest

import dos_cva as dc
from dos_cva import payoffs
from tests.helpers import (
    EXACT,
    METHODS,
    NETTED,
    PLAIN,
    QUARTERS,
    SHAKY,
    at,
    black_scholes,
    close,
    profile_error,
    quick,
)

CALL = black_scholes(100, 100, 0.05, 0.2, 1)


@pytest.mark.parametrize("method", METHODS)
def test_a_european_call_in_closed_form(method):
    valuation = quick(dc.European(payoffs.call(100), 1.0, quantity=2), method=method)
    close(valuation.total, 2 * CALL, 1e-4)
    for netting in (False, True):
        result = dc.cva(valuation, dc.Counterparty(0.3, recovery=0.4), netting=netting)
        close(result.naive, 0.6 * (1 - math.exp(-0.3)) * 2 * CALL, 1e-4)
        assert result.saving.mean == pytest.approx(0, abs=1e-9)
        close(result.default_probability, 1 - math.exp(-0.3), 1e-12)


@pytest.mark.parametrize(
    "party", [dc.Counterparty(0), dc.Counterparty(0.5, wrong_way=1, recovery=1)]
)
def test_no_loss_no_cva(neural, party):
    result = dc.cva(neural[0], party, **NETTED)
    assert result.optimal.mean == result.naive.mean == result.overestimation == 0
    assert not result.dynamics().naive.es.any()


@pytest.mark.parametrize("method", ["neural", "grid"])
def test_dynamics(method, request):
    exact = EXACT["dynamics_at_hazard_0.1_wrong_way_0_level_97.5"]
    for key, result in zip(("cva", "cva_net"), request.getfixturevalue(method)[1:], strict=True):
        dynamics = result.dynamics()
        rows = at(dynamics.times, exact["times"])
        # The fit at the first step, carried back to today, is what the paths earned.
        t, start = dynamics.times[1], result.exposure().ee[0]
        back = -np.expm1(-0.1 * t) * start + np.exp(-0.15 * t) * dynamics.optimal.mean[1]
        assert back == pytest.approx(result.optimal.mean, rel=0.01)
        for ours, theirs in (
            (dynamics.optimal, exact[key]),
            (dynamics.naive, exact[f"{key}_naive"]),
        ):
            for name, values in theirs.items():
                assert profile_error(getattr(ours, name)[rows], values) < 0.03


def test_future_cva_is_weighted_by_survival():
    """For a call, today's CVA is the loss until t plus the survivors' discounted future CVA."""
    party = dc.Counterparty(0.3, wrong_way=3)
    valuation = quick(dc.European(payoffs.call(100), 2.0), method="grid", paths=2**16)
    result, n = dc.cva(valuation, party), at(valuation.times, [1.0])[0]
    paths = PLAIN.simulate(np.linspace(0, 1, 51), 50_000)
    t, spot = paths.times, paths.states[:, :, 0]
    intensity = np.maximum(0.3 + (0.6 * t) ** 2 / 2 + 3 * (np.log(spot / 100) - 0.03 * t), 0)
    alive = np.exp(-0.01 * (intensity[:, 1:] + intensity[:, :-1]).sum(1))
    early = math.exp(-0.05) * ((1 - alive) * black_scholes(spot[:, -1], 100, 0.05, 0.2, 1)).mean()
    later = math.exp(-0.05) * result.survival[n] * result.dynamics().naive.mean[n]
    assert early + later == pytest.approx(result.naive.mean, rel=0.02)


@pytest.mark.parametrize("method", ["neural", "grid", "dos"])
def test_the_papers_three_trade_example(method):
    """Two options worth 10 that pay 9 now, and a future worth -10: netting spares one exercise."""

    def paying(amount):
        return lambda s: amount + 0 * s[:, 0]

    option = dc.Bermudan([paying(9), paying(10)], [1, 2])
    trades = [dc.European(paying(-10), 2), option, option]
    valuation = quick(trades, dc.BlackScholes(100, 0, 0.2), method, steps=2)
    party, state = dc.Counterparty(1.0), [[100.0]]
    assert valuation.policy(1, state).sum() == 0
    assert dc.cva(valuation, party).policy(1, state).sum() == 2
    netted = dc.cva(valuation, party, netting=True)
    assert netted.policy(1, state).sum() == 1
    assert netted.policy(1, state, [1, 0, 1]).sum() == 0
    close(netted.optimal, 10 * (1 - math.exp(-1)) + math.exp(-1), 1e-3)


def test_explain(neural, grid):
    for ours, exact in zip(neural[1:], grid[1:], strict=True):
        a, b = ours.explain(), exact.explain()
        after, before = ours.exposure(), ours.exposure(side="before")
        by_hand = (after.ee[:-1] + before.ee[1:]) / 2 @ -np.diff(np.exp(-0.1 * after.times))
        assert a.default_loss.mean == pytest.approx(by_hand, rel=0.001)
        assert a.value_given_up.mean == pytest.approx(b.value_given_up.mean, rel=0.1)
        assert a.exercise_optimal.shape == (9, 9) and (a.exercise_optimal.sum(0) <= 1).all()
        assert np.abs(a.exercise_optimal - b.exercise_optimal).max() < 0.05
        assert a.exercise_optimal[:-1].sum() > a.exercise_naive[:-1].sum()


def test_orderings(neural):
    _, plain, netted = neural
    assert netted.optimal.mean < plain.optimal.mean and netted.naive.mean < plain.naive.mean
    for result in (plain, netted):
        assert result.both_legs.mean < result.optimal.mean - 1 < result.naive.mean - 2
        close(result.textbook - result.naive, 0, 1e-9)
        assert result.overestimation == result.naive.mean / result.optimal.mean - 1
        assert result.saving.stderr > 0


def test_textbook_cva_misses_wrong_way_risk():
    result = dc.cva(quick(dc.European(payoffs.put(100), 1.0)), dc.Counterparty(0.1, wrong_way=-0.5))
    assert result.naive.mean > 1.2 * result.textbook.mean


def test_the_floor_raises_the_default_probability(grid):
    result = dc.cva(grid[0], dc.Counterparty(0.02, wrong_way=0.2))
    assert result.default_probability.mean == pytest.approx(0.075, abs=0.001)


@pytest.mark.parametrize("method", ["neural", "grid"])
def test_risk_free_region_lies_inside_the_default_aware_one(method, request, grid):
    valuation, result, _ = request.getfixturevalue(method)
    state = valuation.market.simulate([1.0], 5000).states[:, 1]
    free, aware = valuation.policy(1.0, state), result.policy(1.0, state)
    assert not (free & ~aware).any() and aware.sum() > free.sum()
    exact = grid[1].policy(1.0, state).sum() - grid[0].policy(1.0, state).sum()
    assert aware.sum() - free.sum() == pytest.approx(exact, rel=0.03)


def test_five_values():
    valuation = quick(*dc.examples.paper(), "grid", points=61, steps=1)
    table = dc.portfolio_values(valuation, SHAKY, collateral=35)
    netted = dc.cva(valuation, SHAKY, **NETTED).optimal
    assert table.risk_free.mean - table.netted.mean == pytest.approx(netted.mean)
    assert table.risky_naive.mean < table.risky.mean < table.netted_naive.mean < table.netted.mean
    assert len(table.to_frame()) == 5


def test_a_sold_option_costs_nothing_without_netting():
    result = dc.cva(quick(dc.Bermudan(payoffs.put(100), QUARTERS, quantity=-1)), SHAKY)
    assert result.optimal.mean == result.naive.mean == 0


def test_a_second_counterparty_repeats_no_valuation_and_an_interrupt_does_no_harm(monkeypatch):
    calls = []

    def put(s):
        calls.append(len(s))
        return (100 - s[:, 0]).clamp(min=0)

    valuation = quick(dc.Bermudan(put, QUARTERS), method="neural")
    first, before = dc.cva(valuation, SHAKY, netting=True).optimal, repr(valuation)
    calls.clear()
    assert dc.cva(valuation, dc.Counterparty(0.3, wrong_way=0.2), netting=True).optimal.mean > 0
    assert not calls

    def interrupt(*args):
        raise KeyboardInterrupt

    result = dc.cva(valuation, SHAKY, netting=True)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("dos_cva.measure.score.score_chunk", interrupt)
        repr(result)
    assert repr(valuation) == before
    assert result.optimal == first


def test_the_naive_cva_waits_for_no_training(monkeypatch):
    valuation, bank = quick(dc.Bermudan(payoffs.put(100), QUARTERS)), dc.Counterparty(0.05)
    trained = dc.cva(valuation, SHAKY, netting=True, bank=bank)
    assert trained.saving.mean > 0
    monkeypatch.setattr("dos_cva.solvers.neural.Neural.fit_risky", lambda *_: pytest.fail())
    result = dc.cva(valuation, SHAKY, netting=True, bank=bank)
    assert (result.naive, result.naive_dva) == (trained.naive, trained.naive_dva)


class TestBilateral:
    BANK, PARTY = dc.Counterparty(0.15, recovery=0.4), dc.Counterparty(0.25, wrong_way=0.3)

    @pytest.mark.parametrize("method", ["neural", "grid"])
    def test_the_two_sides_of_a_forward_agree(self, method):
        ours, theirs = (
            quick(dc.European(payoffs.forward(100), 2, quantity=q), method=method) for q in (1, -1)
        )
        a, b = dc.cva(ours, self.PARTY, bank=self.BANK), dc.cva(theirs, self.BANK, bank=self.PARTY)
        assert a.optimal.mean == pytest.approx(-b.optimal.mean, rel=1e-6)
        close(a.dva - b.explain().default_loss, 0, 1e-6)
        assert a.dva.mean > 0.1

    @pytest.mark.parametrize("method", METHODS)
    def test_any_method_shows_cva_and_dva_apart(self, method):
        """The bank owes a call less a call that is never worth anything, so only DVA is left."""
        trades = [
            dc.European(payoffs.call(100), 1, quantity=-1),
            dc.Bermudan(payoffs.call(900), [1]),
        ]
        result = dc.cva(
            quick(trades, method=method), dc.Counterparty(0.25), netting=True, bank=self.BANK
        )
        truth, table = 0.6 * 0.15 / 0.4 * (1 - math.exp(-0.4)) * CALL, result.to_frame()["estimate"]
        close(result.dva, truth, 0.01 * truth)
        assert (
            table["naive DVA"] == pytest.approx(truth, rel=0.02) and abs(table["naive CVA"]) < 0.01
        )

    def test_first_to_default_in_closed_form(self):
        valuation = quick(dc.European(payoffs.call(100), 1.0, quantity=-1))
        result = dc.cva(valuation, dc.Counterparty(0.25), bank=self.BANK)
        close(result.dva, 0.6 * 0.15 / 0.4 * (1 - math.exp(-0.4)) * CALL, 1e-4)

    @pytest.mark.parametrize("method", ["neural", "dos"])
    @pytest.mark.parametrize("netting", [False, True])
    @pytest.mark.slow
    def test_against_the_grid(self, method, netting):
        dates = [0.5, 1, 1.5, 2]
        trades = [
            dc.Bermudan(payoffs.put(110), dates),
            dc.Bermudan(payoffs.call(100), dates, quantity=-1),
        ]
        ours, exact = (
            dc.cva(quick(trades, method=m), self.PARTY, bank=self.BANK, netting=netting)
            for m in (method, "grid")
        )
        slack = 0.01 if method == "neural" else 0.06
        close(ours.optimal, exact.optimal.mean, slack)
        close(ours.naive, exact.naive.mean, slack)
        assert exact.saving.mean > 0.05
