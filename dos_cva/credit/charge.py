"""What default costs over a time step, and the chance of getting through it."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from .. import _checks as check
from .._parallel import tee
from ..problem import Problem
from ..problem.portfolio import Move
from ..step import Frame, InterimStep, Step
from .agreement import Agreement
from .at_risk import at_risk, claims
from .intensity import Intensity
from .parties import Counterparty


@dataclass
class HalfStep:
    """Half a time step, given survival to its start. Each field is [paths, 1] or [1, 1].

    Attributes:
        lost: The chance that the counterparty defaults first, times one less its recovery.
        spared: The same for the bank; None if it cannot default.
        survives: The chance that neither does.
        hazard: The counterparty's integrated intensity.
    """

    lost: Tensor
    spared: Tensor | None
    survives: Tensor
    hazard: Tensor

    def cost(self, claim: Tensor, debt: Tensor | float) -> Tensor:
        """The bank's expected loss, if it is owed `claim` and owes `debt`."""
        return self.lost * claim if self.spared is None else self.lost * claim - self.spared * debt

    def loss(self, agreement: Agreement, value: Tensor) -> Tensor:
        """The bank's expected loss on each of these values."""
        debt = 0.0 if self.spared is None else agreement.debt(value)
        return self.cost(agreement.claim(value), debt)

    def back(self, loss: Tensor, beyond: Tensor) -> Tensor:
        """The loss from this half's start on: its own, and for survivors what lies beyond it."""
        survives = self.survives.view(-1, *[1] * (beyond.ndim - 1))
        return torch.addcmul(loss.to(beyond), survives.to(beyond), beyond)


