"""What is lost at default, and how likely that is: netting, collateral and survival weights."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from scipy.optimize import brentq
from torch import Tensor

from . import _checks as check
from .credit import Counterparty
from .markets.paths import Paths
from .problem import Problem
from .sources import Simulated
from .step import Frame, Step

CERTAIN = 50.0
"""An integrated intensity that leaves no chance of survival."""


class Agreement:
    """Whether trades are netted at default, and how much collateral the bank holds."""

    def __init__(self, netting: bool, collateral: float) -> None:
        self.netting = check.flag("netting", netting)
        self.collateral = check.number("collateral", collateral, 0, remedy="give 0 or more")
        if self.collateral and not self.netting:
            remedy = "collateral belongs to a netting set; add netting=True, or leave it out"
            check.refuse("collateral", collateral, remedy)

    def pool(self, amounts: Tensor) -> Tensor:
        """The amounts [paths, columns] that are closed out separately: each, or their sum."""
        return amounts.sum(1, keepdim=True) if self.netting else amounts

    def claim(self, pooled: Tensor, fitted: Tensor | None = None) -> Tensor:
        """The bank's exposure. If `fitted` is given it decides the sign, and `pooled` the size."""
        if fitted is None:
            return (pooled - self.collateral).clamp(min=0)
        return (pooled - self.collateral) * (fitted > self.collateral)

    def debt(self, pooled: Tensor, fitted: Tensor | None = None) -> Tensor:
        """The counterparty's exposure to the bank, which posts no collateral."""
        return -pooled * ((pooled if fitted is None else fitted) < 0)


@dataclass
class Half:
    """Half a time step, given survival to its start. Each field is [paths, 1] or [1, 1].

    Attributes:
        lost: The chance that the counterparty defaults first, times one less its recovery.
        spared: The same for the bank, if it can default.
        survives: The chance that neither does.
        hazard: The counterparty's integrated intensity.
    """

    lost: Tensor
    spared: Tensor | None
    survives: Tensor
    hazard: Tensor

    def loss(self, agreement: Agreement, pooled: Tensor) -> Tensor:
        """The bank's expected loss on these values."""
        loss = self.lost * agreement.claim(pooled)
        return loss if self.spared is None else loss - self.spared * agreement.debt(pooled)


