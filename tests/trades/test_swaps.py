import datetime

import numpy as np
import pytest
import QuantLib as ql
import torch

import dos_cva as dc
from tests.helpers import at, close, quick
from tests.quantlib import DAYS, TODAY, date, schedule

TENORS, ZEROS = np.array([1.0, 3, 7, 12]), np.array([-0.004, 0.01, 0.02, 0.025])
CURVE = dc.Curve(TENORS, zero_rates=ZEROS)
THEIRS = ql.YieldTermStructureHandle(
    ql.DiscountCurve([TODAY, *map(date, TENORS)], [1, *np.exp(-ZEROS * TENORS)], DAYS)
)
INDEX = ql.IborIndex(
    "six",
    ql.Period("6M"),
    0,
    ql.EURCurrency(),
    ql.NullCalendar(),
    ql.Unadjusted,
    False,
    DAYS,
    THEIRS,
)
MARKET = dc.HullWhite(CURVE, 0.05, 0.01)
MODEL = ql.HullWhite(THEIRS, 0.05, 0.01)


def both(start, end, rate, payer, **options):
    """The same swap, yearly against half-yearly, here and in QuantLib."""
    fixed, floating = np.arange(start, end + 0.1), np.arange(start, end + 0.1, 0.5)
    side = ql.Swap.Payer if payer else ql.Swap.Receiver
    theirs = ql.VanillaSwap(
        side, 1e6, schedule(fixed), rate, DAYS, schedule(floating), INDEX, 0, DAYS
    )
    theirs.setPricingEngine(ql.DiscountingSwapEngine(THEIRS))
    return dc.Swap(1e6, rate, fixed, floating_dates=floating, payer=payer, **options), theirs


def jamshidian(start, end, rate, payer):
    option = ql.Swaption(both(start, end, rate, payer)[1], ql.EuropeanExercise(date(start)))
    option.setPricingEngine(ql.JamshidianSwaptionEngine(MODEL))
    return option.NPV()


def test_bonds():
    rates, maturities = [-0.02, 0.01, 0.06], [2.5, 4, 11]
    ours = MARKET.bonds(2.0, torch.tensor(rates, dtype=torch.float64)[:, None], maturities)
    assert np.allclose(
        ours, [[MODEL.discountBond(2, T, r) for T in maturities] for r in rates], atol=1e-6
    )


@pytest.mark.parametrize("mean_reversion", [0, 1e-7, 0.003, 0.5])
def test_discounted_bonds_are_martingales(mean_reversion):
    market = dc.HullWhite(CURVE, mean_reversion, 0.015)
    paths = market.simulate([2.5, 6], 200_000)
    bond = market.bonds(6, torch.tensor(paths.states[:, 2]), [10])[:, 0].numpy()
    for paid, t in ((paths.discounts[:, 2], 6), (paths.discounts[:, 2] * bond, 10)):
        assert abs(paid.mean() - CURVE.discount(t)) < 4 * paid.std() / 447


def test_swaps_new_forward_and_running():
    INDEX.addFixing(date(-0.25), 0.013, True)
    pairs = [
        both(0, 5, 0.02, True),
        both(2, 9, 0.03, False),
        both(-1.25, 3.75, 0.01, True, last_fixing=0.013),
    ]
    valuation = quick([ours for ours, _ in pairs], MARKET, paths=64)
    for price, (_, theirs) in zip(valuation.prices, pairs, strict=True):
        assert price.mean == pytest.approx(theirs.NPV(), abs=1) and price.stderr == 0
    assert len(valuation.state_names) == 4


def test_accruals_and_calendar_dates():
    days = ["2029-10-15", datetime.date(2030, 4, 15), np.datetime64("2030-10-15")]
    times = dc.year_fractions(days, "2030-01-15")
    assert times * 365 == pytest.approx([-92, 90, 273])
    assert dc.year_fractions("2030-03-31", "2030-01-31", day_count="30/360") == 1 / 6
    accruals = np.diff(times) * 365 / 360
    swap = dc.Swap(
        100, 0.04, times, fixed_accruals=0.5, floating_accruals=accruals, last_fixing=0.03
    )
    first, second = np.exp(-0.02 * times[1:])
    truth = 100 * (0.03 * accruals[0] * first + first - second - 0.02 * (first + second))
    assert quick(swap, dc.HullWhite(0.02, 0, 0.01), paths=64).total.mean == pytest.approx(truth)
    with pytest.raises(ValueError, match="dates=.*year first"):
        dc.year_fractions("01/02/2031", "2030-01-15")


def test_a_swaps_exposure_at_a_reset_is_a_swaption():
    exposure = quick(both(0, 6, 0.02, True)[0], MARKET, paths=2**16).exposure()
    for year, n in zip((1, 3, 5), at(exposure.times, (1, 3, 5)), strict=True):
        assert abs(exposure.ee[n] - jamshidian(year, 6, 0.02, True)) < 4 * exposure.ee_stderr[n] + 1


@pytest.mark.parametrize(
    ("method", "tolerance"), [("neural", 0.003), ("sgbm", 0.003), ("lsm", 0.01), ("dos", 0.02)]
)
@pytest.mark.slow
def test_swaptions(method, tolerance):
    trades, truths, dates = [], [], range(2, 8)
    for payer in (True, False):
        ours, theirs = both(2, 8, 0.027, payer)
        option = ql.Swaption(theirs, ql.BermudanExercise([date(t) for t in dates]))
        option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(MODEL, 400, 400))
        trades += [
            dc.Swaption(ours, 2),
            dc.Swaption(ours, dates, settlement="physical" if payer else "cash"),
        ]
        truths += [jamshidian(2, 8, 0.027, payer), option.NPV()]
    effort = "standard" if tolerance < 0.01 else "quick"
    prices = dc.value(trades, MARKET, method=method, effort=effort, steps=8).prices
    for j in (0, 2):
        close(prices[j], truths[j], 1)
        assert prices[j + 1].mean == pytest.approx(truths[j + 1], rel=tolerance)


