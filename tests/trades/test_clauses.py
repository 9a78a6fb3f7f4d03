"""Break clauses and rights to cancel."""

import pickle

import numpy as np
import pytest

import dos_cva as dc
from benchmarks import breaks
from benchmarks.exact_breaks import Terms
from dos_cva import payoffs
from dos_cva.solvers.grid.rates import RatePolicy
from tests.helpers import METHODS, PLAIN, black_scholes, close, means, quick

RATES, PARTY = dc.HullWhite(0.03, 0.03, 0.01), dc.Counterparty(0.03, recovery=0.4)
SWAP = dc.Swap(10e6, 0.03, range(7))
FORWARD = dc.European(payoffs.forward(110), 3, quantity=-2)
SMALL = {"paths": 2**12, "training_paths": 2**12, "steps": 8}


def one_swap(cost):
    return breaks.FOUR_SWAPS._replace(terms=[Terms(10e6, 0.03, 10, (3, 6), cost)])


# By another dynamic programme, on 3,001 nodes and every exercise state. It is good to about 3.
KNOWN = [
    (one_swap(0), 43357, 15563),
    (one_swap(10_000), 43357, 22387),
    (breaks.FOUR_SWAPS, 22345, 14892),
]


@pytest.mark.parametrize(("case", "naive", "optimal"), KNOWN)
def test_the_check_itself(case, naive, optimal):
    assert [case.never(), case.exact()] == pytest.approx([naive, optimal], abs=6)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "naive", "optimal"), KNOWN[1:])
def test_known_figures_by_default(case, naive, optimal):
    result = case.cva()
    assert [result.optimal.mean, result.naive.mean] == pytest.approx([optimal, naive], rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "effort"), [(1, "quick"), (14, "quick"), (6, "standard"), (10, "standard")]
)
def test_cutting_trades_into_tenths_does_not_raise_the_cva(number, effort):
    """Twenty to forty clauses are too many for the grid, so this is the network's policy. Set 14
    fails if like trades are flipped independently, or if only values tell what is held."""
    whole = breaks.draw(number)
    paths = 2**15 if effort == "standard" else None  # fewer for the test, as many for training
    assert whole.split(10).cva(effort=effort, paths=paths).optimal.mean < 1.01 * whole.exact()


@pytest.mark.slow
def test_the_search_finds_breaks_that_pay_only_together():
    """A payer hedges two receivers. Searching only from no breaks, the CVA is 12% too high; quick
    training leaves it up to 4% too high."""
    whole = breaks.draw(43)
    assert whole.split(10).cva(effort="quick").optimal.mean < 1.07 * whole.exact()


@pytest.mark.slow
def test_the_network_cannot_tell_which_of_ten_equal_parts_is_held():
    """If it could, it would fit noise to that."""
    whole = breaks.draw(6)
    result = whole.split(10).cva(effort="quick", paths=2048)
    components = result._adjustment.risky.components
    assert components.shape[1] <= len(whole.terms)
    assert (components[:10] - components[0]).abs().max() < 1e-3


@pytest.mark.parametrize("foresaw", [True, False])
def test_a_network_is_trained_only_if_the_grid_misjudges_its_saving(foresaw, monkeypatch):
    """Given a grid whose policy never breaks, the network must take its place."""
    case = breaks.FOUR_SWAPS._replace(
        terms=[Terms(10e6, 0.03, 8, (3,), 5000), Terms(-4e6, 0.03, 7)]
    )
    if not foresaw:
        monkeypatch.setattr(RatePolicy, "exercise", lambda self, step, held: step.exercise)
    result = case.cva(effort="quick")
    assert result.saving.mean == pytest.approx(case.never() - case.exact(), rel=0.03)
    assert ("fitted" not in vars(result._adjustment.risky)) == foresaw


@pytest.fixture(scope="module")
def four():
    return breaks.FOUR_SWAPS.cva(effort="quick")


def test_rules_of_thumb_are_scored(four):
    def positive(t, state, alive):
        return four.valuation.values(t, state) > 0

    for rule, truth in ((lambda t, state, alive: alive, 39339), (positive, 19221)):
        close(dc.evaluate(rule, four.valuation, PARTY, netting=True).cva, truth, 0.005 * truth)
    assert four.optimal.mean < 1.03 * 14892


