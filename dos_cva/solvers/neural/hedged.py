"""Regression with a hedge: target = value(x) + hedge(x) . shocks + what is left. Equation (14.6).

The shocks are the next step's normal draws, or polynomials in them, with mean zero whatever x is.
So the hedge's gain is a martingale control variate. It adds no bias, and takes most of the noise
out of the fit and of the amounts that are passed back.

Here every table is [variables, paths], in which order the products are fastest.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from ..._parallel import parallel_map
from ..network import Linear, Network, Scaler, build, cosine, train
from .features import Smooth, Tiers, least_squares, pieces, whitener

STRONGEST = 32
"""Leverage is measured on so many of the whitened features. The hedge has few terms on the rest."""


@dataclass(frozen=True)
class Budget:
    """How a `WarmFitter` works. See `Neural` for the switches."""

    iterations: int
    width: int
    hedge_terms: int  # how many coefficients the exact fit gives the hedge
    network: Network | None = None
    hedge: bool = True
    warm_start: bool = True
    refit: bool = True
    clamp_inputs: bool = False  # never extrapolate, and make the last layer stiffer
    fade_hedge: bool = False  # where training paths are sparse; see `HedgedFit.trust`
    tiers: Tiers = ()  # how the hedge's terms are shared among the shocks
    dtype: torch.dtype = torch.float32  # of the last layer


@dataclass
class HedgedFit:
    """One date's features, and the last layer on them."""

    scale: Scaler
    body: nn.Module
    weights: Tensor  # [outputs, features]
    hedge: Tensor | None  # [shocks * outputs, features]
    limits: tuple[Tensor, Tensor] | None  # outside these the scaled inputs stay at the edge
    leverage: Tensor | None = None  # [k, features], see `trust`

    def features(self, x: Tensor) -> Tensor:
        """The body's outputs, the inputs themselves and a constant."""
        found = self.weights.new_empty(self.weights.shape[1], x.shape[1])
        outputs, inputs = found[: -1 - len(x)], found[-1 - len(x) : -1]
        inputs.copy_(self.scale(x.T).T)
        if self.limits is not None:
            inputs.clamp_min_(self.limits[0]).clamp_max_(self.limits[1])
        if isinstance(self.body, Smooth) and found.dtype == torch.float32:
            self.body(inputs.T, outputs.T)  # a copy would take as long as the layer
        else:
            outputs.copy_(self.body(inputs.T.float()).T)
        found[-1] = 1
        return found

    def trust(self, features: Tensor) -> Tensor | float:
        """[paths]: how much of the hedge to use. It is 1 unless few training paths are like these.

        On a lone path least squares cannot tell value from hedge, and may make both huge. That
        error would be passed back, and grow from date to date. The sign of such a path is its
        leverage: its features' squared length, once they are whitened.
        """
        if self.leverage is None:
            return 1.0
        return (self.leverage @ features).square_().sum(0).clamp_(min=1) ** -2

    def on(self, features: Tensor, shocks: Tensor | None) -> tuple[Tensor, Tensor | None]:
        """The values and, given shocks, the hedge's gains."""
        if shocks is None or self.hedge is None:
            return self.weights @ features, None
        hedge = (self.hedge @ features).unflatten(0, (len(shocks), -1))
        return self.weights @ features, hedge.mul_(shocks[:, None]).sum(0) * self.trust(features)

    def __call__(
        self, x: Tensor, shocks: Tensor | None = None, features: list[Tensor] | None = None
    ) -> tuple[Tensor, Tensor | None]:
        """`on` these inputs, in float64. The pieces of their features may be known already."""
        return joined(
            self.on(
                features[i] if features else self.features(x[:, rows]),
                None if shocks is None else shocks[:, rows],
            )
            for i, rows in enumerate(pieces(x.shape[1], x.device))
        )


def joined(parts: Iterable[tuple[Tensor, Any]]) -> tuple[Tensor, Tensor | None]:
    """Values and gains in float64, from those of `pieces`."""
    values, gains = (
        None if x[0] is None else (torch.cat(x, 1) if len(x) > 1 else x[0]).double()
        for x in zip(*parts, strict=True)
    )
    assert values is not None
    return values, gains


