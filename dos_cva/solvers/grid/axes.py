"""The one or two Gaussian variables that a lattice spans."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._parallel import upload
from ...markets.currency import currency_of

TURN = 0.3906
"""Radians by which a two-dimensional lattice is turned. A kink or a jump that runs along a row of
nodes makes the same error at each; one that crosses the rows makes errors that cancel."""

DEVIATIONS = {1: 7.0, 2: 5.2}
"""How many standard deviations a lattice covers, by its axes. On one, more nodes cost little."""


class Variables(ABC):
    """Coordinates y [points, d] that are zero today, and whose moves are independent normals.

    Attributes:
        moves: [d], 1 for an axis along which the market moves, and 0 for one where it cannot.
        stretch: The most that a log price changes with a unit of y.
    """

    d: int
    moves: list[float]
    stretch = 0.0

    @abstractmethod
    def spread(self, t: float) -> float:
        """The largest standard deviation of a coordinate up to t."""

    @abstractmethod
    def radius(self, horizon: float) -> float:
        """How far from zero a lattice must reach, for trades that last so long."""

    @abstractmethod
    def states(self, t: float, y: Tensor) -> Tensor:
        """States of the market [points, k] that have these coordinates at t."""

    @abstractmethod
    def coordinates(self, t: float, state: Tensor) -> Tensor:
        """The reverse."""

    @abstractmethod
    def transition(self, t: float, end: float, y: Tensor) -> tuple[Tensor, float, Tensor | float]:
        """The mean and the variance of y at `end`, and the price of the bond that matures then.

        With that bond as the numeraire, a value at t is the bond's price times a plain mean.
        """

    def in_money(self, values: Tensor, t: float, state: Tensor) -> Tensor:
        """Values [paths, columns] that were read from a lattice, in the market's own money."""
        return values


class LogPrices(Variables):
    """Independent Brownian motions. The baskets' mean log prices are a trend plus a mix of them."""

    def __init__(self, market: Any, baskets: Any) -> None:
        self.market, self.d = market, len(baskets)
        self.growth, loadings, self.rate = market.lognormal()
        self.today = torch.tensor([market.start()], dtype=torch.float64)
        means = loadings.new_zeros(self.d, market.assets)
        for row, basket in zip(means, baskets, strict=True):
            row[list(basket)] = 1 / len(basket)
        variances, axes = torch.linalg.eigh(means @ loadings @ loadings.T @ means.T)
        self.moves = (variances > 1e-14).double().tolist()
        root = axes * torch.where(variances > 1e-14, variances, 0.04).sqrt()
        if self.moves == [1, 1]:
            cos, sin = math.cos(TURN), math.sin(TURN)
            root = root @ axes.T @ root.new_tensor([[cos, -sin], [sin, cos]])
        self.stretch = float(root.norm(dim=1).max())
        self.to_logs, self.from_logs = (means.pinverse() @ root).T, (root.inverse() @ means).T
        self.used = self.from_logs.any(1).nonzero()[:, 0]  # the log of every price would be slow
        self._interest: dict[float, float] = {}

    def interest(self, t: float) -> float:
        """The rate integrated up to t: along the market's curve, if it has bonds."""
        if t not in self._interest:
            bonds = self.market.bonds(0.0, self.today, [t])
            self._interest[t] = self.rate * t if bonds is None else -math.log(bonds.item())
        return self._interest[t]

    def _centre(self, t: float) -> Tensor:
        """[1, assets]: the mean log prices at t."""
        return self.today.log() + self.growth * t + (self.interest(t) - self.rate * t)

    def spread(self, t: float) -> float:
        return math.sqrt(t)

    def radius(self, horizon: float) -> float:
        """A call's value comes from further out than paths go; so may the real world's paths."""
        radius = DEVIATIONS[self.d] * self.spread(horizon) + self.stretch * horizon
        if real := self.market.real_world():
            times = np.linspace(0, horizon, 9).tolist()
            ours, theirs = (float(x.lognormal()[1].norm()) for x in (self.market, real))
            radius *= max(1, theirs / max(ours, 1e-9))
            gaps = [self.today.log() + real.lognormal()[0] * t - self._centre(t) for t in times]
            radius += float((torch.cat(gaps) @ self.from_logs).abs().max())
        return radius

    def states(self, t: float, y: Tensor) -> Tensor:
        centre, mix = (upload(x, y.device) for x in (self._centre(t), self.to_logs))
        return torch.addmm(centre, y, mix).exp_()

    def coordinates(self, t: float, state: Tensor) -> Tensor:
        centre = upload(self._centre(t)[0, self.used], state.device)
        mix = upload(self.from_logs[self.used], state.device)
        return (state[:, upload(self.used, state.device)].log_() - centre) @ mix

    def transition(self, t: float, end: float, y: Tensor) -> tuple[Tensor, float, float]:
        return y, end - t, math.exp(self.interest(t) - self.interest(end))


class ShortRate(Variables):
    """One currency's Hull-White rate, less its mean. Any other factors stay as they are today.

    Values are in that currency, and under its own pricing measure. So on the lattice its exchange
    rate is 1, and each path's own converts the values as they are read.
    """

    d, moves = 1, [1.0]

    def __init__(self, market: Any, currency: str | None = None) -> None:
        self.money, self.today = currency_of(market, currency), list(market.start())
        assert self.money.rates is not None
        self.rates, self.quanto = self.money.rates, 0.0
        if self.money.number:
            self.today[self.money.number - 1] = 1.0
            self.quanto = self.rates._vols.max() * market._vols[self.money.number - 1]

    def spread(self, t: float) -> float:
        return math.sqrt(self.rates._rate_variance(0.0, np.linspace(0, t, 33)).max()) + 1e-5

    def radius(self, horizon: float) -> float:
        """Low rates count for more, as they discount less: that shifts the mean. So do the real
        world's drift, and that of a foreign rate on the paths."""
        shift = self.rates._covariance(0.0, np.linspace(0, horizon, 33)).max()
        real = (abs(self.rates.drift or 0) + self.quanto) * self.rates._duration(horizon)
        return DEVIATIONS[1] * self.spread(horizon) + float(2 * shift + real)

    def states(self, t: float, y: Tensor) -> Tensor:
        states = upload(self.today, y.device, y.dtype).repeat(len(y), 1)
        states[:, self.money.column] = y[:, 0] + self.rates._mean(t)
        return states

    def coordinates(self, t: float, state: Tensor) -> Tensor:
        return state[:, self.money.column, None] - self.rates._mean(t)

    def in_money(self, values: Tensor, t: float, state: Tensor) -> Tensor:
        return self.money.in_base(values, state)

    def transition(self, t: float, end: float, y: Tensor) -> tuple[Tensor, float, Tensor]:
        rates = self.rates
        level, duration = rates._affine(t, end)
        decay = math.exp(-rates.mean_reversion * (end - t))
        mean = y * decay - float(rates._covariance(t, end - t))
        bond = torch.exp(float(level) - float(duration) * y)
        return mean, float(rates._rate_variance(t, end - t)), bond
