"""Heavy tails, rare payoffs and near ties: where one plain regression goes wrong."""

import numpy as np
import pytest

import dos_cva as dc
from benchmarks.portfolios import draw
from dos_cva import payoffs
from dos_cva.solvers.neural.values import NeuralValues
from tests.helpers import PLAIN, QUARTERS, black_scholes, close
from tests.solvers.neural.named import neural_job, neural_value, quick

PARTY = dc.Counterparty(0.02, recovery=0.4)
HESTON = dc.Heston(
    100, 0, 0.04, mean_reversion=0.5, long_variance=0.04, vol_of_vol=1, correlation=-0.9
)


def dates(maturity, count):
    return maturity * np.arange(1, count + 1) / count


def agree(ours, exact, errors=0):
    """The population's tolerances, widened by so many standard errors."""
    for a, b in ((ours.optimal, exact.optimal), (ours.naive, exact.naive)):
        assert abs(a.mean - b.mean) < 0.004 * b.mean + errors * a.stderr, (a, b)
    allowed = 0.05 * exact.saving.mean + 0.001 * exact.optimal.mean + errors * ours.saving.stderr
    assert abs(ours.saving.mean - exact.saving.mean) < allowed, (ours.saving, exact.saving)


def both(trade, market, **options):
    return (dc.cva(dc.value(trade, market, method=m, **options), PARTY) for m in ("neural", "grid"))


@pytest.mark.slow
@pytest.mark.parametrize("number", [29, 36, 47])
def test_some_of_the_population(number):
    exact = draw(number).cva(method="grid")
    agree(draw(number).cva(), exact)
    agree(draw(number).cva(method="neural", effort="quick"), exact, 3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4])
def test_a_volatile_call_beside_two_puts(seed):
    """These seeds give prices of billions if each payoff is measured against its mean."""
    market = dc.BlackScholes([100, 100], 0.05, [0.3, 0.7])
    made = payoffs.max_call(40), payoffs.geometric_put(40), payoffs.arithmetic_put(70)
    trades = [dc.Bermudan(payoff, dates(15, 10)) for payoff in made]
    ours, exact = (quick(trades, market, x, seed=seed, steps=4).prices for x in ("neural", "auto"))
    for price, truth in zip(ours, exact, strict=True):
        close(price, truth.mean, 0.005 * truth.mean)


@pytest.mark.slow
def test_a_call_at_high_volatility_for_thirty_years():
    market = dc.BlackScholes(100, 0.03, 0.8, dividend=0.02)
    ours, exact = both(dc.Bermudan(payoffs.call(100), dates(30, 30)), market, effort="quick")
    agree(ours, exact, 3)
    assert ours.saving.stderr < 0.1 * exact.saving.mean


@pytest.mark.slow
def test_a_barrier_at_zero_rates_is_never_exercised():
    d = dates(3, 12)
    trade = dc.Bermudan(payoffs.call(100), d, knock_out=dc.KnockOut(d, below=70))
    ours, exact = both(trade, dc.BlackScholes(100, 0, 0.2))
    held_to_the_end = exact.valuation.total.mean * 0.6 * (1 - np.exp(-0.06))
    assert exact.naive.mean == pytest.approx(held_to_the_end, rel=2e-4)
    assert ours.naive.mean == pytest.approx(held_to_the_end, rel=0.006)


@pytest.mark.slow
def test_far_out_of_the_money():
    trade, market = dc.American(payoffs.call(180), 1, dates=8), dc.BlackScholes(100, 0.03, 0.2)
    result = dc.cva(quick(trade, market), PARTY)
    truth = black_scholes(100, 180, 0.03, 0.2, 1) * 0.6 * (1 - np.exp(-0.02))
    close(result.optimal, truth)
    assert result.optimal.stderr < 0.02 * truth
    assert result.default_probability.mean == pytest.approx(1 - np.exp(-0.02))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Do not rely")
def test_a_wild_variance_and_a_worthless_put():
    price = quick(dc.European(payoffs.call(140), 10), HESTON).total
    close(price, 0.2958)  # Heston's closed form
    assert price.stderr < 0.05
    put, two = dc.American(payoffs.max_put(65), 1, dates=9), dc.BlackScholes([100, 100], 0.03, 0.2)
    price, exact = (quick(put, two, method).total for method in ("neural", "grid"))
    close(price, exact.mean, 0.02 * exact.mean)
    assert price.stderr < 0.15 * exact.mean


