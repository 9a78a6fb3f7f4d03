from dataclasses import replace

import numpy as np
import pytest

import dos_cva as dc
from dos_cva.problem.user_states import to_held
from dos_cva.solvers.dos import DOS
from tests.helpers import NETTED, PRICES, ROW, SHAKY, means, quick

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def dos():
    valuation = dc.value(*dc.examples.paper(), method="dos", paths=2**16)
    return valuation, dc.cva(valuation, SHAKY), dc.cva(valuation, SHAKY, **NETTED)


@pytest.fixture(scope="module")
def state(dos):
    return dos[0].market.simulate([1.0], 4000, seed=9).states[:, 1]


def test_prices_and_cvas(dos):
    assert np.abs(means(dos[0].prices) - PRICES).max() < 0.02
    for key, result in zip(("cva", "cva_net"), dos[1:], strict=True):
        assert result.optimal.mean == pytest.approx(ROW[key], rel=0.005)
        assert result.naive.mean == pytest.approx(ROW[f"{key}_naive"], rel=0.005)
        assert result.saving.mean == pytest.approx(ROW[f"{key}_naive"] - ROW[key], rel=0.03)


def test_soft_decisions_round_to_the_policy(dos, state):
    for result in dos:
        soft = result.model.probabilities(1.0, state)
        assert ((soft > 0.05) & (soft < 0.95)).any()
        assert np.array_equal(soft >= 0.5, result.policy(1.0, state))
        assert np.allclose(list(result.model.losses), np.arange(1, 9) / 3)
    losses = list(dos[0].model.losses.values())[-1]
    assert losses[-50:].mean() < losses[:3].mean()


def test_both_regressions_for_risk_free_values(dos, grid, state):
    exact, alive = grid[0].values(1.0, state), ~grid[0].policy(1.0, state)
    assert np.abs(dos[0].values(1.0, state) - exact).mean() < 0.1
    whole = dos[0].model.portfolio_values(1.0, state, alive)
    assert np.abs(whole - (exact * alive).sum(1)).mean() < 2


def test_both_regressions_for_risky_values(grid, state):
    valuation = quick(*dc.examples.paper(), "dos", training_paths=2**15)
    plain, netted = (dc.cva(valuation, SHAKY, **terms) for terms in ({}, NETTED))
    step = grid[0].model.at(1.0, state)
    for ours, exact, regression in [
        (plain, grid[1], "IR"),
        (plain, grid[1], "PR"),
        (netted, grid[2], "PR"),
    ]:
        alive = ~ours.policy(1.0, state)
        risky = ours.model.risky_values(1.0, state, alive, regression=regression)
        loss = (valuation.values(1.0, state) * alive).sum(1) - risky
        held = to_held(grid[0].model.problem.portfolio, alive, step)
        assert np.abs(loss - exact.model.to_come(step, held)[:, 0].cpu().numpy()).mean() < 0.3


def test_identical_options_can_part():
    put = dc.Bermudan(dc.payoffs.put(100), [1, 2, 3])
    market, terms = dc.BlackScholes(100, 0.05, 0.2, dividend=0.1), NETTED | {"collateral": 20}
    ours, exact = (
        dc.cva(quick([put, put], market, method, steps=1), SHAKY, **terms)
        for method in ("dos", "grid")
    )
    assert ours.saving.mean == pytest.approx(exact.saving.mean, rel=0.05)
    prices = np.linspace(50, 100, 201)[:, None]
    one = exact.policy(1, prices).sum(1) == 1
    assert one.sum() > 10 and (ours.policy(1, prices).sum(1)[one] == 1).mean() > 0.7


def test_the_papers_preset():
    solver = DOS(preset="paper")
    assert solver.paths["standard"] == (2**20, 2**20) and solver.recipe.batch == 5000
    assert solver.recipe.rates[::100] == pytest.approx([1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
    put = dc.Bermudan(dc.payoffs.put(110), [1, 2, 3])  # early exercise adds 2.3
    market = dc.BlackScholes([100, 100], 0.05, 0.2)
    small = dc.value(put, market, method=solver, paths=2**15, steps=1)
    assert small.total.mean == pytest.approx(dc.value(put, market).total.mean, abs=0.15)


@pytest.mark.parametrize("terms", [{}, NETTED | {"collateral": 10}])
def test_the_printed_objectives_with_default(terms):
    solver = DOS(preset="paper")
    solver.recipe = replace(solver.recipe, batch=1024, rates=solver.recipe.rates[:200])
    trade, market = dc.Bermudan(dc.payoffs.put(110), [1, 2]), dc.BlackScholes(100, 0.02, 0.2)
    ours, exact = (
        dc.cva(quick(trade, market, method, steps=1, paths=2**15), dc.Counterparty(0.3), **terms)
        for method in (solver, "grid")
    )
    assert ours.optimal.mean == pytest.approx(exact.optimal.mean, abs=exact.saving.mean / 4)
