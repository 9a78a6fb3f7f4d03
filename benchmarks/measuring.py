"""How a case is timed and its memory read. It takes the device and returns one row of a table."""

import json
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import psutil
import torch

import dos_cva as dc

Row = dict[str, Any]
Case = Callable[[str], Row]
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


def save(name: str, rows: list[Row], command: str, where: str) -> None:
    """Store one table for the book."""
    stored = json.loads(DATA.read_text("utf-8"))
    stored[name] = {"source": command, "machine": where, "rows": rows}
    rounded = json.loads(json.dumps(stored), parse_float=lambda x: round(float(x), 5))
    DATA.write_text(json.dumps(rounded, indent=1) + "\n", "utf-8")


def peak() -> int:
    """The most memory that this process has held, in bytes."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(case: Case, device: str) -> Row:
    """In a fresh process, so that the peak memory is this case's; start-up is not timed."""
    dc.value(*dc.examples.max_call(1), effort="quick", paths=64, device=device, progress=False)
    row = case(device)
    row.setdefault("peak GB", peak() / 2**30)  # a case that works in a subprocess gives its own
    return row


def timed(work: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    """Results are lazy, so `work` must read every figure whose time is to count."""
    start = perf_counter()
    return work(*args, **options), perf_counter() - start


def both_policies(valuation: Any, party: dc.Counterparty, **terms: Any) -> dict[str, dc.Estimate]:
    """The two CVAs. Reading the optimal one first scores both in one pass."""
    result = dc.cva(valuation, party, **terms)
    return {"CVA": result.optimal, "naive CVA": result.naive}
