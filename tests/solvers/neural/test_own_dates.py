"""Options that decide between steps, against the grid, which has a step at every date."""

import numpy as np
import pytest

import dos_cva as dc
from dos_cva import payoffs
from tests.helpers import SHAKY, close, profile_error
from tests.solvers.neural.named import neural_value, quick

pytestmark = pytest.mark.slow
MARKET = dc.BlackScholes(100, 0.05, 0.25, dividend=0.08)


def shifted(days, count=12):
    return np.arange(1, count + 1) / 6 + days / 365


TRADES = [
    dc.Bermudan(payoffs.put(105), shifted(3)),
    dc.Bermudan(payoffs.call(95), shifted(-17), quantity=1.5),
    dc.Bermudan(lambda s: 100 - s[:, 0], shifted(29), quantity=-0.5),
    dc.Bermudan(payoffs.call(100), shifted(11), knock_out=dc.KnockOut(shifted(-5), below=80)),
    dc.American(payoffs.put(100), 0.93, dates=24),
    dc.European(payoffs.forward(100), 1.37, quantity=0.5),
]


@pytest.fixture(scope="module")
def few():
    """The grid cannot net many options, so a handful are made to skip their dates."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dos_cva.problem.schedule.FEW", 4)
        yield


@pytest.fixture(scope="module")
def both(few):
    ours, exact = neural_value(TRADES, MARKET, seed=3, paths=2**14), quick(TRADES, MARKET, "grid")
    assert sum(map(len, ours.model.problem.schedule.skipped)) > 40
    assert np.array_equal(ours.times, exact.times)
    return ours, exact


def test_prices_and_values(both):
    ours, exact = both
    for price, truth in zip(ours.prices, exact.prices, strict=True):
        close(price, truth.mean, 0.001 * abs(truth.mean))
    for t in (TRADES[0].dates[3], TRADES[1].dates[7], TRADES[4].dates[5]):
        state = MARKET.simulate([t], 200).states[:, 1]
        assert np.abs(ours.values(t, state) - exact.values(t, state)).mean() < 0.04
        assert (ours.policy(t, state) == exact.policy(t, state)).mean() > 0.99


@pytest.mark.parametrize(
    ("party", "terms"),
    [
        (SHAKY, {}),
        (SHAKY, {"netting": True, "collateral": 20}),
        (dc.Counterparty(0.1, wrong_way=-0.3), {"netting": True, "bank": dc.Counterparty(0.05)}),
    ],
    ids=["no netting", "netting", "wrong-way and bilateral"],
)
def test_cva(both, party, terms):
    ours, exact = (dc.cva(x, party, **terms) for x in both)
    close(ours.naive, exact.naive.mean, (0.007 if terms else 0.003) * exact.naive.mean)
    # A netted decision sees the others as they were a step ago. With six trades that shows.
    kept = ours.saving.mean / exact.saving.mean
    assert (0.75 if terms else 0.95) < kept < 1.05
    a, b = ours.explain(), exact.explain()
    assert np.array_equal(a.dates, b.dates)
    assert np.abs(a.exercise_optimal - b.exercise_optimal).max() < (0.1 if terms else 0.05)
    t, state = TRADES[1].dates[4], MARKET.simulate([0.8], 500).states[:, 1]
    assert (ours.policy(t, state) == exact.policy(t, state)).mean() > (0.95 if terms else 0.985)
    if not terms:
        assert profile_error(ours.dynamics().optimal.es, exact.dynamics().optimal.es) < 0.05


def test_profiles_at_chosen_times(both):
    ours = quick(TRADES, MARKET, times=0.5).exposure(netting=True)
    exact = quick(TRADES, MARKET, "grid", times=0.5).exposure(netting=True)
    assert profile_error(ours.ee, exact.ee) < 0.01 and profile_error(ours.pfe, exact.pfe) < 0.02


def test_a_market_whose_steps_do_not_add_up(few):
    """Under Heston the dates are simulated one by one. Alone, a trade has a step at each."""
    market = dc.Heston(100, 0.05, 0.04, mean_reversion=1, long_variance=0.04, vol_of_vol=0.4)
    trades = [dc.Bermudan(payoffs.put(100 + k), shifted(7 * k - 30, 6)) for k in range(8)]
    together = quick(trades, market, steps=8)
    assert together.model.problem.skips
    for j in (0, 7):
        close(together.prices[j], quick(trades[j], market).total.mean, 0.03)
    european = dc.evaluate(lambda t, s, alive: alive & False, together).value
    assert european.mean < together.total.mean - 1
