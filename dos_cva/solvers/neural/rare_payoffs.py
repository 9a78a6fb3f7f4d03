"""Where a rare option is worth anything at all.

A fit's errors are of one size everywhere. Far out of the money they dwarf the value, and a hedge
of them would only add noise. The chance that an option is worth something a step later has a
logarithm that is easy to fit, and so it can be made to fall off as fast as it really does.
"""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from ... import _ridge as ridge
from ..._parallel import upload

RIDGE = 0.01
"""Keeps the weights finite where the paths that matter can be told apart without error."""


class ChanceOfValue:
    """A logistic regression for each option, by Newton's method.

    Args:
        features: [f, paths].
        matters: [options, paths], where each turned out to be worth something.
    """

    def __init__(self, features: Tensor, matters: Tensor) -> None:
        layers, shares = [], upload([1, 0.5, 0.2, 0.05, 0.01], features.device, features.dtype)
        for wanted in matters.to(features):
            weights = torch.zeros_like(features[:, :1])
            for _ in range(8):
                chance = (weights.T @ features).sigmoid()
                slope = features @ (wanted - chance).T - RIDGE * weights
                curvature = features * (chance * (1 - chance)) @ features.T
                step = ridge.solve(curvature.double(), slope.double(), RIDGE).to(features)
                # A whole step can overshoot, and then diverge. So take the best of some shares.
                tried = weights + step * shares
                logits = tried.T @ features
                loss = (softplus(logits) - wanted * logits).sum(1)
                weights = tried[:, (loss + RIDGE / 2 * tried.square().sum(0)).argmin(0, True)]
            layers.append(weights.T)
        self.weights = torch.cat(layers)

    def __call__(self, features: Tensor) -> Tensor:
        """[options, paths]: the chance."""
        return (self.weights @ features).sigmoid()
