"""The problem without default: from a user's arguments to a solution and its prices."""

import copy
import inspect
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import torch
from numpy.typing import ArrayLike

from .. import _checks as check
from .. import _memory as memory
from .._precision import full_precision
from ..estimate import Estimate
from ..markets.base import Market
from ..markets.currency import require_currencies
from ..markets.overrides import trusted
from ..markets.paths import Paths
from ..measure.score import prices
from ..problem import Problem
from ..problem.plan import Plan, Wanted
from ..problem.portfolio import Portfolio
from ..problem.risk import Risks
from ..problem.schedule import Capabilities, Schedule
from ..solvers.auto import Auto
from ..solvers.base import Solution, Solver
from ..solvers.dos import DOS
from ..solvers.grid import Grid
from ..solvers.grid.solver import reach
from ..solvers.lsm import LSM
from ..solvers.neural import Neural
from ..solvers.sgbm import SGBM
from ..trades.base import Trade
from ..trades.options import American
from . import diagnosis

METHODS: dict[str, type[Solver]] = {x.name: x for x in (Auto, Neural, DOS, SGBM, LSM, Grid)}

SHORTFALL, MOST_DATES = 0.005, 256
"""If an American's Bermudan falls short by more than this share, a lattice doubles its dates, up
to so many. Extrapolation leaves about a tenth of a shortfall, and 0.1% is the aim."""


@dataclass(frozen=True)
class Arguments:
    """Those of `dc.value`, once checked. `risks` stands in for the trades' own, if it is given."""

    trades: list[Trade]
    market: Market | Paths
    method: Solver
    effort: str
    seed: int
    device: torch.device
    paths: int | None
    training_paths: int | None
    steps: int
    progress: bool
    times: ArrayLike | None
    risks: Risks | None = None


def solver_for(method: str | Solver, effort: str, options: dict[str, Any]) -> Solver:
    """The method by its name, with its options. One that was made with no effort gets this one."""
    ours = [x.name for x in fields(Arguments) if x.name != "risks"]
    if isinstance(method, Solver):
        check.known_keywords("value", options, ours)
        if type(method) not in (Auto, Neural, DOS, Grid) or method._effort or effort == "standard":
            return method
        again, plain = (type(method)(**method._options | x) for x in ({"effort": effort}, {}))
        edits = {name: x for name, x in vars(method).items() if x != vars(plain).get(name)}
        vars(again).update(edits)
        return again
    kind = METHODS[check.choice("method", method, METHODS)]
    kind = Neural if kind is Auto and options else kind
    theirs = inspect.signature(kind.__init__).parameters.keys() - {"self"}
    call = f"value with method={method.strip().lower()!r}"
    check.known_keywords(call, options, dict.fromkeys([*ours, *sorted(theirs)]))
    return kind(**options, **({"effort": effort} if "effort" in theirs else {}))


