"""A decision network that starts from the risk-free rule, and learns how far to move it."""

import numpy as np
import torch
from torch import Tensor

from ...problem import Problem
from ...step import Step
from . import objectives
from .networks import Recipe, ScaledNetwork

SHARPNESS = 8.0
"""The sigmoids' final slope. A quarter of a unit from the boundary, a decision is 88% sure."""

REACH = 8.0
"""How many units the boundary may move. Paths further from it than that have nothing to teach."""

PULL = 0.1
"""The weight of the squared distance from the advantage, beside the regret."""


def lead(step: Step) -> Tensor:
    """[paths, columns]: what exercise gains over waiting, if nobody can default."""
    return -step.sacrifice(step.value)


class Guided:
    """Its logits are SHARPNESS * (lead / unit + layers(x)), and it maximises `objectives.quiet`.

    A trade's unit is the typical gap between its advantage and its lead, so the layers give about
    1 whatever the hazard or the currency. The sigmoids sharpen during training, which uses the
    paths whose lead is within REACH units of zero. A pull of the logits towards the advantage
    keeps them from sticking, and changes no sign.

    Args:
        advantage: [paths, columns], per unit: what exercise gained over waiting on each path.
        open_: Where there is a choice, and its advantage is known.
    """

    def __init__(
        self,
        problem: Problem,
        recipe: Recipe,
        step: Step,
        x: Tensor,
        advantage: Tensor,
        open_: Tensor,
        start: "Guided | None",
    ) -> None:
        gaps = ((advantage - lead(step)) * open_).square().sum(0) / open_.sum(0).clamp(min=1)
        self.unit = gaps.sqrt() + 1e-9 * step.payoff.abs().mean(0) + 1e-100
        guide = self._guide(step)
        near = open_ & (guide.abs() < REACH)
        rows = near.any(1).nonzero()[:, 0] if near.any() else slice(1)
        near, guide = near[rows].float(), (guide * near)[rows]
        wanted = torch.where(near > 0, (advantage / self.unit)[rows], 0).float()
        best, weights = wanted.clamp(min=0), near / near.sum(1).mean().clamp(min=1)
        recipe = recipe.shortened()
        sharpness = iter(np.geomspace(1, SHARPNESS, len(recipe.rates)).tolist())

        def loss(layers: Tensor, batch: slice) -> Tensor:
            margin = guide[batch] + layers
            soft = torch.sigmoid(next(sharpness) * margin)
            regret = best[batch] - objectives.quiet(soft, wanted[batch])
            pull = PULL * (margin - wanted[batch]).square()
            return ((regret + pull) * weights[batch]).sum(1).mean()

        self.layers: ScaledNetwork = ScaledNetwork(
            problem, recipe, x, open_.shape[1], loss, start.layers if start else None, rows
        )
        self.losses = self.layers.losses

    def _guide(self, step: Step) -> Tensor:
        return (lead(step) / self.unit).clamp(-1e4, 1e4).float()

    def __call__(self, step: Step, x: Tensor) -> Tensor:
        return SHARPNESS * (self._guide(step) + self.layers(x).clamp(-REACH, REACH))
