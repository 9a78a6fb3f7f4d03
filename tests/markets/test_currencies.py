"""Several currencies: the market, its trades, and their tables."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import torch
from scipy.integrate import quad
from scipy.stats import norm

import dos_cva as dc
from benchmarks import currencies
from tests.helpers import close, means, profile_error, quick
from tests.quantlib import DAYS, TODAY, date, flat, schedule

CORRELATION = np.array([[1, 0.5, -0.3], [0.5, 1, 0.6], [-0.3, 0.6, 1]])
EURO, DOLLAR = (
    dc.HullWhite(0.02, 0.03, 0.01),
    dc.HullWhite(0.04, 0.1, [0.02, 0.012], vol_tenors=[2.3, 9]),
)
PARTY, SMALL = (
    dc.Counterparty(0.03, recovery=0.4),
    {"paths": 2**12, "training_paths": 2**12, "steps": 8},
)


def market(spot=0.9, vol=0.15, dollar=DOLLAR):
    return dc.CrossCurrency(
        {"EUR": EURO, "usd": dollar}, {"USD": (spot, vol)}, correlation=CORRELATION
    )


MARKET = market()


def black(t, end, strike):
    """Today's value of (forward for `end` - strike)^+ at t, paid at `end`."""

    def variance(s):
        durations = [(1 - np.exp(-a * (end - s))) / a for a in (0.03, 0.1)]
        loads = np.array([0.01 * durations[0], -(0.02 if s < 2.3 else 0.012) * durations[1], 0.15])
        return loads @ CORRELATION @ loads

    width, forward = (
        np.sqrt(quad(variance, 0, t, points=[min(t, 2.3)])[0]),
        0.9 * np.exp(-0.02 * end),
    )
    d = np.log(forward / strike) / width + width / 2
    return np.exp(-0.02 * end) * (forward * norm.cdf(d) - strike * norm.cdf(d - width))


@pytest.mark.parametrize("times", [[10], [0.5, 3, 10]])
def test_a_dollar_bond_is_a_martingale_in_euros(times):
    paths = MARKET.simulate(times, 200_000)
    bond = DOLLAR.bonds(10, torch.tensor(paths.states[:, -1, 2:]), [20]).numpy()[:, 0]
    for paid, truth in ((paths.states[:, -1, 0] * bond, 0.9 * np.exp(-0.8)), (1, np.exp(-0.2))):
        sample = paths.discounts[:, -1] * paid
        assert abs(sample.mean() - truth) < 4 * sample.std() / len(sample) ** 0.5


def test_a_forwards_exposure_has_its_closed_form():
    valuation = dc.value(dc.FXForward("USD", 1e6, 0.75, 10), MARKET, times=1)
    assert valuation.total.mean == pytest.approx(1e6 * (0.9 * np.exp(-0.4) - 0.75 * np.exp(-0.2)))
    truth = [1e6 * black(t, 10, 0.75) for t in range(1, 11)]
    profile = valuation.exposure(side="before")
    assert (abs(profile.ee[1:] - truth) < 4 * profile.ee_stderr[1:]).all()
    assert (profile.ee_stderr <= 0.01 * profile.ee).all()


def test_options_on_the_exchange_rate_are_exact():
    trades = [dc.FXOption("USD", 2, 0.8, 7), dc.FXOption("USD", -1, 0.8, 7, put=True)]
    valuation = quick([*trades, dc.European(dc.payoffs.call(0.95), 0.5)], MARKET, paths=2**17)
    call, parity = black(7, 7, 0.8), 0.9 * np.exp(-0.28) - 0.8 * np.exp(-0.14)
    assert means(valuation.prices) == pytest.approx(
        [2 * call, parity - call, black(0.5, 0.5, 0.95)], rel=2e-4
    )
    assert valuation.settings["values"] == "exact"
    assert valuation.exposure(side="before").by_trade[:, 0] == pytest.approx(2 * call, rel=0.01)


