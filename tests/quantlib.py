"""QuantLib on a calendar in which every month is a twelfth of a year."""

import QuantLib as ql

TODAY = ql.Date(15, 1, 2030)
DAYS = ql.SimpleDayCounter()
ql.Settings.instance().evaluationDate = TODAY


def date(years):
    return TODAY + ql.Period(round(12 * years), ql.Months)


def schedule(times):
    return ql.Schedule([date(t) for t in times])


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))
