"""Which trades carry a portfolio's risk. Steps, nodes and networks are shared out by that."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..trades.base import Trade

NEGLIGIBLE = 1e-4
"""The smallest trades are negligible while together they make up less than this share."""

DWARFS = 10
"""Some trades dwarf the rest if each is this many times as large as all the rest together."""


class Risks:
    """The trades' rough sizes, from their terms alone: no value is known yet.

    Attributes:
        amounts: [trades], in money.
        negligible: [trades], which are too small to have a say in how the others are solved.
        count: The effective number of trades: 1 if one dwarfs all others, J if all are alike.
        two_sided: Whether, of those that are not negligible, some are bought and some sold.
    """

    def __init__(self, trades: list[Trade], market: Any) -> None:
        self.amounts = np.array([abs(trade.quantity) * trade.size(market) for trade in trades])
        total, order = self.amounts.sum(), self.amounts.argsort(kind="stable")
        self.negligible = (self.amounts[order].cumsum() < NEGLIGIBLE * total)[order.argsort()]
        self.count = 1 / np.square(self.amounts / total).sum() if total else len(trades)
        units = np.array([trade.quantity for trade in trades])[~self.negligible]
        self.two_sided = bool(units.min() < 0 < units.max())


def cores(amounts: np.ndarray, among: Sequence[int]) -> list[list[int]]:
    """Each set of these trades that dwarfs the rest of them, from the smallest set to all."""
    order = sorted(among, key=lambda j: -amounts[j])
    falling = amounts[order]
    rest = falling[::-1].cumsum()[::-1]
    cuts = np.flatnonzero(falling[:-1] > DWARFS * rest[1:]) + 1
    return [sorted(order[:cut]) for cut in (*cuts, len(order))]
