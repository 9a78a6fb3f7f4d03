"""The risky policies f^U and f^A, from rewards with little noise.

Each path is weighted by survival, so no default time is drawn. Only the loss is scored: the value
given up, and the expected loss at default, both from the risk-free values. A network learns from
the loss if a trade is kept less that if it is exercised, on the same path.
"""

import itertools
from abc import ABC, abstractmethod
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..._random import Stream
from ...credit.charge import Charge
from ...problem import Problem
from ...problem.portfolio import Move
from ...step import Step
from ..base import Solution
from .guided import Guided, lead
from .networks import Recipe, inputs, latest
from .states import choices, in_doubt, random_states


def played_paths(problem: Problem) -> int:
    """How many training paths `InTurn` keeps whole and plays out: fewer if they are long."""
    paths = problem.training_paths
    return min(paths, max(2**13, 12 * paths // len(problem.times)))


class _Networks(ABC):
    """A network for each date, trained backwards."""

    def __init__(self, solution: Solution, charge: Charge, recipe: Recipe) -> None:
        self.problem, self.portfolio = solution.problem, solution.problem.portfolio
        self.charge, self.recipe = charge, recipe
        self.deciders: dict[int, Guided] = {}

    def _fit(self, step: Step, x: Tensor, advantage: Tensor, open_: Tensor) -> Guided:
        if (rows := self.charge.survivors(step)) is not None:
            step, x, advantage, open_ = step.rows(rows), x[rows], advantage[rows], open_[rows]
        return Guided(self.problem, self.recipe, step, x, advantage, open_, latest(self.deciders))

    @abstractmethod
    def soft(self, step: Step, held: Tensor) -> Tensor:
        """[paths, columns]: the soft decisions."""

    def exercise(self, step: Step, held: Tensor) -> Tensor:
        return self.soft(step, held) >= 0.5


class Apart(_Networks):
    """Without netting, each trade has its own loss to come, which is passed back on each path."""

    def __init__(self, solution: Solution, charge: Charge, recipe: Recipe) -> None:
        super().__init__(solution, charge, recipe)
        portfolio, terms, side = self.portfolio, charge.agreement, self.portfolio.quantity.sign()
        loss = None  # per unit, from just before the later step
        for now, later in self.problem.backward("risky decisions", solution.training):
            if loss is None:
                loss = self._decide(later, torch.zeros_like(later.value))
            first, second = charge.half(now.n, now), charge.half(now.n, later)
            at_once = portfolio.unnetted(partial(first.loss, terms), side * now.value)
            closing = side * later.before(later.value)
            at_end = portfolio.unnetted(partial(second.loss, terms), closing)
            loss = first.back(at_once, now.discount_from(later) * second.back(at_end, loss))
            if choices(portfolio, now).any():
                advantage = lead(now) + now.hold(loss) - portfolio.delivered(loss)
                open_ = in_doubt(portfolio, now)
                self.deciders[now.n] = self._fit(now, inputs(now), advantage, open_)
            loss = self._decide(now, loss)

    def _decide(self, step: Step, after: Tensor) -> Tensor:
        """The loss to come just before the step's decisions, from that just after."""
        exercise = self.exercise(step, self.portfolio.all_held(len(after)))
        given_up = step.given_up(step.value, exercise)
        return given_up + torch.where(exercise, self.portfolio.delivered(after), step.hold(after))

    def soft(self, step: Step, held: Tensor) -> Tensor:
        if step.n not in self.deciders:
            return step.exercise.float()
        learned = self.deciders[step.n](step, inputs(step)).sigmoid()
        return torch.where(in_doubt(self.portfolio, step), learned, step.exercise.float())


class InTurn(_Networks):
    """With netting, the trades decide in turn, and each sees what those before it have left.

    Deciding at once, two identical options could only both go or both stay.
    """

    PASSES = 2  # the later turns are played by the network in training, so it is trained again

    def __init__(self, solution: Solution, charge: Charge, recipe: Recipe) -> None:
        super().__init__(solution, charge, recipe)
        self.order = torch.arange(len(self.portfolio.columns), device=self.problem.device)
        rows = torch.arange(played_paths(self.problem), device=self.problem.device)
        future: list[Step] = []
        for now, later in self.problem.backward("risky decisions", solution.training):
            future = [now.rows(rows), *(future or [later.rows(rows)])]
            if choices(self.portfolio, now).any():
                losses = []
                for key in range(self.PASSES):
                    self.deciders[now.n] = self._fit(future[0], *self._advantages(future, key))
                    losses.append(self.deciders[now.n].losses)
                self.deciders[now.n].losses = np.concatenate(losses)

    def _advantages(self, future: list[Step], key: int) -> tuple[Tensor, Tensor, Tensor]:
        """On each path, give one trade its turn in a random state, and play out both choices."""
        portfolio, step = self.portfolio, future[0]
        held = random_states(self.problem, step, key)
        open_ = in_doubt(portfolio, step) & held
        stream = Stream(self.problem.device, self.problem.seed, "turns", step.n, key)
        turn = (stream.uniform(*held.shape) * open_).argmax(1, keepdim=True)
        chosen, waiting = open_ & (self.order == turn), open_ & (self.order > turn)
        settled = step.exercise & ~open_
        kept, exercised = (
            self._loss(future, held, self._turns(step, held, exercise, waiting) >= 0.5)
            for exercise in (settled, settled | chosen)
        )
        advantage = (kept - exercised) / torch.where(chosen, portfolio.quantity.abs(), 1)
        return self._inputs(step, held, settled), advantage, chosen

    def _loss(self, future: list[Step], held: Tensor, exercise: Tensor) -> Tensor:
        """[paths, 1]: the loss from these decisions on, if the later networks take the rest."""
        portfolio, charge, step = self.portfolio, self.charge, future[0]
        move = Move(step, held, exercise, portfolio.settle(step, held, exercise))
        loss = portfolio.given_up(move).sum(1, keepdim=True)
        reach = torch.ones_like(loss)  # survival, times the discount factor
        size = move.after * portfolio.quantity
        for now, later in itertools.pairwise(future):
            first, second = charge.half(now.n, now), charge.half(now.n, later)
            loss += reach * first.loss(charge.agreement, _dot(size, now.value))
            reach *= first.survives * now.discount_from(later)
            loss += reach * second.loss(charge.agreement, _dot(size, later.before(later.value)))
            reach *= second.survives
            if later.decides:
                move = portfolio.move(later, move.after, self.exercise)
                loss += reach * portfolio.given_up(move).sum(1, keepdim=True)
                size = move.after * portfolio.quantity
        return loss

    def _inputs(self, step: Step, held: Tensor, exercise: Tensor) -> Tensor:
        """The market, what is left if no other trade goes, and the net value of that."""
        left = self.portfolio.settle(step, held, exercise)
        net = (left * step.value) @ self.portfolio.quantity[:, None]
        return torch.cat([inputs(step, left), net], 1)

    def _turns(self, step: Step, held: Tensor, exercise: Tensor, waiting: Tensor) -> Tensor:
        """The soft decisions once the `waiting` trades have had their turns.

        Nothing changes until one of them goes, so the network is asked again only then.
        """
        soft, waiting = exercise.float(), waiting.clone()
        while step.n in self.deciders and len(rows := waiting.any(1).nonzero()[:, 0]):
            some, before, asked = step.rows(rows), soft[rows], waiting[rows]
            x = self._inputs(some, held[rows], before >= 0.5)
            answer = self.deciders[step.n](some, x).sigmoid()
            goes = (asked & (answer >= 0.5)).long()
            behind = goes.cumsum(1) > goes
            soft[rows] = torch.where(asked & ~behind, answer, before)
            waiting[rows] = asked & behind
        return soft

    def soft(self, step: Step, held: Tensor) -> Tensor:
        if step.n not in self.deciders:
            return step.exercise.float()
        open_ = in_doubt(self.portfolio, step) & held
        return self._turns(step, held, step.exercise & ~open_, open_)


def _dot(x: Tensor, y: Tensor) -> Tensor:
    return (x * y).sum(1, keepdim=True)
