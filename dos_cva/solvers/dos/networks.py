"""The paper's networks: its Phase I decides (Chapter 8), and its Phase II values (Chapter 9)."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from ... import _ridge as ridge
from ...problem import Problem
from ...step import Step
from ..network import Network, Scaler, build, perceptron, train
from ..neural.hedged import Budget, WarmFitter
from ..regressors import beside

LOGIT_PENALTY = 2e-4
"""The gamma of (8.10), for rewards of about 1."""

HEDGE_TERMS = 270
"""The coefficients of a hedge: 30 features for each of the nine Hermite terms of two assets."""

T = TypeVar("T")


def paper_network(inputs: int, outputs: int) -> nn.Module:
    """Three hidden layers of 30."""
    return perceptron([inputs, 30, 30, 30, outputs], nn.SiLU)


@dataclass(frozen=True)
class Recipe:
    """The batch size, the learning rate of each Adam step, and the network.

    With `printed`, the rewards are the paper's own, noise and all.
    """

    batch: int
    rates: tuple[float, ...]
    network: Network
    printed: bool = False

    def shortened(self) -> "Recipe":
        """Every third Adam step, which is enough for a network that starts near its goal."""
        return replace(self, rates=self.rates[::3])


def inputs(step: Step, held: Tensor | None = None) -> Tensor:
    """The state, the payoffs and, where decisions are coupled, the exercise state."""
    return beside(step.state, step.payoff, *([] if held is None else [held.double()]))


def latest(networks: dict[int, T]) -> T | None:
    """The one that was trained last, from which the next one starts."""
    return networks[min(networks)] if networks else None


class ScaledNetwork:
    """A network with the scaling of its inputs. Making one trains it, on `x[rows]`."""

    def __init__(
        self,
        problem: Problem,
        recipe: Recipe,
        x: Tensor,
        outputs: int,
        loss: Callable[[Tensor, slice], Tensor],
        start: "ScaledNetwork | None" = None,
        rows: Tensor | slice = slice(None),
    ) -> None:
        self.scale = Scaler(x)
        self.net: nn.Module = (
            copy.deepcopy(start.net)
            if start
            else build(recipe.network, x.shape[1], outputs, x.device, problem.seed, "dos")
        )
        scaled = self.scale(x[rows]).float()
        losses = train(
            list(self.net.parameters()),
            lambda batch: loss(self.net(scaled[batch]), batch),
            len(scaled),
            recipe.batch,
            recipe.rates,
        )
        self.losses: Any = losses.cpu().numpy()

    def __call__(self, x: Tensor) -> Tensor:
        with torch.no_grad():
            return torch.cat([self.net(self.scale(part).float()) for part in x.split(2**14)])


def fit_decision(
    problem: Problem,
    recipe: Recipe,
    x: Tensor,
    open_: Tensor,
    reward: Callable[[Tensor, slice], Tensor],
    trained: dict[int, ScaledNetwork],
) -> ScaledNetwork:
    """Phase I: maximise the mean reward of soft decisions, one sigmoid per trade: (8.10).

    As printed, the loss often drives a sigmoid to "never exercise", where its gradient vanishes
    and it stays. A slight pull of the logits towards zero prevents that, and changes no sign.
    """

    def loss(logits: Tensor, rows: slice) -> Tensor:
        soft = torch.sigmoid(logits) * open_[rows]
        return LOGIT_PENALTY * (logits.square() * open_[rows]).mean() - reward(soft, rows).mean()

    return ScaledNetwork(problem, recipe, x, open_.shape[1], loss, latest(trained))


def fit_values(
    problem: Problem, recipe: Recipe, x: Tensor, target: Tensor, start: ScaledNetwork | None
) -> ScaledNetwork:
    """Phase II: least squares on cash flows, with one output for each column of `target`."""
    wanted = Scaler(target)(target).float()

    def loss(outputs: Tensor, rows: slice) -> Tensor:
        return nn.functional.mse_loss(outputs, wanted[rows])

    recipe = recipe.shortened() if start else recipe
    return ScaledNetwork(problem, recipe, x, target.shape[1], loss, start)


class ValueNetwork:
    """`fit_values`, and a last linear fit on its outputs.

    That removes the bias that Adam leaves, and gives equal trades equal values.
    """

    def __init__(
        self,
        problem: Problem,
        recipe: Recipe,
        x: Tensor,
        target: Tensor,
        start: "ValueNetwork | None",
    ) -> None:
        self.trained: ScaledNetwork = fit_values(
            problem, recipe, x, target, start.trained if start else None
        )
        basis, self.mean = self._basis(x), target.mean(0)
        self.weights = ridge.solve(basis.T @ basis, basis.T @ (target - self.mean), 1e-9 * len(x))

    def _basis(self, x: Tensor) -> Tensor:
        return torch.cat([self.trained(x), torch.ones_like(x[:, :1])], 1)

    def __call__(self, x: Tensor) -> Tensor:
        return self.mean + self._basis(x) @ self.weights


class HedgedValues(WarmFitter):
    """`fit_values` finds the features, and the last layer is solved exactly, with a hedge."""

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        dtype = torch.float64 if problem.cancels else torch.float32
        unused = 0  # the recipe sets the Adam steps and the width
        super().__init__(Budget(unused, unused, HEDGE_TERMS, fade_hedge=True, dtype=dtype))
        self.problem, self.recipe = problem, recipe
        self.last: ScaledNetwork | None = None

    def _trained(self, x: Tensor, shocks: Tensor, target: Tensor, effort: float) -> nn.Module:
        """All but the last layer; or the whole of a network that is not a list of layers."""
        x, target = x.T.double(), target.T.double()
        self.last = fit_values(self.problem, self.recipe, x, target, self.last)
        net = copy.deepcopy(self.last.net).requires_grad_(False)
        return net[:-1] if type(net) is nn.Sequential and isinstance(net[-1], nn.Linear) else net
