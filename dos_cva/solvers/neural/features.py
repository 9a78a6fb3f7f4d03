"""The functions of the state on which values are regressed, and the exact fit on them."""

import torch
from torch import Tensor, nn

from ... import _ridge as ridge
from ..._work import each, upload

STEEP = 3.0
"""The slope of a step, times the distance between its two neighbours."""


def pieces(paths: int, device: torch.device) -> list[slice]:
    """Slices of paths small enough for the processor's cache, or large enough for a GPU."""
    size = 2**12 if device.type == "cpu" else 2**16
    return [slice(i, i + size) for i in range(0, max(paths, 1), size)]


class Smooth(nn.Module):
    """The default features: two layers. Products are fastest with the paths last in memory."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList([nn.Linear(inputs, width), nn.Linear(width, width)])
        for weights in self.parameters():
            weights.data *= 0.6  # smoother features, which hold further into the tails

    def forward(self, x: Tensor) -> Tensor:
        x = x.T
        for layer in self.layers:
            x = torch.addmm(layer.bias[:, None], layer.weight, x)  # type: ignore[arg-type, index]
            x = nn.functional.silu(x, inplace=not x.requires_grad)
        return x.T


class Steps(nn.Module):
    """Features of one variable, which need no training: smooth steps, close where paths are many.

    Args:
        x: [paths], the variable on the training paths, scaled. It is the first input.
    """

    def __init__(self, x: Tensor, count: int) -> None:
        super().__init__()
        ordered = x[: 2**13].sort().values
        outermost = torch.special.ndtri(torch.tensor(min(max(24 / len(x), 1e-3), 0.1)))
        levels = torch.special.ndtr(outermost * torch.linspace(1, -1, count))
        places = (levels * (len(ordered) - 1)).round().long()
        self.knots = ordered[upload(places, x.device)][:, None]
        ends = torch.cat([self.knots[:1], self.knots, self.knots[-1:]])
        self.slopes = STEEP / (ends[2:] - ends[:-2]).clamp(min=1e-3)

    def forward(self, x: Tensor) -> Tensor:
        return (x.T[:1] - self.knots).mul_(self.slopes).sigmoid_().T


def whitener(features: list[Tensor], floor: float) -> Tensor:
    """[f, f]: its rows make nearly orthonormal combinations of the features, strongest first.

    Repeated products turn any directions towards the eigenvectors. Unlike `eigh`, they do not make
    the program wait for a GPU. Combinations whose mean square is below `floor` are shrunk.
    """
    paths = sum(x.shape[1] for x in features)
    gram = torch.stack(list(each(lambda x: x @ x.T, features))).double().sum(0) / paths
    turn = torch.eye(len(gram), dtype=gram.dtype, device=gram.device).flip(1)
    for _ in range(4):
        turn = torch.linalg.qr(gram @ turn).Q
    squares, order = (turn * (gram @ turn)).sum(0).sort(descending=True)
    return (turn[:, order] / (squares.abs() + floor).sqrt()).T.to(features[0].dtype)


def least_squares(
    features: list[Tensor],
    white: Tensor,
    shocks: list[Tensor],
    target: list[Tensor],
    hedges: int,
    leading: int = 0,
) -> tuple[Tensor, Tensor]:
    """The best last layer, by ridge normal equations: weights [outputs, f], hedge [h, outputs, f].

    Each list holds `pieces` with their paths last. The hedge need not be as fine as the value, so
    it gets about `hedges` coefficients, on the strongest combinations of the features: more for the
    `leading` shocks, which carry most of the risk. After whitening, the normal matrix is well
    enough conditioned for float32.
    """
    count, h, outputs = len(white), len(shocks[0]), len(target[0])
    paths = sum(x.shape[1] for x in features)
    room, lead = min(hedges, paths // 32), min(leading, h)
    many = min(count, max(1, room * 11 // 20 // max(lead, 1)))
    few = min(count, max(1, (room - lead * many) // max(h - lead, 1)))
    sizes = [count, lead * many, (h - lead) * few]
    size = sum(sizes)

    def products(i: int) -> Tensor:
        width = features[i].shape[1]  # rows a power of two apart would collide in the cache
        x = white.new_empty(size + outputs, width + 16)[:, :width]
        basis, first, rest, y = x.split([*sizes, outputs])
        torch.mm(white, features[i], out=basis)
        for z, terms, out in ((shocks[i][:lead], many, first), (shocks[i][lead:], few, rest)):
            torch.mul(z[:, None], basis[:terms], out=out.view(len(z), terms, width))
        y.copy_(target[i])
        found = white.new_zeros(size + outputs, size)
        block = 64 if x.device.type == "cpu" else size
        for row in range(0, size, block):  # it is symmetric, so the lower blocks will do
            some = slice(row, min(row + block, size))
            found[row:, some] = x[row:] @ x[some].T
        return found.double()

    total = torch.stack(list(each(products, range(len(features))))).sum(0)
    gram, moments = total[:size], total[size:].T
    value, *parts = ridge.solve(gram.tril() + gram.tril(-1).T, moments, 1e-5 * paths).split(sizes)
    wide = white.double()
    hedge = [
        found.view(terms, width, outputs).mT @ wide[:width]
        for found, terms, width in zip(parts, (lead, h - lead), (many, few), strict=True)
    ]
    return (value.T @ wide).to(white.dtype), torch.cat(hedge).to(white.dtype)
