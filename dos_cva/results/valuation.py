"""The risk-free valuation, from which everything else starts."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike

from .. import _checks as check
from .. import _memory as memory
from .._precision import all_full_precision
from ..desk.csa import CSA
from ..estimate import Estimate
from ..jobs.job import Arguments, Job, solver_for
from ..markets.base import Market
from ..markets.paths import Paths
from ..measure import bounds, lookup
from ..measure.profiles import Profile
from ..problem.portfolio import Trades, as_trades
from ..problem.wrong_market import warn_of_wrong_market
from ..solvers.auto import Auto
from ..solvers.base import EFFORTS, Solver, risk_free
from .cube import Cube
from .exposure import Exposure
from .report import Report, estimates_frame


@check.public
def value(
    trades: Trades,
    market: Market | Paths,
    *,
    method: str | Solver = "auto",
    effort: str = "standard",
    seed: int = 0,
    device: torch.device | str | None = None,
    paths: int | None = None,
    training_paths: int | None = None,
    steps: int = 18,
    progress: bool = True,
    times: ArrayLike | None = None,
    **options: Any,
) -> "Valuation":
    """Value a portfolio as if nobody could default.

    Args:
        trades: One trade, or several.
        market: A market, or `Paths`.
        method: "auto", "neural", "dos", "sgbm", "lsm", "grid", or a `Solver`. One that was made
            with an `effort` keeps it. "auto" is exact where it can be, and learns the rest.
        effort: "quick", "standard" or "precise". Each is several times slower than the last.
        seed: Fixes the result on a CPU; on CUDA it may not. Global random state is left alone.
        device: A torch device; by default CUDA if there is one, else the CPU.
        paths: Test paths, rounded up to a multiple of 32. By default `effort` decides, and
            unless it is "quick" a PFE is then read from at least 2^18, as is a noisy CVA.
        training_paths: By default `effort` decides, but they are no more than `paths`, nor
            fewer than 2,048.
        steps: About how many time steps to take, if the trades' own dates are fewer. A few trades
            that offset one another get up to three times as many, unless `effort` is "quick".
        progress: False hides the progress bars, here and in all that uses this valuation.
        times: The times of profiles: a spacing in years, or a list. Today is put first, and the
            last maturity stands in for any beyond it. By default, every date of every trade and
            points between: give it if the trades have hundreds of dates. Prices and CVA are fast
            without it.
        **options: For the method: see `Neural`, `DOS`, `SGBM`, `LSM` and `Grid`. One of
            `Neural`'s selects that method in place of "auto".

    Returns:
        A :class:`.Valuation`, with `prices`, their `total`, and `exposure()`.

    >>> import dos_cva as dc
    >>> put = dc.Bermudan(dc.payoffs.put(100), [0.25, 0.5, 0.75, 1])
    >>> valuation = dc.value(put, dc.BlackScholes(100, 0.05, 0.2))
    >>> round(valuation.total.mean, 2)
    5.96
    """
    return Valuation(_job(**locals()))


def job_for(*args: Any, **kwargs: Any) -> Job:
    """The job that `value` would run with these arguments: checked, but not yet solved."""
    bound = inspect.signature(value).bind(*args, **kwargs)
    bound.apply_defaults()
    return _job(**bound.arguments)


def _job(trades: Trades, market: Market | Paths, **given: Any) -> Job:
    effort = check.choice("effort", given["effort"], EFFORTS)
    solver = solver_for(given["method"], effort, given["options"])
    paths, training_paths = (
        None if given[name] is None else check.integer(name, given[name], least)
        for name, least in (("paths", 32), ("training_paths", 64))
    )
    if not isinstance(market, Market | Paths):
        check.refuse("market", market, "give a market such as dc.BlackScholes, or dc.Paths")
    listed = as_trades(trades)
    if isinstance(market, Paths):
        listed = [trade.on_paths(market.times.tolist()) for trade in listed]
    arguments = Arguments(
        listed,
        market,
        solver,
        effort=solver._effort or effort,
        seed=check.integer("seed", given["seed"], 0),
        device=check.device(given["device"]),
        paths=paths,
        training_paths=training_paths,
        steps=check.integer("steps", given["steps"], 1),
        progress=check.flag("progress", given["progress"]),
        times=given["times"],
    )
    warn_of_wrong_market((job := Job(arguments)).problem)
    return job


@all_full_precision
class Valuation(Report):
    """A portfolio's risk-free prices, values and policy. `dc.value` makes it.

    Attributes:
        prices: One `Estimate` per trade, quantities included. A learned one is what the policy
            earns on test paths, and so a lower bound on a bought option.
        total: Their sum.
        names: The trades' names.
        times: Those of profiles. `values` and `policy` take these, and every date of every trade.
        state_names: The columns of a state: the assets, other factors, then trades' fixings.
        model: The method's own `Solution`, such as the decision networks of "dos".
    """

    _title = "Risk-free valuation"

    def __init__(self, job: Job) -> None:
        solution, problem, portfolio = job.solution, job.problem, job.problem.portfolio
        self._job, self._problem, self.model = job, problem, solution
        self.trades, self.market = job.originals, job.given.market
        self.names = portfolio.names
        self.times, self.state_names = np.array(problem.schedule.profile), portfolio.state_names
        self.settings = {
            "method": job.solver.name,
            "effort": job.given.effort,
            "seed": problem.seed,
            "paths": problem.paths,
            "device": str(problem.device),
        }
        self.settings |= job.solver._settings()
        if isinstance(job.solver, Auto):
            learned, count = len(solution.learned), len(self.trades)
            mixed = f"{count - learned} exact and {learned} learned"
            self.settings["values"] = {0: "exact", count: "learned"}.get(learned, mixed)
        self.prices, self.total = job.prices, sum(job.prices, Estimate(0.0, 0.0))

    def _frame(self) -> pd.DataFrame:
        rows = dict(zip(self.names, self.prices, strict=True))
        return pd.concat(
            [estimates_frame(rows, "price"), estimates_frame({"total": self.total}, "price")]
        )

    @check.keywords
    def values(self, t: float, state: ArrayLike) -> np.ndarray:
        """[paths, J]: the trades' values in that date's money, if still held just after t.

        A learned value can be trusted only in states that the market is likely to reach.
        """
        amounts = lookup.values(self.model, t, state)
        return torch.where(amounts.abs() < 1e-150, 0.0, amounts).cpu().numpy()

    @check.keywords
    def policy(self, t: float, state: ArrayLike, alive: ArrayLike | None = None) -> np.ndarray:
        """[paths, J] booleans: which held trades stop being held at t, by exercise or by lapse.

        `alive` is [paths, J] or [J]: 0 is ended, 1 is held, 2 is exercised into an underlying.
        By default all are held.
        """
        return lookup.stops(self.model, risk_free, t, state, alive).cpu().numpy()

    @check.keywords
    def exposure(
        self,
        *,
        netting: bool = False,
        collateral: float = 0,
        level: float = 0.975,
        side: str = "after",
        discounted: bool = True,
        measure: str = "pricing",
        csa: CSA | None = None,
    ) -> Exposure:
        """Exposure over time, under the risk-free policy.

        Args:
            netting: Whether negative values offset positive ones.
            collateral: A constant amount that the bank holds. It needs netting.
            level: The quantile of the PFE.
            side: "after" or "before" each date's decisions and payments.
            discounted: False leaves each date's exposure in that date's money.
            measure: "pricing", or "real-world" for paths with the market's `drift`.
            csa: A margin agreement. With a margin period, give `value` close `times` to see
                the spikes that follow payments.
        """
        return Exposure(
            self.market,
            lambda: (self._job.for_profiles.solution, risk_free, None),
            self.settings | {"policy": "risk-free"},
            netting=netting,
            collateral=collateral,
            csa=csa,
            level=level,
            side=side,
            discounted=discounted,
            measure=measure,
        )

    @check.keywords
    def cube(self, *, paths: int | None = None) -> Cube:
        """Each trade's value on each test path at each of `times`, under the risk-free policy.

        Args:
            paths: How many paths; by default all the test paths. Each value takes 8 bytes.
        """
        most = self._problem.paths
        paths = most if paths is None else check.integer("paths", paths, 1)
        if paths > most and isinstance(self.market, Paths):
            check.refuse("paths", paths, f"there are only {most:,} test paths")
        shape = paths, len(self.times), len(self.trades)
        job = "A cube of {:,} paths, {:,} times and {:,} trades".format(*shape)
        remedy = "lower paths, or give `value` fewer times, such as times=0.25"
        memory.require(8.0 * paths * shape[1] * (shape[2] + 1), torch.device("cpu"), job, remedy)
        found = Profile(self._job.for_profiles.solution, risk_free, discounted=False).cube(paths)
        return Cube(self.settings | {"paths": paths}, self.times, self.names, *found)

    @check.keywords
    def upper_bounds(self, *, paths: int = 2048, inner: int = 64) -> list[Estimate]:
        """One estimate per trade; its true value lies between this and its price.

        For a sold option the bound is on the holder's value, so it lies below the price. An exact
        price is its own bound.

        Args:
            paths: On how many paths the gap to the price is measured.
            inner: One-step draws from each state. More make the bound tighter.
        """
        sizes = check.integer("paths", paths, 32), check.integer("inner", inner, 2)
        bounds.require_room(self._problem, *sizes)
        job = self._job.for_decisions if self.model.learned else self._job
        gaps = bounds.gaps(job.solution, *sizes)
        return [price + gap for price, gap in zip(job.prices, gaps, strict=True)]
