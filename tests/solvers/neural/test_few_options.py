"""What the default method does differently for a few options on one or two assets."""

import numpy as np
import pytest
import torch

import dos_cva as dc
from dos_cva import payoffs
from dos_cva.solvers.neural.bells import HEIGHT, Bells
from tests.helpers import QUARTERS, SHAKY, black_scholes, close, quick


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