class Job:
    """Making one lays out the problem and tries a few paths, so that bad input fails at once.

    The long work is done when `solution` or `prices` is first asked for.
    """

    @full_precision
    def __init__(self, given: Arguments) -> None:
        # A user may change a trade's quantity later, so the job works on copies.
        self.originals = tuple(given.trades)
        self.given = replace(given, trades=[copy.copy(trade) for trade in given.trades])
        self.solver = given.method
        self.problem = _problem(self.given)
        if reason := self.solver._refusal(self.problem):
            check.refuse("method", self.solver.name, reason)
        remedy = "lower paths or effort; for profiles give fewer times, such as times=0.25"
        remedy += "; or use method='auto'" * (not self.solver._capabilities.skips)
        self.problem.plan.announce("A job", 4 * self.problem.paths, remedy)
        self.problem.rehearse()

    @cached_property
    def solution(self) -> Solution:
        solution = self.solver.fit(self.problem)
        check.instance("method", solution, Solution, "its fit must return a dc.Solution")
        return solution

    @cached_property
    def prices(self) -> list[Estimate]:
        """One for each trade, quantities included."""
        found, problem = prices(self.solution), self.problem
        few = min(problem.paths, problem.training_paths) < 2**12  # then noise is no surprise
        if self.solver._checked and not few and self.solution.learned:
            diagnosis.check_prices(self.solution, found)
        if americans := {j: x for j, x in enumerate(self.given.trades) if isinstance(x, American)}:
            coarse = self.but(trades=[x.every_other_date() for x in americans.values()]).prices
            for (j, trade), rough in zip(americans.items(), coarse, strict=True):
                found[j] = self._american_price(j, trade, found[j], rough)
        return found

    def _american_price(self, j: int, trade: American, fine: Estimate, rough: Estimate) -> Estimate:
        """From the prices of its Bermudan, and of one with half the dates.

        A Bermudan falls short in proportion to the spacing of its dates. So its shortfall is what
        halving the dates loses. This is Richardson's extrapolation.
        """
        problem, shortfall = self.problem, fine - rough
        price = fine + shortfall + Estimate._beside(0, shortfall.mean / 10, source=3)
        on_lattice = int(problem.portfolio.place[j]) in self.solution.tabled
        too_short = abs(shortfall.mean) > SHORTFALL * abs(price.mean)
        if on_lattice and too_short and trade.count < MOST_DATES:
            (price,) = self.but(trades=[trade.with_count(2 * trade.count)]).prices
        payoff = trade.intrinsic(0.0, problem.market, problem.sample.state).mean()
        at_once = Estimate(trade.quantity * float(payoff), 0.0)
        return max(price, at_once, key=lambda x: x.mean * trade.quantity)

    def but(self, **changes: Any) -> "Job":
        """The same job with some other arguments."""
        return Job(replace(replace(self.given, risks=None), **changes))

    def like(self, **changes: Any) -> "Job":
        """The same with this job's steps and paths, so that their noise cancels in a difference."""
        job = self.but(risks=self.problem.plan.risks, **changes)
        job.problem.source.importance = self.problem.source.importance
        return job

    @cached_property
    def _on_every_date(self) -> "Job":
        return self.but(times=self.problem.schedule.every)

    @property
    def for_profiles(self) -> "Job":
        """A job that has a step at each time of a profile: this one, if it does."""
        return self if self.problem.schedule.complete else self._on_every_date

    @property
    def for_decisions(self) -> "Job":
        """One that has a step at each exercise date."""
        return self._on_every_date if self.problem.skips else self

    @cached_property
    def on_grid(self) -> "Job | None":
        """The grid's job on the same test paths, solved; None if the grid cannot hold it."""
        if isinstance(self.solver, Grid):
            return self
        if reach(self.problem):
            return None
        job, twin = object.__new__(Job), self.for_decisions
        job.originals = self.originals
        job.given = replace(twin.given, method=Grid(), effort="standard")
        job.solver, job.problem = job.given.method, twin.problem
        try:
            job.solution = job.solver.fit(job.problem)
        except memory.TooLarge:
            return None
        return job


def _problem(given: Arguments) -> Problem:
    """The steps, the columns and the numbers of paths, in that order: each needs the one before."""
    solver, trades, market, device = given.method, given.trades, given.market, given.device
    quick, default = given.effort == "quick", solver.paths[given.effort]
    if isinstance(market, Market):
        count, market = given.paths or default[0], trusted(market)
        job = f"A job with steps={given.steps:,} and paths={count:,}"
        # A quantile keeps 12 bytes for each path and step. See this before making the steps.
        memory.require(12.0 * given.steps * count, device, job, "lower paths or steps")
    # A user's `fit` is promised a step at every date, even in a subclass of one of our methods.
    ours = str(getattr(solver.fit, "__module__", "")).startswith("dos_cva.")
    capabilities = solver._capabilities if ours else Capabilities()
    require_currencies(market, (name for x in trades for name in x.plain().currencies))
    risks = given.risks or Risks(trades, market)
    schedule = Schedule(trades, market, risks, given.steps, given.times, capabilities, quick)
    portfolio = Portfolio(trades, market, schedule, device)
    threads = solver._threads() and portfolio.built_in
    wanted = Wanted(given.paths, given.training_paths, default, quick, threads)
    plan = Plan.of(portfolio, schedule, risks, wanted, solver._learned(portfolio))
    scatter = solver.scatter or (isinstance(market, Market) and market.real_world() is not None)
    return Problem(
        portfolio, schedule, plan, scatter=scatter, seed=given.seed, progress=given.progress
    )
