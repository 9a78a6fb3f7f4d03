"""Closed forms and reference figures. The figures' file says how each was obtained."""

import math

import numpy as np
from scipy.stats import norm

import dos_cva as dc
from dos_cva.course import stored

REFERENCE = stored("reference")
EXACT = REFERENCE["exact"]
PRICES = np.array(list(EXACT["prices"].values()))
ROW = EXACT["cva"][4]  # hazard 0.1, b = 0
SHAKY = dc.Counterparty(0.1)
NETTED = {"netting": True, "collateral": 35}
METHODS = ["auto", "neural", "dos", "sgbm", "lsm", "grid"]
QUARTERS = [0.25, 0.5, 0.75, 1.0]
PLAIN = dc.BlackScholes(100, 0.05, 0.2)


def black_scholes(spot, strike, rate, vol, t, dividend=0.0, put=False):
    sign, width = -1 if put else 1, vol * math.sqrt(t)
    forward = spot * math.exp((rate - dividend) * t)
    d = np.log(forward / strike) / width + width / 2
    paid = forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - width))
    return sign * math.exp(-rate * t) * paid


def quick(trades, market=PLAIN, method="auto", **options):
    return dc.value(trades, market, method=method, **{"effort": "quick", **options})


def means(estimates):
    return np.array([x.mean for x in estimates])


def close(estimate, truth, slack=0.0):
    """Within four standard errors, and a stated allowance for the method's own bias."""
    assert abs(estimate.mean - truth) <= 4 * estimate.stderr + slack, (estimate, truth)


def at(times, wanted):
    return [np.abs(times - t).argmin() for t in wanted]


def profile_error(ours, exact):
    """The largest error, as a share of the profile's largest value."""
    return np.abs(np.asarray(ours) - exact).max() / np.abs(exact).max()
