"""A CIR intensity, against its closed form, the quotes and finite differences."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dos_cva as dc
from tests.credit import pde
from tests.helpers import PLAIN, black_scholes, close, quick

PUT = dc.Bermudan(dc.payoffs.put(pde.STRIKE), pde.DATES)
MARKET = dc.BlackScholes(pde.SPOT, pde.RATE, pde.VOL, dividend=pde.DIVIDEND)
SMALL = {"paths": 2**12, "steps": 6}
CASES = {
    "Feller": (0.03, 0.5, 0.04, 0.1),
    "no Feller": (0.03, 0.3, 0.05, 0.5),
    "from zero": (0, 0.5, 0.05, 0.2),
    "no pull": (0.05, 0, 0.05, 0.2),
    "hardly either": (0.05, 1e-9, 0.3, 1e-9),
    "no noise": (0.2, 5, 0.02, 0),
    "fast and wild": (0.02, 3, 0.1, 1.5),
    "distressed": (0.5, 0.1, 0.5, 1),
}
every_case = pytest.mark.parametrize("terms", CASES.values(), ids=CASES)


def party(*terms, correlation=0, recovery=0):
    return dc.Counterparty(dc.CIR(*terms, correlation=correlation), recovery=recovery)


def call(maturity, market=PLAIN, **options):
    return quick(dc.European(dc.payoffs.call(100), maturity), market, "lsm", **options)


@pytest.fixture(scope="module")
def put():
    return quick(PUT, MARKET)


@every_case
def test_the_closed_form_solves_its_equations(terms):
    start, speed, level, vol = terms

    def slopes(_, y):
        return speed * level * y[1], 1 - speed * y[1] - (vol * y[1]) ** 2 / 2

    times = [0, 0.01, 1, 7, 30]
    a, b = solve_ivp(slopes, (0, 30), (0, 0), t_eval=times, rtol=1e-10, atol=1e-12).y
    assert party(*terms).survival(times) == pytest.approx(np.exp(-a - b * start), rel=1e-7)


@every_case
@pytest.mark.parametrize(("maturity", "steps"), [(5, 18), (10, 1)])
def test_paths_survive_as_the_closed_form_says(terms, maturity, steps):
    firm = party(*terms, correlation=0.6)
    result = dc.cva(call(maturity, steps=steps), firm)
    close(result.default_probability, 1 - firm.survival(maturity), 3e-4)
    assert result.survival == pytest.approx(firm.survival(result.valuation.times), abs=4e-3)


def test_an_independent_intensity_has_the_textbook_cva():
    firm = party(*CASES["no Feller"], recovery=0.4)
    price = black_scholes(100, 100, 0.05, 0.2, 5)
    close(dc.cva(call(5), firm).naive, 0.6 * (1 - firm.survival(5)) * price)


@pytest.mark.parametrize("level", [0.005, 0.2], ids=["shifted up", "shifted down and floored"])
def test_quotes_are_repriced(level):
    tenors, spreads = [1, 3, 5], [0.01, 0.016, 0.02]
    cir = dc.CIR(level, 0.4, level, 0.2, correlation=-0.7)
    firm = dc.Counterparty.from_cds(tenors, spreads, recovery=0.4, curve=0.05, intensity=cir)
    valuation, ends = call(5, times=0.25, paths=2**15), np.arange(1, 21) / 4
    alive = dc.cva(valuation, firm).survival
    defaults = -np.diff(alive) * np.exp(-0.05 * (ends - 0.125))
    annuities = np.cumsum(alive[1:] * np.exp(-0.05 * ends) + defaults / 2) * 365 / 1440
    assert (0.6 * defaults.cumsum() / annuities)[[3, 11, 19]] == pytest.approx(spreads, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "correlation", "recovery"),
    [((0.1, 0.5, 0.1, 0.3), -0.7, 0), ((0.06, 0.3, 0.08, 0.5), 0.6, 0.4)],
)
def test_a_bermudan_against_finite_differences(put, terms, correlation, recovery):
    firm = party(*terms, correlation=correlation, recovery=recovery)
    result, to_come = dc.cva(put, firm), pde.solve(firm.hazard, recovery)
    optimal, naive = to_come[0]([np.log(100), terms[0]])[0]
    close(result.naive, naive, 0.002 * naive)
    close(result.optimal, optimal, 0.002 * optimal)

    # The bank exercises where the CVA to come exceeds the value given up.
    spots = np.arange(50, 95, 0.5)[:, None]
    given_up = put.values(1, spots)[:, 0] - (100 - spots[:, 0])
    for level in (0.1, 0.3):
        exact = to_come[2](np.c_[np.log(spots), np.full_like(spots, level)])[:, 0] > given_up
        assert abs(result.policy(1, spots, intensity=level).sum() - exact.sum()) <= 5


@pytest.mark.slow
def test_without_noise_it_is_a_constant_hazard():
    sold = dc.European(dc.payoffs.put(100), 3, quantity=-0.5)
    valuation = quick([PUT, sold], MARKET, "neural", **SMALL)  # so that both take the same paths
    ours, theirs = (
        dc.cva(valuation, firm, netting=True, bank=firm)
        for firm in (party(0.1, 0.5, 0.1, 0), dc.Counterparty(0.1))
    )
    assert ours.naive.mean == pytest.approx(theirs.naive.mean, rel=1e-9)
    assert ours.optimal.mean == pytest.approx(theirs.optimal.mean, rel=0.01)


def test_on_a_swap_the_sign_of_the_correlation_picks_the_party():
    swap = dc.Swap(100, 0.03, np.arange(6.0))  # it pays fixed, so it gains when rates rise
    valuation = quick(swap, dc.HullWhite(0.03, 0.05, 0.01), paths=2**12)
    firms = [party(0.02, 0.4, 0.03, 0.2, correlation=x) for x in (-0.8, 0, 0.8)]
    low, middle, high = (dc.cva(valuation, x).naive.mean for x in firms)
    assert 1.2 * low < middle < high / 1.2
    low, middle, high = (dc.cva(valuation, firms[1], bank=x).naive_dva.mean for x in firms)
    assert low / 1.2 > middle > 1.2 * high


def test_other_methods_give_the_naive_cva_and_say_so():
    result = dc.cva(quick(PUT, MARKET, "lsm", **SMALL), party(*CASES["Feller"]))
    assert result.naive.mean > 0
    with pytest.raises(ValueError, match="method='auto'"):
        _ = result.optimal


def test_a_market_without_a_credit_factor_takes_no_correlation():
    heston = dc.Heston(100, 0.05, 0.04, mean_reversion=1, long_variance=0.04, vol_of_vol=0.5)
    firm = party(*CASES["no Feller"])
    for market in (heston, PLAIN.simulate([0, 0.5, 1], 2**13, seed=1)):
        valuation = call(1, market, paths=2**12)
        close(dc.cva(valuation, firm).default_probability, 1 - firm.survival(1))
        with pytest.raises(ValueError, match=r"correlation=0\.3.*no credit factor"):
            dc.cva(valuation, party(*CASES["Feller"], correlation=0.3))


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("start", lambda: dc.CIR(-0.01, 0.5, 0.1, 0.1)),
        ("mean_reversion", lambda: dc.CIR(0.1, -1, 0.1, 0.1)),
        ("level", lambda: dc.CIR(0.1, 0.5, np.nan, 0.1)),
        ("vol", lambda: dc.CIR(0.1, 0.5, 0.1, 20)),
        ("correlation", lambda: dc.CIR(0.1, 0.5, 0.1, 0.1, correlation=2)),
        ("wrong_way", lambda: dc.Counterparty(dc.CIR(0.1, 0.5, 0.1, 0.1), wrong_way=0.2)),
        ("intensity", lambda: dc.Counterparty.from_cds(1, 0.01, recovery=0, curve=0, intensity=1)),
    ],
)
def test_bad_input_is_refused(name, make):
    with pytest.raises((ValueError, TypeError), match=name):
        make()