def test_the_bound_lies_just_below_the_optimum(four):
    bound = four.lower_bound()
    assert 0.93 * 14892 < bound.mean < 14892 * 1.003 + 3 * bound.stderr


def test_the_chances_of_use_account_for_the_costs():
    market = dc.HullWhite(0, 0.03, 0.002)  # so that nothing is discounted
    swaps = [dc.Swap(10e6, 0, range(7), name=x) for x in ("plain", "_ours $")]
    trades = [swaps[0], dc.Breakable(swaps[1], [4, 2], cost=800)]
    result = dc.cva(quick(trades, market, **SMALL), PARTY)
    table = result.clauses().to_frame()
    assert list(table.index) == [("_ours $", 2), ("_ours $", 4)] and table["chance"].min() > 0.02
    paid = 800 * table["chance"] @ np.exp(-0.03 * np.array([2, 4]))
    assert result.explain().value_given_up.mean == pytest.approx(paid, rel=0.02)
    dots = result.clauses().plot().collections[-1]
    assert dots.get_sizes() / 400 == pytest.approx(table["chance"])


def test_which_clauses_to_use(four):
    clauses = pickle.loads(pickle.dumps(four.clauses()))
    high, low = clauses.to_use(3, 0.07), clauses.to_use(3, [0.0])
    assert list(high.index) == [four.valuation.names[0]]
    assert high["use"].all() and high["value"].item() > 0 > low["value"].item()
    assert not low["use"].any() and len(clauses.to_use(6, 0.03)) == 2
    assert not clauses.to_use(3, 0.07, [0, 1, 1, 1])["use"].any()
    for arguments, cause in [((), "t=.*nearest is 2"), ((3,), "state"), ((3, [0, 0]), "fixings")]:
        with pytest.raises(ValueError, match=cause):
            clauses.to_use(*arguments)
    with pytest.raises(ValueError, match="none has a clause"):
        dc.cva(quick(FORWARD), PARTY).clauses()
    assert four.plot_boundary(0, 3).collections


def test_running_rates_are_taken_from_the_same_market():
    valuation = quick(dc.Breakable(SWAP, 2.5), RATES, **SMALL)
    found = dc.cva(valuation, PARTY).clauses().to_use(2.5, 0.06)["value"].item()
    assert found == pytest.approx(valuation.values(2.5, [0.06, np.expm1(0.06)])[0, 0], rel=0.01)


@pytest.mark.parametrize("cost", [0.3, 3])
def test_a_break_today(cost):
    call = dc.Breakable(dc.European(payoffs.call(100), 1), 0, cost=cost)
    result = dc.cva(dc.value(call, PLAIN), dc.Counterparty(0.1))
    loss = -np.expm1(-0.1) * black_scholes(100, 100, 0.05, 0.2, 1)
    assert result.optimal.mean == pytest.approx(min(cost, loss), rel=1e-3)
    assert result.clauses().to_use()["use"].item() == (cost < loss)
    assert result.clauses().to_frame().index[0][1] == 0


@pytest.mark.parametrize("method", METHODS)
def test_every_method_breaks_a_forward(method):
    """A free break is always used, so it is as good as a mandatory one."""
    put, party = dc.European(payoffs.put(100), 3), dc.Counterparty(0.1)
    plain = quick([FORWARD, put], method="grid")
    valuations = [
        quick(
            [dc.Breakable(x, [1, 2], mandatory=must) for x in plain.trades], PLAIN, method, **SMALL
        )
        for must in (False, True)
    ]
    for valuation in valuations:
        for found in (valuation.prices, valuation.upper_bounds(paths=32, inner=2)):
            for price, truth in zip(found, plain.prices, strict=True):
                close(price, truth.mean, 0.03)
    free, forced = (dc.cva(x, party) for x in valuations)
    times = np.linspace(0, 1, 201)[1:] - 1 / 400
    owed = [
        2 * black_scholes(100, 110 * np.exp(0.05 * (t - 3)), 0.05, 0.2, t, put=True) for t in times
    ]
    truth = np.mean((np.array(owed) + plain.prices[1].mean) * 0.1 * np.exp(-0.1 * times))
    close(free.naive, dc.cva(plain, party).naive.mean, 0.05)
    for estimate in (free.optimal, forced.optimal, forced.naive):
        close(estimate, truth, 0.03 * truth)
    assert valuations[1].exposure().ee[valuations[1].times > 0.99].max() == 0


