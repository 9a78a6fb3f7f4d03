"""What the neural method asks of an accelerator, counted on the pretend one.

`python -m tests.counting` prints, for the paper's experiment at its default size: the share of the
matrix arithmetic in float32, the waits for the device, and the operations, each of which would be
a kernel launch or a few. It is a program of its own, since the device is registered globally.
"""

import json
import math
import sys
from collections import Counter

import torch

import dos_cva as dc
from tests import pretend

PRODUCTS = ("mm", "addmm", "bmm", "baddbmm", "mv", "addmv", "dot")
flops, launches = Counter(), Counter()


def count(op, args):
    name = op.overloadpacket.__name__.rstrip("_")
    launches[name] += not op.is_view
    if name in PRODUCTS:
        a, b = args[-2:]
        flops[a.dtype] += 2 * a.numel() * (b.shape[-1] if b.ndim > 1 else 1)
    elif name in ("_linalg_solve_ex", "linalg_qr", "_linalg_eigh"):
        a = args[0]
        sides = args[1].shape[-1] if "solve" in name else 2 * a.shape[-1]
        flops[a.dtype] += math.prod(a.shape) * (2 * a.shape[-1] // 3 + 2 * sides)


def experiment(device, dates=None, **options):
    """With `dates`, two options with so many stand in for the paper's eight."""
    trades, market = dc.examples.paper()
    if dates:
        times = [3 * k / dates for k in range(1, dates + 1)]
        trades = [*(dc.Bermudan(x.payoffs[0], times, quantity=3) for x in trades[:4:3]), trades[8]]
    valuation = dc.value(trades, market, method="neural", device=device, progress=False, **options)
    figures = list(valuation.prices)
    for terms in ({}, {"netting": True, "collateral": 35}):
        result = dc.cva(valuation, dc.Counterparty(0.1), **terms)
        figures += [result.optimal, result.naive]
    return [[x.mean, x.stderr] for x in figures]


def counted(**options):
    for tally in (flops, launches, pretend.syncs):
        tally.clear()
    pretend.watchers[:] = [count]
    figures = experiment(pretend.DEVICE, **options)
    return {
        "float32 share": flops[torch.float32] / sum(flops.values()),
        "waits": len(pretend.syncs),
        "operations": sum(launches.values()),
        "figures": figures,
    }


if __name__ == "__main__":
    for options in map(json.loads, sys.argv[1:] or ["{}"]):
        print(json.dumps(counted(**options) | {"on the CPU": experiment("cpu", **options)}))
