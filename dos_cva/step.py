"""Many paths at one time: what a solver sees of the market and of the trades.

Three things happen to a time's paths. A source makes a `Frame`: the market. `Portfolio.observe`
makes that a `Step`, by adding what each trade pays. `Solution.mark` then fills in the values and
the risk-free decisions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import wraps
from typing import Any

import torch
from torch import Tensor


@dataclass
class Frame:
    """The market on many paths at one time.

    Attributes:
        n: The index of the time.
        state: [paths, k].
        discount: [paths], from this time to today.
        shocks: [paths, m], the mean-zero draws that led here from the time before.
        defaulted: [paths], for paths that came with default times.
    """

    n: int
    state: Tensor
    discount: Tensor
    shocks: Tensor | None = None
    # The rest is for the built-in methods. Each is None unless the job has that feature.
    time_to_default: Tensor | None = None  # [paths], on a user's `Paths`
    weight: Tensor | None = None  # [paths], the likelihood ratio of importance sampling
    blocks: range | None = None  # on today's frame: which blocks of test paths these are
    intensity: Tensor | None = None  # [paths, parties], each random intensity
    credit_shocks: Tensor | None = None  # [paths, parties], the draws that led to it
    past: Tensor | None = None  # [paths, m], for a `SwapPool`: the last few rates, latest first
    interest: Tensor | None = None  # [paths, currencies], within a step: the rates' integrals
    inside: "Callable[[], list[Frame]] | None" = None  # the market on the dates since the last time

    @property
    def defaulted(self) -> Tensor | None:
        return None if self.time_to_default is None else self.time_to_default <= 0

    def repeated(self, count: int) -> "Frame":
        """So many copies of the market's paths, one after another, from which to step on."""
        past = None if self.past is None else self.past.repeat(count, 1)
        return Frame(self.n, self.state.repeat(count, 1), self.discount.repeat(count), past=past)


@dataclass(kw_only=True)
class Step(Frame):
    """A `Frame` with the trades on it. Amounts are per unit, to the holder, in this date's money.

    Each tensor is [paths, columns]. The columns are the trades, then whatever they deliver.

    Attributes:
        t: The time in years.
        payoff: What exercise is worth. Between dates, what the next one would be worth now.
        cash: What is paid now to whoever held the trade until now.
        allowed: Where this is an exercise date and, for a cash option, the payoff is positive.
        ends: Where the trade is over after this date, exercised or not.
        decides: Whether the exercise state can change now: by exercise, maturity or a barrier.
        choice: Whether anything can be exercised now.
        ending: Whether `ends` may be true anywhere. It only saves work.
        breaks: Which columns have a break clause; None if none does. To exercise one is to end it
            for its value, less `break_cost`.
        value: Once solved: the value if still held just after this date.
        exercise: Once solved: the risk-free decision.
        realised: On test paths: the later cash flows less the hedge's gains. Its conditional
            mean is the policy's true value, whatever the error in `value`.
        sensible: Once solved: where exercise is allowed, and is not sure to be worse than waiting.
        share: On a lattice: how much of each node's cell the risk-free policy exercises.
    """

    t: float
    payoff: Tensor
    cash: Tensor
    allowed: Tensor
    ends: Tensor
    decides: bool
    choice: bool = True
    ending: bool = True
    breaks: Tensor | None = None
    break_cost: Tensor | None = None
    value: Tensor = None  # type: ignore[assignment]
    exercise: Tensor = None  # type: ignore[assignment]
    realised: Tensor = None  # type: ignore[assignment]
    sensible: Tensor = None  # type: ignore[assignment]
    share: Tensor | None = None
    # The rest is for the built-in methods. A `SwapPool` pays between steps, so its mean values over
    # the half steps just after and just before this time differ from those at it by these amounts.
    opening: Tensor | float = 0.0
    closing: Tensor | float = 0.0
    gross: dict[str, Tensor] = field(default_factory=dict)  # kept by `SwapPool.gross`
    interim: "Sequence[InterimStep]" = ()  # what was decided since the last time
    if_put_off: Tensor | None = None  # the portfolio's, while the decision is being made
    memo: dict[Any, Tensor] | None = None  # see `remembered`

    def hold(self, after: Tensor) -> Tensor:
        """The amounts `after` this date, but zero where the trade ends on it."""
        return torch.where(self.ends, 0.0, after) if self.decides and self.ending else after

    def before(self, after: Tensor, exercise: Tensor | None = None) -> Tensor:
        """The value just before this date, from that just after; by default, risk-free exercise."""
        if not self.decides:
            return after + self.cash
        paid = self.exercise if exercise is None else exercise
        if self.breaks is not None:  # a break pays the value itself
            paid = paid & ~self.breaks
        return torch.where(paid, self.payoff, self.hold(after)) + self.cash

    def sacrifice(self, after: Tensor) -> Tensor:
        """What whoever decides gives up by exercising, if a held trade is worth `after`."""
        waiting = self.hold(after) - self.payoff
        if self.breaks is None or self.break_cost is None:
            return waiting
        return torch.where(self.breaks, self.break_cost, waiting)

    def given_up(self, after: Tensor, exercise: Tensor) -> Tensor:
        """What these decisions lose against the risk-free ones: each term of (11.2), per unit.

        It is zero where the two agree, C - g for exercising early, and g - C for holding on.
        """
        return self.sacrifice(after) * (exercise.to(torch.int8) - self.exercise.to(torch.int8))

    def discount_from(self, later: "Step") -> Tensor:
        """[paths, 1], from `later` back to this time."""
        return (later.discount / self.discount)[:, None]

    def rows(self, index: Tensor | slice) -> "Step":
        """The same step on some of its paths."""
        items = ((x.name, getattr(self, x.name)) for x in fields(self))
        taken: dict[str, Any] = {name: x[index] for name, x in items if isinstance(x, Tensor)}
        return replace(self, gross={}, memo=None, **taken)

    def columns(self, index: Tensor) -> "Step":
        """The same marked step, with some of its columns."""
        names = ["payoff", "cash", "allowed", "ends", "value", "exercise"]
        names += [] if self.breaks is None else ["breaks", "break_cost"]
        return replace(self, **{name: getattr(self, name)[:, index] for name in names})


@dataclass(kw_only=True)
class InterimStep(Step):
    """Each trade on its first (or second, ...) date strictly between times n and n + 1.

    So each column has a date of its own, and its amounts are in that date's money. Nothing
    happens to a column that has no such date.

    Attributes:
        turn: 1 for the first such dates, 2 for the second, and so on.
        elapsed: [columns], the share of the step that has passed; 1 without a date.
        back: [paths, columns], the discount factor to time n.
        if_put_off: The floor of `Portfolio.if_put_off`.
        start: The step at time n, when a policy is asked to decide. `discount` is then its too.
    """

    turn: int
    elapsed: Tensor
    back: Tensor
    if_put_off: Tensor
    start: Step = None  # type: ignore[assignment]


def remembered(method: Callable[[Any, Step], Tensor]) -> Callable[[Any, Step], Tensor]:
    """Decorator: on a step that has been given a `memo`, the result is computed only once."""

    @wraps(method)
    def call(self: Any, step: Step) -> Tensor:
        memo, key = {} if step.memo is None else step.memo, (id(self), method.__name__)
        if key not in memo:
            memo[key] = method(self, step)
        return memo[key]

    return call


Policy = Callable[[Step, Tensor], Tensor]
"""From a marked step and the exercise state, where to exercise: [paths, columns]."""