def test_a_bermudan_on_the_exchange_rate_is_learned():
    steady = {name: dc.HullWhite(x, 0.1, 0) for name, x in (("EUR", 0.05), ("USD", 0.01))}
    put = dc.Bermudan(dc.payoffs.put(1), [0.5, 1, 1.5, 2])
    truth = dc.value(put, dc.BlackScholes(0.9, 0.05, 0.15, dividend=0.01)).total.mean
    close(
        quick(put, dc.CrossCurrency(steady, {"USD": (0.9, 0.15)}), **SMALL).total,
        truth,
        0.003 * truth,
    )


@pytest.mark.parametrize("compounded", [False, True])
def test_a_dollar_trade_is_worth_what_it_is_in_dollars(compounded):
    """Under the dollar's own measure, so is its discounted exposure: this tests the drift."""
    terms = {"currency": "USD", "projection": 0.043, "compounded": compounded}
    trades = [dc.Swap(1e6, 0.044, range(9), **terms), dc.Cap(1e6, 0.05, range(1, 5), **terms)]
    trades.append(dc.Swaption(dc.Swap(1e6, 0.044, range(1, 7), payer=False, **terms), [1, 2, 4]))
    ours, home = (quick(trades, x, times=0.5, steps=8) for x in (MARKET, DOLLAR))
    assert means(ours.prices) == pytest.approx(0.9 * means(home.prices), rel=1e-4)
    assert ours.settings["values"] == "exact"
    for found, truth in zip(*(x.exposure().by_trade.T for x in (ours, home)), strict=True):
        assert profile_error(found, 0.9 * truth) < 0.015


@pytest.mark.parametrize("seed", range(4))
def test_a_cross_currency_swap_matches_quantlib(seed):
    ql.Settings.instance().evaluationDate = TODAY
    rng = np.random.default_rng(seed)
    times = rng.integers(1, 9) / 12 + np.arange(rng.integers(3, 20)) / 2
    sizes = 1e6 * np.linspace(1, 1 - seed / 4, len(times) - 1)
    index = ql.IborIndex(
        "x",
        ql.Period("6M"),
        0,
        ql.EURCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        DAYS,
        flat(0.025),
    )
    repaid = [
        ql.SimpleCashFlow(x, date(t))
        for x, t in zip(-np.diff(sizes, prepend=0, append=0), times, strict=True)
    ]
    dollars = [*ql.FixedRateLeg(schedule(times), DAYS, list(sizes), [0.045]), *repaid]
    euros = [*ql.IborLeg(list(sizes), schedule(times), index, DAYS, spreads=[0.001]), *repaid]
    truth = 0.9 * ql.CashFlows.npv(dollars, flat(0.04), False) - ql.CashFlows.npv(
        euros, flat(0.02), False
    )
    legs = (
        dc.Leg("USD", sizes, times, rate=0.045),
        dc.Leg("EUR", sizes, times, projection=0.025, spread=0.001),
    )
    assert quick(dc.CrossCurrencySwap(*legs), MARKET).total.mean == pytest.approx(truth, abs=0.01)


def basis_swap(start=0.0, years=4, **terms):
    dates = start + np.arange(2 * years + 1) / 2
    known = {"last_fixing": 0.03} if start < 0 else {}
    dollars = dc.Leg("USD", 1e6, dates, compounded=True, **known)
    return dc.CrossCurrencySwap(dollars, dc.Leg("EUR", 0.9e6, dates, **known), **terms)


