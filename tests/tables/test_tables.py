"""Trade tables: a frozen sample, QuantLib's swaps, and files as people save them.

format_1.csv and its expected trades must never change: they stand for the files that users keep.
"""

import csv
import datetime
import io
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import QuantLib as ql

import dos_cva as dc
from dos_cva import payoffs
from dos_cva.tables import files
from tests.helpers import quick
from tests.quantlib import TODAY

SAMPLE = Path(__file__).parents[1] / "trades" / "format_1.csv"
HEADER, *BODY = csv.reader(SAMPLE.read_text("utf-8").splitlines())
ROWS = [dict(zip(HEADER, row, strict=True)) for row in BODY]
LOAN, MIRROR, CALLABLE, ONCE, FLOOR, BEST, _ = ROWS
NOW = TODAY.to_date()  # Tuesday 2030-01-15
DATES, AMOUNTS = ("start", "end", "first_exercise"), ("notional", "strike", "quantity")
RATES = "rate", "spread", "last_fixing"
pytestmark = pytest.mark.filterwarnings("error")


def read(*rows, today=NOW, **options):
    return dc.read_trades(pd.DataFrame(rows), today=today, **options)


def years(days):
    return dc.year_fractions(days.split(), NOW)


def terms(trade):
    """All that decides what a trade pays."""
    swap = getattr(trade, "swap", trade)
    pays = np.round(swap.coupons, 6).tolist() if isinstance(swap, dc.Swap) else trade.payoffs
    dates = np.round([*trade.exercise_dates, trade.maturity], 9).tolist()
    return trade.name, type(trade), trade.quantity, trade.delivers is None, dates, pays


def swap(notional, rate, days, fixed, floating, **more):
    return dc.Swap(
        notional, rate, years(days), fixed_accruals=fixed, floating_accruals=floating, **more
    )


EXPECTED = [
    swap(
        2.5e6,
        0.0275,
        "2029-08-20 2030-03-29 2031-03-31",
        [219 / 360, 362 / 360],
        np.array([39, 182, 185, 182]) / 360,
        floating_dates=years("2029-08-20 2029-09-28 2030-03-29 2030-09-30 2031-03-31"),
        spread=0.0015,
        last_fixing=0.021,
        name="Zürich loan",
    ),
    dc.Swap(7.5e5, 0.04, years("2030-05-01 2030-11-01 2031-05-01"), payer=False, name="mirror"),
    dc.Swaption(
        swap(
            4e6,
            0.03,
            "2030-04-23 2031-04-23 2032-04-23 2033-04-25",
            [1, 1, 362 / 360],
            np.array([365, 366, 367]) / 360,
            payer=False,
        ),
        years("2030-04-17 2031-04-21 2032-04-21"),  # Easter 2030 is on April 21
        quantity=-1,
        name="callable",
    ),
    dc.Swaption(
        swap(
            1e6,
            0.035,
            "2030-07-08 2031-07-08 2032-07-08",
            [1, 177 / 365 + 189 / 366],
            [365 / 360, 366 / 360],
        ),
        years("2030-07-03"),
        settlement="cash",
        name="once",
    ),
    dc.Bermudan(
        payoffs.put(92.5, 1), years("2030-03-30 2030-06-30 2030-09-30"), quantity=1200, name="floor"
    ),
    dc.European(payoffs.max_call(110, [0, 2]), 1, quantity=-300, name="best"),
    dc.American(payoffs.call(45), 185 / 365, quantity=50, name="any day"),
]


def check_sample(source):
    trades = dc.read_trades(source, today=NOW, ignore="desk")
    assert [*map(terms, trades)] == [*map(terms, EXPECTED)]


def test_format_1_gives_the_trades_that_it_always_gave():
    check_sample(SAMPLE)
    check_sample(io.StringIO(SAMPLE.read_text("utf-8")))
    check_sample(pd.read_csv(SAMPLE))
    check_sample(pd.read_csv(SAMPLE, index_col="id", parse_dates=[*DATES]).convert_dtypes())


