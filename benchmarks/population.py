"""The default method and the neural one, against a converged grid, on unseen portfolios.

`python -m benchmarks.population` stores the result, row by row. It takes about half an hour on two
cores. With `--resume` it computes only the figures that are not stored yet.
"""

import json
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch

import dos_cva as dc

from .measuring import timed
from .portfolios import HELD_OUT, Case, draw, hidden

FILE = Path(dc.__file__).parent / "data" / "population.json"
FIGURES = ("optimal", "naive", "saving")
NEURAL = HELD_OUT[:20]
"""Networks take ten times as long, so they get only the first portfolios."""


def figures(case: Case, **options: Any) -> np.ndarray:
    """[3, 2]: each figure's mean and its stated error."""
    result = case.cva(**options)
    return np.array([[x.mean, x.stderr] for x in (getattr(result, name) for name in FIGURES)])


def converged(case: Case) -> np.ndarray:
    """The grid with twice its usual points. Only a value that can change sign feels the time
    steps: what eight or more to each date would add is measured on half the usual points."""
    found = figures(case, method="grid", effort="precise")
    if case.netting and any(trade.quantity < 0 for trade in case.trades):
        points = {"points": 1601 if case.market.assets == 1 else 101, "method": "grid"}
        steps = max(54, 4 * len(case.trades[0].dates))
        usual, more, most = (figures(case, steps=x, **points) for x in (18, steps, 2 * steps))
        rest = (most - more)[:, 0] / 3  # errors fall as the square of the step
        found[:, 1] = np.hypot(found[:, 1], rest)
        found[:, 0] += most[:, 0] + rest - usual[:, 0]
    return found


def _stored(found: np.ndarray) -> dict[str, list[float]]:
    rounded = [[float(f"{mean:.6g}"), float(f"{error:.3g}")] for mean, error in found]
    return dict(zip(FIGURES, rounded, strict=True))


def solve(row: dict[str, Any]) -> dict[str, Any]:
    """Fill in what a row lacks. The portfolio's number is also the seed."""
    torch.set_num_threads(1)
    case, seed = draw(row["number"]), row["number"]
    if "exact" not in row:
        row |= {"portfolio": case.label, "exact": _stored(converged(case))}
    jobs = {"auto": (case, "auto"), "hidden": (hidden(case), "auto"), "neural": (case, "neural")}
    for name, (job, method) in jobs.items():
        if name not in row and (name != "neural" or seed in NEURAL):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found, seconds = timed(figures, job, method=method, seed=seed)
            warned = any("Do not rely" in str(x.message) for x in caught)
            row[name] = _stored(found) | {"seconds": round(seconds, 1), "warned": warned}
    return row


def main() -> None:
    stored = json.loads(FILE.read_text("utf-8"))["rows"] if "--resume" in sys.argv else []
    rows = {row["number"]: row for row in stored}
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        for row in pool.map(solve, [rows.get(n, {"number": n}) for n in HELD_OUT]):
            rows[row["number"]] = row
            print(row, flush=True)
            FILE.write_text(
                '{"rows": [\n' + ",\n".join(map(json.dumps, rows.values())) + "\n]}\n", "utf-8"
            )


if __name__ == "__main__":
    main()
