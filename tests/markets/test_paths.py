import math

import numpy as np
import pytest

import dos_cva as dc
from dos_cva import payoffs
from tests.helpers import PLAIN, QUARTERS, SHAKY, close, profile_error, quick

pytestmark = pytest.mark.slow

TRADES = [
    dc.Bermudan(payoffs.put(105), QUARTERS),
    dc.European(payoffs.forward(100), 1.0, quantity=0.5),
]
TIMES = np.arange(17) / 16


@pytest.fixture(scope="module")
def spots():
    return PLAIN.simulate(TIMES, 100_000, seed=4).states[:, :, 0]


@pytest.fixture(scope="module")
def exact():
    return dc.value(TRADES, PLAIN, method="grid", steps=16, paths=2**16)


@pytest.mark.parametrize("method", ["neural", "lsm", "dos"])
def test_agrees_with_the_built_in_market(spots, exact, method):
    ours = quick(TRADES, dc.Paths(TIMES, spots, rate=0.05), method)
    close(ours.prices[0], exact.prices[0].mean, 0.01)
    close(dc.cva(ours, SHAKY).optimal, dc.cva(exact, SHAKY).optimal.mean, 0.005)
    if method == "neural":
        assert profile_error(ours.exposure().pfe[1:], exact.exposure().pfe[4:]) < 0.02


def test_training_never_sees_a_test_path(spots):
    problem = quick(TRADES, dc.Paths(TIMES, spots[:5000], rate=0.05), "lsm").model.problem
    trained = set(list(problem.forward())[-1].state[:, 0].tolist())
    tested = set(problem.source.test(range(problem.plan.blocks))[-1].state[:, 0].tolist())
    assert len(trained) == 2500 and len(tested) > 2400 and not trained & tested


@pytest.mark.parametrize("given", ["intensities", "default_times"])
def test_credit_that_comes_with_the_paths(spots, exact, given):
    intensity = np.maximum(0.3 + (0.2 * TIMES) ** 2 / 2 - (np.log(spots / 100) - 0.03 * TIMES), 0)
    area = np.cumsum(intensity[:, 1:] + intensity[:, :-1], axis=1) / 32
    hit = area >= np.random.default_rng(0).exponential(size=(len(spots), 1))
    credit = {
        "intensities": intensity,
        "default_times": np.where(hit[:, -1], TIMES[1 + hit.argmax(1)] - 0.01, math.inf),
    }
    market = dc.Paths(TIMES, spots, discounts=np.exp(-0.05 * TIMES), **{given: credit[given]})
    valuation = quick(TRADES, market)
    for netting in (False, True):
        ours = dc.cva(valuation, dc.Counterparty.from_paths(recovery=0.2), netting=netting)
        truth = dc.cva(exact, dc.Counterparty(0.3, wrong_way=-1, recovery=0.2), netting=netting)
        close(ours.naive, truth.naive.mean, 0.01)
        close(ours.optimal, truth.optimal.mean, 0.02)
        assert ours.saving.mean > 0.5 * truth.saving.mean


def test_refusals(spots):
    market = dc.Paths(TIMES, spots[:1000], rate=0.05)
    cases = {
        "dates=0.3.*no such time": lambda: dc.value(dc.European(payoffs.put(100), 0.3), market),
        "share the 1,000 paths": lambda: dc.value(TRADES, market, paths=5000),
        "states.shape": lambda: dc.Paths(TIMES, spots[:100].T, rate=0.05),
        "exactly one of rate and discounts": lambda: dc.Paths(TIMES, spots[:100]),
        "start at 0": lambda: dc.Paths(TIMES + 1, spots[:100], rate=0),
        "needs new draws": lambda: quick(TRADES, market, "lsm").upper_bounds(),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message):
            call()