class CloseOut:
    """Default over the problem's time steps.

    Each half of a step takes the intensity and the exposure of its own end. That keeps their
    correlation, and respects the jump in exposure at an exercise date.
    """

    def __init__(
        self,
        problem: Problem,
        counterparty: Counterparty,
        agreement: Agreement,
        bank: Counterparty | None = None,
    ) -> None:
        self.problem, self.agreement = problem, agreement
        self.counterparty, self.bank = counterparty, bank
        self.parties = [counterparty] if bank is None else [counterparty, bank]
        for name, party in zip(("counterparty", "bank"), self.parties, strict=False):
            self._check(name, party)
        self.wrong_way = any(party.wrong_way for party in self.parties)
        times = problem.times
        self.dt = [end - start for start, end in zip(times, times[1:], strict=False)]
        self.levels = []
        for party in self.parties:
            area = party._curve.integral(times)
            self.levels.append(((area[1:] - area[:-1]) / self.dt).tolist())
        self.step_hazards = [sum(x) * dt for dt, *x in zip(self.dt, *self.levels, strict=True)]
        self.shares = [_first_share(hazard) for hazard in self.step_hazards]
        for i, party in enumerate(self.parties):
            if party._quoted and party.wrong_way:
                self._match_quotes(i)

    def _check(self, name: str, party: Counterparty) -> None:
        check.instance(name, party, Counterparty, "give dc.Counterparty(hazard)")
        market = self.problem.market
        if party._on_paths and not (
            isinstance(market, Paths)
            and (market.intensities is not None or market.default_times is not None)
        ):
            check.refuse(name, party, "it needs dc.Paths with intensities or default_times")
        today = self.problem.source.first_training(2, False).state
        if party.wrong_way and (
            isinstance(market, Paths) or market.credit_factor(0.0, today) is None
        ):
            remedy = f"{market!r} has no credit factor; use 0, or give dc.Paths intensities"
            check.refuse("wrong_way", party.wrong_way, remedy)

    def harmless(self) -> bool:
        """Whether default cannot happen, or costs nothing."""
        return all(
            party.recovery == 1 or not (any(levels) or party.wrong_way or party._on_paths)
            for party, levels in zip(self.parties, self.levels, strict=True)
        )

    def settings(self) -> dict[str, Any]:
        """What a result says about how it was made."""
        party = self.counterparty
        return {
            "hazard": "from paths" if party._on_paths else party.hazard,
            "wrong_way": party.wrong_way,
            "recovery": party.recovery,
            **vars(self.agreement),
            **({} if self.bank is None else {"bank": self.bank}),
        }

    def factor(self, frame: Frame) -> Tensor:
        """The credit factor Y, [paths, 1]."""
        market, state = self.problem.market, frame.state[:, : self.problem.portfolio.factors]
        assert not isinstance(market, Paths)
        factor = market.credit_factor(self.problem.times[frame.n], state)
        assert factor is not None
        return factor[:, None]

    def _tilt(self, party: Counterparty, frame: Frame) -> Tensor:
        """What wrong-way risk adds to the intensity, before the floor."""
        if not party.wrong_way:
            return frame.state.new_zeros(1, 1)
        b, s = party.wrong_way, getattr(self.problem.market, "credit_vol", 0.0)
        return (b * s * self.problem.times[frame.n]) ** 2 / 2 + b * self.factor(frame)

    def _hazard(self, i: int, n: int, frame: Frame) -> Tensor:
        """Party i's intensity, integrated over the half of step n that touches this frame."""
        party, first = self.parties[i], frame.n == n
        length = self.dt[n] * (self.shares[n] if first else 1 - self.shares[n])
        if not party._on_paths:
            return (self.levels[i][n] + self._tilt(party, frame)).clamp(min=0) * length
        if frame.defaulted is None:
            return frame.state[:, -1:] * length
        return frame.defaulted[:, None].double() * (0.0 if first else CERTAIN)

    def half(self, n: int, frame: Frame) -> Half:
        """The half of the step from time n to n + 1 that touches this frame."""
        hazards = [self._hazard(i, n, frame) for i in range(len(self.parties))]
        total = hazards[0] if self.bank is None else hazards[0] + hazards[1]
        per_hazard = -torch.expm1(-total) / total.clamp(min=1e-300)
        lost, *spared = (
            (1 - party.recovery) * hazard * per_hazard
            for party, hazard in zip(self.parties, hazards, strict=True)
        )
        return Half(lost, spared[0] if spared else None, torch.exp(-total), hazards[0])

    def step_back(self, now: Step, later: Step, held: Tensor, ahead: Tensor) -> Tensor:
        """A portfolio's loss from `now` on, along each path, given that from `later` on."""
        agreement, quantity = self.agreement, held * self.problem.portfolio.quantity
        first, second = self.half(now.n, now), self.half(now.n, later)
        at_once, at_end = (
            half.loss(agreement, agreement.pool(quantity * value)).sum(1, keepdim=True)
            for half, value in ((first, now.value), (second, later.before(later.value)))
        )
        ahead = at_end + second.survives * ahead
        return at_once + first.survives * now.discount_from(later) * ahead

    def survivors(self, frame: Frame) -> Tensor | None:
        """With sampled default times, the paths on which there is still something to learn."""
        if frame.defaulted is None or not any(party._on_paths for party in self.parties):
            return None
        rows = (~frame.defaulted).nonzero()[:, 0]
        return rows if len(rows) > 1 else None

    def _match_quotes(self, i: int) -> None:
        """Shift party i's hazard, step by step, until risky bonds have their quoted prices."""
        problem, party = self.problem, self.parties[i]
        assert isinstance(problem.source, Simulated)
        tilts, discounts = [], []
        for frames in problem.source.calibration(problem.chunk):
            tilts.append(torch.cat([self._tilt(party, frame) for frame in frames], 1).cpu())
            discounts.append(torch.stack([frame.discount for frame in frames], 1).cpu())
        tilt, discount = torch.cat(tilts).T.contiguous(), torch.cat(discounts).T.contiguous()
        alive = torch.ones_like(tilt[0])

        def survival(level: float, n: int) -> Tensor:
            start, end = (level + tilt[n : n + 2]).clamp(min=0)
            return alive * torch.exp(-self.dt[n] * torch.lerp(end, start, self.shares[n]))

        def excess(level: float, n: int) -> float:
            price = survival(level, n) @ discount[n + 1] / discount[n + 1].sum()
            return float(price) - party.survival(problem.times[n + 1])

        for n, level in enumerate(self.levels[i]):
            low, high = -float(tilt[n : n + 2].max()), level + 1 - float(tilt[n : n + 2].min())
            found = excess(low, n) > 0 > excess(high, n)
            self.levels[i][n] = brentq(excess, low, high, args=(n,)) if found else low
            alive = survival(self.levels[i][n], n)


def _first_share(hazard: float) -> float:
    """How much of a step counts as its first half, given the step's integrated hazard.

    It is 1/2 unless default is near. The value makes the rule exact for a constant intensity
    and an exposure that is linear in time.
    """
    return 0.5 if hazard < 1e-6 else -math.log(-math.expm1(-hazard) / hazard) / hazard
