"""A policy followed along a chunk of paths, with what default may cost in each time step.

`follow_policy` makes the decisions, and `intervals` finds the terms of the sum (4.12). `score.py`
adds them up.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ..credit import wide_steps
from ..credit.at_risk import at_risk, claims
from ..credit.charge import Charge, HalfStep
from ..markets.base import Market
from ..problem.portfolio import Move
from ..solvers.base import Solution
from ..step import Policy, Step
from .scenarios import walk


class HalfExposure(NamedTuple):
    """Half a time step. `when` is "opening" if it follows `step`, and "closing" if it precedes it.

    Attributes:
        surviving: [paths], the chance that both parties have got to its start.
        realised: [paths, columns], the amounts held. `fitted` decides their sign.
        owed: [paths, 2], to the bank and by it, in today's money.
        known: The step at which `owed` is known, and so whose weights it takes.
    """

    step: Step
    when: str
    half: HalfStep
    surviving: Tensor
    realised: Tensor
    fitted: Tensor
    owed: Tensor
    known: Step

    @property
    def chances(self) -> Tensor:
        """[paths, 2]: what multiplies `owed` in the CVA."""
        lost, spared = self.half.lost, self.half.spared
        both = torch.cat([lost, 0 * lost if spared is None else -spared], 1)
        return self.surviving[:, None] * both


class Decided(NamedTuple):
    """One date's move. The amounts are [paths, columns], weighed, or None if nothing is given up.

    Attributes:
        forgone: The value given up, in today's money, as if nobody could default.
        given_up: That, times the chance of getting there.
    """

    move: Move
    forgone: Tensor | None
    given_up: Tensor | None


class Interval(NamedTuple):
    """From one step to just after the next. Today's has no halves. The last has a third if
    there is a close-out after maturity.

    Attributes:
        missed: What `wide_steps` adds to the loss and to the gain, weighed, if that matters.
        surviving: [paths], the chance that both parties have got to `move`.
    """

    move: Move
    halves: list[HalfExposure]
    decided: list[Decided]
    missed: list[Tensor]
    surviving: Tensor


def weighed(step: Step, x: Tensor) -> Tensor:
    """Amounts [paths, ...] that are known at this step, times the paths' weights."""
    return x if step.weight is None else x * step.weight.view(-1, *[1] * (x.ndim - 1))


class PolicyStep(NamedTuple):
    """A policy's moves since the step before, and its move at this one.

    Attributes:
        owed: Under a lagged agreement, the means of `Account.follow`, and of any close-out after.
    """

    between: list[Move]
    move: Move
    owed: list[Tensor]


def follow_policy(
    solution: Solution,
    charge: Charge,
    steps: Iterable[Step],
    policy: Policy,
    real: Market | None = None,
) -> Iterator[PolicyStep]:
    """Follow a policy, and its margin account. The steps must be `Charge.with_intensities`."""
    terms, last = charge.agreement, len(charge.problem.times) - 1
    for between, move in walk(charge.problem.portfolio, steps, policy):
        n, owed = move.step.n, []
        if n == 0:
            account = terms.account(solution, move, real)
        elif account:
            owed = account.follow(between, move, charge.shares[n - 1], charge.step_hazards[n - 1])
            owed += [account.close_out()] if n == last and charge.close_out_period else []
        yield PolicyStep(between, move, owed)


def intervals(charge: Charge, path: Iterable[PolicyStep]) -> Iterator[Interval]:
    """What default may cost on the way."""
    portfolio, terms = charge.problem.portfolio, charge.agreement
    wide = wide_steps.matters(charge)

    def decided(move: Move, reach: Tensor, discount: Tensor | float = 1.0) -> Decided:
        """`reach` is the chance of surviving to the move, times any `discount` from its date."""
        if move.exercise is move.step.exercise:
            return Decided(move, None, None)
        amounts = move.step.discount[:, None] * portfolio.given_up(move, "realised")
        amounts = weighed(move.step, amounts)
        return Decided(move, amounts * discount, amounts * reach)

    last: Move | None = None
    for between, move, margined in path:
        halves: list[HalfExposure] = []
        missed: list[Tensor] = []
        moves = []
        if last is None:
            surviving = torch.ones_like(move.step.discount)
        else:
            now, later, n = last.step, move.step, last.step.n
            for interim, inner in zip(later.interim, between, strict=True):
                reach = surviving[:, None] * charge.reach(now, later, interim)
                moves.append(decided(inner, reach, interim.back))
            realised = fitted = at_risk(portfolio, now, later, last.after, between)
            if now.realised is not now.value and not margined:
                realised = at_risk(portfolio, now, later, last.after, between, "realised")
            if wide:
                found = wide_steps.missed(charge, now, later, *fitted)
                missed = [surviving * weighed(later, x) for x in found]
            if between and not terms.netting:  # by itself a trade keeps its sign until it ends
                fitted = last.after * portfolio.quantity * now.value, fitted[1]
            # The two terms of (4.12).
            for i, (step, when) in enumerate(((now, "opening"), (later, "closing"))):
                half, amounts = charge.half(n, step), (realised[i], fitted[i])
                if margined:
                    owed = margined[i]
                else:
                    owed = torch.cat(claims(portfolio, terms, step, when, *amounts), 1)
                    owed *= step.discount[:, None]
                known = later if margined else step
                halves.append(HalfExposure(step, when, half, surviving, *amounts, owed, known))
                surviving = surviving * half.survives[:, 0]
        if move.step.choice:
            moves.append(decided(move, surviving[:, None]))
        if len(margined) > 2:  # a close-out after maturity
            half = charge.after_maturity(later)
            halves.append(
                HalfExposure(later, "closing", half, surviving, *amounts, margined[2], later)
            )
            surviving = surviving * half.survives[:, 0]
        yield Interval(move, halves, moves, missed, surviving)
        last = move