def test_weighted_paths_have_the_markets_law():
    problem = neural_job(dc.European(payoffs.put(55), 1), PLAIN, effort="quick").problem
    last = problem.source.weighted_test(range(problem.plan.blocks))[-1]
    assert (last.state < 55).double().mean() > 0.2 and last.weight.max() <= 2
    assert float(last.weight.mean()) == pytest.approx(1, abs=0.02)
    price = (last.weight * last.discount * (55 - last.state[:, 0]).clamp(min=0)).mean()
    assert float(price) == pytest.approx(black_scholes(100, 55, 0.05, 0.2, 1, put=True), rel=0.05)


@pytest.mark.slow
def test_a_barrier_out_of_reach_changes_nothing():
    (plain,), market = dc.examples.max_call(50)
    barrier = dc.KnockOut(plain.dates, below=1e-3)
    prices = quick(
        [plain, dc.Bermudan(plain.payoffs, plain.dates, knock_out=barrier)], market
    ).prices
    close(prices[0] - prices[1], 0, 0.05)


def test_a_barrier_on_one_asset_of_a_basket_is_seen():
    """The two states have the same geometric mean, but in one the barrier is close."""
    market, d = dc.BlackScholes([100] * 6, 0.05, 0.3, correlation=0.2), dates(1, 6)
    barrier = dc.KnockOut(d, below=85, asset=0)
    valuation = quick(dc.Bermudan(payoffs.geometric_put(100), d, knock_out=barrier), market)
    near, far = valuation.values(0.5, [[86] + [95] * 5, [130] + [87.5] * 5])[:, 0]
    assert 0 < near < 0.5 * far


def test_noisy_cash_flows_do_not_bias_the_exposure():
    """With no hedge, their positive part would put the CVA half as high again."""
    forward = dc.European(payoffs.forward(105), 1)
    noisy, exact = quick(forward, hedge=False), quick(forward, method="grid")
    truth = dc.cva(exact, PARTY).naive.mean
    close(dc.cva(noisy, PARTY, netting=True).naive, truth, 0.01 * truth)


def test_a_learned_loss_stays_bounded_far_from_the_training_paths():
    valuation = quick(dc.Bermudan(payoffs.put(100), QUARTERS), steps=4)
    risky = dc.cva(valuation, dc.Counterparty(0.1, wrong_way=0.1))._adjustment.risky
    step = valuation.model.at(0.5, [1e-6, 1, 1e3, 1e6])
    losses = risky.to_come(step, valuation.model.problem.portfolio.all_held(4))
    assert (losses < 0.1 * step.value + 0.1).all()


def test_a_noisy_cva_takes_further_paths_unless_they_were_given():
    trades = [dc.European(payoffs.call(100), 1), dc.European(payoffs.put(100), 1)]
    free, given = (
        dc.cva(neural_value(trades, PLAIN, steps=2, paths=x), PARTY, netting=True, collateral=45)
        for x in (None, 2**16)
    )
    assert free.naive.stderr < 0.6 * given.naive.stderr


def test_a_harmful_policy_gives_way_to_the_risk_free_one(monkeypatch):
    valuation = quick(dc.Bermudan(payoffs.call(100), QUARTERS), paths=4096)
    monkeypatch.setattr(
        "dos_cva.solvers.induction.TradeLosses.exercise", lambda self, step, held: step.allowed
    )
    result = dc.cva(valuation, dc.Counterparty(0.01))
    with pytest.warns(RuntimeWarning, match="trial paths.*Raise effort"):
        assert result.saving.mean == 0
    assert "both are risk-free" in repr(result)


def test_a_harmful_hedge_is_dropped(monkeypatch):
    trade, try_hedges = dc.European(payoffs.call(100), 1), NeuralValues._try_hedges

    def reversed_first(self, source):
        for fit in self.fits.values():
            fit.groups[0].fit.hedge *= -1
        try_hedges(self, source)

    plain = quick(trade, hedge=False, steps=4).total
    monkeypatch.setattr(NeuralValues, "_try_hedges", reversed_first)
    spoilt = quick(trade, steps=4).total
    assert spoilt.stderr == pytest.approx(plain.stderr, rel=0.01)


@pytest.mark.slow
def test_a_cva_lost_in_its_noise_warns():
    trades = [dc.European(payoffs.call(100), 1), dc.European(payoffs.put(100), 1)]
    result = dc.cva(neural_value(trades, PLAIN, steps=2), PARTY, netting=True, collateral=130)
    with pytest.warns(RuntimeWarning, match="Do not rely.*few paths.*Raise effort"):
        assert result.naive.stderr > 0.02 * result.naive.mean


def test_a_price_lost_in_its_noise_warns():
    market = dc.BlackScholes([100] * 6, 0.03, 0.2)
    with pytest.warns(RuntimeWarning, match="Do not rely.*standard error.*Raise effort"):
        price = quick(dc.European(payoffs.call(215), 1), market, steps=2).total
    assert price.mean >= 0