def test_pooled_currencies_match_a_step_at_every_date():
    trades = [basis_swap(-k / 17, 3) for k in (1, 2)] + [dc.FXForward("USD", -1.5e6, 0.85, 2.9)]
    terms = {"currency": "USD", "last_fixing": 0.03, "compounded": True}
    trades += [dc.Swap(3e6, 0.04, np.arange(4) - k / 9, **terms) for k in range(1, 9)]
    options = {"paths": 2**13, "steps": 8, "times": 0.25}
    pooled, stepped = (quick(trades, MARKET, x, **options) for x in ("auto", "dos"))
    assert pooled.model.problem.portfolio.pool and not stepped.model.problem.portfolio.pool
    assert pooled.state_names[3:5] == [
        "fixing of USD against EUR #0, received",
        "fixing of USD against EUR #0, paid",
    ]
    assert means(pooled.prices) == pytest.approx(means(stepped.prices))
    for terms in ({}, {"netting": True}, {"csa": dc.CSA(0, margin_period=14 / 365)}):
        found, truth = (dc.cva(x, PARTY, **terms).naive for x in (pooled, stepped))
        close(found, truth.mean, 4 * truth.stderr + 0.015 * truth.mean)


def test_a_falling_currency_drives_default_and_leaves_survival_alone():
    valuation = quick(basis_swap(), MARKET, steps=8)
    right, plain, wrong = (
        dc.cva(valuation, dc.Counterparty(0.3, wrong_way=b)) for b in (-0.3, 0, 0.3)
    )
    assert right.naive.mean < 0.9 * plain.naive.mean < 0.8 * wrong.naive.mean
    for result in (right, wrong):
        close(result.default_probability, -np.expm1(-1.2), 0.0015)


def test_breaks_greeks_and_funding():
    def result(**changes):
        trades = [dc.Breakable(basis_swap(), 2, cost=1000), dc.FXForward("USD", -3e5, 0.85, 3)]
        return dc.cva(quick(trades, market(**changes), **SMALL), PARTY, netting=True)

    base = pickle.loads(pickle.dumps(result()))
    assert 0.2 * base.naive.mean < base.saving.mean < 0.8 * base.naive.mean
    assert [base.clauses().to_use(2, [x, 0.02, 0.04])["use"].item() for x in (0.6, 1.1)] == [
        False,
        True,
    ]
    assert base.lower_bound(paths=64).mean > 0.85 * base.optimal.mean
    table = base.greeks(policy="naive").to_frame()["estimate"]
    rates = [dc.HullWhite(0.04 + x, 0.1, DOLLAR.vol, vol_tenors=[2.3, 9]) for x in (1e-4, -1e-4)]
    for name, key, (up, down), width in [
        ("USD spot", "spot", (0.901, 0.899), 0.002),
        ("USD FX vol", "vol", (0.151, 0.149), 0.002),
        ("USD zero rate 1y", "dollar", rates, 2e-4),
    ]:
        slope = (result(**{key: up}).naive - result(**{key: down}).naive).mean / width
        assert table[:, name].item() == pytest.approx(slope, rel=0.02)
    profile = base.valuation.exposure(netting=True)
    cost = dc.fva(base.valuation, 0.01).cost.mean
    assert cost == pytest.approx(0.01 * np.trapezoid(profile.ee, profile.times), rel=0.1)


def test_ten_trades_match_ore():
    row = currencies.beside_ore("cpu", effort="quick")
    assert row["worst price error %"] < 0.05
    assert row["worst EE error %"] < 2 and row["worst ENE error %"] < 2
    assert row["CVA"] == pytest.approx(row["ORE's CVA"], rel=0.01)


def read(*rows, **options):
    return dc.read_trades(
        io.StringIO(pd.DataFrame(rows).to_csv(index=False)), today="2030-01-01", **options
    )


CAP = {
    "id": "c",
    "type": "Floor",
    "position": "sold",
    "currency": "usd",
    "notional": 1e6,
    "strike": "4%",
}
CAP |= {"start": "2031-01-01", "end": "2032-01-01", "floating_period": "1Y", "calendar": "none"}
CAP |= {"floating_day_count": "act/365", "index": "Sofr"}
OPTION = {"id": "o", "type": "FX option", "currency": "USD", "notional": 1e6, "strike": 0.9}
OPTION |= {"payoff": "put", "end": "2031-01-01"}


