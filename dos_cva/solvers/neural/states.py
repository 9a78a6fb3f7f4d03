"""The exercise states that a netted loss is trained on, and how alike the trades are.

Most of the 2^J states are never reached, so drawing them uniformly would waste the fit. But the
search for a decision tries states that no good policy reaches, and must not find the fit wrong
there. So we follow simple policies, from timid to bold, and flip some of their decisions.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ..._random import Stream
from ...problem import Problem
from ...step import Frame, Policy, Step
from ..induction import TradeLosses
from .size import Size

BOLDEST, TIMID = 1.2, 0.2
"""A path counts a share of each option's own loss against holding it. The share is uniform on
[-TIMID, BOLDEST] and floored at 0, so that one path in seven follows the risk-free policy."""

MOST_FLIPS, FIXED_FLIPS = 0.4, 0.2
"""The highest chance that a training state has an option flipped; and the share of that for a
trade with no decision. No policy drops that one, but a user may ask for the CVA without it."""

DWARFS_NET = 50
"""A trade is never flipped if its mean size is so many times the net value's. The errors of such
amounts would drown all others."""

HUGE = 100
"""For the same reason, a bought option is held wherever it is worth so many times `Size.unit`."""

COMPONENTS = 16
"""The most principal components of the trades' values that are kept."""

FAINTEST = 1e-4
"""A component with less than this share of the first one's variance is dropped. It would only say
which of some like trades are held, and the fit would read noise into that."""

SAMPLE = 2048
"""Paths that are enough to see a size or a covariance."""


class TrainingStates:
    """One pass forwards over the training paths.

    Args:
        problem: The paths and the trades.
        observe: Gives the trades' values on those paths.
        alone: Each trade's own `linear` loss, which guides the policies.

    Attributes:
        held: For each time but the last, [paths, columns].
        components: [columns, k], the principal components of the trades' values, strongest last.
        spreads: [k], their standard deviations, in money.
    """

    def __init__(
        self, problem: Problem, observe: Callable[[Frame], Step], alone: TradeLosses
    ) -> None:
        self.portfolio = portfolio = problem.portfolio
        self.stream = Stream(problem.device, problem.seed, "exercise states")
        self.paths, count = problem.training_paths, len(portfolio.columns)
        policy, held = self._timid_to_bold(alone), portfolio.all_held(self.paths)
        covariance = portfolio.quantity.new_zeros(count, count)
        self.held, flippable = [], []
        for step in problem.forward(observe):
            amounts = portfolio.quantity * step.value
            _, held = portfolio.cross(step, step, held, policy)  # this policy needs no earlier step
            held = portfolio.move(step, held, policy).after
            running = portfolio.vector(portfolio.running(step.t))
            huge = self._huge(step, amounts)
            self.held.append((held | huge) & running)
            flippable.append(~huge & (self._modest(amounts) & running))
            centred = amounts[:SAMPLE] - amounts[:SAMPLE].mean(0)
            covariance += centred.T @ centred
        variances, directions = torch.linalg.eigh(covariance)
        real = variances >= FAINTEST * variances[-1]
        self.components = directions[:, real][:, -COMPONENTS:].float()
        samples = len(self.held) * min(self.paths, SAMPLE)
        self.spreads = (variances[real][-COMPONENTS:] / samples).sqrt()
        flips = self._flips()  # drawn once, so that a path keeps its flips
        for state, free in zip(self.held, flippable, strict=True):
            state ^= flips & free
        self.held.pop()

    def _timid_to_bold(self, alone: TradeLosses) -> Policy:
        """Each path counts its own share of an option's loss against holding it."""
        bought = self.portfolio.bought
        bold = ((BOLDEST + TIMID) * self.stream.uniform(self.paths, 1) - TIMID).clamp(min=0)

        def policy(step: Step, held: Tensor) -> Tensor:
            loss = alone.per_unit(step)[0][:, :, 0] * bought
            early = step.sacrifice(step.value) < step.hold(bold * loss)
            return torch.where(bought, step.allowed & early, step.exercise)

        return policy

    def _modest(self, amounts: Tensor) -> Tensor:
        """[columns]: those that do not dwarf the net value."""
        portfolio = self.portfolio
        net = (amounts * portfolio.all_held(1)).sum(1)
        modest = amounts.abs().mean(0) <= DWARFS_NET * net.abs().mean()
        modest[portfolio.pooled : portfolio.first] = False  # a flip would drop all pooled swaps
        return modest

    def _huge(self, step: Step, amounts: Tensor) -> Tensor:
        """[paths, columns]: the bought options that are far out in a tail."""
        portfolio = self.portfolio
        usual = Size(step.payoff[: 2 * SAMPLE] * portfolio.quantity).unit
        return (amounts > HUGE * usual) & (portfolio.bought & portfolio.never_negative)

    def _flips(self) -> Tensor:
        """[paths, columns]."""
        portfolio = self.portfolio
        chance = MOST_FLIPS * self.stream.uniform(self.paths, 1) ** 3  # most paths get few
        luck = self.stream.uniform(len(portfolio.columns), self.paths).float().T
        if portfolio.clauses:
            luck = torch.where(portfolio.breakable, self._shared(luck), luck)
        decides = portfolio.optional | portfolio.breakable
        return luck < chance * torch.where(decides, 1.0, FIXED_FLIPS)

    def _shared(self, luck: Tensor) -> Tensor:
        """The draws, tied by a Gaussian copula among trades that are near copies of each other.

        A break wastes no option value, so a policy may well end all of ten like swaps and keep
        the rest. Independent flips would almost never show the fit that state. The components
        count equally here, so trades that any of them tells apart stay nearly independent.
        """
        directions = torch.nn.functional.normalize(self.components, dim=1)
        common = self.stream.normal(self.paths, directions.shape[1]).float() @ directions.T
        share = self.stream.uniform(self.paths, 1).float()
        own = torch.special.ndtri(luck.clamp(1e-6, 1 - 1e-6))
        return torch.special.ndtr(share.sqrt() * common + (1 - share).sqrt() * own)
