"""Choosing which decisions to flip, when the loss depends on all of them together."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from .._parallel import rows_where

FEW = 16
"""Up to so many columns, a GPU tries every flip on every path, and saves waiting to count them."""


@dataclass
class Choice:
    """One date's decisions on many paths, starting from the risk-free ones.

    Attributes:
        summary: [paths, m], a sum over the held trades: all that the loss needs to know of them.
        cost: [paths, columns], the value given up by each flip.
        open: [paths, columns], the flips worth considering.
        change: From paths and columns [pairs], what each flip adds to the summary, [pairs, m].
        loss: From paths [pairs] and their summaries, the CVA to come, [pairs].
    """

    summary: Tensor
    cost: Tensor
    open: Tensor
    change: Callable[[Tensor, Tensor], Tensor]
    loss: Callable[[Tensor, Tensor], Tensor]


class Search:
    """Local search, from no flips or from those in `start`. `flipped` holds the best so far.

    Each path's open flips are lined up, lowest `rank` first, and the paths with the most come
    first. So the k-th flips of all paths are one slice, and no loop asks which paths are left.

    Attributes:
        rows: The paths that have an open flip, in that order.
        order: [rows, k], the column of each path's k-th flip; `made` says whether it is taken.
        sizes: How many paths have a k-th flip.
    """

    def __init__(self, choice: Choice, rank: Tensor, start: Tensor | None = None) -> None:
        self.choice = choice
        paths, columns = choice.open.shape
        used = torch.arange(columns, device=choice.open.device)
        counting = used.device.type == "cpu" or columns > FEW  # else it is quicker to try them all
        if counting:
            used = used[choice.open.any(0)]
        open_ = choice.open[:, used]
        count, rows = open_.sum(1).sort(descending=True, stable=True)
        self.sizes = [paths] * columns
        if counting:
            sizes = (count > torch.arange(len(used), device=used.device)[:, None]).sum(1)
            self.sizes = [size for size in sizes.tolist() if size]
        self.rows = rows[: max(self.sizes, default=0)]
        open_ = open_[self.rows]
        ranks = rank[:, used][self.rows].float().nan_to_num().masked_fill(~open_, torch.inf)
        places = ranks.argsort(dim=1, stable=True)[:, : len(self.sizes)]
        self.order, self.open = used[places], open_.gather(1, places)
        self.cost = choice.cost[self.rows[:, None], self.order]
        self.made = torch.zeros_like(self.open)
        self.summary = choice.summary[self.rows]
        if start is not None:
            self.made = start[self.rows[:, None], self.order] & self.open
            for k, size in enumerate(self.sizes):
                change = choice.change(self.rows[:size], self.order[:size, k])
                self.summary[:size] += change * self.made[:size, k, None]
        self.loss = choice.loss(self.rows, self.summary)

    @property
    def flipped(self) -> Tensor:
        """[paths, columns]."""
        flipped = torch.zeros_like(self.choice.open)
        flipped[self.rows[:, None], self.order] = self.made
        return flipped

    @property
    def total(self) -> Tensor:
        """[paths]: the value given up, plus the loss to come; on paths with an open flip."""
        total = self.loss + (self.cost * self.made).sum(1)
        return total.new_zeros(len(self.choice.open)).index_copy_(0, self.rows, total)

    def _gain(self, some: Tensor, place: Tensor | int) -> tuple[Tensor, Tensor, Tensor]:
        """What these flips would gain, and the summaries and losses that they would leave."""
        rows, way = self.rows[some], 1 - 2 * self.made[some, place].double()
        change = self.choice.change(rows, self.order[some, place])
        summary = torch.addcmul(self.summary[some], way[:, None], change)
        loss = self.choice.loss(rows, summary)
        gain = self.loss[some] - loss - way * self.cost[some, place]
        return gain * self.open[some, place], summary, loss

    def _try(self, some: Tensor, place: Tensor | int) -> None:
        """Make each of these flips, one per path, if it helps."""
        gain, summary, loss = self._gain(some, place)
        helps = gain > 0
        self.made[some, place] = self.made[some, place] ^ helps
        self.summary[some] = torch.where(helps[:, None], summary, self.summary[some])
        self.loss[some] = torch.where(helps, loss, self.loss[some])

    def _first(self, count: int) -> Tensor:
        return torch.arange(count, device=self.rows.device)

    def sweep(self) -> "Search":
        """Try each open flip once, in order. The work is linear in their number."""
        for k, size in enumerate(self.sizes):
            self._try(self._first(size), k)
        return self

    def greedy(self, rounds: int) -> "Search":
        """Make the one flip, either way, that helps most; repeat, at most `rounds` times."""
        if not self.sizes:
            return self
        some = torch.cat([self._first(size) for size in self.sizes])
        places = torch.cat([torch.full_like(some[:size], k) for k, size in enumerate(self.sizes)])
        for turn in range(rounds):
            gains = torch.zeros_like(self.cost)
            at_once = 2**13 if some.device.type == "cpu" else 2**20
            for pair in zip(some.split(at_once), places.split(at_once), strict=True):
                gains[pair] = self._gain(*pair)[0]
            gain, best = gains.max(1)
            moving = rows_where(gain > 0)
            self._try(moving, best[moving])
            if turn + 1 < rounds:
                kept = (gain > 0)[some].nonzero()[:, 0]
                some, places = some[kept], places[kept]
                if not len(kept):
                    break
        return self


def exhaustive(choice: Choice) -> Tensor:
    """The best of all subsets of the open flips, on each path."""
    flipped, count = torch.zeros_like(choice.open), choice.open.sum(1)
    for size in count[count > 0].unique().tolist():
        subsets = all_subsets(size, choice.cost.device)
        for rows in (count == size).nonzero()[:, 0].split(max(1, 2**17 >> size)):
            columns = choice.open[rows].nonzero()[:, 1].view(-1, size)
            changes = choice.change(rows.repeat_interleave(size), columns.flatten())
            summary = choice.summary[rows, None] + subsets @ changes.view(len(rows), size, -1)
            loss = choice.loss(rows.repeat_interleave(len(subsets)), summary.flatten(0, 1))
            total = loss.view(len(rows), -1) + choice.cost[rows].gather(1, columns) @ subsets.T
            flipped[rows[:, None], columns] = subsets[total.argmin(1)].bool()
    return flipped


def all_subsets(size: int, device: torch.device) -> Tensor:
    """[2^size, size] zeros and ones: row i holds the bits of i."""
    return ((torch.arange(2**size)[:, None] >> torch.arange(size)) & 1).double().to(device)
