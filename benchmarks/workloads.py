"""Jobs that every release can run, each in a process of its own: `python workloads.py NAME DEVICE`.

It imports only dos_cva's first public names, so `speed.py` can point it at an older tree.
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import psutil

import dos_cva as dc

PARTY = dc.Counterparty(0.1)


def paper(device: str) -> dict[str, Any]:
    """Nine prices and four CVAs; then the netted future CVA, timed apart."""
    start = perf_counter()
    valuation = dc.value(*dc.examples.paper(), device=device)
    results = dc.cva(valuation, PARTY), dc.cva(valuation, PARTY, netting=True, collateral=35)
    cvas = [x.mean for result in results for x in (result.optimal, result.naive)]
    middle = perf_counter()
    results[1].dynamics()
    times = {"seconds": middle - start, "future seconds": perf_counter() - middle}
    return times | {"figures": [x.mean for x in valuation.prices] + cvas}


def trades(count: int, device: str) -> dict[str, Any]:
    """The netted CVA and its expected shortfall."""
    start = perf_counter()
    valuation = dc.value(*dc.examples.many_trades(count), device=device)
    result = dc.cva(valuation, PARTY, netting=True, collateral=4 * count)
    saving = result.saving
    result.dynamics()
    return {"seconds": perf_counter() - start, "result": f"saving {saving:.2f}"}


def assets(count: int, device: str) -> dict[str, Any]:
    start = perf_counter()
    price = dc.value(*dc.examples.max_call(count), device=device).total
    return {"seconds": perf_counter() - start, "result": f"price {price:.3f}"}


WORK: dict[str, Callable[[str], dict[str, Any]]] = {
    "paper": paper,
    "1,000 trades": partial(trades, 1000),
    "500 assets": partial(assets, 500),
}

if __name__ == "__main__":
    name, device = sys.argv[1:]
    dc.value(*dc.examples.max_call(1), effort="quick", paths=64, device=device)  # start-up
    row = WORK[name](device)
    if sys.platform == "win32":
        peak = psutil.Process().memory_info().peak_wset
    else:
        import resource

        peak = resource.getrusage(0).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps(row | {"peak GB": peak / 2**30, "package": dc.__file__}))
