"""The table on the front page and in the README: `python -m benchmarks.front_page`."""

from typing import Any

import dos_cva as dc

from .breaks import FOUR_SWAPS

FIRM = dc.Counterparty(0.05, recovery=0.4)  # 300 basis points


def shares_saved(**options: Any) -> dict[str, dc.Estimate]:
    """The saving, in per cent of the naive CVA. The options are for `dc.value`."""

    def value(trades: Any, market: dc.Market) -> Any:
        return dc.value(trades, market, **options)

    rates, swap = dc.HullWhite(0.03, 0.03, 0.01), dc.Swap(10e6, 0.03, range(1, 11))
    cash, physical = (
        value(dc.Swaption(swap, range(1, 10), settlement=x), rates) for x in ("cash", "physical")
    )
    results = {
        "Four netted swaps, three with break clauses": dc.cva(
            value(FOUR_SWAPS.trades(), rates), FIRM, netting=True
        ),
        "The paper's netted options, settled in cash": dc.cva(
            value(*dc.examples.paper()), FIRM, netting=True, collateral=35
        ),
        "A Bermudan swaption, settled in cash": dc.cva(cash, FIRM),
        "The same, settled physically": dc.cva(physical, FIRM),
        "In cash, under daily margin": dc.cva(cash, FIRM, csa=dc.CSA(0, margin_period=14 / 365)),
    }
    return {name: 100 * x.saving / x.naive.mean for name, x in results.items()}


if __name__ == "__main__":
    for name, share in shares_saved().items():
        print(f"| {name} | {share.mean:.1f} | (± {share.stderr:.3f})")
