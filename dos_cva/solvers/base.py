"""What a method must provide. Exposure, CVA and dynamics are then the same for all."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, ParamSpec

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .. import _checks as check
from .._memory import Cache
from .._parallel import finite
from ..credit.charge import Charge
from ..problem import Problem
from ..problem.portfolio import Portfolio
from ..problem.schedule import Capabilities
from ..step import Frame, InterimStep, Policy, Step

if TYPE_CHECKING:
    from .grid.risky import GridRisky

P = ParamSpec("P")
EFFORTS = ("quick", "standard", "precise")
TINY = 1e-200
"""The least value of a live option, so that its sign is never in doubt."""


def risk_free(step: Step, held: Tensor) -> Tensor:
    """The policy that ignores default."""
    return step.exercise


class Solution(ABC):
    """A solved risk-free problem. Only `continuation` has to be written."""

    tabled: Sequence[int] = ()
    """The columns whose values come from a lattice, and so need no paths."""

    def coarser(self) -> Iterable["Solution"]:
        """Rougher values of those, whose distance from ours estimates their error."""
        return ()

    @cached_property
    def learned(self) -> list[int]:
        """The columns that have neither a lattice nor a closed form."""
        known, tabled = self.problem.portfolio.is_known, set(self.tabled)
        return [j for j in range(len(known)) if not known[j] and j not in tabled]

    @cached_property
    def is_exact(self) -> Tensor:
        """[columns]: whether each has a lattice or a closed form."""
        portfolio, learned = self.problem.portfolio, set(self.learned)
        return portfolio.vector([j not in learned for j in range(len(portfolio.columns))])

    @property
    def learner(self) -> "Solution":
        """The solution that fits the `learned` columns. It may be for those columns alone."""
        return self

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def continuation(self, step: Step) -> Tensor:
        """[paths, columns]: the value per unit if still held just after this step."""

    def hedged(self, step: Step, later: Step) -> tuple[Tensor, Tensor | None]:
        """`continuation`, and a hedge's gain until `later`, whose conditional mean must be zero."""
        return self.continuation(step), None

    def exercise(self, step: Step) -> Tensor:
        """[paths, columns]: where to exercise, given `step.value`."""
        return step.payoff > step.hold(step.value)

    def mark(self, step: Step, continuation: Tensor | None = None) -> Step:
        """Fill in the step's `value` and `exercise`, within what arbitrage allows."""
        portfolio = self.problem.portfolio
        running = portfolio.running(step.t)
        if continuation is None and any(running):
            continuation = self.continuation(step)
        elif continuation is None:
            continuation = torch.zeros_like(step.payoff)
        if continuation.shape != step.payoff.shape or not finite(continuation.sum()):
            remedy = f"at t={step.t:g} it must return finite values, {list(step.payoff.shape)}"
            check.refuse("method", type(self).__name__, f"{remedy}; check its continuation")
        value = continuation.detach().double()
        least = torch.where(portfolio.never_negative, value.new_full((), TINY), -torch.inf)
        value = value.clamp(min=least)
        if any(portfolio.is_known):
            value = torch.where(portfolio.known, step.value, value)
        step.value = value if all(running) else value.mul_(portfolio.vector(running))
        step.exercise = step.sensible = step.allowed  # all false on a date with no choice
        if step.choice:
            forward = portfolio.if_put_off(step)  # for a convex payoff, Jensen's floor (9.13)
            floor = forward if all(portfolio.is_convex) else forward * portfolio.convex
            step.value = torch.where(floor > step.value.clamp(min=0), floor, step.value)
            step.sensible = step.allowed & ((step.payoff > floor) | ~portfolio.never_negative)
            chosen = self.exercise(replace(step, if_put_off=forward))
            step.exercise = step.sensible & (step.ends | chosen)
            if step.breaks is not None:
                step.sensible = torch.where(step.breaks, step.allowed, step.sensible)
                forced = step.allowed & portfolio.mandatory
                step.exercise = torch.where(step.breaks, forced, step.exercise)
        return step

    def mark_interim(self, later: Step) -> None:
        """Fill in `later.interim`. Only a method that lets the schedule skip dates has any."""
        return None

    def mark_interim_step(self, interim: InterimStep, value: Tensor) -> None:
        """As `mark`. A delivered swap is worth what its swaption offers."""
        portfolio = self.problem.portfolio
        least = interim.if_put_off.clamp(min=TINY)
        interim.value = torch.where(portfolio.never_negative, value.maximum(least), value)
        above_floor = (interim.payoff > interim.if_put_off) | ~portfolio.never_negative
        interim.sensible = interim.allowed & above_floor
        if portfolio.physical:
            interim.value = torch.where(portfolio.known, interim.payoff, interim.value)
        interim.exercise = interim.sensible & (interim.ends | (interim.payoff > interim.value))
        interim.realised = interim.if_put_off = interim.value  # the floor is done with

    def along(self, frames: Iterable[Frame], learned: Iterable[Step]) -> Iterator[Step]:
        """Marked steps, each made when it is reached. `learned` has the `learner`'s, if it is not
        this solution. Exact values are their own `realised` ones."""
        for frame in frames:
            step = self.mark(self.problem.observe(frame))
            self.mark_interim(step)
            step.realised = step.value
            yield step

    def through(self, now: Step, later: Step, amounts: Tensor) -> Tensor:
        """`mark_interim`, and pass amounts in `now`'s money back through those decisions."""
        return amounts

    @cached_property
    def cache(self) -> Cache:
        """Marked paths, kept for the next question."""
        return Cache(self.problem.device)

    def training(self, frame: Frame) -> Step:
        """A marked training step. It is kept for the next counterparty, if there is room."""
        problem = self.problem
        size = len(frame.state) * problem.plan.step_bytes * 3 // 4

        def compute() -> Step:
            step = self.mark(problem.observe(frame))
            self.mark_interim(step)
            return step

        return replace(self.cache.get(("train", frame.n), size, compute, len(problem.times)))

    def restarted(self, problem: Problem) -> "Solution":
        """The same values, on paths that start elsewhere. They do not depend on the start."""
        twin = copy.copy(self)
        twin.problem = problem
        vars(twin).pop("cache", None)
        return twin

    def reached(self, policy: Policy) -> list[Tensor]:
        """The exercise state just after each time, on the training paths."""
        portfolio = self.problem.portfolio
        states = [portfolio.all_held(self.problem.training_paths)]
        for step in self.problem.forward(self.training):
            states.append(portfolio.move(step, states[-1], policy).after)
        return states[1:]

    def at(self, t: float, state: ArrayLike) -> Step:
        """A marked step on a user's states."""
        return self.mark(self.problem.at(t, state))

    def tabled_values(self, step: Step) -> Tensor:
        """[paths, columns]: the `tabled` values in a user's states at any time, and else zero."""
        return torch.zeros_like(step.payoff)


