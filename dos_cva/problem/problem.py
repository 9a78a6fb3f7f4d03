"""A portfolio in a market, as a solver sees it."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from numpy.typing import ArrayLike
from tqdm import tqdm

from .. import _checks as check
from .. import _memory as memory
from .._parallel import over_paths, prefetch
from ..markets.paths import Paths
from ..step import Frame, InterimStep, Step
from . import importance
from .interim import InterimDates
from .plan import Plan
from .portfolio import Portfolio
from .schedule import Schedule, locate
from .sources import Simulated, Supplied
from .user_states import read_state

T = TypeVar("T")

FEW_PATHS = 61
"""For trying things out. It is a prime, so a wrong shape cannot pass for a number of assets."""

CANCELLING = 300
"""If the payoffs are this many times their net sum, float32 would leave too few of its digits."""


class Problem:
    """What is to be solved, and the paths to solve it on.

    Attributes:
        portfolio: The trades, as columns.
        market: The market, or the user's paths.
        times: The times of the steps, from 0 to the last maturity. For a solver of your own they
            hold every date of every trade.
        paths: How many test paths there are.
        quantile_paths: How many a PFE is read from: the test paths, and perhaps more like them.
        training_paths: How many paths `forward` and `backward` hold.
        seed: From which every random number is derived.
        device: Where the tensors live.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        schedule: Schedule,
        plan: Plan,
        *,
        scatter: bool,
        seed: int,
        progress: bool,
    ) -> None:
        self.portfolio, self.schedule, self.plan = portfolio, schedule, plan
        self.market, self.device, self.times = portfolio.market, portfolio.device, schedule.steps
        self.paths, self.quantile_paths = plan.paths, plan.quantile_paths
        self.training_paths = plan.training_paths
        self.seed, self.scatter, self.progress = seed, scatter, progress
        self.interim_dates, self.skips = InterimDates(portfolio, schedule), any(schedule.skipped)
        self.source: Simulated | Supplied = (
            Supplied(self.market, self.times, seed, self.device, plan.block)
            if isinstance(self.market, Paths)
            else Simulated(portfolio, schedule, seed, plan.block)
        )
        self.cancels = False  # whether the net amount is so small a part that float32 would lose it
        self.sample = self.observe(self.source.first_training(FEW_PATHS, False))  # a step today

    @property
    def simulated(self) -> Simulated:
        """The source, for work that needs new draws and so has made sure of a market."""
        assert isinstance(self.source, Simulated)
        return self.source

    @over_paths
    def rehearse(self) -> None:
        """Run a few paths, so that a faulty payoff or market fails before any long work, and to
        see whether the payoffs cancel, or need importance sampling."""
        self.source.importance = None  # in case this pass is being run again
        gross = net = self.sample.discount.new_zeros(())
        first = self.source.first_training(FEW_PATHS, self.scatter)
        for frame in self._frames(first, len(self.times)):
            step = self.observe(frame)
            amounts = (step.payoff + step.cash) * self.portfolio.quantity
            gross, net = gross + amounts.abs().sum(), net + amounts.sum(1).abs().sum()
            if frame.inside:
                self.interim_dates.observe(frame.n - 1, frame.inside())
        self.cancels = bool(gross > CANCELLING * net)
        if self.scatter and isinstance(self.source, Simulated):
            with contextlib.suppress(ValueError):  # they need not work so far out
                self.source.importance = importance.find(
                    self.source, self.observe, self.plan.negligible
                )

    def part(self, columns: Sequence[int], steps: Sequence[float] | None = None) -> "Problem":
        """Some options by themselves: on our schedule, or on steps that hold all their dates."""
        schedule = self.schedule.without_swaps() if steps is None else self.schedule.on(steps)
        portfolio = Portfolio(self.portfolio.select(columns), self.market, schedule, self.device)
        portfolio.names = [self.portfolio.names[self.portfolio.owners[j]] for j in columns]
        plan = self.plan.part(portfolio, columns)
        return Problem(
            portfolio, schedule, plan, scatter=self.scatter, seed=self.seed, progress=self.progress
        )

    def observe(self, frame: Frame) -> Step:
        """Put the trades on a frame."""
        return self.portfolio.observe(self.times[frame.n], frame)

    def between(self, later: Step) -> tuple[list[Frame], list[InterimStep]]:
        """The market on each date that was skipped before this step, and the step's `interim`."""
        if later.inside is None:
            return [], []
        frames = later.inside()
        later.interim = self.interim_dates.observe(later.n - 1, frames)
        return frames, later.interim

    def at(self, t: float, state: ArrayLike) -> Step:
        """A step on a user's states [paths, k]."""
        n = locate(check.number("t", t), self.times, "t", "give one of valuation.times")
        states = read_state(self.portfolio, state)
        return self.observe(Frame(n, states, states.new_ones(len(states))))

    def track(self, items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
        """Show a progress bar, unless the user turned it off."""
        return tqdm(items, desc=label, total=total, leave=False) if self.progress else items

    def _frames(self, frame: Frame, count: int) -> Iterator[Frame]:
        yield frame
        for _ in range(count - 1):
            frame = self.source.next_training(frame)
            yield frame

    def _reversed(self, frame: Frame, count: int) -> Iterator[Frame]:
        """`count` frames from this one on, last first. If they do not fit, halve and redo."""
        if count == 1 or count * len(frame.state) * self.plan.frame_bytes < 300 * memory.MB:
            frames = list(self._frames(frame, count))
            while frames:
                yield frames.pop()
            return
        half = count // 2
        middle = next(itertools.islice(self._frames(frame, count), half, None))
        yield from self._reversed(middle, count - half)
        del middle
        yield from self._reversed(frame, half)

    def forward(self, observe: Callable[[Frame], Step] | None = None) -> Iterator[Step]:
        """The training paths, one time after another."""
        first = self.source.first_training(self.training_paths, self.scatter)
        return prefetch(map(observe or self.observe, self._frames(first, len(self.times))))

    def backward(
        self, label: str = "training", observe: Callable[[Frame], Step] | None = None
    ) -> Iterable[tuple[Step, Step]]:
        """The training paths as pairs (now, later) of neighbouring steps, from the last to today.

        Each `now` is the next pair's `later`. Memory hardly grows with the number of times.
        """
        first = self.source.first_training(self.training_paths, self.scatter)
        steps = map(observe or self.observe, self._reversed(first, len(self.times)))
        return self.pairs(prefetch(steps), label)

    def pairs(self, last_first: Iterable[Step], label: str) -> Iterable[tuple[Step, Step]]:
        """Neighbouring steps as (now, later), with a progress bar."""
        pairs = ((now, later) for later, now in itertools.pairwise(last_first))
        return self.track(pairs, label, len(self.times) - 1)
