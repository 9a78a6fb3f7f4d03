"""Many paths at one time: what a solver sees of the market and of the trades."""

from dataclasses import dataclass, fields, replace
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
    defaulted: Tensor | None = None


@dataclass(kw_only=True)
class Step(Frame):
    """A `Frame` with the trades on it. Amounts are per unit, to the holder, in this date's money.

    Each tensor is [paths, columns]. The columns are the trades, then whatever they deliver.

    Attributes:
        t: The time in years.
        payoff: What exercise is worth. Between dates, what the next one would be worth now.
        cash: What is paid now to whoever held the trade until now.
        allowed: Where exercise is possible and could make sense.
        ends: Where the trade is over after this date, exercised or not.
        decides: Whether anything can be exercised or ends now.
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
    value: Tensor = None  # type: ignore[assignment]
    exercise: Tensor = None  # type: ignore[assignment]
    realised: Tensor = None  # type: ignore[assignment]
    sensible: Tensor = None  # type: ignore[assignment]
    share: Tensor | None = None

    def hold(self, after: Tensor) -> Tensor:
        """What not exercising leaves of an amount that a held trade has just after this date."""
        return after.masked_fill(self.ends, 0) if self.decides else after

    def before(self, after: Tensor, exercise: Tensor | None = None) -> Tensor:
        """The value just before this date, from that just after; by default, risk-free exercise."""
        if not self.decides:
            return after + self.cash
        exercise = self.exercise if exercise is None else exercise
        return torch.where(exercise, self.payoff, self.hold(after)) + self.cash

    def discount_from(self, later: "Step") -> Tensor:
        """[paths, 1], from `later` back to this time."""
        return (later.discount / self.discount)[:, None]

    def rows(self, index: Tensor | slice) -> "Step":
        """The same step on some of its paths."""
        items = ((field.name, getattr(self, field.name)) for field in fields(self))
        taken: dict[str, Any] = {name: x[index] for name, x in items if isinstance(x, Tensor)}
        return replace(self, **taken)
