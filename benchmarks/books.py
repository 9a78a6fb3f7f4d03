"""Books whose trades keep their own dates. Each table's first row is its unit of time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dos_cva as dc

from . import swaptions as known
from .daily import simulate
from .measuring import Case, Row, both_policies, timed
from .speed import RELEASE, released, run

HAZARD, BANK_HAZARD, RECOVERY = 0.02, 0.01, 0.4
PARTY = dc.Counterparty(HAZARD, recovery=RECOVERY)
BANK = dc.Counterparty(BANK_HAZARD, recovery=RECOVERY)
QUOTES = [1, 3, 5, 10, 20], [0.008, 0.010, 0.012, 0.014, 0.015]
SHAKY = dc.Counterparty(0.1)
DAILY = "200 swaps, daily simulation"


def unit(device: str) -> Row:
    """The paper's nine prices and four CVAs by a fixed release, which no later change moves."""
    with released() as tree:
        row = run(tree, "paper", device)
    return {"work": f"the paper at {RELEASE}"} | {key: row[key] for key in ("seconds", "peak GB")}


def swaps(count: int, device: str, *, netting: bool = True, times: float | None = None) -> Row:
    """The value, CVA and DVA; with `times`, the EE and PFE too."""
    valuation = dc.value(*dc.examples.swap_book(count), times=times, device=device)
    result = dc.cva(valuation, PARTY, netting=netting, bank=BANK)
    row = {"value": valuation.total, "CVA": result.naive + result.dva, "DVA": result.dva}
    if times is None:
        return row
    exposure = valuation.exposure(netting=netting)
    return row | {"peak EE": float(exposure.ee.max()), "peak PFE": float(exposure.pfe.max())}


def daily(count: int, device: str) -> Row:
    """The netted figures of `swaps`, from code that shares nothing with the package."""
    found = day_by_day(*dc.examples.swap_book(count))
    return {"value": found.value, "CVA": dc.Estimate(*found.cva), "DVA": dc.Estimate(*found.dva)}


def day_by_day(trades: Any, market: dc.HullWhite, **terms: Any) -> Any:
    """`simulate`, between `PARTY` and `BANK`."""
    return simulate(
        trades,
        market.curve.discount,
        market.mean_reversion,
        market.vol,
        hazard=HAZARD,
        bank_hazard=BANK_HAZARD,
        recovery=RECOVERY,
        bank_recovery=RECOVERY,
        **terms,
    )


def wrong_way(count: int, device: str) -> Row:
    """A hazard from CDS quotes, which rises by half as much as the short rate does."""
    trades, market = dc.examples.swap_book(count)
    party = dc.Counterparty.from_cds(*QUOTES, recovery=RECOVERY, curve=market.curve, wrong_way=0.5)
    valuation = dc.value(trades, market, device=device)
    return {"value": valuation.total, "CVA": dc.cva(valuation, party, netting=True).naive}


def by_set(sets: int, size: int, device: str) -> Row:
    trades, market = dc.examples.swap_book(sets * size)
    parts = [dc.NettingSet(f"set {i}", trades[i::sets], PARTY) for i in range(sets)]
    return {"CVA": dc.cva_by_set(parts, market, device=device).naive}


def _netted(trades: Any, market: Any, party: dc.Counterparty, both: bool, device: str) -> Row:
    valuation = dc.value(trades, market, device=device)
    if both:
        return {"value": valuation.total} | both_policies(valuation, party, netting=True)
    return {"value": valuation.total, "CVA": dc.cva(valuation, party, netting=True).naive}


def swaptions(count: int, bermudans: int, device: str, *, both: bool) -> Row:
    """The naive CVA alone, or `both` policies'."""
    return _netted(*dc.examples.swap_book(count, bermudans=bermudans), PARTY, both, device)


