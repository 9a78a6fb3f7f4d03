"""Backward induction, trade by trade. Methods differ only in how they take an expectation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol

import torch
from torch import Tensor

from ..credit.agreement import Agreement
from ..credit.charge import Charge, HalfStep
from ..problem import Problem
from ..step import Step, remembered
from .base import Risky, Solution

Pairs = Iterable[tuple[Step, Step]]


class Fit(Protocol):
    """A conditional expectation, as a function of the state.

    It has r outputs for each column: one for a value, and for a loss one for each policy.
    """

    def __call__(self, step: Step, later: Step | None = None) -> tuple[Tensor, Tensor | None]:
        """Its values [paths, columns, r] and, given `later` and a hedge, the hedge's gains."""


class Expectation(ABC):
    """Estimates conditional expectations, one step after another from the last."""

    pathwise = True
    """Whether realised amounts are passed back, as Longstaff and Schwartz do, or fitted ones."""

    @abstractmethod
    def fit(self, now: Step, later: Step, target: Tensor) -> Fit:
        """Fit the mean at `now` of `target` [paths, columns, r], which is known at `later`."""

    def step(
        self, now: Step, later: Step, target: Tensor, rows: Tensor | None = None
    ) -> tuple[Fit, Tensor, Tensor]:
        """The fit (on `rows`, if given), its values, and the amounts to pass back."""
        if rows is None:
            fit = self.fit(now, later, target)
        else:
            fit = self.fit(now.rows(rows), later.rows(rows), target[rows])
        value, gain = fit(now, later)
        if not self.pathwise:
            return fit, value, value
        return fit, value, target if gain is None else target - gain


class TieBreaking(Solution):
    """A solution that settles near ties by the payoff on the forward prices."""

    def doubt(self, step: Step, forward: Tensor) -> Tensor | float:
        """[paths, columns]: how near to `forward` a value cannot be told apart from it."""
        return 0.0

    def exercise(self, step: Step) -> Tensor:
        """Exercise where the payoff beats the value; at an exact tie, wait.

        Deep in the money the value nearly equals the floor (9.13), and at rates near zero more
        nearly than any fit can tell. So the floor stands in for a fit that is within `doubt` of it.
        """
        if (forward := step.if_put_off) is None:  # a user's own call
            forward = self.problem.portfolio.if_put_off(step)
        tie = ((step.value - forward).abs_() < self.doubt(step, forward)) & (forward > 0)
        value = torch.where(tie, forward, step.value).mul_(1 + 1e-12)
        return step.payoff > step.hold(value)


class Values(TieBreaking):
    """Risk-free values: regress the next step's cash flow, decide, and pass back what is left.

    That is (6.6) if the regression is `pathwise`, (14.7) if it also has a hedge, and else (6.11).
    """

    def __init__(self, problem: Problem, regression: Expectation, pairs: Pairs) -> None:
        super().__init__(problem)
        self.fits: dict[int, Fit] = {}
        carried = None
        for now, later in pairs:
            if carried is None:
                carried = self.mark(later).value
            cash = now.discount_from(later) * later.before(carried)  # G_n
            target = self.through(now, later, cash)
            self.fits[now.n], value, passed_back = regression.step(now, later, target[:, :, None])
            self.mark(now, value[:, :, 0])
            carried = passed_back[:, :, 0] if regression.pathwise else now.value

    def continuation(self, step: Step) -> Tensor:
        return self.fits[step.n](step)[0][:, :, 0] if self.fits else step.value

    def hedged(self, step: Step, later: Step) -> tuple[Tensor, Tensor | None]:
        if not self.fits:  # every value has a closed form
            return step.value, None
        value, gain = self.fits[step.n](step, later)
        return value[:, :, 0], None if gain is None else gain[:, :, 0]