def test_random_swaps_have_the_value_of_quantlibs():
    calendars = {
        "TARGET": ql.TARGET(),
        "United States": ql.UnitedStates(ql.UnitedStates.Settlement),
        "japan": ql.Japan(),
        "UK + TARGET": ql.JointCalendar(ql.UnitedKingdom(), ql.TARGET()),
        "none": ql.NullCalendar(),
    }
    counts = {
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30E/360": ql.Thirty360(ql.Thirty360.European),
        "act/act": ql.ActualActual(ql.ActualActual.ISDA),
        "Actual/360": ql.Actual360(),
        "ACT/365F": ql.Actual365Fixed(),
    }
    tenors, zeros = np.array([1, 3, 7, 20]), np.array([0.024, 0.027, 0.031, 0.033])
    nodes = [TODAY + 365 * int(t) for t in (0, *tenors)]
    discounts = ql.DiscountCurve(nodes, [1, *np.exp(-zeros * tenors)], ql.Actual365Fixed())
    curve, rng, rule = (
        ql.YieldTermStructureHandle(discounts),
        np.random.default_rng(0),
        ql.ModifiedFollowing,
    )
    rows, truths = [], []
    for i in range(300):
        start = TODAY + int(rng.integers(-900, 900))
        if i % 5 == 0:  # a period begins today
            start = TODAY - ql.Period(int(rng.integers(3)), ql.Years)
        end = start + ql.Period(int(rng.integers(3, 12)), ql.Years)
        end = [end, end + int(rng.integers(1, 360)), ql.Date.endOfMonth(end)][i % 3]
        row = LOAN | {"id": i, "notional": 1e6, "start": start.ISO(), "end": end.ISO()}
        row |= {"end_of_month": "no", "stub": "short front"}
        for column, options in {
            "side": ["payer", "receiver"],
            "position": ["bought", "sold"],
            "calendar": [*calendars],
            "fixed_day_count": [*counts],
            "floating_day_count": [*counts][2:],
            "fixed_period": ["1Y", "6M", "3M"],
            "floating_period": ["12M", "6M", "3M", "1M"],
        }.items():
            row[column] = str(rng.choice(options))
        row["rate"], row["spread"], fixing = rng.uniform(-0.01, [0.06, 0.01, 0.06])
        calendar, count = calendars[row["calendar"]], counts[row["floating_day_count"]]
        periods = [ql.Period(row[f"{leg}_period"]) for leg in ("fixed", "floating")]
        rolling = calendar, rule, rule, ql.DateGeneration.Backward, False
        fixed, floating = (ql.Schedule(start, end, x, *rolling) for x in periods)
        conventions = ql.EURCurrency(), calendar, rule, False, count
        index = ql.IborIndex("table", periods[1], 0, *conventions, curve)
        index.clearFixings()
        begun = [day for day in floating if day <= TODAY]
        row["last_fixing"] = None
        if begun and (begun[-1] < TODAY or i % 2):
            index.addFixing(begun[-1], fixing)
            row["last_fixing"] = fixing
        side = ql.Swap.Payer if row["side"] == "payer" else ql.Swap.Receiver
        leg = fixed, row["rate"], counts[row["fixed_day_count"]]
        theirs = ql.VanillaSwap(side, 1e6, *leg, floating, index, row["spread"], count)
        theirs.setPricingEngine(ql.DiscountingSwapEngine(curve))
        rows.append(row), truths.append(theirs.NPV() * (-1 if row["position"] == "sold" else 1))
    market = dc.HullWhite(dc.Curve(tenors, zero_rates=zeros), 0.05, 0.01)
    prices = quick(read(*rows), market, paths=64, training_paths=256, times=5).prices
    assert np.abs(np.array([x.mean for x in prices]) - truths).max() < 0.01


def test_quantlibs_evaluation_date_is_neither_read_nor_moved():
    with pytest.warns(match="left out"):
        (left,) = read(
            MIRROR,
            ONCE | {"end": "2002-07-08", "start": "2000-07-10", "first_exercise": "2000-07-10"},
            today="2003-02-03",
        )
    assert left.maturity == dc.year_fractions("2031-05-01", "2003-02-03")
    assert ql.Settings.instance().evaluationDate == TODAY


