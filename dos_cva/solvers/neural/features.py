"""The functions of the state on which values are regressed, and the exact fit on them."""

import torch
from torch import Tensor, nn

from ... import _ridge as ridge
from ..._parallel import parallel_map

Tiers = tuple[tuple[int, int], ...]
"""Runs of shocks, from the first: how many, and their percentage of the hedge's coefficients."""


def pieces(paths: int, device: torch.device) -> list[slice]:
    """Slices of paths small enough for the processor's cache, or large enough for a GPU."""
    size = 2**13 if device.type == "cpu" else 2**16
    return [slice(i, i + size) for i in range(0, max(paths, 1), size)]


class Smooth(nn.Module):
    """The default features: two layers. Products are fastest with the paths last in memory."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(inputs, width), nn.Linear(width, width)
        for weights in self.parameters():
            weights.data *= 0.6  # smoother features, which hold further into the tails

    def forward(self, x: Tensor, out: Tensor | None = None) -> Tensor:
        """[paths, inputs] to [paths, width]. Outside training it may be written to `out`."""
        x = x.T
        for layer, place in ((self.first, None), (self.second, None if out is None else out.T)):
            x = torch.addmm(layer.bias[:, None], layer.weight, x, out=place)
            x = nn.functional.silu(x, inplace=out is not None)
        return x.T


def whitener(features: list[Tensor], floor: float) -> Tensor:
    """[f, f]: its rows make nearly orthonormal combinations of the features, strongest first.

    Repeated products turn any directions towards the eigenvectors. Unlike `eigh`, they do not make
    the program wait for a GPU. Combinations whose mean square is below `floor` are shrunk.
    """
    paths = sum(x.shape[1] for x in features)
    gram = torch.stack(list(parallel_map(lambda x: x @ x.T, features))).double().sum(0) / paths
    turn = torch.eye(len(gram), dtype=gram.dtype, device=gram.device).flip(1)
    for _ in range(4):
        turn = torch.linalg.qr(gram @ turn).Q
    squares, order = (turn * (gram @ turn)).sum(0).sort(descending=True)
    return (turn[:, order] / (squares.abs() + floor).sqrt()).T.to(features[0].dtype)


def _shared_out(room: int, shocks: int, most: int, tiers: Tiers) -> tuple[list[int], list[int]]:
    """The runs of shocks, and how many features each shock of a run gets. The last has the rest."""
    runs: list[int] = []
    widths, left = [], room
    for run, percent in (*tiers, (shocks, 100)):
        runs.append(min(run, shocks - sum(runs)))
        widths.append(min(most, max(1, min(room * percent // 100, left) // max(runs[-1], 1))))
        left -= runs[-1] * widths[-1]
    return runs, widths


def least_squares(
    features: list[Tensor],
    white: Tensor,
    shocks: list[Tensor],
    target: list[Tensor],
    hedge_terms: int,
    tiers: Tiers = (),
) -> tuple[Tensor, Tensor]:
    """The best last layer, by ridge normal equations: weights [outputs, f], hedge [h, outputs, f].

    Each list holds `pieces` with their paths last. The hedge need not be as fine as the value, so
    it gets about `hedge_terms` coefficients, on the strongest combinations of the features: more
    for the shocks in `tiers`, which carry most of the risk. After whitening, the normal matrix is
    well enough conditioned for float32.
    """
    count, h, outputs = len(white), len(shocks[0]), len(target[0])
    paths = sum(x.shape[1] for x in features)
    runs, widths = _shared_out(min(hedge_terms, paths // 32), h, count, tiers)
    sizes = [count, *(run * terms for run, terms in zip(runs, widths, strict=True))]
    size = sum(sizes)

    def products(i: int) -> Tensor:
        width = features[i].shape[1]  # rows a power of two apart would collide in the cache
        x = white.new_empty(size + outputs, width + 16)[:, :width]
        basis, *parts, y = x.split([*sizes, outputs])
        torch.mm(white, features[i], out=basis)
        for z, terms, out in zip(shocks[i].split(runs), widths, parts, strict=True):
            torch.mul(z[:, None], basis[:terms], out=out.view(len(z), terms, width))
        y.copy_(target[i])
        found = white.new_zeros(size + outputs, size)
        block = 64 if x.device.type == "cpu" else size
        for row in range(0, size, block):  # it is symmetric, so the lower blocks will do
            some = slice(row, min(row + block, size))
            found[row:, some] = x[row:] @ x[some].T
        return found.double()

    total = torch.stack(list(parallel_map(products, range(len(features))))).sum(0)
    gram, moments = total[:size], total[size:].T
    value, *parts = ridge.solve(gram.tril() + gram.tril(-1).T, moments, 1e-5 * paths).split(sizes)
    wide = white.double()
    hedge = [
        found.view(terms, width, outputs).mT @ wide[:width]
        for found, terms, width in zip(parts, runs, widths, strict=True)
    ]
    return (value.T @ wide).to(white.dtype), torch.cat(hedge).to(white.dtype)