def test_a_delivered_swap_lives_on():
    swap = both(1, 5, 0.02, True)[0]
    cash, physical = (
        quick(dc.Swaption(swap, 1, settlement=x), MARKET) for x in ("cash", "physical")
    )
    n = at(physical.times, [3])[0]
    assert cash.times[-1] == 1 and physical.exposure().ee[n] > 0.3 * physical.total.mean
    assert dc.cva(physical, dc.Counterparty(0), bank=dc.Counterparty(0.1)).dva.mean > 0
    assert physical.policy(1, [[0.05, 0], [0.05, 0]], [[1], [2]]).tolist() == [[True], [False]]


def independent_cva(market, swap, dates, hazard, physical):
    """One swaption by quadrature over the short rate, on yearly dates: (optimal, naive)."""
    z = np.linspace(-5, 5, 401)
    weights, rates = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum(), np.linspace(-0.09, 0.14, 921)

    def ahead(t, dt):
        mean, variance, bond = (
            x.numpy() for x in market.gaussian_step(t, dt, torch.tensor(rates)[:, None])
        )
        return mean + np.sqrt(variance) * z, bond

    def expect(t, table):
        points, bond = ahead(t, 1.0)
        return bond * (np.interp(points, rates, table) @ weights)

    def swap_loss(t, later):
        """The delivered swap's loss from the reset t on; `later` is that from the next."""
        growth = 1 / market.bonds(t, torch.tensor(rates)[:, None], [t + 1]).repeat_interleave(
            len(z)
        )
        loss = np.exp(-hazard) * expect(t, later)
        for s in (np.arange(8) + 0.5) / 8:
            points, bond = ahead(t, s)
            paid = swap.fixed.ends[swap.fixed.ends > t]
            bonds = market.bonds(t + s, torch.tensor(points).view(-1, 1), paid)
            value = growth * bonds[:, 0] - bonds[:, -1] - swap.fixed_rate * bonds.sum(1)
            value *= swap.notional
            chance = np.exp(-hazard * (s - 1 / 16)) - np.exp(-hazard * (s + 1 / 16))
            loss += chance * bond * (value.clamp(min=0).view(points.shape).numpy() @ weights)
        return loss

    free = aware = naive = loss = np.zeros_like(rates)
    for t in dates[::-1]:
        free, aware, naive = (expect(t, x) for x in (free, aware, naive))
        loss = swap_loss(t, loss) if physical else loss
        payoff = swap.entered(t, t, market, torch.tensor(rates)[:, None]).numpy()
        aware = np.maximum(payoff - loss, np.exp(-hazard) * aware)
        naive = np.where(payoff > free, payoff - loss, np.exp(-hazard) * naive)
        free = np.maximum(payoff, free)
    today = [np.interp(market.start()[0], rates, expect(0, x)) for x in (free, aware, naive)]
    return [today[0] - np.exp(-hazard) * risky for risky in today[1:]]


@pytest.mark.parametrize("settlement", ["cash", "physical"])
@pytest.mark.slow
def test_default_aware_exercise_against_quadrature(settlement):
    market, dates = dc.HullWhite(0.03, 0.05, 0.01), [1, 2, 3, 4]
    swap = dc.Swap(1e4, 0.03, range(1, 6))
    optimal, naive = independent_cva(market, swap, dates, 0.15, settlement == "physical")
    effort = "standard" if settlement == "cash" else "quick"  # physically, there is little to find
    option = dc.Swaption(swap, dates, settlement=settlement)
    valuation = dc.value(option, market, effort=effort, paths=2**16)
    for netting in (False, True):
        result = dc.cva(valuation, dc.Counterparty(0.15), netting=netting)
        close(result.optimal, optimal, 0.003 * optimal)
        close(result.naive, naive, 0.003 * naive)
        close(result.saving, naive - optimal, 0.001 * naive)


@pytest.mark.parametrize("method", ["neural", "dos"])
@pytest.mark.slow
def test_a_netting_set_with_both_sides_of_default(method):
    valuation = quick(*dc.examples.swaps(), method, paths=2**14, steps=8)
    result = dc.cva(
        valuation, dc.Counterparty(0.15, wrong_way=3), netting=True, bank=dc.Counterparty(0.02)
    )
    assert result.dva.mean > 0 and result.naive.mean > 0
    # The paper's method cannot find so small a saving at this effort, but must not lose by it.
    assert result.saving.mean > (3 if method == "neural" else -3) * result.saving.stderr
    assert result.plot_boundary("payer Bermudan", 3).get_xlabel() == "short rate"


def test_calibration_recovers_the_volatility():
    options = [dc.Swaption(both(t, 8, 0.027, True)[0], t) for t in (1, 3, 5)]
    quotes = [jamshidian(t, 8, 0.027, True) for t in (1, 3, 5)]
    market = dc.calibrate_hull_white(CURVE, 0.05, options, quotes)
    assert market.vol == pytest.approx(0.01, rel=1e-4)
    assert market.fitted_prices == pytest.approx(quotes, rel=1e-4)
    with pytest.raises(ValueError, match="prices=.*units"):
        dc.calibrate_hull_white(CURVE, 0.05, options, [1e9] * 3)