@pytest.mark.parametrize(
    "start, end, first, period, expected",
    [
        ("2030-06-15", "2033-06-15", "2030-06-17", "1Y", "2030-06-17 2031-06-16 2032-06-15"),
        ("2030-06-15", "2035-06-15", "2030-06-17", "2Y", "2030-06-17 2032-06-15 2034-06-15"),
        ("2030-02-28", "2033-02-28", "2031-02-28", "12M", "2031-02-28 2032-02-27"),
        ("2030-04-10", "2032-09-10", "2030-04-10", "1Y", "2030-04-10 2030-09-10 2031-09-10"),
    ],
)
def test_a_swaption_is_exercised_on_period_starts(start, end, first, period, expected):
    row = {"start": start, "end": end, "first_exercise": first, "exercise_period": period}
    (trade,) = read(CALLABLE | row | {"notice_days": ""})
    assert trade.exercise_dates == pytest.approx(years(expected))


def test_what_has_ended_is_left_out_with_a_warning():
    with pytest.warns(match=r"(?s)loan.*last payment.*callable.*list the swap.*floor"):
        (left,) = read(
            LOAN,
            CALLABLE,
            FLOOR,
            ONCE | {"start": "2033-07-08", "end": "2035-07-08", "first_exercise": "2033-07-08"},
            today="2032-04-21",
        )
    assert left.name == "once"
    with pytest.warns(match="today's exercise date is dropped"):
        (trade,) = read(CALLABLE, today="2031-04-21")
    assert trade.exercise_dates == pytest.approx([366 / 365])


def respelt(spellings):
    """The sample's header and rows, with a function applied to each group of columns."""
    spell = {x: function for group, function in spellings.items() for x in group}
    return [HEADER, *([spell.get(k, str)(x) if x else "" for k, x in r.items()] for r in ROWS)]


def dated(form):
    return {DATES: lambda x: datetime.date.fromisoformat(x).strftime(form)}


