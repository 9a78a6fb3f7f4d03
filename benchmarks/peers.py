"""QuantLib on the same contracts."""

import math
from typing import Any

import numpy as np
import QuantLib as ql

import dos_cva as dc

TODAY, DAYS = ql.Date(15, 1, 2030), ql.SimpleDayCounter()
ql.Settings.instance().evaluationDate = TODAY
DATES = [TODAY + ql.Period(4 * k, ql.Months) for k in range(1, 10)]


def _process(vol: float = 0.2, dividend: float = 0.1) -> Any:
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, DAYS)) for x in (dividend, 0.05))
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAYS)
    )
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, surface)


def monte_carlo_max_call(order: int) -> dc.Estimate:
    """Five assets. American exercise on nine time steps is the Bermudan."""
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
    option = ql.BasketOption(payoff, ql.AmericanExercise(TODAY, DATES[-1]))
    engine = ql.MCAmericanBasketEngine(
        ql.StochasticProcessArray([_process()] * 5, np.eye(5).tolist()),
        "pseudorandom",
        timeSteps=9,
        antitheticVariate=True,
        requiredSamples=200_000,
        seed=1,
        nCalibrationSamples=25_000,
        polynomOrder=order,
    )
    option.setPricingEngine(engine)
    return dc.Estimate(option.NPV(), option.errorEstimate())


def finite_difference(name: str, ratio: float, points: int) -> float:
    """One of the paper's options. A geometric mean is solved as the single asset that it is."""
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if "call" in name else ql.Option.Put, 100)
    exercise, steps = ql.BermudanExercise(DATES), 9 * math.ceil(ratio * points / 9)
    if name.startswith(("max", "arithmetic")):
        basket = ql.MaxBasketPayoff(payoff) if "max" in name else ql.AverageBasketPayoff(payoff, 2)
        option = ql.BasketOption(basket, exercise)
        engine = ql.Fd2dBlackScholesVanillaEngine(_process(), _process(), 0, points, points, steps)
    else:
        process = _process(0.2 / math.sqrt(2), 0.11) if "geometric" in name else _process()
        option, engine = (
            ql.VanillaOption(payoff, exercise),
            ql.FdBlackScholesVanillaEngine(process, steps, points),
        )
    option.setPricingEngine(engine)
    return option.NPV()
