"""Three sets of times: the dates of the trades, the steps of the solver, and those of profiles."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .. import _checks as check
from ..markets.paths import Paths
from ..trades.base import Trade, among
from ..trades.pool import Pool
from ..trades.swaps import Swap

FEW = 12
"""A date is a step if one option in this many has it. Each of a few trades is a large part of the
net value, so its decisions need the others' values on the very day."""


def locate(t: float, times: Sequence[float], name: str, remedy: str) -> int:
    """The index of t among `times`; any other time is refused."""
    n = int(np.abs(np.asarray(times) - t).argmin())
    if abs(times[n] - t) >= check.SAME_DATE:
        check.refuse(name, t, f"{remedy}; the nearest is {times[n]:.12g}")
    return n


def _dates(trades: Iterable[Trade], *more: float) -> tuple[float, ...]:
    return check.distinct([0.0, *more, *(t for trade in trades for t in trade.events())])


def _fill(
    events: Sequence[float], ends: Any, steps: int, longest: float, fewest: int
) -> list[float]:
    """The events, with points between them so that there are about `steps` in all.

    The life of a short trade, up to one of `ends`, is still cut several times. The first step is
    halved again and again, since exposure and wrong-way intensity both start out like the square
    root of time.
    """
    times = [0.0]
    for start, end in itertools.pairwise(events):
        shortest = ends[ends > end - check.SAME_DATE].min()
        dt = min(events[-1] / steps, 3 * shortest / steps, longest)
        parts = max(math.ceil((end - start) / dt - 1e-6), fewest) if end - start > 1e-6 else 1
        times += [start + (end - start) * i / parts for i in range(1, parts)] + [end]
    first = [times[1] / 2**i for i in range(steps.bit_length() - 2, 0, -1)]
    return [0.0, *(t for t in first if t > 1e-6), *times[1:]]


def _near_expiry(trades: list[Trade], times: list[float]) -> list[float]:
    """Two more steps just before each of a few maturities.

    No hedge can follow a payoff's kink over a long step, and that is most of the noise it leaves.
    """
    ends = check.distinct([x.maturity for x in trades if not (isinstance(x, Swap) or x.delivers)])
    last = [(end, end - max(t for t in times if t < end - check.SAME_DATE)) for end in ends[:5]]
    return [end - dt / k for end, dt in last for k in (2.5, 8) if len(ends) < 5 and dt > 1e-4]


def _offsetting(trades: list[Trade]) -> bool:
    """Whether they are a few options, some bought and some sold.

    Their net value may be positive only in a tail. Mean exposure then bends sharply in time, and
    the usual steps can miss a CVA by a few percent. Among more trades it averages out.
    """
    sides = {math.copysign(1, x.quantity) for x in trades}
    return len(trades) <= 4 and len(sides) == 2 and not any(isinstance(x, Swap) for x in trades)


def _split(times: list[float], steps: int) -> list[float]:
    """Points that cut the longer steps into equal parts, of which about `steps` fill the time."""
    found = []
    for start, end in itertools.pairwise(times):
        parts = round((end - start) * steps / times[-1] - 1e-6)
        found += [start + (end - start) * i / parts for i in range(1, parts)]
    return found


def _requested(times: Any, horizon: float) -> tuple[float, ...]:
    """A user's `times`, from today. The last maturity stands in for any beyond it."""
    given = check.years("times", times, earliest=0.0)
    if isinstance(times, Real) or getattr(times, "ndim", None) == 0:
        remedy = "give a spacing in years that makes at most 100,000 times, or a list"
        spacing = check.number("times", given, horizon / 1e5, remedy=remedy)
        given = spacing * np.arange(math.ceil(horizon / spacing) + 1)
    return check.distinct([0.0, *np.minimum(given, horizon)])


class Schedule:
    """Every date is a step, unless the trades have many dates of their own and the method can
    do without. No date is moved: swaps then pay between steps, and options decide in `Round`s.

    Attributes:
        every: Every date of every trade, and points between.
        steps: Where values are fitted, netted, and integrated against default.
        profile: Where exposure and future CVA are shown.
        dates: All of those: where users may ask for values and decisions.
        skipped: For each step, the dates of options that lie inside it.
        pooled: Whether the swaps are valued by a `Pool`.
    """

    def __init__(
        self,
        trades: list[Trade],
        market: Any,
        steps: int,
        times: Any,
        pools: bool,
        skips: bool,
        quick: bool,
    ) -> None:
        trades = trades + [trade.delivers for trade in trades if trade.delivers]
        events, ends = _dates(trades), np.array([trade.maturity for trade in trades])
        asked = () if times is None else _requested(times, events[-1])
        self.pooled, skipped = False, ()
        if isinstance(market, Paths):
            given = market.times.tolist()
            remedy = "the paths have no such time, so simulate them on every date of every trade"
            every = given[: [locate(t, given, "dates", remedy) for t in events][-1] + 1]
            for t in asked:
                locate(t, given, "times", "give times that the paths have")
            self.steps = every
        else:
            every = _fill(events, ends, steps, market.max_step, 1 + (len(events) <= 4 * steps))
            more = _split(every, 3 * steps) if _offsetting(trades) and not quick else []
            late = _near_expiry(trades, every + more) if steps >= 8 else []
            self.steps = list(check.distinct([*every, *asked, *more, *late]))
            if len(events) > 4 * steps:
                skipped = self._thin(trades, market, steps, asked, pools, skips)
        self.every, self.profile = every, list(asked or every)
        self.dates = check.distinct([*every, *self.steps])
        cuts = np.searchsorted(skipped, self.steps)
        self.skipped = [skipped[low:high] for low, high in itertools.pairwise(cuts)]

    def _thin(
        self, trades: list[Trade], market: Any, steps: int, asked: Any, pools: bool, skips: bool
    ) -> Any:
        """Take fewer steps if that is worth it, and return the options' dates that lose theirs."""
        swaps = [trade for trade in trades if isinstance(trade, Swap)]
        pools = pools and Pool.takes(market, swaps)
        options = [x for x in trades if skips and not (isinstance(x, Swap) or x.delivers)]
        free = set(options) | set(swaps if pools else ())
        uses = Counter(round(t, 8) for option in options for t in set(option.events()))
        common = [t for t in _dates(options) if FEW * uses[round(t, 8)] >= len(options)]
        ends = np.quantile([x.maturity for x in trades], [0.25, 0.5, 1], method="higher")
        kept = _dates((x for x in trades if x not in free), *common, *asked, *ends)
        longest = min(4.5, ends[-1] / 3) / steps if pools else math.inf  # a quarter, or less
        thin = _fill(kept, ends, steps, min(market.max_step, longest), 1)
        if 2 * len(thin) > len(self.steps):
            self.pooled = pools and len(swaps) > 16
            return ()
        self.steps, self.pooled = thin, pools
        return tuple(t for t in _dates(options) if not among(t, thin))

    @property
    def complete(self) -> bool:
        """Whether every time of a profile is a step."""
        return all(among(t, self.steps) for t in self.profile)

    def to_profile(self, values: Any) -> Any:
        """A slowly changing figure, from the steps to the times of a profile."""
        return np.interp(self.profile, self.steps, values)