def saved(rows, separator=",", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return io.BytesIO(text.getvalue().encode(encoding))


def workbook(*tables):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in tables:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append([None if x == "" else x for x in row])
    book.save(file)
    return io.BytesIO(file.getvalue())


GERMAN = str.maketrans(",.", ".,")
SPELLINGS = {
    "german": {AMOUNTS + RATES: lambda x: f"{float(x):,}".removesuffix(".0").translate(GERMAN)},
    "english": {AMOUNTS: lambda x: f"{float(x):,}".removesuffix(".0")},
    "swiss": {AMOUNTS: lambda x: f"{float(x):,.2f}".replace(",", "’")},
    "french": {AMOUNTS: lambda x: f"{float(x):,}".replace(",", "\xa0").replace(".", ",")},
    "percent": {RATES: lambda x: f"{100 * float(x):.3f} %".translate(GERMAN)},
    "basis points": {RATES: lambda x: f"{1e4 * float(x):.0f}bp"},
    "capitals": {tuple(HEADER[1:]): lambda x: f" {x.upper()} "},
    "serials": {DATES: lambda x: ql.DateParser.parseISO(x).serialNumber()},
    "native": {AMOUNTS + RATES: float, DATES: datetime.datetime.fromisoformat},
} | {x: dated(x) for x in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d")}


@pytest.mark.parametrize("spelling", SPELLINGS.values(), ids=SPELLINGS)
def test_other_spellings_give_the_same_trades(spelling):
    header, *body = respelt(spelling)
    header = ["Desk", *(x.replace("_", " ").title() for x in header)]
    rows = [["Trades, by id; all"], [], header, [], *(["x", *row] for row in body), [""] * 24]
    for form in (",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16"), (";", "utf-8"):
        check_sample(saved(rows, *form))
    check_sample(workbook([["Notes"]], rows))


def test_one_message_lists_every_fault():
    faults = [
        (LOAN, "rate", "3.1", "310% a year"),
        (LOAN, "spread", "0.15", "15% a year"),
        (LOAN, "spread", "#N/A", "not a number"),
        (LOAN, "notional", "-5", "above zero"),
        (LOAN, "notional", "", "blank"),
        (LOAN, "last_fixing", "", "began on 2029-09-28"),
        (MIRROR, "last_fixing", "0.02", "no rate is set yet for the period from 2030-05-01"),
        (LOAN, "end", "01/02/2031", "2031-01-02 or 2031-02-01"),
        (LOAN, "end", "2031-02-30", "not a date"),
        (LOAN, "end", "2029-01-30", "not after the start"),
        (LOAN, "calendar", "Targit", "did you mean 'TARGET'"),
        (LOAN, "fixed_period", "0M", "such as 1Y"),
        (LOAN, "fixed_day_count", "act", "30/360"),
        (LOAN, "first_exercise", "2030-03-29", "swap has no first_exercise"),
        (LOAN, "quantity", "2", "swap has no quantity"),
        (LOAN, "type", "future", "'swaption'"),
        (CALLABLE, "first_exercise", "2030-04-17", "the nearest is 2030-04-23"),
        (CALLABLE, "exercise_period", "5M", "no period can be entered"),
        (CALLABLE, "notice_days", "1.5", "whole number"),
        (FLOOR, "first_exercise", "2031-01-01", "after the end"),
        (FLOOR, "quantity", "", "blank"),
        (FLOOR, "asset", "0 1", "one asset"),
        (BEST, "asset", "0", "two or more"),
        (BEST, "id", "T0", "row 2 has it too"),
    ]
    rows = [(row | {"id": f"T{i}"} | {k: x}).values() for i, (row, k, x, _) in enumerate(faults)]
    with pytest.raises(ValueError) as error:
        dc.read_trades(saved([HEADER, *rows]), today=NOW)
    lines = str(error.value).splitlines()[1:]
    for n, (line, (_, column, _, cause)) in enumerate(zip(lines, faults, strict=True), 2):
        assert re.match(rf"  row {n} \(T\d+\), {column}\b", line) and cause in line, line


def test_an_ambiguous_cell_needs_evidence_that_agrees():
    unclear = BEST | {"quantity": "1,234", "end": "01/02/2031"}
    british = BEST | {"id": "a", "strike": "99.5", "end": "31/01/2031"}
    other = BEST | {"id": "b", "strike": "99,5", "end": "01/31/2031"}
    for evidence, size, days in (british, 1234, 382), (other, 1.234, 352):
        trade = read(unclear, evidence)[0]
        assert (trade.quantity, trade.maturity) == (-size, days / 365)
    for evidence in [], [british, other]:
        with pytest.raises(ValueError, match=r"(?s)01-02 or 2031-02-01.*1.234 or 1234"):
            read(unclear, *evidence)
    with pytest.warns(match="swapped their day and month"):
        read(BEST | {"end": datetime.date(2031, 1, 2)}, british)


def test_columns_that_are_absent_or_misnamed():
    few = {"id": 7.0, "type": "european", "end": "2031-01-15", "payoff": "put", "strike": 90}
    with pytest.warns(UserWarning, match="one unit"):
        assert terms(*read(few)) == terms(dc.European(payoffs.put(90), 1, name="7"))
    few["quantity"] = 1
    with pytest.warns(match="'postion' is ignored; did you mean position"):
        read(few | {"postion": "bought"})
    with pytest.warns(match="notional is ignored"):
        read(few | {"notional": 1e6})
    for more, cause in [
        ({"type": "bermudan"}, "column first_exercise: it is needed, but absent"),
        ({"Spread (%)": 0.05}, "name it spread"),
        ({"postion": "sold"}, "name it position"),
        ({"STRIKE": 80}, "more than once"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read(few | more)


def test_several_currencies_are_not_netted_in_silence():
    market = dc.Hybrid(dc.BlackScholes([100] * 3, 0.03, 0.2), dc.HullWhite(0.03, 0.03, 0.01))
    for column in ("Ccy", "currency"):
        one = read(LOAN | {column: "EUR"}, FLOOR | {column: " eur"})
        assert len(dc.value(one, market, effort="quick", paths=64, steps=1).trades) == 2
        with pytest.raises(ValueError, match="one currency, but the trades are in EUR, USD"):
            dc.value(read(LOAN | {column: "EUR"}, FLOOR | {column: "USD"}), market)


def test_neither_size_nor_direction_is_lost_in_silence():
    row = {"id": "a", "type": "european", "end": "2031-01-07", "payoff": "call", "strike": 100}
    with pytest.warns(UserWarning, match="no column quantity"):
        read(row)
    with pytest.raises(ValueError, match="'Qty'.*names a term"):
        read(row | {"Qty": 500})
    with pytest.raises(ValueError, match="'Buy/Sell'.*position"):
        read(row | {"quantity": 500, "Buy/Sell": "Sell"})


TERMS = {"buy_sell": "S", "B/S": "S", "multiplier": 100, "Barrier Level": 80, "floor": 0}
TERMS |= {"upfrontFee": 1e4, "amortisation": "linear", "break_date": "2030-09-30"}
TERMS |= {"cancellable": "yes", "payment lag": 2, "Notional 2": 1e6, "knock-out": 120}


@pytest.mark.parametrize("column", TERMS)
def test_a_term_that_is_not_read_is_refused_by_name(column):
    with pytest.raises(ValueError, match=re.escape(f"ignore=[{column!r}]")):
        read(LOAN | {column: TERMS[column]})
    assert terms(*read(LOAN | {column: TERMS[column]}, ignore=[column])) == terms(EXPECTED[0])


def test_other_columns_are_named_once():
    extras = {"trader": "Kim", "capital": 3, "book": "rates", "cancellable": "no"}
    with pytest.warns(UserWarning) as caught:
        assert len(read(LOAN | extras, FLOOR | extras)) == 2
    assert len(caught) == 1
    assert [str(caught[0].message).count(repr(name)) for name in extras] == [1] * 4


@pytest.mark.parametrize("name", ["€ swap", "10y×5y", "é", "Łódź"])
def test_text_keeps_its_letters(name):
    rows = [HEADER, (MIRROR | {"id": name}).values()]
    for encoding in ["utf-8", "utf-16", "utf-16-le"] + ["cp1252"] * (name != "Łódź"):
        assert dc.read_trades(saved(rows, ",", encoding), today=NOW)[0].name == name


def edited(file, part, old, new):
    """A workbook with some of its XML replaced."""
    with zipfile.ZipFile(file) as given, zipfile.ZipFile(copy := io.BytesIO(), "w") as made:
        assert old in given.read(part)
        for name in given.namelist():
            made.writestr(name, given.read(name).replace(old, new if name == part else old))
    return io.BytesIO(copy.getvalue())


def test_a_merged_cell_holds_in_each_of_its_rows():
    rows = [HEADER, BEST.values(), (BEST | {"id": "twin", "position": ""}).values()]
    merge = b'</sheetData><mergeCells><mergeCell ref="C2:C3"/></mergeCells>'
    file = edited(workbook(rows), "xl/worksheets/sheet2.xml", b"</sheetData>", merge)
    assert [x.quantity for x in dc.read_trades(file, today=NOW)] == [-300, -300]


def test_styles_do_not_matter():
    check_sample(edited(workbook(respelt({})), "xl/styles.xml", b"</fills>", b"<fill/></fills>"))


def test_a_day_count_is_not_taken_for_its_neighbour():
    with pytest.raises(ValueError, match=r"30E\+/360.*choose from"):
        read(LOAN | {"fixed_day_count": "30E+/360"})


def zipped(size):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(size))
    return io.BytesIO(file.getvalue())


def test_files_that_cannot_be_read_say_why():
    text = SAMPLE.read_text("utf-8")
    for source, cause in [
        (io.BytesIO(bytes(files.MAX_BYTES + 1)), "limit of 20 MB"),
        (zipped(files.MAX_BYTES + 1), "limit of 20 MB"),
        (zipped(10), "not a sound workbook"),
        (io.BytesIO(b"\xd0\xcf\x11\xe0" + bytes(range(255))), "neither text nor a workbook"),
        (io.BytesIO(), "found no trades"),
        (saved([HEADER]), "found no trades"),
        (io.StringIO(text.replace("mirror", '"mirror')), "row 3 is not CSV"),
        (io.StringIO(text.replace("1200", "1,200")), "row 6: more cells than the header"),
        (workbook(respelt({}), respelt({})), "all hold trades"),
        (workbook(respelt({("spread",): lambda x: "=1/1000"})), "spread = '=1/1000'"),
        (workbook(respelt({("spread",): lambda x: "#REF!"})), "spread = '#REF!'"),
        (ROWS, "give the path"),
    ]:
        with pytest.raises(ValueError, match=cause):
            dc.read_trades(source, today=NOW)


@pytest.mark.slow
def test_the_package_imports_without_the_extra():
    hide = "import sys; sys.modules.update(QuantLib=None, python_calamine=None)"
    code = f"{hide}; import dos_cva as dc; dc.read_trades({str(SAMPLE)!r}, today='2030-01-15')"
    run = subprocess.run([sys.executable, "-c", code], cwd=SAMPLE.parents[2], capture_output=True)
    assert b"ImportError: dc.read_trades needs QuantLib" in run.stderr