def known_swaptions(name: str, device: str, *, both: bool) -> Row:
    """The same for a netting set whose figures are known, with the errors."""
    (trades, party), truth = getattr(known, name)(), known.KNOWN[name]
    row = _netted(trades, known.MARKET, party, both, device)
    naive = row["naive CVA" if both else "CVA"].mean
    row["naive CVA error %"] = 100 * (naive / truth["naive"] - 1)
    if "optimal" in truth:
        row["CVA error %"] = 100 * (row["CVA"].mean / truth["optimal"] - 1)
        saving = naive - row["CVA"].mean
        row["saving error %"] = 100 * (saving / (truth["naive"] - truth["optimal"]) - 1)
    return row


def morning(device: str) -> Row:
    """Both CVAs under margin; then the naive one's allocation, an incremental swap and Greeks."""
    trades, market = dc.examples.swap_book(30, bermudans=5)
    party = dc.Counterparty.from_cds(*QUOTES, recovery=RECOVERY, curve=market.curve)
    csa = dc.CSA(1e6, minimum_transfer=2e5, margin_period=14 / 365)
    result = dc.cva(dc.value(trades, market, device=device), party, csa=csa)
    row = {"value": result.valuation.total, "CVA": result.optimal, "naive CVA": result.naive}
    result.allocate(policy="naive")
    result.incremental(dc.Swap(10e6, 0.033, range(11)), policy="naive")
    result.greeks(policy="naive").to_frame()
    return row


def options(count: int, own_dates: bool, device: str) -> Row:
    valuation = dc.value(*dc.examples.many_trades(count, own_dates=own_dates), device=device)
    found = both_policies(valuation, SHAKY, netting=True, collateral=4 * count)
    return {"value": valuation.total} | found


def _run(label: str, work: Callable[[str], Row], against: str | None, device: str) -> Row:
    figures, seconds = timed(work, device)
    row = {"work": label, "seconds": seconds, "against": against}
    row |= {name: x.mean if isinstance(x, dc.Estimate) else x for name, x in figures.items()}
    return row | {"CVA stderr": figures["CVA"].stderr}


def case(
    label: str, work: Callable[..., Row], *args: Any, against: str | None = None, **options: Any
) -> Case:
    """A row that times all of `work`. `against` is the label of the row that checks its CVAs."""
    return partial(_run, label, partial(work, *args, **options), against)


def compared(rows: list[Row]) -> list[Row]:
    """Add each row's time in units of the first row's, and its errors where it has a check."""
    by_label, table = {row["work"]: row for row in rows}, []
    for row in rows:
        new = {key: row[key] for key in ("work", "seconds")}
        new |= {"units": row["seconds"] / rows[0]["seconds"], "peak GB": row["peak GB"]}
        new |= {key: x for key, x in row.items() if key != "against"}
        truth = by_label[row["against"]] if row.get("against") else {}
        for name in ("CVA", "naive CVA", "DVA"):
            if name in truth:
                new[f"{name} error %"] = 100 * (row[name] / truth[name] - 1)
        table.append(new)
    return table


TABLES: dict[str, list[Case]] = {
    "netting_sets": [
        unit,
        case("200 swaps", swaps, 200, against=DAILY),
        case("200 swaps, quarterly profiles", swaps, 200, times=0.25, against=DAILY),
        case(DAILY, daily, 200),
        case("200 swaps, quarterly profiles, no netting", swaps, 200, times=0.25, netting=False),
        case("200 swaps, wrong-way risk", wrong_way, 200),
        case("4 sets of 50 swaps", by_set, 4, 50),
        case("2,000 swaps, quarterly profiles", swaps, 2000, times=0.25),
    ],
    "swaptions": [
        unit,
        case("10 swaptions, naive", known_swaptions, "own_dates", both=False),
        case("10 swaptions, both policies", known_swaptions, "own_dates", both=True),
        case("4 trades, both policies", known_swaptions, "netted", both=True),
        case("200 swaps and 100 swaptions, naive", swaptions, 200, 100, both=False),
        case("200 swaps and 100 swaptions, both policies", swaptions, 200, 100, both=True),
        case("a desk's morning", morning),
    ],
    "own_dates": [
        case("256 options, shared dates", options, 256, False),
        case("256 options, own dates", options, 256, True),
    ],
}
