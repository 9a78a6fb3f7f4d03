"""Laws that hold for any portfolio, tried on random small ones."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dos_cva as dc
from dos_cva import payoffs
from tests.helpers import close, means, quick

pytestmark = pytest.mark.slow

seeded = settings(
    max_examples=5, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
)
KINDS = [payoffs.call, payoffs.put, payoffs.forward, payoffs.max_call, payoffs.geometric_put]


@st.composite
def cases(draw):
    """A portfolio (as a function of a common scale), its market and a counterparty."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    d = rng.integers(1, 3)
    vol, dividend = rng.uniform(0.1, 0.4, d), rng.uniform(0, 0.1, d)
    market = dc.BlackScholes(
        100, rng.uniform(-0.01, 0.08), vol, dividend=dividend, correlation=rng.uniform(-0.7, 0.7)
    )
    terms = []
    for j in range(rng.integers(2, 5)):
        dates, european = rng.choice(np.arange(2, 9) / 4, 3), j and rng.random() < 0.3
        quantity = rng.uniform(0.5, 2) * (-1 if j and rng.random() < 0.3 else 1)
        payoff = KINDS[rng.integers(len(KINDS))](rng.uniform(85, 115))
        terms.append(
            (
                dc.European if european else dc.Bermudan,
                payoff,
                dates[0] if european else dates,
                quantity,
            )
        )

    def trades(scale=1.0):
        return [kind(payoff, dates, quantity=q * scale) for kind, payoff, dates, q in terms]

    party = dc.Counterparty(
        rng.uniform(0.02, 0.4), wrong_way=rng.uniform(-0.5, 0.5), recovery=rng.uniform(0, 0.6)
    )
    return trades, market, party


def solve(trades, market, party, collateral, method="neural", **sizes):
    valuation = quick(trades, market, method, **{"steps": 8, **sizes})
    return dc.cva(valuation, party, netting=True, collateral=collateral)


@seeded
@given(cases(), st.sampled_from([0.01, 3.0, 1e8]))
def test_amounts_scale_with_quantities(case, scale):
    trades, market, party = case
    one, scaled = (solve(trades(k), market, party, 3 * k, steps=1, paths=4096) for k in (1, scale))
    assert np.allclose(means(scaled.valuation.prices), scale * means(one.valuation.prices))
    assert scaled.naive.mean == pytest.approx(scale * one.naive.mean)
    close(scaled.optimal, scale * one.optimal.mean)
    assert np.allclose(scaled.valuation.exposure().pfe, scale * one.valuation.exposure().pfe)


@seeded
@given(cases())
def test_order_does_not_matter_and_the_grid_agrees(case):
    trades, market, party = case
    exact, mirrored = (solve(x, market, party, 3, "grid") for x in (trades(), trades()[::-1]))
    assert mirrored.optimal.mean == pytest.approx(exact.optimal.mean, rel=1e-4, abs=1e-6)
    for order in (1, -1):
        ours = solve(trades()[::order], market, party, 3)
        for price, truth in zip(
            ours.valuation.prices[::order], exact.valuation.prices, strict=True
        ):
            close(price, truth.mean, 0.003 + 0.001 * abs(truth.mean))
        close(ours.optimal, exact.optimal.mean, 0.002 + 0.01 * exact.optimal.mean)
        close(ours.naive, exact.naive.mean, 0.002 + 0.01 * exact.naive.mean)


@seeded
@given(cases())
def test_orderings(case):
    trades, market, party = case
    valuation = quick(trades(), market, steps=8, paths=2048)
    results = [dc.cva(valuation, party)]
    results += [dc.cva(valuation, party, netting=True, collateral=c) for c in (0, 10)]
    for result in results:  # the grid cannot fall back on the risk-free policy, so this is a test
        assert result.settings["cva"] == "grid"
        assert 0 <= result.optimal.mean <= result.naive.mean + 4 * result.saving.stderr + 1e-9
    for looser, tighter in zip(results, results[1:], strict=False):
        fall = looser.optimal - tighter.optimal
        assert fall.mean >= -4 * fall.stderr - 0.002 * looser.optimal.mean
    dynamics = results[1].dynamics()
    for future in (dynamics.optimal, dynamics.naive):
        assert (future.mean <= future.es + 1e-9).all() and (future.var <= future.es).all()
