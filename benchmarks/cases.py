"""Options on shared dates: the paper, the peers, and growing sizes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import dos_cva as dc
from dos_cva import payoffs
from dos_cva.course import stored

from .measuring import Case, Row, both_policies, timed

REFERENCE = stored("reference")
PRICES = np.array(list(REFERENCE["exact"]["prices"].values()))
PARTY = dc.Counterparty(0.1)


def paper(method: str, setting: str, device: str) -> Row:
    """The nine prices and the four CVAs at hazard 0.1, against the stored exact values."""

    def figures(**options: Any) -> dict[str, dc.Estimate]:
        valuation = dc.value(*dc.examples.paper(), device=device, **options)
        plain = dc.cva(valuation, PARTY)
        netted = dc.cva(valuation, PARTY, netting=True, collateral=35)
        found = dict(zip(valuation.names, valuation.prices, strict=True))
        aware = {} if method in ("sgbm", "lsm") else {"cva_net": netted.optimal}
        found |= {"cva": plain.optimal, "cva_naive": plain.naive, "cva_net_naive": netted.naive}
        return found | aware

    options: Row = {"method": method, "preset" if setting == "paper" else "effort": setting}
    ours, seconds = timed(figures, **options)
    exact = dict(zip(ours, PRICES, strict=False)) | REFERENCE["exact"]["cva"][4]
    errors = np.array([x.mean - exact[name] for name, x in ours.items()])
    return {
        "method": method,
        "setting": setting,
        "seconds": seconds,
        "worst price error": abs(errors[:9]).max(),
        "worst CVA error": abs(errors[9:]).max(),
        "rms error": np.sqrt((errors**2).mean()),
        "figures": {name: [x.mean, x.stderr] for name, x in ours.items()},
    }


def five_assets(method: str, setting: Any, device: str) -> Row:
    """The max call on five assets. For QuantLib the setting is the order of its polynomials."""
    if method == "QuantLib":
        from .peers import monte_carlo_max_call

        price, seconds = timed(monte_carlo_max_call, setting)
    else:
        found, seconds = timed(
            dc.value, *dc.examples.max_call(5), method=method, effort=setting, device=device
        )
        price = found.total
    truth = REFERENCE["max_call"]["lower_bound_by_assets"]["5"]
    row = {"method": method, "setting": str(setting), "seconds": seconds}
    return row | {
        "price": price.mean,
        "stderr": price.stderr,
        "error %": 100 * (price.mean / truth - 1),
    }


def eight_options(method: str, device: str) -> Row:
    """The paper's options to 0.002. Only the coarsest setting that gets there is timed."""
    trades, market = dc.examples.paper()

    def cheapest(solve: Callable[[int], Any], truth: Any) -> tuple[float, float]:
        for points in (21, 31, 41, 51, 61, 81, 101, 131, 161, 201, 261, 321, 401, 601):
            if (error := np.abs(solve(points) - truth).max()) < 0.002:
                break
        return min(timed(solve, points)[1] for _ in range(3)), error

    def grid(points: int) -> Any:
        valuation = dc.value(
            trades[:8], market, method="grid", points=points, steps=1, device=device
        )
        return np.array([price.mean for price in valuation.prices])

    if method == "grid":
        found = [cheapest(grid, PRICES[:8])]
    else:
        from .peers import finite_difference

        found = [  # each option gets its own best grid, and its best ratio of time steps to points
            min(
                cheapest(partial(finite_difference, trade.name, ratio), truth) for ratio in (0.5, 1)
            )
            for trade, truth in zip(trades[:8], PRICES[:8], strict=True)
        ]
    seconds, errors = zip(*found, strict=True)
    return {"method": method, "seconds": sum(seconds), "worst error": max(errors)}


