"""Heavy tails, tamed: in amounts of money, and in the state."""

import torch
from torch import Tensor

from ..._parallel import rows_where


class Size:
    """1 where the payoffs are small, and in proportion to them where they are large.

    A call at a high volatility is worth millions on a few paths. Least squares would fit those
    and no others. Divided by its size, a value is of the same order on every path.

    Args:
        payoffs: [paths, trades], on the training paths.
        per_unit: Whether each is for one unit, which may be a share or a notional of millions.
            Each is then measured against its own median where it pays: a mean would grow with
            the very tail that is to be tamed.
    """

    def __init__(self, payoffs: Tensor, per_unit: bool = False) -> None:
        sample = payoffs[:4096].abs()
        self.scales: Tensor | float = 1.0
        if per_unit:
            medians = sample.masked_fill(sample == 0, torch.nan).nanmedian(0).values
            self.scales = medians.nan_to_num(torch.inf)[:, None]
        norms = (sample.T / self.scales).T.square().sum(1).sqrt()
        ordered = norms.masked_fill(norms == 0, torch.inf).sort().values
        self.unit = 10 * ordered[(norms > 0).sum(0, keepdim=True) // 10]  # times the lowest decile

    def __call__(self, amounts: Tensor) -> Tensor:
        """[paths, 1]."""
        return (amounts.T / (self.unit * self.scales)).square_().sum(0).add_(1).sqrt_()[:, None]


class TailCompression:
    """Draws in the far ends of any input whose tails are much heavier than normal ones.

    Left alone they would take up its whole range, and the fit could not resolve the middle.

    Args:
        x: [paths, f], on the training paths.
    """

    def __init__(self, x: Tensor) -> None:
        low, self.middle, high = x[:4096].quantile(x.new_tensor([0.2, 0.5, 0.8]), dim=0)
        self.width = (high - low).clamp(min=1e-300)
        self.heavy = (x - self.middle).abs().amax(0) > 6 * self.width
        self.heavy &= self.width > 1e-6 * x.std(0)

    def __call__(self, x: Tensor) -> Tensor:
        j, x = rows_where(self.heavy), x.T  # asinh is slow, so it is spared the other inputs
        drawn_in = ((x[j] - self.middle[j, None]) / self.width[j, None]).asinh_()
        return x.index_copy(0, j, torch.where(self.heavy[j, None], drawn_in, x[j])).T
