"""Two netting sets of Bermudan swaptions whose figures are known. The file beside says how."""

import json
from pathlib import Path
from typing import Any

import numpy as np

import dos_cva as dc

KNOWN = json.loads(Path(__file__).with_suffix(".json").read_text("utf-8"))
MARKET = dc.HullWhite(0.03, 0.03, 0.01)


def _swap(terms: dict[str, Any], dates: Any) -> dc.Swap:
    return dc.Swap(abs(terms["notional"]), terms["rate"], dates, payer=terms["notional"] > 0)


def own_dates() -> tuple[list[Any], dc.Counterparty]:
    """Ten swaptions, no two of which share a date."""
    trades = []
    for terms in KNOWN["own_dates"]["trades"]:
        dates = terms["first_day"] / 365 + np.arange(terms["years"] + 1)
        trades.append(dc.Swaption(_swap(terms, dates), dates[:-1], quantity=terms["quantity"]))
    return trades, dc.Counterparty(KNOWN["own_dates"]["hazard"], recovery=0.4)


def netted() -> tuple[list[Any], dc.Counterparty]:
    """Two bought swaptions, a sold one and a swap, all on whole years."""
    trades: list[Any] = []
    for terms in KNOWN["netted"]["trades"]:
        dates, units = terms["dates"], -1 if terms["kind"] == "sold" else 1
        swap = _swap(terms, range(dates[0] if dates else 0, terms["end"] + 1))
        trades.append(dc.Swaption(swap, dates, quantity=units) if dates else swap)
    return trades, dc.Counterparty(KNOWN["netted"]["hazard"], recovery=0.4)
