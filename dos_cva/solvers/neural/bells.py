"""Narrow bell curves, as further features of a state with one or two variables.

A briefly trained network is too smooth for the bend that a value has at a strike or a boundary.
Its error there spreads over all paths. A row of bells follows the bend, and keeps the error local.
"""

import torch
from torch import Tensor

HEIGHT = 0.2
"""The hedge gets only the strongest features. Low bells leave the first places to the network's."""


class Bells:
    """A row of them along each of a few lines through the state, closest together in the middle.

    Beyond the outermost well-visited points they stay as they are there, so that no lone path
    has a bell to itself.

    Args:
        x: [1 or 2, paths], the variables on the training paths.

    Attributes:
        count: How many there are.
    """

    def __init__(self, x: Tensor) -> None:
        self.variables, each = len(x), 32 if len(x) == 1 else 14
        lines = self._lines(x)
        self.centre, self.unit = lines.mean(1, True), 2 * lines.std(1, keepdim=True) + 1e-9
        if len(x) == 2:  # a maximum has a sharp ridge where the two are equal
            self.centre[2], self.unit[2] = 0.0, self.unit[2] / 8
        places, few = self._places(lines), x.shape[1] // 4096 + 1
        self.low, self.high = (places.topk(few, 1, side).values[:, -1:] for side in (False, True))
        self.stretch = (each - 1) / (self.high - self.low).clamp(min=0.1)
        self.knots = torch.arange(each, device=x.device)[:, None].float()
        self.count = len(lines) * each

    def _lines(self, x: Tensor) -> Tensor:
        """Two log prices also give the logs of their ratio, their product and their sum."""
        if self.variables == 1:
            return x[:1]
        a, b = x[:2]
        return torch.stack([a, b, a - b, a + b, a.logaddexp(b)])

    def _places(self, lines: Tensor) -> Tensor:
        return ((lines - self.centre) / self.unit).float().asinh_()

    def __call__(self, x: Tensor) -> Tensor:
        """[count, paths]. Rows of x after the variables are ignored."""
        places = self._places(self._lines(x)).clamp_(self.low, self.high)
        gaps = places.sub_(self.low).mul_(self.stretch)[:, None] - self.knots
        squares = gaps.square_().clamp_(max=50)  # tiny floats are slow to multiply
        return squares.mul_(-0.5).exp_().mul_(HEIGHT).flatten(0, 1)
