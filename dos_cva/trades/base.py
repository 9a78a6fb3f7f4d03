"""What a solver may ask of any trade."""

import bisect
import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .. import _checks as check
from .._immutable import Immutable
from ..markets.base import Market
from .shapes import Shape


def among(t: float, dates: Sequence[float]) -> bool:
    """Whether t is one of the sorted dates, up to rounding."""
    i = bisect.bisect_right(dates, t - check.SAME_DATE)
    return i < len(dates) and dates[i] < t + check.SAME_DATE


class Trade(Immutable):
    """One unit of a contract, as its holder sees it, and how many units the bank holds.

    A new kind of trade calls this constructor, sets `maturity` and any `exercise_dates`, in order,
    and writes `intrinsic` and `size`. If it pays or ends by itself it also writes `cash` or
    `knocked_out`, and adds those dates to `super().events()`. Every method can then solve it.
    `never_negative`, `shape` and `if_put_off` only help them to do so well.

    The methods take the market's state [paths, k]. They return float64 [paths], or None if there is
    nothing to say. A `CouponTrade` answers none: a `SwapBook` values those together.
    """

    maturity: float
    exercise_dates: tuple[float, ...] = ()
    never_negative = False
    currencies: tuple[str, ...] = ()
    """Those that it names. A market with one currency refuses trades that name two."""
    delivers: "Trade | None" = None
    """What the holder has after exercise, if not just cash."""
    attached: "Trade | None" = None
    """What the holder has beside it in any case. The two are closed out as one."""

    _settable = ("name", "quantity")

    def __setattr__(self, name: str, value: Any) -> None:
        value = check.number(name, value, -1e20, 1e20) if name == "quantity" else value
        super().__setattr__(name, value)

    def __init__(self, quantity: float, name: str | None, default_name: str) -> None:
        self.quantity = quantity
        self.name = default_name if name is None else str(name)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.name!r}, maturity={self.maturity:g}, "
            f"quantity={self.quantity:g})"
        )

    @property
    def can_end(self) -> bool:
        """Whether it may stop being held before it matures."""
        return bool(self.exercise_dates) or type(self).knocked_out is not Trade.knocked_out

    def plain(self) -> "Trade":
        """What is valued in its place. Only a trade that wraps another in a clause differs."""
        return self

    def emptied(self) -> "Trade":
        """The same dates and payoff, with nothing held."""
        empty = copy.copy(self)
        empty.quantity = 0
        return empty

    def on_paths(self, times: Sequence[float]) -> "Trade":
        """The trade, less any dates that it can do without and that a user's paths lack."""
        return self

    def size(self, market: Market) -> float:
        """Roughly what a unit may come to be worth, to tell large trades from small ones."""
        return 1.0

    def events(self) -> Sequence[float]:
        """Every date on which something is paid, fixed, watched or decided."""
        return (*self.exercise_dates, self.maturity)

    def shape(self, market: Market, device: torch.device) -> Shape:
        """What solvers may assume about it."""
        return Shape()

    def if_put_off(self, t: float, date: float, market: Market, state: Tensor) -> Tensor | None:
        """Roughly what exercise on a later date is worth at t, to settle near ties.

        If its `shape` is convex, this is taken as a floor on the value, and must be one.
        """
        return None

    def intrinsic(self, t: float, market: Market, state: Tensor) -> Tensor | None:
        """What the next exercise or expiry would be worth if it came now, delivery included.

        An exercise for cash is never worth less than zero.
        """
        return None

    def cash(self, t: float, market: Market, state: Tensor) -> Tensor | None:
        """What is paid at t to whoever held it until then, unless it is knocked out.

        It is asked at every step, so test `among(t, dates)`.
        """
        return None

    def knocked_out(self, t: float, market: Market, state: Tensor) -> Tensor | None:
        """Where it ends at t with nothing paid."""
        return None
