"""Run the benchmarks and print their tables. Compare times only within one table."""

import argparse
import json
import multiprocessing
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
import torch

import dos_cva as dc

from . import books, cases, greeks, margin, speed
from .measuring import measure

TABLES = cases.TABLES | books.TABLES | greeks.TABLES | margin.TABLES | speed.TABLES
DATA = Path(dc.__file__).parent / "data" / "benchmarks.json"


def machine(device: str) -> str:
    name = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        lines = [
            line for line in info.read_text("utf-8").splitlines() if line.startswith("model name")
        ]
        name = lines[0].split(":")[1].strip() if lines else name
    if device.startswith("cuda"):
        name = torch.cuda.get_device_name(device)
    threads = torch.get_num_threads()
    return f"{name}, {threads} thread{'s' * (threads > 1)}, torch {torch.__version__}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--device", default="cpu", help="such as cpu or cuda")
    parser.add_argument("--save", action="store_true", help="store the figures that the book shows")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(TABLES):
        parser.error(f"no table {unknown.pop()!r}: choose from {', '.join(TABLES)}")
    os.environ["TQDM_DISABLE"] = "1"
    context = multiprocessing.get_context("spawn")
    for name in args.tables or TABLES:
        rows = []
        for case in TABLES[name]:
            with ProcessPoolExecutor(1, mp_context=context) as pool:
                rows.append(pool.submit(measure, case, args.device).result())
        if name in books.TABLES:
            rows = books.compared(rows)
        shown = pd.DataFrame(rows).drop(columns="figures", errors="ignore")
        table = shown.round(4).to_string(index=False, na_rep="")
        print(f"\n{name}: {machine(args.device)}\n{table}", flush=True)
        if args.save:
            stored: dict[str, Any] = json.loads(DATA.read_text("utf-8")) if DATA.exists() else {}
            command = f"python -m benchmarks {name} --device {args.device} --save"
            stored[name] = {"source": command, "machine": machine(args.device), "rows": rows}
            rounded = json.loads(json.dumps(stored), parse_float=lambda x: round(float(x), 5))
            DATA.write_text(json.dumps(rounded, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    main()