def test_the_papers_preset_refuses_breaks():
    with pytest.raises(ValueError, match="break"):
        dc.value(dc.Breakable(FORWARD, 1), PLAIN, method="dos", preset="paper")


def test_a_learned_value_and_a_barrier():
    heston = dc.Heston(100, 0.05, 0.04, mean_reversion=1, long_variance=0.04, vol_of_vol=0.3)
    barred = dc.European(payoffs.call(100), 2, knock_out=dc.KnockOut([0.5, 1.5], below=85))
    for trade, market in ((dc.European(payoffs.call(100), 2), heston), (barred, PLAIN)):
        price = quick(trade, market, **SMALL).total
        result = dc.cva(quick(dc.Breakable(trade, 1), market, **SMALL), dc.Counterparty(0.1))
        close(result.valuation.total, price.mean, 4 * price.stderr + 1e-3)
        close(result.optimal, -np.expm1(-0.1) * price.mean, 0.01)


def test_a_wider_spread_leads_to_a_break():
    party = dc.Counterparty(dc.CIR(0.03, 0.2, 0.03, 0.15), recovery=0.4)
    result = dc.cva(quick(dc.Breakable(SWAP, 2, cost=10_000), RATES), party)
    used = [result.clauses().to_use(2, 0.04, intensity=x)["use"].item() for x in (0.002, 0.1)]
    assert used == [False, True] and result.saving.mean > 4 * result.saving.stderr


@pytest.mark.parametrize(
    "terms",
    [
        {"csa": dc.CSA(2e5, minimum_transfer=2e4, margin_period=14 / 365)},
        {"bank": dc.Counterparty(0.01), "netting": True},
    ],
)
def test_margin_wrong_way_risk_and_the_desk(terms):
    party = dc.Counterparty(0.05, wrong_way=1, recovery=0.4)
    other = dc.Swap(3e6, 0.03, range(5), payer=False)
    plain, result = (
        dc.cva(quick([x, other], RATES, **SMALL), party, **terms)
        for x in (SWAP, dc.Breakable(SWAP, [2, 4], cost=1000))
    )
    close(result.naive, plain.naive.mean, 1e-6)
    assert result.saving.mean > 0.15 * result.naive.mean
    assert means(result.allocate()).sum() == pytest.approx(result.optimal.mean)
    late = (result.valuation.times > 2) & (result.valuation.times < 4)
    dynamics = result.dynamics()
    assert (dynamics.optimal.mean < dynamics.naive.mean)[late].all()


def test_greeks_and_increments_match_reruns():
    def optimal(vol, *more):
        trades = [dc.Breakable(FORWARD, [1, 2], cost=1), *more]
        valuation = dc.value(trades, dc.BlackScholes(100, 0.05, vol), paths=2**14)
        return dc.cva(valuation, dc.Counterparty(0.1), netting=True)

    result, new = optimal(0.2), dc.Breakable(dc.European(payoffs.call(100), 2), 1, cost=0.5)
    vega = (optimal(0.21).optimal - optimal(0.19).optimal).mean / 0.02
    close(result.greeks().vega[0], vega, 0.01 * vega)
    close(result.incremental(new), (optimal(0.2, new).optimal - result.optimal).mean, 0.003)


def test_a_swaps_greeks_match_the_exact_solution():
    case = breaks.FOUR_SWAPS._replace(terms=[Terms(10e6, 0.03, 5, (2,), 4000)])
    up, down = (case._replace(model=breaks.Swaps(0.03, 0.03, x)).exact() for x in (0.0101, 0.0099))
    vega = (up - down) / 0.0002
    close(case.cva(effort="quick").greeks().vega[0], vega, 0.02 * vega)


