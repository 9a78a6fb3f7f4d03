"""One job repeated over counterparties and seeds, here or on other machines."""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import torch

from .. import _checks as check
from ..credit.parties import Counterparty
from ..desk.csa import CSA
from ..desk.margin import agreement
from ..markets.base import Market
from ..markets.paths import Paths
from ..problem.portfolio import Trades
from .adjustment import cva
from .valuation import Valuation, job_for, value

Row = dict[str, Any]
_IMPORTED_BY = os.getpid()
MOST_SEEDS = 100_000  # so that an endless iterator is refused
FIGURES = [x + end for x in ("value", "naive", "optimal", "saving") for end in ("", "_stderr")]


@check.public
def sweep(
    trades: Trades,
    market: Market | Paths,
    counterparties: Any,
    *,
    seeds: Any = 0,
    netting: bool = False,
    collateral: float = 0,
    bank: Counterparty | None = None,
    executor: Executor | None = None,
    csa: CSA | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The CVA for every counterparty and seed, as a table with one row for each case.

    A case that fails has its cause in the column `error`, and no figures; the others are kept,
    even if a worker dies. A warning gives the first cause.
    Each case runs on one thread, so that the figures do not depend on where it ran.

    Args:
        trades: As for `value`. Payoffs may be lambdas.
        market: As for `value`.
        counterparties: `Counterparty` objects or hazards, in a list or by name in a dictionary.
        seeds: One seed, or several.
        netting: As for `cva`.
        collateral: As for `cva`.
        bank: As for `cva`.
        executor: Any `concurrent.futures` executor, such as `ProcessPoolExecutor()` or Dask's
            `client.get_executor()`. Without one the cases run here, and each seed's valuation
            is made once.
        csa: As for `cva`.
        **options: For `value`.

    Returns:
        A pandas DataFrame, with each figure and its standard error.

    >>> import dos_cva as dc
    >>> table = dc.sweep(*dc.examples.max_call(2), {"sound": 0.01, "shaky": 0.1})
    >>> table["naive"].round(2).tolist()
    [0.21, 1.94]
    """
    if not isinstance(counterparties, Mapping):
        several = isinstance(counterparties, Iterable)
        counterparties = dict(enumerate(counterparties if several else [counterparties]))
    parties = {
        k: x if isinstance(x, Counterparty) else Counterparty(x) for k, x in counterparties.items()
    }
    listed = list(islice(seeds, MOST_SEEDS + 1)) if isinstance(seeds, Iterable) else [seeds]
    if len(listed) > MOST_SEEDS:
        check.refuse("seeds", seeds, f"give at most {MOST_SEEDS:,}; ten usually show the spread")
    seeds = [check.integer("seeds", x, 0) for x in listed]
    if not parties or not seeds:
        check.refuse("seeds" if parties else "counterparties", [], "give at least one")
    if "seed" in options:
        check.refuse("seed", options["seed"], "a sweep takes `seeds`, one or several")
    if executor is not None and not hasattr(executor, "submit"):
        check.refuse("executor", executor, "give a concurrent.futures executor, or None")
    agreement(netting, collateral, csa)  # this and the next line refuse bad input now
    problem = job_for(trades, market, **options | {"device": "cpu"}).problem

    options["progress"] = False
    valuer = partial(value, problem.portfolio.trades, market, **options)
    terms = {"netting": netting, "collateral": collateral, "bank": bank, "csa": csa}
    cases = [(seed, name, party) for seed in seeds for name, party in parties.items()]
    found: Iterable[Row]
    with _one_thread():
        if executor is None:
            found = (row for seed in seeds for row in _run(valuer, terms, seed, parties.values()))
        else:
            jobs = [cloudpickle.dumps((valuer, terms, seed, [party])) for seed, _, party in cases]
            found = map(_collect, [_submit(executor, job) for job in jobs])
        rows = [
            {"counterparty": name, "hazard": party.hazard, "wrong_way": party.wrong_way}
            | {"recovery": party.recovery, "seed": seed}
            | dict.fromkeys(FIGURES, np.nan)
            | row
            for (seed, name, party), row in zip(
                cases, problem.track(found, "sweep", len(cases)), strict=True
            )
        ]
    if errors := [row["error"] for row in rows if row["error"]]:
        message = f"{len(errors)} of {len(rows)} cases failed; see the column `error`. The first: "
        warnings.warn(f"{message}{errors[0]}", RuntimeWarning, stacklevel=2)
    return pd.DataFrame(rows)


@contextmanager
def _one_thread() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _failure(error: BaseException) -> Row:
    """The error, and those that led to it."""
    text = " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", [])])
    if isinstance(error, BrokenExecutor):
        text += (
            " A worker may have run out of memory. On Windows and macOS, and from Python 3.14, a"
            ' script must also start its pool under `if __name__ == "__main__":`.'
        )
    cause = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    if cause is not None and str(cause) not in text:
        text += f" Caused by {_failure(cause)['error']}"
    return {"error": text}


def _run(
    valuer: Callable[..., Valuation], terms: Row, seed: int, parties: Iterable[Counterparty]
) -> Iterator[Row]:
    valuation = None
    for party in parties:
        try:
            valuation = valuation or valuer(seed=seed)
            result = cva(valuation, party, **terms)
            figures = {"value": valuation.total, **result._adjustment.totals}
            if "optimal" in figures:
                figures["saving"] = result.saving
            row: Row = {"error": ""}
            for name, x in figures.items():
                row |= {name: x.mean, f"{name}_stderr": x.stderr}
        except Exception as error:
            row = _failure(error)
        yield row


def _in_a_new_process(job: bytes) -> Row:
    """A forked worker cannot use its parent's CUDA or autograd, so it starts another Python."""
    code = f"import sys; from {__name__} import _on_file; _on_file(sys.argv[1])"
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "case")).write_bytes(job)
        if status := subprocess.call(
            [sys.executable, "-P", "-c", code, file], env=os.environ | paths
        ):
            hint = ", as when memory runs out: use fewer workers or paths" * (status == -9)
            raise ChildProcessError(f"The worker died with exit code {status}{hint}.")
        return cloudpickle.loads(file.read_bytes())


def _on_file(name: str) -> None:
    Path(name).write_bytes(cloudpickle.dumps(_remote(Path(name).read_bytes())))


def _remote(job: bytes) -> Row:
    try:
        if os.getpid() != _IMPORTED_BY:
            return _in_a_new_process(job)
        with _one_thread():
            return next(_run(*cloudpickle.loads(job)))
    except Exception as error:  # such as a module that the worker lacks
        return _failure(error)


def _submit(executor: Executor, job: bytes) -> "Future[Row]":
    try:
        return executor.submit(_remote, job)
    except RuntimeError as error:  # the pool has broken or shut down
        failed: Future[Row] = Future()
        failed.set_exception(error)
        return failed


def _collect(future: "Future[Row]") -> Row:
    try:
        return future.result()
    except Exception as error:  # a worker died
        return _failure(error)
