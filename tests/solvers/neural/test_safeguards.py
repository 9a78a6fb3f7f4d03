"""What guards the main fit: near the boundary, where a value is tiny, and in heavy tails."""

import numpy as np
import pytest
import torch

import dos_cva as dc
from dos_cva.solvers.neural.boundary import Correction
from dos_cva.solvers.neural.hedged import Budget, WarmFitter
from dos_cva.solvers.neural.rare_payoffs import ChanceOfValue
from dos_cva.solvers.neural.size import TailCompression
from tests.helpers import quick


def normal(seed, *shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def test_an_error_below_the_noise_is_removed_on_average():
    """The naive CVA adds it up over the dates, so shrinking it would leave a bias."""
    left, error = [], 0.004
    for seed in range(40):
        x = normal(seed, 32, 8000)
        features = torch.cat([x[2:], torch.ones_like(x[:1])])
        payoff = torch.full_like(x[:1], 10.0)
        truth = payoff + x[:1]
        value, sensible = truth - error, payoff > 0
        fix = Correction(features, value, payoff, sensible, truth + 0.06 * x[1:2])
        near = (truth - payoff).abs() < 0.02
        left.append((truth - fix(features, value, payoff))[near].mean())
    assert abs(torch.stack(left).mean()) < 0.25 * error


@pytest.mark.parametrize("seed", range(4))
def test_the_chance_of_value_survives_wild_features(seed):
    x = normal(seed, 12, 4000)
    features = torch.cat([(2 * x[:1] + x[1:] / 2).exp(), x[:1], torch.ones_like(x[:1])])
    matters = x[:1] > 1.5
    wrong = (ChanceOfValue(features, matters)(features) > 0.5) != matters
    assert wrong.double().mean() < 0.01


@pytest.mark.slow
def test_the_second_fit_sharpens_values_near_the_boundary(monkeypatch):
    (trade,), market = dc.examples.max_call(2)
    exact, paths = quick(trade, market, steps=9), market.simulate(trade.dates, 20_000).states
    near = {}
    for t, states in zip(trade.dates[:-1], paths.swapaxes(0, 1)[1:], strict=False):
        payoff = states.max(1) - 100
        near[t] = states[(payoff > 0) & (abs(exact.values(t, states)[:, 0] - payoff) < 0.3)]

    def squared_error():
        fits = (quick(trade, market, "neural", seed=x, steps=9, paths=8192) for x in range(4))
        errors = [x.values(t, s) - exact.values(t, s) for x in fits for t, s in near.items()]
        return np.square(np.concatenate(errors)).mean()

    corrected = squared_error()
    monkeypatch.setattr(Correction, "__call__", lambda self, features, value, payoff: value)
    assert corrected < 0.95 * squared_error()


def test_only_a_heavy_tail_is_drawn_in():
    z = normal(0, 8000)
    x = torch.stack([z, (2 * z).exp()], 1)
    plain, heavy = TailCompression(x)(x).T
    assert torch.equal(plain, z) and torch.equal(heavy.argsort(), z.argsort())
    assert heavy.max() < 10 * heavy.std() and x[:, 1].max() > 20 * x[:, 1].std()


def test_a_lone_path_gets_no_hedge():
    x, shocks = normal(0, 1, 4000), normal(1, 4, 4000).float()
    x[0, 0] = 30
    fitter = WarmFitter(Budget(iterations=20, width=32, hedge_terms=100, fade_hedge=True), "test")
    fit, _ = fitter.fit(x, shocks, x + shocks[:1], effort=1)
    gains = fit(x[:, :100], torch.ones_like(shocks[:, :100]))[1][0]
    assert abs(gains[0]) < 0.1 and gains[1:].median() == pytest.approx(1, abs=0.02)
