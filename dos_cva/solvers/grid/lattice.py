"""Evenly spaced nodes in one or two Gaussian variables: expectations there, and values between."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import brentq
from torch import Tensor

from ..._parallel import upload
from ...trades.base import Trade
from .axes import Variables

ROWS = {1: 64, 2: 16}
"""An expectation's matrix is banded and the same all along, so a block of its rows serves for all.
These are its sizes, by the number of axes: one axis has more nodes, and so a wider band."""

SAMPLES, FINE_SAMPLES = (21, 13), (377, 233)
"""Pairs of Fibonacci numbers. Point k of a cell lies at (k, 13 k mod 21) / 21, and so they fill it.
A jump on one axis gets more: no other cell's error offsets that of placing it."""


def resolution(variables: Variables, trades: Sequence[Trade]) -> float:
    """Nodes along an axis, to resolve each trade's life, a move between dates, and the payoffs.

    One axis alone gets eight times as many, since they cost little.
    """
    life = min(trade.maturity for trade in trades)
    wait = min(trade.maturity / max(len(trade.exercise_dates), 1) for trade in trades)
    spacing = min(
        variables.spread(life) / 14, variables.spread(wait) / 3, 0.12 / (variables.stretch + 1e-9)
    )
    points = 2 * variables.radius(max(trade.maturity for trade in trades)) / spacing
    return float(np.clip(points, 160, 500)) * (8 if variables.d == 1 else 1)


@functools.lru_cache(256)
def _band(rows: int, variance: float, skew: int, most: int) -> Tensor:
    """[rows, rows + 2 half]: in each row, Gaussian weights on the nodes up to `half` away.

    Their variance, in nodes, is exactly right even for a short step. `skew` widens them for a
    payoff that grows exponentially.
    """
    half = min(math.ceil(6.5 * math.sqrt(variance)) + skew + 1, most)
    offsets = np.arange(-half, half + 1)

    def weights(width: float) -> np.ndarray:
        density = np.exp(-(offsets**2) / (2 * width))
        return np.where(density > 1e-30, density / density.sum(), 0)

    width = max(variance, 1e-3)
    if 1e-100 < variance <= 1.5:
        width = brentq(lambda w: weights(w) @ offsets**2 - variance, 1e-3, 2.0)
    padded = torch.tensor(np.pad(weights(width), rows - 1))
    return padded.unfold(0, rows + 2 * half, 1).flip(0)