def assets(count: int, unequal: bool, device: str) -> Row:
    """The max call with its 95% interval. Unequal, correlated assets have no published figure."""
    trades, market = dc.examples.max_call(count)
    if unequal:
        rng = np.random.default_rng(count)
        spot, vol, dividend = rng.uniform([90, 0.1, 0.05], [110, 0.35, 0.15], (count, 3)).T
        beta = rng.uniform(0.2, 0.8, count)
        correlation = np.outer(beta, beta) + np.diag(1 - beta**2)
        market = dc.BlackScholes(spot, 0.05, vol, dividend=dividend, correlation=correlation)
    valuation, seconds = timed(dc.value, trades, market, device=device)
    price = valuation.total
    row = {
        "assets": count,
        "unequal": unequal,
        "seconds": seconds,
        "price": price.mean,
        "stderr": price.stderr,
    }
    if count <= 100:
        (bound,), seconds = timed(valuation.upper_bounds)
        width = bound.mean - price.mean + 1.96 * (bound.stderr + price.stderr)
        row |= {"upper bound": bound.mean, "interval width": width, "bound seconds": seconds}
    return row


def trades(count: int, effort: str, device: str) -> Row:
    """The valuation, the netted CVA and its expected shortfall, on ten assets; then its bound."""

    def work() -> tuple[Any, ...]:
        valuation = dc.value(*dc.examples.many_trades(count), effort=effort, device=device)
        result = dc.cva(valuation, PARTY, netting=True, collateral=4 * count)
        return result, result.saving, result.dynamics().optimal.es

    (result, saving, shortfall), seconds = timed(work)
    bound, bound_seconds = timed(result.lower_bound)
    return {
        "trades": count,
        "effort": effort,
        "seconds": seconds,
        "CVA": result.optimal.mean,
        "saving": saving.mean,
        "saving stderr": saving.stderr,
        "peak ES": shortfall.max(),
        "lower bound": bound.mean,
        "bound stderr": bound.stderr,
        "certified share": saving.mean / (result.naive - bound).mean,
        "bound seconds": bound_seconds,
    }


def sizes(paths: int, dates: int, device: str) -> Row:
    """Two options and a forward: the valuation and a netted CVA, then a second counterparty."""
    times = 3 * np.arange(1, dates + 1) / dates
    held: list[Any] = [
        dc.Bermudan(payoff, times) for payoff in (payoffs.max_call(100), payoffs.put(100))
    ]
    held.append(dc.European(payoffs.forward(80), 3.0, quantity=-1))
    valuation, valuing = timed(dc.value, held, dc.examples.paper()[1], paths=paths, device=device)
    first, second = (
        timed(both_policies, valuation, dc.Counterparty(h), netting=True)[1] for h in (0.1, 0.2)
    )
    return {
        "paths": paths,
        "dates": dates,
        "seconds": valuing + first,
        "second counterparty": second,
    }


EFFORTS = ("quick", "standard", "precise")
TABLES: dict[str, list[Case]] = {
    "paper": [
        *(partial(paper, "auto", effort) for effort in EFFORTS[:2]),
        *(partial(paper, "neural", effort) for effort in EFFORTS),
        *(partial(paper, "dos", setting) for setting in ("quick", "standard", "paper")),
        *(partial(paper, method, "standard") for method in ("sgbm", "lsm", "grid")),
    ],
    "five_assets": [
        *(partial(five_assets, "neural", effort) for effort in EFFORTS[:2]),
        *(partial(five_assets, "lsm", effort) for effort in EFFORTS[1:]),
        *(partial(five_assets, "QuantLib", order) for order in (2, 3, 4)),
    ],
    "eight_options": [partial(eight_options, method) for method in ("grid", "QuantLib")],
    "assets": [
        *(partial(assets, count, False) for count in (5, 10, 20, 50, 100, 500)),
        *(partial(assets, count, True) for count in (5, 10, 20, 50)),
    ],
    "trades": [partial(trades, count, "standard") for count in (16, 64, 256)],
    "sizes": [partial(sizes, 2**16, 9), partial(sizes, 10 * 2**16, 9), partial(sizes, 2**16, 90)],
}