def by_trade(solution: Solution, step: Step) -> Tensor:
    """[paths, trades]: a marked step's values of the trades themselves, quantities included."""
    portfolio = solution.problem.portfolio
    amounts = step.value * portfolio.quantity * portfolio.all_held(1)
    return portfolio.by_trade(amounts, portfolio.pool.each(step) if portfolio.pool else None)


def today(solution: Solution) -> Tensor:
    """[1, trades]: the solution's own values today, with every swap in closed form."""
    problem = solution.problem
    state = problem.sample.state[0, : problem.portfolio.factors].tolist()
    return by_trade(solution, solution.at(0.0, state + problem.portfolio.first_fixings))


class Risky(ABC):
    """A solved problem with default. `held` is the exercise state, [paths, columns]."""

    @abstractmethod
    def exercise(self, step: Step, held: Tensor) -> Tensor:
        """[paths, columns]: the default-aware decision on a marked step, given survival."""

    @abstractmethod
    def to_come(self, step: Step, held: Tensor) -> Tensor:
        """[paths, 2]: the CVA still to come just after the step, default-aware and then naive."""


class Solver(ABC):
    """A method. Write `fit`, and pass an instance to `dc.value` as `method`.

    Attributes:
        name: Its label in tables.
        paths: The default numbers of test and of training paths, for each effort.
        scatter: Whether training paths start spread around today's state.
    """

    name = "custom"
    paths = {"quick": (2**15, 2**14), "standard": (2**18, 2**16), "precise": (2**20, 2**18)}
    scatter = True
    _capabilities = Capabilities()
    _checked = False  # whether its results are checked, and a harmful policy is dropped
    _general = False  # whether it can solve for a lagged agreement, or a random intensity

    _options: dict[str, Any] = {}  # the keywords that it was made with

    @property
    def _effort(self) -> str | None:
        effort = str(self._options.get("effort")).strip().lower()
        return effort if effort in EFFORTS else None

    def _settings(self) -> dict[str, Any]:
        """Its options, for a result to show."""
        shown = ((name, x) for name, x in self._options.items() if name != "effort")
        plain = bool | int | float | str
        return {name: x if isinstance(x, plain) else "own" for name, x in shown if x is not None}

    def _refusal(self, problem: Problem) -> str | None:
        """Why it cannot solve this problem and what can, if that is known before any work."""
        return None

    def _learned(self, portfolio: Portfolio) -> int:
        """How many columns will be held, whole paths at a time, by a solution that learns."""
        return 0 if all(portfolio.is_known) else len(portfolio.columns)

    def _threads(self) -> bool:
        """Whether it runs no code of a user's, which may not expect several threads."""
        return False

    def _grid_for(
        self, solution: Solution, charge: Charge, needed: Sequence[int]
    ) -> "GridRisky | None":
        """The problem with default on a grid, if that is how it is to be solved. The `needed`
        trades must be on it, however small."""
        return None

    @abstractmethod
    def fit(self, problem: Problem) -> Solution:
        """Solve the risk-free problem on `problem.backward()` or `problem.forward()`."""

    def fit_risky(self, solution: Solution, charge: Charge) -> Risky | None:
        """Solve the problem with default, or return None: the naive CVA needs no more."""
        return None


def keeps_options(init: Callable[P, None]) -> Callable[P, None]:
    """Decorator for a method's constructor: its keywords are checked, and shown in `settings`."""
    checked = check.keywords(init)

    @wraps(init)
    def construct(*args: P.args, **options: P.kwargs) -> None:
        checked(*args, **options)
        vars(args[0])["_options"] = options

    return construct
