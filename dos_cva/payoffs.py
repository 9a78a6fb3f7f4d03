"""Payoffs: functions from asset prices [paths, d] to cash [paths].

Any such function is a payoff, written for torch or for NumPy. Solvers work on a few summaries in
place of hundreds of assets, so they need to know what it depends on. Those made here say so; any
other is tried on sample prices.

>>> import torch
>>> max_call(100)(torch.tensor([[90.0, 112.0], [80.0, 95.0]])).tolist()
[12.0, 0.0]
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from . import _checks as check
from .trades.shapes import SUMMARIES, Shape

__all__ = [
    "arithmetic_call",
    "arithmetic_put",
    "call",
    "forward",
    "geometric_call",
    "geometric_put",
    "max_call",
    "max_put",
    "put",
]


@dataclass(frozen=True)
class Vanilla:
    """A call, put or forward on one asset, or on the maximum or a mean of several."""

    kind: str
    summary: str
    strike: float
    assets: tuple[int, ...] | None

    def level(self, prices: Tensor) -> Tensor:
        """What is compared with the strike."""
        if self.assets is not None:
            if max(self.assets) >= prices.shape[1]:
                remedy = f"the market's assets are numbered 0 to {prices.shape[1] - 1}"
                check.refuse("asset", max(self.assets), remedy)
            prices = torch.stack([prices[:, i] for i in self.assets]).T
        return prices[:, 0] if prices.shape[1] == 1 else SUMMARIES[self.summary](prices)

    def __call__(self, prices: Any) -> Tensor:
        level = self.level(torch.as_tensor(prices))
        gain = self.strike - level if self.kind == "put" else level - self.strike
        return gain if self.kind == "forward" else gain.clamp(min=0)

    def shape(self, count: int) -> Shape:
        """In a market of `count` assets."""
        assets = self.assets or tuple(range(count))
        concave = (self.summary, self.kind) in (("max", "put"), ("geometric", "call"))
        return Shape(assets, self.summary, len(assets) == 1 or not concave)

    def __str__(self) -> str:
        return f"{self.summary} {self.kind} {self.strike:g}".strip()


def _make(kind: str, summary: str, strike: Any, assets: Any) -> Vanilla:
    if not summary:
        assets = (check.integer("asset", assets, 0),)
    elif assets is not None:
        listed = np.atleast_1d(check.array("assets", assets)).tolist()
        assets = tuple(sorted(check.integer("assets", i, 0) for i in listed))
        if not assets or len(set(assets)) < len(assets):
            check.refuse("assets", listed, "list at least one asset, each once, or give None")
    return Vanilla(kind, summary, check.number("strike", strike), assets)


@check.keywords
def call(strike: float, asset: int = 0) -> Vanilla:
    """max(S - strike, 0) on one asset."""
    return _make("call", "", strike, asset)


@check.keywords
def put(strike: float, asset: int = 0) -> Vanilla:
    """max(strike - S, 0) on one asset."""
    return _make("put", "", strike, asset)


@check.keywords
def forward(strike: float, asset: int = 0) -> Vanilla:
    """S - strike on one asset, whatever its sign."""
    return _make("forward", "", strike, asset)


@check.keywords
def max_call(strike: float, assets: ArrayLike | None = None) -> Vanilla:
    """A call on the highest price among `assets`, or among all."""
    return _make("call", "max", strike, assets)


@check.keywords
def max_put(strike: float, assets: ArrayLike | None = None) -> Vanilla:
    """A put on the highest price among `assets`, or among all."""
    return _make("put", "max", strike, assets)


@check.keywords
def geometric_call(strike: float, assets: ArrayLike | None = None) -> Vanilla:
    """A call on the geometric mean of `assets`, or of all."""
    return _make("call", "geometric", strike, assets)


@check.keywords
def geometric_put(strike: float, assets: ArrayLike | None = None) -> Vanilla:
    """A put on the geometric mean of `assets`, or of all."""
    return _make("put", "geometric", strike, assets)


@check.keywords
def arithmetic_call(strike: float, assets: ArrayLike | None = None) -> Vanilla:
    """A call on the arithmetic mean of `assets`, or of all."""
    return _make("call", "arithmetic", strike, assets)


@check.keywords
def arithmetic_put(strike: float, assets: ArrayLike | None = None) -> Vanilla:
    """A put on the arithmetic mean of `assets`, or of all."""
    return _make("put", "arithmetic", strike, assets)
