"""The two phases without default, on one date: a network that decides, and one that values."""

from collections.abc import Callable

from torch import Tensor

from ...markets.base import Market
from ...problem import Problem
from ...step import Step
from ..neural.hedged import HedgedFit
from ..regressors import expand
from . import objectives
from .guided import Guided
from .networks import (
    HedgedValues,
    Recipe,
    ScaledNetwork,
    ValueNetwork,
    fit_decision,
    inputs,
    latest,
)


class Printed:
    """As printed in the paper: both networks learn from the cash flows as they come."""

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        self.problem, self.recipe = problem, recipe
        self.deciders: dict[int, ScaledNetwork] = {}
        self.fits: dict[int, ValueNetwork] = {}

    def learn(self, now: Step, later: Step, cash: Tensor, mark: Callable[..., Step]) -> Tensor:
        """Train on the cash flows of waiting, mark `now`, and return the amounts to pass back."""
        problem, x = self.problem, inputs(now)
        if now.choice:
            size = cash.abs().mean(0) + now.payoff.abs().mean(0) + 1e-300
            stop, wait = (now.payoff / size).float(), (cash / size).float()

            def reward(soft: Tensor, rows: slice) -> Tensor:
                return objectives.risk_free(soft, stop[rows], wait[rows])

            self.deciders[now.n] = fit_decision(
                problem, self.recipe, x, now.allowed & ~now.ends, reward, self.deciders
            )
        self.fits[now.n] = ValueNetwork(problem, self.recipe, x, cash, latest(self.fits))
        mark(now)
        return cash

    def values(self, step: Step, later: Step | None = None) -> tuple[Tensor, Tensor | None]:
        return self.fits[step.n](inputs(step)), None

    def logits(self, step: Step) -> Tensor:
        return self.deciders[step.n](inputs(step))


class Hedged:
    """Both learn from cash flows less a hedge's gains. Values come first, to guide decisions."""

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        self.problem, self.recipe = problem, recipe
        self.deciders: dict[int, Guided] = {}
        self.fitter = HedgedValues(problem, recipe)
        self.fits: dict[int, HedgedFit] = {}

    def learn(self, now: Step, later: Step, cash: Tensor, mark: Callable[..., Step]) -> Tensor:
        """As `Printed.learn`."""
        problem, x, shocks = self.problem, inputs(now), self._shocks(later)
        self.fits[now.n], features = self.fitter.fit(x.T, shocks, cash.T, effort=1)
        value, gain = self.values(now, later, features)
        assert gain is not None  # training paths always have shocks
        cash = cash - gain
        mark(now, value)  # by the fitted value, which the decision network starts from
        if now.choice:
            open_, start = now.sensible & ~now.ends, latest(self.deciders)
            self.deciders[now.n] = Guided(
                problem, self.recipe, now, x, now.payoff - cash, open_, start
            )
            mark(now, value)  # again, now that the network decides
        return cash

    def _shocks(self, later: Step | None) -> Tensor | None:
        """[terms, paths], of mean zero. A user's paths have only estimated ones, in training."""
        if later is None or later.shocks is None:
            return None
        z = later.shocks.float()
        return (expand(z) if isinstance(self.problem.market, Market) else z).T

    def values(
        self, step: Step, later: Step | None = None, features: list[Tensor] | None = None
    ) -> tuple[Tensor, Tensor | None]:
        value, gain = self.fits[step.n](inputs(step).T, self._shocks(later), features)
        return value.T, None if gain is None else gain.T

    def logits(self, step: Step) -> Tensor:
        return self.deciders[step.n](step, inputs(step))
