"""The paper's risky policies: f^U without netting, and f^A with it. Default times are sampled."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from .. import _checks as check
from .._random import Stream
from ..closeout import CloseOut, Half
from ..step import Step
from .base import Risky, Solution
from .dos_networks import Recipe, Regressor, Trained, fit_decision, inputs

Policy = Callable[[Step, Tensor], Tensor]


class _Future:
    """What lies ahead on the training paths, given no default so far. Amounts are in today's money.

    Going backwards, each step draws its own defaults, which replace any later ones. So at every
    date all paths have a default time with the right conditional law.
    """

    def __init__(self, closeout: CloseOut, last: Step) -> None:
        self.closeout, self.portfolio = closeout, closeout.problem.portfolio
        self.dates: list[Step] = []
        self.survives_to = torch.full_like(last.discount, last.n)[:, None]
        self.values = torch.zeros_like(last.value)  # of each trade, at default
        self.lost = self.spared = torch.zeros_like(self.survives_to)

    def extend(self, now: Step, later: Step) -> None:
        problem = self.closeout.problem
        if later.decides or later.cash.any():
            self.dates.insert(0, later)
        stream = Stream(problem.device, problem.seed, "default", now.n)
        for step, value in ((later, later.before(later.value)), (now, now.value)):
            half = self.closeout.half(now.n, step)
            chance = 1 - half.survives
            hit = stream.uniform(len(value), 1) < chance
            amounts = value * self.portfolio.quantity * step.discount[:, None]
            self.survives_to = self.survives_to.masked_fill(hit, now.n)
            self.values = torch.where(hit, amounts, self.values)
            self.lost = torch.where(hit, half.lost / chance, self.lost)
            if half.spared is not None:
                self.spared = torch.where(hit, half.spared / chance, self.spared)

    def roll(self, held: Tensor, policy: Policy) -> tuple[Tensor, Tensor, Tensor]:
        """Follow a policy until default: each trade's cash flows with its close-out value, the
        value that it gives up, and the exercise state at default."""
        cash, given_up = torch.zeros_like(self.values), torch.zeros_like(self.values)
        for step in self.dates:
            reached = self.survives_to >= step.n
            exercise = policy(step, held)
            weight = (held & reached) * self.portfolio.quantity * step.discount[:, None]
            cash += weight * (step.cash + exercise * step.payoff)
            given_up += weight * (step.before(step.value) - step.before(step.value, exercise))
            held = torch.where(reached, self.portfolio.settle(step, held, exercise), held)
        return cash + held * self.values, given_up, held

    def loss(self, exposed: Tensor, rows: slice = slice(None)) -> Tensor:
        """What default takes from these close-out values."""
        default = Half(self.lost[rows], self.spared[rows], self.lost, self.lost)
        return default.loss(self.closeout.agreement, self.closeout.agreement.pool(exposed))


class RiskyDecisions(Risky):
    """`result.model` for this method.

    Attributes:
        losses: For each exercise date, the loss of its decision network at every Adam step.
    """

    def __init__(self, solution: Solution, closeout: CloseOut, recipe: Recipe) -> None:
        self.solution, self.closeout, self.recipe = solution, closeout, recipe
        self.problem, self.portfolio = solution.problem, solution.problem.portfolio
        self.netting = closeout.agreement.netting
        self.deciders: dict[int, Trained] = {}
        for step, future in self._backward("risky decisions"):
            if self._open(step).any():
                self.deciders[step.n] = self._fit_decision(step, future)
        times = self.problem.times
        self.losses = {times[n]: self.deciders[n].losses for n in sorted(self.deciders)}

    def _backward(self, label: str) -> Iterator[tuple[Step, _Future]]:
        future = None
        for now, later in self.problem.backward(label, self.solution.training):
            future = future or _Future(self.closeout, later)
            future.extend(now, later)
            yield now, future

    def _open(self, step: Step) -> Tensor:
        """Where the bank has a choice."""
        return step.allowed & self.portfolio.bought & (~step.ends | self.portfolio.delivering)

    def _fit_decision(self, step: Step, future: _Future) -> Trained:
        portfolio, paths = self.portfolio, len(step.state)
        held = portfolio.all_held(paths)
        if self.netting:  # earlier decisions are not known yet, so they are drawn at random
            stream = Stream(self.problem.device, self.problem.seed, "exercise states", step.n)
            gone = stream.uniform(*held.shape) < stream.uniform(paths, 1)
            can_end = portfolio.optional | ~portfolio.all_held(1)
            held = held ^ (gone & can_end)
        open_ = self._open(step) & held
        waiting = portfolio.settle(step, held, step.exercise & ~open_)
        cash, _, at_default = future.roll(waiting, self.exercise)

        # Exercise swaps a trade's later cash flows for its payoff, and its exposure for that of
        # whatever it delivers.
        gain = step.payoff * portfolio.quantity * step.discount[:, None] - cash
        exposed = future.values * at_default
        newly = at_default & ~waiting
        change = portfolio.delivered(future.values * ~newly) - exposed
        exposed = exposed * ~newly + portfolio.delivered(exposed * newly)
        size = (gain * open_).abs().mean(0) + 1e-300
        size = size.sum() if self.netting else size + (size < 1e-200)

        def reward(soft: Tensor, rows: slice) -> Tensor:
            loss = future.loss(exposed[rows] + soft * change[rows], rows)
            return (self.closeout.agreement.pool(soft * gain[rows]) - loss) / size

        return fit_decision(self.problem, self.recipe, self._inputs(step, held), open_, reward)

    def _inputs(self, step: Step, held: Tensor) -> Tensor:
        return inputs(step, held if self.netting else None)

    def _soft(self, step: Step, held: Tensor) -> Tensor:
        if step.n not in self.deciders:
            return step.exercise.float()
        learned = self.deciders[step.n](self._inputs(step, held)).sigmoid()
        return torch.where(self._open(step), learned, step.exercise.float())

    def exercise(self, step: Step, held: Tensor) -> Tensor:
        return self._soft(step, held) >= 0.5

    def probabilities(self, t: float, state: Any, alive: Any = None) -> Any:
        """[paths, J]: the soft decisions, which the default-aware policy rounds to 0 or 1."""
        step = self.solution.at(t, state)
        held = self.portfolio.to_held(alive, step)
        return (self._soft(step, held) * held)[:, : len(self.portfolio.trades)].cpu().numpy()

    def _realised_cva(self, step: Step, future: _Future, held: Tensor, policy: Policy) -> Tensor:
        _, given_up, at_default = future.roll(held, policy)
        loss = future.loss(future.values * at_default) + self.closeout.agreement.pool(given_up)
        return loss / step.discount[:, None]

    @property
    def _policies(self) -> tuple[Policy, Policy]:
        return self.exercise, lambda step, held: step.exercise

    @cached_property
    def _individual(self) -> dict[int, Regressor]:
        """DOS-IR for each trade's CVA to come, under both policies."""
        fits: dict[int, Regressor] = {}
        options = self.portfolio.all_held(self.problem.training_paths)
        for step, future in self._backward("individual regression"):
            targets = []
            for policy in self._policies:
                loss = self._realised_cva(step, future, options, policy)
                loss = (loss + self.portfolio.delivered(loss)) * options
                if self.portfolio.physical:
                    loss += self._realised_cva(step, future, ~options, policy)
                targets.append(loss)
            target, start = torch.cat(targets, 1), fits.get(step.n + 1)
            fits[step.n] = Regressor(self.problem, self.recipe, inputs(step), target, start)
        return fits

    @cached_property
    def _whole(self) -> list[dict[int, Regressor]]:
        """DOS-PR for the portfolio's CVA to come, on the states that each policy reaches."""
        problem, portfolio, both = self.problem, self.portfolio, []
        for policy in self._policies:
            states = [portfolio.all_held(problem.training_paths)]
            for step in problem.forward(self.solution.training):
                states.append(portfolio.settle(step, states[-1], policy(step, states[-1])))
            fits: dict[int, Regressor] = {}
            for step, future in self._backward("portfolio regression"):
                held, start = states[step.n + 1], fits.get(step.n + 1)
                target = self._realised_cva(step, future, held, policy).sum(1, keepdim=True)
                fits[step.n] = Regressor(problem, self.recipe, inputs(step, held), target, start)
            both.append(fits)
        return both

    def _to_come(self, step: Step, held: Tensor, whole: bool) -> Tensor:
        if step.n == len(self.problem.times) - 1:
            return step.value.new_zeros(len(held), 2)
        held = held & self.portfolio.vector(self.portfolio.running(step.t))
        if whole:
            loss = torch.cat([fits[step.n](inputs(step, held)) for fits in self._whole], 1)
        else:
            loss = (
                self._individual[step.n](inputs(step)).view(len(held), 2, -1) * held[:, None]
            ).sum(2)
        loss = loss * held.any(1, keepdim=True)
        return loss.clamp(min=0) if self.closeout.bank is None else loss

    def to_come(self, step: Step, held: Tensor) -> Tensor:
        return self._to_come(step, held, whole=self.netting)

    def risky_values(
        self, t: float, state: Any, alive: Any = None, *, regression: str = "PR"
    ) -> Any:
        """[paths]: the held trades' risky value just after t, under the default-aware policy.

        `regression` is "PR", or without netting "IR". Each is trained on first use.
        """
        whole = check.choice("regression", regression, ("pr",) if self.netting else ("pr", "ir"))
        step = self.solution.at(t, state)
        held = self.portfolio.to_held(alive, step)
        value = (step.value * held) @ self.portfolio.quantity
        return (value - self._to_come(step, held, whole == "pr")[:, 0]).cpu().numpy()