class Lattice:
    """A table [nodes, columns] holds functions of the variables at one time.

    Attributes:
        points: Nodes along each axis. The number is odd, so that today's state is one.
        nodes: [points^d, d], their coordinates, from -radius to radius.
    """

    def __init__(
        self, variables: Variables, radius: float, points: float, device: torch.device
    ) -> None:
        self.variables, self.radius, self.device, self.d = variables, radius, device, variables.d
        self.points = max(round(points) // 2 * 2 + 1, 5)
        self.count, self.spacing = self.points**self.d, 2 * radius / (self.points - 1)

    @functools.cached_property
    def nodes(self) -> Tensor:
        axis = torch.linspace(-self.radius, self.radius, self.points, dtype=torch.float64)
        return upload(torch.cartesian_prod(*[axis] * self.d).view(-1, self.d), self.device)

    def states(self, t: float) -> Tensor:
        """[nodes, k]: the market's state at each node."""
        return self.variables.states(t, self.nodes)

    def _samples(self, count: int, stride: int) -> tuple[Tensor, Tensor, Tensor]:
        """Points [count, d] in a cell, the 5^d nodes around it, and the weights that give a
        polynomial through those nodes at these points."""
        k, line = np.arange(count), np.arange(-2, 3)
        inside = (np.stack([k, stride * k % count], 1)[:, : self.d] + 0.5) / count - 0.5
        inside *= self.variables.moves
        lagrange = inside[:, :, None] ** np.arange(5) @ np.linalg.inv(np.vander(line, 5, True))
        weights = lagrange[:, 0]
        if self.d == 2:
            weights = (weights[:, :, None] * lagrange[:, 1, None]).reshape(count, -1)
        around = np.array(list(itertools.product(line, repeat=self.d)))
        around = around @ self.points ** np.arange(self.d)[::-1]
        offsets = upload(self.spacing * inside, self.device)
        return offsets, upload(around, self.device), upload(weights, self.device)

    def cells(self, t: float, nodes: Tensor, table: Tensor, jump: bool) -> tuple[Tensor, Tensor]:
        """States that fill the cell around each of these nodes, one cell after another; and a
        smooth table in those states. The nodes must be `inner` ones."""
        offsets, around, weights = self._samples(*FINE_SAMPLES if jump and self.d == 1 else SAMPLES)
        states = self.variables.states(t, (self.nodes[nodes, None] + offsets).flatten(0, 1))
        return states, (weights @ table[nodes[:, None] + around]).flatten(0, 1)

    @functools.cached_property
    def inner(self) -> Tensor:
        """[nodes]: those that are two or more from the edge."""
        return self.nodes.abs().amax(1) < self.radius - 1.5 * self.spacing

    def neighbours(self, table: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        """The table at the node before each node, and at the one after, along an axis."""
        x = table.reshape(self.points**axis, self.points, -1)
        before, after = torch.cat([x[:, :1], x[:, :-1]], 1), torch.cat([x[:, 1:], x[:, -1:]], 1)
        return before.view(table.shape), after.view(table.shape)

    def highest(self, table: Tensor) -> Tensor:
        """The highest of a table at each node and its neighbours."""
        for axis in range(self.d):
            before, after = self.neighbours(table, axis)
            table = table.maximum(before).maximum(after)
        return table

    def expect(self, t: float, end: float, table: Tensor) -> Tensor:
        """The value at t of amounts that are paid at `end`: a convolution along each axis, (5.14).

        Beyond the lattice, a table is taken to stay as it is at the edge.
        """
        mean, variance, bond = self.variables.transition(t, end, self.nodes)
        skew = math.ceil(self.variables.stretch * variance / self.spacing)
        rows, result = ROWS[self.d], table
        blocks = math.ceil(self.points / rows)
        for moves in reversed(self.variables.moves):  # each pass brings the last axis to the front
            band = _band(rows, round(moves * variance / self.spacing**2, 12), skew, self.points)
            band, half = upload(band, self.device, table.dtype), (band.shape[1] - rows) // 2
            lined = result.reshape(-1, self.points, table.shape[1]).transpose(0, 1)
            below = lined[:1].expand(half, -1, -1)
            above = lined[-1:].expand(half + blocks * rows - self.points, -1, -1)
            windows = torch.cat([below, lined, above]).flatten(1).unfold(0, band.shape[1], rows)
            if self.d == 1:  # few columns and a wide band: one product is faster than many
                result = (windows.flatten(0, 1) @ band.T).unflatten(0, (blocks, -1)).mT
            else:
                result = torch.bmm(band.expand(blocks, -1, -1), windows.mT)
            result = result.flatten(0, 1)[: self.points]
        result = result.reshape(table.shape).contiguous()
        return (result if mean is self.nodes else self.interpolate(result, mean)).mul_(bond)

    def stencil(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """Nodes and weights [paths, 4^d] for cubic interpolation at these coordinates."""
        place = ((y + self.radius) / self.spacing).clamp_(0, self.points - 1)
        first = (place.floor() - 1).clamp_(0, self.points - 4)
        a = place.sub_(first)
        b, c, d = a - 1, a - 2, a - 3
        ab, cd = a * b, c * d
        weights = torch.stack([b * cd / -6, a * cd / 2, ab * d / -2, ab * c / 6], 2)
        nodes = first.long()[:, :, None] + torch.arange(4, device=y.device)
        if self.d == 1:
            return nodes[:, 0], weights[:, 0]
        nodes = nodes[:, 0, :, None] * self.points + nodes[:, 1, None]
        return nodes.flatten(1), (weights[:, 0, :, None] * weights[:, 1, None]).flatten(1)

    def interpolate(self, table: Tensor, y: Tensor) -> Tensor:
        """[paths, columns]: a table at these coordinates."""
        nodes, weights = self.stencil(y)
        weights = weights.to(table.dtype).contiguous()
        return torch.nn.functional.embedding_bag(
            nodes, table, per_sample_weights=weights, mode="sum"
        )