class WarmFitter:
    """Fits the dates from last to first, each from the weights of the date after it."""

    def __init__(self, budget: Budget, *key: object) -> None:
        self.budget, self.key = budget, key
        self.body: nn.Module | None = None
        self.frozen: nn.Module | None = None  # the copy of it that the last fit holds

    def _trained(self, x: Tensor, shocks: Tensor, target: Tensor, effort: float) -> nn.Module:
        """The features after `effort` times the usual number of Adam steps, on scaled tables.

        An effort of 0 keeps the last features. If they cannot be kept, it counts as 1.
        """
        budget, outputs = self.budget, (1 + len(shocks)) * len(target)
        if not effort and budget.warm_start and budget.refit and self.frozen is not None:
            return self.frozen
        if self.body is None or not budget.warm_start:
            self.head = build(Linear, budget.width, outputs, x.device, *self.key, "head")
            self.body = build(budget.network or Smooth, len(x), budget.width, x.device, *self.key)
        body, head, terms = self.body, self.head, torch.cat([torch.ones_like(x[:1]), shocks])

        def loss(rows: slice) -> Tensor:
            found = head(body(x[:, rows].T)).T
            fitted = (found.view(len(terms), len(target), -1) * terms[:, None, rows]).sum(0)
            return nn.functional.mse_loss(fitted, target[:, rows])

        batch = 4096 if x.device.type == "cuda" else 512
        rates = cosine(1e-2, round(budget.iterations * (effort or 1)))
        train([*body.parameters(), *head.parameters()], loss, x.shape[1], batch, rates)
        self.frozen = copy.deepcopy(body).requires_grad_(False)
        return self.frozen

    def fit(
        self, x: Tensor, shocks: Tensor | None, target: Tensor, effort: float
    ) -> tuple[HedgedFit, list[Tensor]]:
        """The fit of `target`, and the pieces of its features on these paths."""
        budget, paths = self.budget, x.shape[1]
        if shocks is None or not budget.hedge:
            shocks = x.new_zeros(0, paths, dtype=torch.float32)

        # Scale everything to about 1, and train the features.
        scale, target_scale = Scaler(x.T), Scaler(target.T)
        shock_scale = 1 / shocks.square().mean(1, keepdim=True).sqrt().clamp(min=1e-30)
        scaled, shocks = scale(x.T).T.to(budget.dtype), shocks * shock_scale
        wanted = target_scale(target.T).T.to(budget.dtype)
        body = self._trained(scaled.float(), shocks, wanted.float(), effort)
        limits = (scaled.amin(1, True), scaled.amax(1, True)) if budget.clamp_inputs else None
        width = body(scaled[:, :1].T.float()).shape[1] + len(x) + 1
        fit = HedgedFit(scale, body, wanted.new_empty(0, width), None, limits)  # no last layer yet
        rows = pieces(paths, x.device)
        features = list(parallel_map(lambda some: fit.features(x[:, some]), rows))

        # Solve the last layer, or else take the one that Adam found.
        if budget.refit:
            quiet = len(shocks) and not budget.clamp_inputs  # then fainter features can be trusted
            white = whitener(features, 1e-6 if quiet else 1e-5)
            if budget.fade_hedge:  # the hedge wants two paths nearby for each shock
                fit.leverage = white[:STRONGEST] * (2 * len(shocks) / paths) ** 0.5
            trusted = [shocks[:, i] * fit.trust(x) for i, x in zip(rows, features, strict=True)]
            weights, hedge = least_squares(
                features,
                white,
                trusted,
                [wanted[:, i] for i in rows],
                budget.hedge_terms,
                budget.tiers,
            )
        else:
            weight, bias = (p.detach() for p in self.head.parameters())
            layer = torch.cat([weight, weight.new_zeros(len(bias), len(x)), bias[:, None]], 1)
            layer = layer.unflatten(0, (-1, len(target)))
            weights, hedge = layer[0], layer[1:]

        # Undo the scaling.
        weights = weights * target_scale.spread[:, None]
        weights[:, -1] += target_scale.mean
        fit.weights = weights.to(budget.dtype)
        if len(shocks):
            hedge = hedge * target_scale.spread[:, None] * shock_scale[:, None]
            fit.hedge = hedge.flatten(0, 1).to(budget.dtype)
        return fit, features
