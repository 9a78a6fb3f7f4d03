"""What the default method does differently for a few options on one or two assets."""

import numpy as np
import pytest
import torch
from scipy.stats import kstest

import dos_cva as dc
from dos_cva import payoffs
from dos_cva._random import Stream, among_neighbours
from dos_cva.results.valuation import Job
from dos_cva.solvers.neural.bells import HEIGHT, Bells
from dos_cva.solvers.neural.european import european, have_formulas
from dos_cva.solvers.views import View
from tests.helpers import PLAIN, QUARTERS, SHAKY, black_scholes, close, quick


@pytest.mark.parametrize("seed", range(2))
def test_a_value_is_followed_through_its_bend(seed):
    market, spots = dc.BlackScholes(100, 0.03, 0.7), np.linspace(50, 180, 200)
    valuation = dc.value(dc.European(payoffs.put(100), 2), market, steps=8, seed=seed)
    t = valuation.times[-2]
    truth = black_scholes(spots, 100, 0.03, 0.7, 2 - t, put=True)
    assert np.std(valuation.values(t, spots[:, None])[:, 0] - truth) < 0.04  # 0.12 with no bells


@pytest.mark.parametrize("variables", [1, 2])
def test_every_bell_stands_on_several_paths(variables):
    draws = torch.randn(variables, 2**14, generator=torch.Generator().manual_seed(0)).double()
    x = draws.exp()
    bells = Bells(x)
    assert bells(x).shape == (bells.count, 2**14)
    assert ((bells(x) > HEIGHT / 10).sum(1) >= 5).all()
    assert bells(1e6 * x).max() <= HEIGHT and bells(0 * x).isfinite().all()


@pytest.mark.parametrize("terms", [{"vol": [0.2, 0]}, {"vol": 0.2, "correlation": 1}])
def test_bells_on_a_line_that_never_moves(terms):
    market = dc.BlackScholes([100, 100], 0.05, **terms)
    price = dc.value(dc.European(payoffs.max_call(110), 1), market, steps=2, paths=2**14).total
    close(price, black_scholes(100, 110, 0.05, 0.2, 1), 1e-3)


@pytest.mark.slow
def test_bought_options_are_solved_apart_unless_collateral_joins_them():
    trades = [dc.Bermudan(x, QUARTERS) for x in (payoffs.put(110), payoffs.call(90))]
    valuation = quick(trades)
    apart, netted = (dc.cva(valuation, SHAKY, netting=x) for x in (False, True))
    assert netted.optimal.mean == pytest.approx(apart.optimal.mean, rel=1e-9)
    joined = dc.cva(valuation, SHAKY, netting=True, collateral=1e-6)  # by the netted network
    assert 0 < abs(joined.saving.mean / apart.saving.mean - 1) < 0.03


@pytest.mark.parametrize("summary", ["", "max_", "geometric_", "arithmetic_"])
@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(("vol", "correlation"), [([0.3, 0.2], -0.4), ([0.6, 0.05], 0.9)])
def test_european_values_agree_with_the_grid(summary, kind, vol, correlation):
    curve = dc.Curve([0.2, 0.5], zero_rates=[0.01, 0.05])
    market = dc.BlackScholes([95, 108], curve, vol, dividend=[0.06, 0], correlation=correlation)
    payoff = getattr(payoffs, summary + kind)(105)
    exact = dc.value(dc.European(payoff, 0.5), market, method="grid", steps=1).total.mean
    ours = float(european(payoff, market, 0, torch.tensor([[95.0, 108.0]]).double(), 0.5))
    assert ours == pytest.approx(exact, abs=0.3 if summary == "arithmetic_" else 2e-3)


def test_only_plain_calls_and_puts_lean_on_europeans():
    put, barrier = payoffs.put(100), dc.KnockOut(QUARTERS, above=130)
    others = [payoffs.forward(100), payoffs.call(0), lambda s: put(s) ** 2]
    trades = [dc.Bermudan(x, QUARTERS) for x in (put, *others)]
    trades.append(dc.Bermudan(put, QUARTERS, knock_out=barrier))
    problem = Job.of(trades, PLAIN).problem
    assert [have_formulas(View(problem, [j], None)) for j in range(5)] == [True] + [False] * 4


@pytest.mark.parametrize(("years", "trusted"), [(2, True), (20, False)])
def test_a_mean_is_taken_for_lognormal_only_while_its_prices_stay_close(years, trusted):
    trade = dc.Bermudan(payoffs.arithmetic_call(100), [1, years])
    problem = Job.of(trade, dc.BlackScholes([100, 100], 0, [0.3, 0.8])).problem
    assert have_formulas(View(problem, [0], None)) == trusted


def test_a_value_is_followed_into_the_corner_of_a_maximum():
    trade = dc.Bermudan(payoffs.max_call(120), [0.5, 0.9, 1])
    market = dc.BlackScholes([100, 100], 0.04, [0.2, 0.3], dividend=0.05)
    spots = np.random.default_rng(0).uniform(100, 140, (500, 2))
    ours, exact = (
        dc.value(trade, market, method=x, steps=2, paths=2**14).values(0.9, spots)
        for x in ("neural", "grid")
    )
    assert np.std(ours - exact) < 0.05


@pytest.mark.parametrize("factors", [1, 2])
def test_neighbours_get_even_draws_and_each_path_a_fair_one(factors):
    cpu = torch.device("cpu")
    states = Stream(cpu, "states").normal(2**12, factors)
    z = torch.stack([among_neighbours(Stream(cpu, i), states, factors) for i in range(200)])
    near = (states - 0.3).norm(dim=1) < 0.7
    assert z[:, near].mean(1).std() < 0.6 / near.sum() ** 0.5  # it is 1 for independent draws
    assert all(kstest(x, "norm").pvalue > 1e-3 for x in z[:, 7].T)
    assert (torch.cov(z[0].T) - torch.eye(factors)).abs().max() < 0.01