class Charge:
    """Turns two neighbouring steps into a cost and a survival weight.

    Each half of a step takes the intensity and the exposure of its own end. That keeps their
    correlation, and respects the jump in exposure at an exercise date: (4.11) and (4.12).

    Attributes:
        only_losses: Whether no default can be a gain. If so, no CVA is negative, and ending a
            trade cannot save more than the whole loss.
        close_out_period: For how long a margin period keeps the exposure going after maturity.
        random: The intensities that have a `CIR`. Steps then need `with_intensities`.
    """

    def __init__(
        self,
        problem: Problem,
        counterparty: Counterparty,
        agreement: Agreement,
        bank: Counterparty | None = None,
    ) -> None:
        self.problem, self.agreement = problem, agreement
        self.counterparty, self.bank = copy.copy(counterparty), copy.copy(bank)
        self.only_losses = bank is None
        self.close_out_period = agreement.close_out_period(problem.times[-1])
        if getattr(bank, "_on_paths", False):
            check.refuse("bank", bank, "the paths hold the counterparty's default; give a hazard")
        self.intensities = [Intensity("counterparty", counterparty, problem)]
        self.intensities += [] if bank is None else [Intensity("bank", bank, problem)]
        for x in self.intensities:
            check.not_overridden(x.name, x.party, Counterparty, "survival", "give a HazardCurve")
        self.wrong_way = any(x.party.wrong_way for x in self.intensities)
        levels = zip(self.intensities[0].dt, *(x.means for x in self.intensities), strict=True)
        self.step_hazards = [sum(each) * dt for dt, *each in levels]
        self.shares = [_first_share(hazard) for hazard in self.step_hazards]
        self.random = [x for x in self.intensities if x.cir]
        for intensity in self.intensities:
            if intensity.party._quotes and (intensity.party.wrong_way or intensity.cir):
                intensity.match_quotes(self.shares)
            elif intensity.cir:
                intensity.match_survival(self.shares)

    @property
    def has_memory(self) -> bool:
        """Whether the loss depends on more than the market's state and the trades held."""
        return self.agreement.lagged or bool(self.random)

    def on(self, problem: Problem) -> "Charge":
        """The same parties and agreement, on other steps."""
        if problem is self.problem:
            return self
        return Charge(problem, self.counterparty, self.agreement, self.bank)

    def harmless(self) -> bool:
        """Whether default cannot happen, or costs nothing."""
        end = self.problem.times[-1] + self.close_out_period
        return all(intensity.harmless(end) for intensity in self.intensities)

    def one_signed(self, columns: Sequence[int] | None = None) -> bool:
        """Whether each amount that is closed out keeps its sign, with no collateral against it."""
        portfolio, terms = self.problem.portfolio, self.agreement
        columns = range(len(portfolio.columns)) if columns is None else columns
        offsets = terms.netting and min(portfolio.units[j] for j in columns) < 0
        one_sign = all(x.never_negative for x in portfolio.select(columns)) and not offsets
        return one_sign and not (terms.collateral or terms.calls)

    def coupled(self, columns: Sequence[int] | None = None) -> bool:
        """Whether trades must be solved together. Bought options alone have nothing to offset."""
        return self.agreement.netting and not self.one_signed(columns)

    def settings(self) -> dict[str, Any]:
        """What a result says about how it was made."""
        party = self.counterparty
        return {
            "hazard": "from paths" if party._on_paths else party.hazard,
            "wrong_way": party.wrong_way,
            "recovery": party.recovery,
            **({"intensity": party._random} if party._quotes and party._random else {}),
            **self.agreement.settings(),
            **({} if self.bank is None else {"bank": self.bank}),
        }

    def with_intensities(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Test paths, with the random intensities on them."""
        steps, *others = tee(steps, 1 + len(self.random))
        paths = (x.on_test(own) for x, own in zip(self.random, others, strict=True))
        last = None
        for step, *found in zip(steps, *paths, strict=True):
            now = torch.stack(found, 1) if found else None
            yield step if now is None else _with_intensities(step, {step.n - 1: last, step.n: now})
            last = now

    @cached_property
    def _training(self) -> Tensor:
        return torch.stack([torch.stack(list(x.on_training())) for x in self.random], 2)

    def observing_intensities(self, observe: Callable[[Frame], Step]) -> Callable[[Frame], Step]:
        """The same for the training paths: a function to observe them with."""
        if not self.random:
            return observe
        return lambda frame: _with_intensities(observe(frame), self._training)

    def features(self, frame: Frame) -> list[Tensor]:
        """What a regression must know of the random intensities, [paths, 1] each."""
        return [x.current(frame).sqrt() for x in self.random]

    def half(self, n: int, frame: Frame) -> HalfStep:
        """The half of the step from time n to n + 1 that touches this frame.

        The cut lies slightly before the middle: see `_first_share`.
        """
        share = self.shares[n] if frame.n == n else 1 - self.shares[n]
        return self._half([x.integral(n, frame, share) for x in self.intensities])

    def after_maturity(self, last: Frame) -> HalfStep:
        """The `close_out_period`, which follows the last step."""
        return self._half([x.beyond(last, self.close_out_period) for x in self.intensities])

    def _half(self, hazards: list[Tensor]) -> HalfStep:
        """From each party's integrated intensity."""
        total = hazards[0] if self.bank is None else hazards[0] + hazards[1]
        per_hazard = -torch.expm1(-total) / total.clamp(min=1e-300)
        lost, *spared = (
            (1 - intensity.party.recovery) * hazard * per_hazard
            for intensity, hazard in zip(self.intensities, hazards, strict=True)
        )
        return HalfStep(lost, spared[0] if spared else None, torch.exp(-total), hazards[0])

    def whole(self, now: Step, later: Step) -> HalfStep:
        """Both halves as one."""
        first, second = self.half(now.n, now), self.half(now.n, later)
        spared = None
        if first.spared is not None and second.spared is not None:
            spared = first.back(first.spared, second.spared)
        lost, survives = first.back(first.lost, second.lost), first.survives * second.survives
        return HalfStep(lost, spared, survives, first.hazard + second.hazard)

    def reach(self, now: Step, later: Step, interim: Step) -> Tensor:
        """[paths, columns]: discount factor times survival, from `now` to each own date."""
        assert isinstance(interim, InterimStep)
        return interim.back * self.whole(now, later).survives ** interim.elapsed

    def step_back(
        self,
        now: Step,
        later: Step,
        held: Tensor,
        ahead: Tensor,
        moves: Sequence[Move] = (),
        owed: list[Tensor] | None = None,
    ) -> Tensor:
        """A portfolio's loss from `now` on, along each path, given that from `later` on: (11.5).

        A lagged agreement needs `owed`, from `Account.follow`.
        """
        portfolio = self.problem.portfolio
        first, second = self.half(now.n, now), self.half(now.n, later)
        if owed is None:
            start, end = at_risk(portfolio, now, later, held, moves)
            at_once = first.cost(*claims(portfolio, self.agreement, now, "opening", start))
            at_end = second.cost(*claims(portfolio, self.agreement, later, "closing", end))
        else:
            at_once = first.cost(*(owed[0] / now.discount[:, None]).chunk(2, 1))
            at_end = second.cost(*(owed[1] / later.discount[:, None]).chunk(2, 1))
        loss = first.back(at_once, now.discount_from(later) * second.back(at_end, ahead))
        for move in moves:
            given_up = portfolio.given_up(move) * self.reach(now, later, move.step)
            loss = loss + given_up.sum(1, keepdim=True)
        return loss

    def tidy(self, loss: Tensor) -> Tensor:
        """A fitted CVA, within what is known of its sign."""
        return loss.clamp(min=0) if self.only_losses else loss

    def survivors(self, frame: Frame) -> Tensor | None:
        """With sampled default times, the paths on which there is still something to learn."""
        if frame.defaulted is None or not any(x.party._on_paths for x in self.intensities):
            return None
        rows = (~frame.defaulted).nonzero()[:, 0]
        return rows if len(rows) > 1 else None


def _with_intensities(step: Step, paths: Any) -> Step:
    """`paths[n]` is [paths, parties, 2]. Between steps, decisions see the last intensity."""
    interim_steps = [replace(x, intensity=paths[x.n][:, :, 0]) for x in step.interim]
    intensity, draws = paths[step.n].unbind(2)
    return replace(step, intensity=intensity, credit_shocks=draws, interim=interim_steps)


def _first_share(hazard: float) -> float:
    """How much of a step counts as its first half, given the step's integrated hazard.

    It is about 1/2 - hazard / 24, which makes the rule exact for a constant intensity and an
    exposure that is linear in time.
    """
    return 0.5 if hazard < 1e-6 else -math.log(-math.expm1(-hazard) / hazard) / hazard