def test_tables_hold_floors_and_fx_options():
    trades = [
        dc.Cap(
            1e6,
            0.04,
            [1, 2],
            floor=True,
            quantity=-1,
            currency="USD",
            projection=0.042,
            compounded=True,
        ),
        dc.FXOption("USD", 1e6, 0.9, 1, put=True),
    ]
    found = quick(read(CAP, OPTION, curves={"SOFR": 0.042}), MARKET).prices
    assert means(found) == pytest.approx(means(quick(trades, MARKET).prices))
    with pytest.warns(UserWarning, match="index is ignored"):
        assert not read(CAP)[0].indexes[0].compounded
    for row, cause in [
        (CAP | {"index": "SONIA"}, "index = 'SONIA'.*no such index"),
        (CAP | {"strike": 4}, "400% a year"),
        (OPTION | {"currency": ""}, "currency: it is needed"),
        (OPTION | {"payoff": "forward"}, "give call or put"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read(row, curves={"SOFR": None})


def test_a_rate_that_is_upside_down_gets_a_warning():
    with pytest.warns(UserWarning, match="upside down"):
        dc.value(dc.FXForward("USD", 1e6, 1.15, 1), MARKET)


def test_a_saved_frame_says_how_it_was_made():
    result = dc.cva(quick(basis_swap(), MARKET, seed=5, **SMALL), PARTY)
    for report in (result, result.valuation.exposure(), result.dynamics()):
        assert pickle.loads(pickle.dumps(report.to_frame())).attrs["seed"] == 5
        assert "seed=5" in report.to_frame(settings=True).to_csv()
        assert report.to_frame(settings=True).iloc[:, :-1].equals(report.to_frame())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: dc.CrossCurrency({"EUR": EURO, "USD": DOLLAR}, {"GBP": (1, 0.1)}),
            "fx.*but the base",
        ),
        (lambda: dc.CrossCurrency({"EUR": EURO, "USD": 0.04}, {"USD": (1, 0.1)}), "HullWhite"),
        (lambda: market(vol=8), "fx.*vol"),
        (lambda: dc.value(basis_swap(), EURO), "one currency"),
        (lambda: dc.value(dc.FXForward("USD", 1, 0.9, 1), EURO), "needs dc.CrossCurrency"),
        (lambda: dc.value(dc.FXOption("EUR", 1, 0.9, 1), MARKET), "other than its base"),
        (lambda: dc.value(dc.Swap(1, 0.03, [0, 1], currency="GBP"), MARKET), "only EUR, USD"),
        (
            lambda: dc.value(
                read(OPTION | {"type": "european", "quantity": 1, "notional": ""}), MARKET
            ),
            "fx_option",
        ),
        (lambda: dc.Leg("USD", 1, [0, 1], rate=0.03, spread=0.01), "it is fixed"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make()


def test_tables_as_people_type_them():
    for index, compounded in {"€STR": 1, "USD-SOFR-OIS": 1, "SOFR 3M": 0, "Term SOFR": 0}.items():
        (cap,) = read(CAP | {"index": index}, curves={index: None})
        assert cap.indexes[0].compounded == compounded
    blanks = {"next_fixing": "n/a", "fixing_days": "-", "end_of_month": "N/A", "spread": "-"}
    assert read(CAP | blanks, curves={"SOFR": None})[0].spread == 0
    with pytest.warns(UserWarning, match="'fee' is ignored"):
        read(OPTION | {"fee": 0.0})
    for more, cause in [({"side": "sell"}, "use position"), ({"currency": "EUR/USD"}, "one curr")]:
        with pytest.raises(ValueError, match=cause):
            read(OPTION | more)
    with pytest.raises(ValueError, match="assets of CrossCurrency are exchange rates"):
        dc.value(dc.European(dc.payoffs.put(95), 1), MARKET)
