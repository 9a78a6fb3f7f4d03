"""Discount curves, and the conversion of calendar dates to years."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks as check
from .._immutable import Immutable


class PiecewiseRate(Immutable):
    """A rate that is constant up to each tenor, and stays at its last value after them."""

    def __init__(self, tenors: Any, rates: Any) -> None:
        self.tenors, self.rates = tenors, rates
        self._starts = np.concatenate([[0.0], tenors[:-1]])
        self._widths = np.append(np.diff(self._starts), np.inf)
        self._freeze(PiecewiseRate)

    def integral(self, t: Any) -> Any:
        """The rate integrated from 0 to t."""
        elapsed = np.asarray(t, dtype=float)[..., None] - self._starts
        return np.minimum(np.maximum(elapsed, 0), self._widths) @ self.rates

    def at(self, t: float) -> float:
        """The rate that holds just after t."""
        return float(self.rates[np.searchsorted(self.tenors[:-1], t + check.SAME_DATE)])


class Curve(Immutable):
    """Today's discount factors. Forward rates are flat between tenors, and after the last.

    Wherever a curve is asked for, one number stands for a flat rate.

    Args:
        tenors: Times in years, in any order.
        zero_rates: Continuously compounded, one per tenor. Give these or `discounts`.
        discounts: Discount factors, one per tenor.
    """

    _par_swaps: Any = None  # what `from_swaps` was given

    @check.keywords
    def __init__(
        self,
        tenors: ArrayLike,
        *,
        zero_rates: ArrayLike | None = None,
        discounts: ArrayLike | None = None,
    ) -> None:
        tenors = check.years("tenors", tenors, earliest=0.0)
        if (zero_rates is None) == (discounts is None):
            check.refuse("zero_rates", zero_rates, "give exactly one of zero_rates and discounts")
        if discounts is None:
            given = check.rates("zero_rates", zero_rates)
        else:
            given = check.within("discounts", discounts, 1e-12, 3, "give factors, such as 0.95")
        kind = "zero_rates" if discounts is None else "discounts"
        self._given = tenors, kind, check.beside(kind, given, len(tenors), "tenor")
        tenors, given = check.by_tenor(kind, tenors, given)
        logs = tenors * given if discounts is None else -np.log(given)
        if tenors[0] == 0:
            if abs(logs[0]) > 1e-12 or len(tenors) == 1:
                check.refuse("tenors", tenors, "a tenor of 0 needs a discount of 1, and one more")
            tenors, logs = tenors[1:], logs[1:]
        self.forward = PiecewiseRate(tenors, np.diff(logs, prepend=0) / np.diff(tenors, prepend=0))
        remedy = "give rates as decimals in zero_rates, or factors such as 0.95 in discounts"
        check.implied(kind, logs / tenors, remedy)
        self._freeze(Curve)

    @staticmethod
    @check.keywords
    def from_swaps(swaps: Any, *, discount: "Curve | float | None" = None) -> "Curve":
        """The curve on which each of these swaps is worth zero, with a tenor at the end of each.

        Its Greeks are per unit of each swap's fixed rate, and bear the swaps' names.

        Args:
            swaps: A `Swap` for each quote, in any order. A deposit is a swap with one period.
            discount: If given, the swaps are discounted on it, and the result is the projection
                curve of their floating rate.

        >>> import dos_cva as dc
        >>> curve = Curve.from_swaps([dc.Swap(1, 0.03, [0, 1]), dc.Swap(1, 0.04, [0, 1, 2])])
        >>> curve.discount([1, 2]).round(4).tolist()
        [0.9709, 0.9242]
        """
        from .bootstrap import ParSwaps  # swaps themselves need curves

        return ParSwaps.checked(swaps, discount).curve()

    def __repr__(self) -> str:
        return f"Curve({len(self.forward.tenors)} tenors to {self.forward.tenors[-1]:g} years)"

    def discount(self, t: Any) -> Any:
        """Today's price of one unit paid at t: a float, or an array for several times."""
        return np.exp(-self.forward.integral(check.within("t", t, -1e-9, 200, check.IN_YEARS)))


def as_curve(curve: Curve | float, name: str = "curve") -> Curve:
    """A `Curve` from a curve or a flat rate."""
    if isinstance(curve, Curve):
        check.not_overridden(name, curve, Curve, "discount", "give Curve its values as discounts")
        return curve
    remedy = "give a flat rate, or dc.Curve(tenors, zero_rates=...) or (tenors, discounts=...)"
    if check.array(name, curve, remedy=remedy).size != 1:
        check.refuse(name, curve, remedy)
    check.implied(name, check.rates(name, curve))
    with warnings.catch_warnings(action="ignore"):  # it would name another argument
        return Curve([1.0], zero_rates=np.ravel(check.rates(name, curve)))


@check.keywords
def year_fractions(dates: Any, today: Any, *, day_count: str = "act/365") -> Any:
    """Years from `today` to each calendar date; negative for dates in the past.

    Args:
        dates: One date or several: `datetime.date`, NumPy or pandas dates, or "2031-06-30".
        today: The valuation date; or one start for each date, to get accruals.
        day_count: "act/365" for the times that the package takes; "act/360" or "30/360"
            (bond basis) for accruals. No holiday calendar is applied.

    >>> year_fractions(["2031-01-01", "2031-03-15"], "2030-01-01").round(2).tolist()
    [1.0, 1.2]
    """
    day_count = check.choice("day_count", day_count, ("act/365", "act/360", "30/360"))
    days, start = calendar_dates("dates", dates), calendar_dates("today", today)
    if len(start) != len(days) and 1 not in (len(start), len(days)):
        check.refuse("today", today, f"give one date, or {len(days)}: one for each of `dates`")
    days, start = (pd.DatetimeIndex(x) for x in np.broadcast_arrays(days, start))
    if day_count == "30/360":
        first = np.minimum(start.day, 30)
        last = np.where(first == 30, np.minimum(days.day, 30), days.day)
        count = 360 * (days.year - start.year) + 30 * (days.month - start.month) + last - first
    else:
        count = (days - start).days
    result = np.asarray(count, dtype=float) / (365 if day_count == "act/365" else 360)
    return result if np.ndim(dates) or len(result) > 1 else float(result[0])


def calendar_dates(name: str, given: Any) -> pd.DatetimeIndex:
    remedy = "give calendar dates, such as '2031-06-30', with the year first"
    items = np.atleast_1d(given)
    if items.dtype.kind in "biuf":
        check.refuse(name, given, remedy)
    try:
        days = pd.DatetimeIndex(pd.to_datetime(items, format="ISO8601"))
    except (ValueError, TypeError):
        check.refuse(name, given, remedy)
    if days.hasnans:
        check.refuse(name, given, remedy)
    return days.tz_localize(None).normalize()