class TradeLosses(Risky):
    """Each trade's own CVA to come, per unit, under the default-aware and the naive policy.

    This solves the problem without netting, by (10.7) and (10.15).

    With `linear`, the loss is taken on the value itself and not on its positive part, so it can be
    negative. Such losses add up over trades, and `NettedLoss` uses their sum as an input.
    """

    def __init__(
        self, charge: Charge, regression: Expectation, pairs: Pairs, linear: bool = False
    ) -> None:
        self.charge, self.linear = charge, linear
        self.portfolio = charge.problem.portfolio
        self.side = self.portfolio.quantity.sign()
        # In a netting set these losses only guide the decisions, and pooled swaps have none.
        self.pool = None if charge.agreement.netting else self.portfolio.pool
        self.fits: dict[int, Fit] = {}
        fitted = carried = None  # the fit decides; each path's own loss is carried, and regressed
        for now, later in pairs:
            if fitted is None or carried is None:
                fitted = carried = self.per_unit(later)[0]  # zero after the last date
            second = charge.half(now.n, later)
            at_end = self._loss(second, later.before(later.value), later, "closing")
            beyond = self._before(later, fitted, carried)  # (10.7) and (10.9)
            target = now.discount_from(later)[:, :, None] * second.back(at_end, beyond)
            target = self._through(now, later, target, beyond)
            rows = charge.survivors(now)
            self.fits[now.n], value, passed_back = regression.step(now, later, target, rows)
            complete = self._first_half(now)  # the second line of (10.15)
            fitted, carried = self._tidy(now, complete(value)), complete(passed_back)

    def _through(self, now: Step, later: Step, target: Tensor, beyond: Tensor) -> Tensor:
        """The target, corrected for what is decided between the two steps."""
        return target

    def _loss(
        self, half: HalfStep, value: Tensor, step: Step | None = None, when: str = ""
    ) -> Tensor:
        """[paths, columns, 1]: the loss on these values, which are `when` at `step` for swaps."""
        amount, pool = self.side * (value + getattr(step, when, 0.0)), self.pool
        if self.linear:
            return half.cost(amount, -amount)[:, :, None]
        alone = partial(half.loss, Agreement(False, 0))
        loss = self.portfolio.unnetted(alone, amount)
        if pool and step:
            loss[:, self.portfolio.pooled] = alone(pool.gross(step, when)).sum(1)
        return loss[:, :, None]

    def _first_half(self, step: Step) -> Callable[[Tensor], Tensor]:
        """Adds the part of the loss that is known at the step, and so needs no regression."""
        first = self.charge.half(step.n, step)
        return partial(first.back, self._loss(first, step.value, step, "opening"))

    def _tidy(self, step: Step, loss: Tensor) -> Tensor:
        """Impose what is known: no loss after maturity, and no gain from one-sided default."""
        signed = self.linear or self.portfolio.attachments  # an option may lower its swap's loss
        loss = loss if signed else self.charge.tidy(loss)
        return loss.mul_(self.portfolio.vector(self.portfolio.running(step.t))[:, None])

    def _before(self, step: Step, fitted: Tensor, after: Tensor) -> Tensor:
        """The loss to come just before the step's decisions, from that just after."""
        if not step.decides:
            return after
        exercise = self._decide(step, fitted[:, :, 0])
        given_up = step.given_up(step.value, exercise)
        aware, naive = (
            torch.where(stops, self.portfolio.delivered(loss), step.hold(loss))
            for stops, loss in zip((exercise, step.exercise), after.unbind(2), strict=True)
        )
        return torch.stack([(aware + given_up).T, naive.T], 1).permute(2, 0, 1)

    def _decide(self, step: Step, loss: Tensor) -> Tensor:
        """Exercise where that is worth more than holding, each net of its loss to come: (10.7)."""
        portfolio = self.portfolio
        better = step.sacrifice(step.value) < step.hold(loss) - portfolio.delivered(loss)
        better |= step.exercise & ~portfolio.delivering  # default never delays a cash exercise
        return torch.where(portfolio.bought, step.allowed & better, step.exercise)

    def per_unit(self, step: Step, later: Step | None = None) -> tuple[Tensor, Tensor | None]:
        """The losses [paths, columns, 2] just after the step, and their hedges' gains."""
        if step.n not in self.fits:
            return step.value.new_zeros(*step.value.shape, 2), None
        ahead, gain = self.fits[step.n](step, later)
        return self._tidy(step, self._first_half(step)(ahead)), gain

    @remembered
    def fitted(self, step: Step) -> Tensor:
        """The losses of `per_unit`."""
        return self.per_unit(step)[0]

    def exercise(self, step: Step, held: Tensor) -> Tensor:
        return self._decide(step, self.fitted(step)[:, :, 0])

    def to_come(self, step: Step, held: Tensor) -> Tensor:
        size = held * self.portfolio.quantity.abs()
        return self.charge.tidy((size[:, :, None] * self.fitted(step)).sum(1))