@pytest.mark.slow
def test_a_book_beats_never_and_always():
    valuation = quick(*dc.examples.swap_book(30, breaks=4), paths=2048)
    assert valuation.model.problem.portfolio.pool
    plain = quick(*dc.examples.swap_book(30), paths=2048)
    assert means(valuation.prices) == pytest.approx(means(plain.prices))
    for netting in (False, True):
        result = dc.cva(valuation, PARTY, netting=netting)
        truth = dc.cva(plain, PARTY, netting=netting).naive
        close(result.naive, truth.mean, 4 * truth.stderr)
        always = dc.evaluate(lambda t, state, alive: alive, valuation, PARTY, netting=netting).cva
        assert result.optimal.mean < min(0.95 * truth.mean, 1.001 * always.mean)


def two_trades(by, dates):
    option = dc.Swaption(dc.Swap(10e6, 0.03, range(7), payer=by != "bank"), dates)
    option.quantity = 1 if by == "bank" else -1
    return [SWAP, option]


@pytest.mark.parametrize("by", ["bank", "counterparty"])
@pytest.mark.parametrize("method", ["auto", "lsm"])
def test_a_cancellable_swap_is_its_two_parts_netted(by, method):
    dates = np.array([2, 3, 4]) - 0.1
    one, two = (
        quick(x, RATES, method, **SMALL)
        for x in (dc.Cancellable(SWAP, dates, by=by), two_trades(by, dates))
    )
    assert one.total.mean == pytest.approx(two.total.mean)
    netted = dc.cva(two, PARTY, netting=True).naive
    for netting in (False, True):
        result = dc.cva(one, PARTY, netting=netting)
        close(result.naive, netted.mean, 1e-3 * netted.mean)
    assert one.exposure().by_trade[:, 0] == pytest.approx(two.exposure(netting=True).ee, abs=1)
    assert dc.cva(two, PARTY).naive.mean > (1.2 if by == "bank" else 2) * netted.mean


def test_default_brings_cancellation_forward():
    receiver, party = dc.Swap(10e6, 0.03, range(7), payer=False), dc.Counterparty(0.3)
    valuation = quick([dc.Cancellable(receiver, [1, 2, 3, 4]), SWAP], RATES)
    alone = dc.cva(quick(valuation.trades[0], RATES), party, netting=True)
    result = dc.cva(valuation, party)
    assert result.saving.mean > 4 * result.saving.stderr
    close(result.saving, alone.saving.mean, 4 * alone.saving.stderr + 0.1 * alone.saving.mean)
    assert result.lower_bound(paths=64).mean > result.optimal.mean - result.saving.mean
    assert [result.clauses().to_use(2, x)["use"].item() for x in (0, 0.07)] == [False, True]
    assert result.plot_boundary(0, 2).collections


def test_many_cancellable_swaps_decide_between_steps():
    swaps = [dc.Swap(1e6, 0.03, k / 29 + np.arange(1, 5), payer=k % 3 > 0) for k in range(20)]
    trades = [
        dc.Cancellable(x, x.fixed.starts[1:], by=("bank", "counterparty")[k % 2])
        for k, x in enumerate(swaps)
    ]
    skipping = quick(trades, RATES, **SMALL)
    stepped = quick(trades, RATES, **SMALL, times=sorted(t for x in trades for t in x.dates))
    assert skipping.model.problem.skips and not stepped.model.problem.skips
    for netting in (False, True):
        truth = dc.cva(stepped, PARTY, netting=netting).naive
        result = dc.cva(skipping, PARTY, netting=netting)
        for estimate in (result.naive, result.optimal):
            close(estimate, truth.mean, 4 * truth.stderr + 0.01 * truth.mean)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dc.Breakable(dc.Swaption(SWAP, 1), 0.5), "trade.*decision of its own"),
        (lambda: dc.Breakable([SWAP], 1), "trade"),
        (lambda: dc.Breakable(SWAP, [2, 7]), "dates.*before it ends"),
        (lambda: dc.Breakable(SWAP, -1), "dates"),
        (lambda: dc.Breakable(SWAP, 2, cost=-1), "cost"),
        (lambda: dc.Breakable(SWAP, 2, cost=1, mandatory=True), "cost.*mandatory"),
        (lambda: dc.Cancellable(FORWARD, 1), "swap"),
        (lambda: dc.Cancellable(SWAP, 2, by="client"), "by"),
        (lambda: dc.Cancellable(SWAP, 5.5), "dates"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make()
