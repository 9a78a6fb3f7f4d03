"""Run a student's task under limits on time and memory. This is no sandbox."""

import contextlib
import json
import marshal
import os
import pickle
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from dos_cva.assignments import calls
from dos_cva.assignments.judging import SECONDS, Case

from .mistakes import solution
from .submissions import Submission

ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "CUDA_VISIBLE_DEVICES": "-1",
    "MPLBACKEND": "Agg",
    "PYTHONBREAKPOINT": "0",
    "PYTHONUTF8": "1",
}
PATIENCE = 5  # a task that sleeps, or waits on a busy machine, gets this many times its seconds


@dataclass(frozen=True)
class Limits:
    """For each task: seconds of processor time, and gigabytes."""

    seconds: float = SECONDS
    memory: float = 2


def _watch(process: subprocess.Popen[bytes], limits: Limits) -> str:
    """Wait for the process, end it and its children, and say why it may have stopped early."""
    start, family, seconds = time.monotonic(), {psutil.Process(process.pid)}, {}
    try:
        while process.poll() is None:
            memory = 0
            for member in list(family):
                with contextlib.suppress(psutil.Error):
                    seconds[member] = sum(member.cpu_times()[:2])
                    memory += member.memory_info().rss
                    family.update(member.children())
            if memory > limits.memory * 2**30:
                return f"It used more than {limits.memory:g} GB of memory."
            if max(sum(seconds.values()), (time.monotonic() - start) / PATIENCE) > limits.seconds:
                return (
                    f"It ran out of time: the limit is {limits.seconds:g} seconds. Look for an "
                    "endless loop, or a loop over paths or nodes that NumPy could do at once."
                )
            time.sleep(0.05)
        return f"Python crashed or was told to exit, with code {process.returncode}."
    finally:
        for member in family:
            with contextlib.suppress(psutil.Error):
                member.kill()
        process.wait()
        psutil.wait_procs(family, timeout=2)  # a kill takes a moment


def _attempt(job: dict[str, Any], limits: Limits) -> tuple[list[dict[str, Any]], str]:
    """The worker's events, and why there may be no more."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        Path(folder, "job").write_bytes(pickle.dumps(job))
        log = Path(folder, "log")
        log.touch()
        Path(folder, "own").mkdir()  # for any files that the student's code writes
        process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("worker.py"), folder],
            cwd=Path(folder, "own"),
            env=os.environ | ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        end = _watch(process, limits)
        lines = log.read_bytes().split(b"\n")[:-1]  # the last is empty, or was cut short
    return [json.loads(line) for line in lines], end


def run(
    submission: Submission,
    task: str,
    cases: list[Case],
    limits: Limits,
    lent: frozenset[str] = frozenset(),
) -> tuple[list[calls.Answer | str], list[str]]:
    """For each case an answer or why there is none, and notes on statements that failed.

    The functions `lent` are the reference's in place of the student's. A statement that hangs or
    crashes before the function is called is left out of one more attempt.
    """
    statements = submission.needed(task, lent)
    notes = []
    job: dict[str, Any] = {
        "task": task,
        "cases": [(case.given, case.shapes) for case in cases],
        "sources": submission.sources,
        "calls": calls.__file__,
        "solutions": solution(task).__code__.co_filename,
        "lent": lent,
    }
    for _ in range(2):
        job["statements"] = [marshal.dumps(x.code) for x in statements]
        events, end = _attempt(job, limits)
        reached = [x["statement"] for x in events if "statement" in x]
        if not reached or reached[-1] is None:
            break
        notes.append(f"The statement at {statements.pop(reached[-1]).where} was left out. {end}")
    notes += [x["note"] for x in events if "note" in x]
    answers = [
        x if isinstance(x, str) else {key: np.array(part) for key, part in x.items()}
        for x in (event["answer"] for event in events if "answer" in event)
    ]
    return answers + [end] * (len(cases) - len(answers)), list(dict.fromkeys(notes))
