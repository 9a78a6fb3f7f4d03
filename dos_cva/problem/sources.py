"""Where paths come from: a market's simulation, or a user's arrays. Training never sees a test."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from .. import _checks as check
from .. import _ridge as ridge
from .._parallel import finite, upload
from .._random import SobolShocks, Stream, derive
from ..markets.base import Market
from ..markets.black_scholes import BlackScholes
from ..markets.cross_currency import CrossCurrency
from ..markets.paths import Paths
from ..step import Frame
from .importance import DRIFTS, ImportanceSampler
from .portfolio import Portfolio
from .schedule import Schedule


class Simulated:
    """Paths of a market. They carry along what the swaps need to know of their past."""

    def __init__(self, portfolio: Portfolio, schedule: Schedule, seed: int, block: int) -> None:
        self.portfolio, self.market, self.device = portfolio, portfolio.market, portfolio.device
        self.times, self.skipped = schedule.steps, schedule.skipped
        self.seed, self.block, self.factors = seed, block, portfolio.factors
        self.importance: ImportanceSampler | None = None
        # With many assets their draws stay in float32. Every other market is given float64.
        self._bulk = type(self.market) is BlackScholes and self.market.shocks > 8
        self._bulk &= not any(self.skipped)
        self.calibration_paths = 2**16
        book = None if portfolio.swap_series else portfolio.book
        self._compounds = bool(book and book.compounds)

    def start(self, paths: int) -> Frame:
        series = self.portfolio.swap_series
        today = [*self.market.start(), *([] if series else self.portfolio.first_fixings)]
        state = upload(today, self.device, torch.float64).repeat(paths, 1)
        return Frame(0, state, state.new_ones(paths), past=state[:, :0] if series else None)

    def _step(self, market: Market, t: float, end: float, frame: Frame, z: Tensor) -> Frame:
        factors = frame.state[:, : self.factors]
        state, discount = market.step(t, end - t, factors, z)
        total = discount.sum() if isinstance(discount, Tensor) else discount
        if state.shape != factors.shape or not finite(state.sum() + total):
            remedy = f"its step from t={t:g} must return a finite [paths, {self.factors}] state"
            check.refuse("market", self.market, f"{remedy} and a finite discount factor")
        later = Frame(frame.n, state.double(), frame.discount * discount)
        if self._compounds:
            if isinstance(market, CrossCurrency):
                later.interest = market.interest(t, end - t, factors, z)
            else:
                later.interest = (frame.discount / later.discount).log()[:, None]
            later.interest += 0 if frame.interest is None else frame.interest
        return later

    def _inside(self, market: Market, frame: Frame, z: Tensor, key: object) -> list[Frame]:
        """The market at the step's start, at each skipped date, and at its end.

        The draws z are for the whole step, and a Brownian bridge shares them out. Here each
        frame's `shocks` are that Brownian motion, and its discount is to the start.
        """
        n, stream = frame.n, Stream(self.device, self.seed, "inside", key, frame.n)
        times = [self.times[n], *self.skipped[n], self.times[n + 1]]
        motion, whole = torch.zeros_like(z), z * math.sqrt(times[-1] - times[0])
        frames = [Frame(n, frame.state[:, : self.factors], z.new_ones(len(z)), motion.float())]
        for t, end in itertools.pairwise(times):
            share = (end - t) / (times[-1] - t)
            move = (whole - motion).mul_(share / math.sqrt(end - t))
            move.add_(stream.normal(*z.shape), alpha=math.sqrt(max(1 - share, 0)))
            frames.append(self._step(market, t, end, frames[-1], move))
            frames[-1].shocks = motion.add_(move, alpha=math.sqrt(end - t)).float()
        return frames

    def advance(
        self,
        frame: Frame,
        z: Tensor,
        real: Market | None = None,
        key: object = "",
        direct: bool = False,
    ) -> Frame:
        """One step on, driven by z, in the market or in its `real` world.

        A `direct` step does not stop at the dates that the schedule skips.
        """
        n, market, portfolio = frame.n, real or self.market, self.portfolio
        start, (t, end) = Frame(n, frame.state, frame.discount), self.times[n : n + 2]
        stops = self.skipped[n] and not direct
        inside = partial(self._inside, market, start, z, key) if stops else None
        if inside and market.lognormal() is None:  # many short steps are then not one long one
            later = inside()[-1]
            later.discount = later.discount * frame.discount
        else:
            later = self._step(market, t, end, start, z)
        later.n, later.shocks, later.inside = n + 1, z, inside
        if portfolio.swap_series:
            later.past = portfolio.swap_series.remember(frame)
        elif portfolio.book:
            fixed = portfolio.book.refix(t, frame.state)
            if later.interest is not None:
                fixed = portfolio.book.compound(t, end, fixed, later.interest)
            later.state = torch.cat([later.state, fixed[:, self.factors :]], 1)
            later.interest = None
        return later

    def first_training(self, paths: int, scatter: bool) -> Frame:
        frame = self.start(paths)
        if scatter:
            factors, fixings = frame.state[:, : self.factors], frame.state[:, self.factors :]
            stream = Stream(self.device, self.seed, "scatter")
            factors = self.market.scatter(factors, self.times[-1], stream)
            factors = self._towards_targets(self._head_start(factors, stream), stream)
            frame.state = torch.cat([factors, fixings], 1)
        return frame

    def _towards_targets(self, state: Tensor, stream: Stream) -> Tensor:
        """Start half the paths some of the way to the targets of importance sampling."""
        if self.importance is None:
            return state
        targets = self.importance.targets[(DRIFTS * stream.uniform(len(state))).long()]
        share = 2 * stream.uniform(len(state), 1) - 1
        dt, moved = min(self.times[-1] / 640, self.market.max_step), state
        for _ in range(64):  # in moves of an ordinary size
            moved = self.market.step(0.0, dt, moved, share * targets / (64 * math.sqrt(dt)))[0]
        return torch.where(share > 0, moved, state)

    def _head_start(self, state: Tensor, stream: Stream) -> Tensor:
        """Start some paths as far out as the real-world drift will carry the others."""
        real, dt = self.market.real_world(), min(1e-3, self.market.max_step)
        if real is None:
            return state
        years = (2 * stream.uniform(len(state), 1) - 0.8).clamp(min=0) * self.times[-1]
        calm = state.new_zeros(len(state), self.market.shocks)
        for _ in range(64):  # in small moves, so that prices stay above zero
            extra = real.step(0.0, dt, state, calm)[0] - self.market.step(0.0, dt, state, calm)[0]
            state = state + extra * (years / 64 / dt)
        return state

    def next_training(self, frame: Frame) -> Frame:
        stream = Stream(self.device, self.seed, "train", frame.n)
        dtype = torch.float32 if self._bulk else torch.float64
        return self.advance(frame, stream.normal(len(frame.state), self.market.shocks, dtype=dtype))

    @cached_property
    def _even(self) -> SobolShocks:
        return SobolShocks(self.times, self.market.shocks, self.block, self.device)

    def test(self, blocks: range, market: Market | None = None) -> list[Frame]:
        draws = [self._even.draw(Stream(self.device, self.seed, "test", i)) for i in blocks]
        return self.run(torch.cat(draws, 1) if len(draws) > 1 else draws[0], market, blocks)

    def weighted_test(self, blocks: range) -> list[Frame]:
        """Test paths with the drifts of `importance`, and the weights that undo them."""
        assert self.importance is not None
        streams = (Stream(self.device, self.seed, "test", i) for i in blocks)
        z = torch.cat([self.importance.apply(self._even.draw(x).double(), x) for x in streams], 1)
        frames = self.run(z, None, blocks)
        weights = torch.ones_like(frames[0].discount), *self.importance.weights(z)
        for frame, weight in zip(frames, weights, strict=True):
            frame.weight = weight
        return frames

    def calibration(self, chunk: int) -> Iterator[list[Frame]]:
        """Paths for fitting a credit model, apart from both training and testing."""
        even = SobolShocks(self.times, self.market.shocks, chunk, self.device)
        for i in range(math.ceil(self.calibration_paths / chunk)):
            draws = even.draw(Stream(self.device, self.seed, "calibration", i))
            yield self.run(draws, None, range(-1 - i, -i))

    def run(self, shocks: Tensor, market: Market | None, blocks: range) -> list[Frame]:
        """Whole paths from today, driven by shocks [steps, paths, m]."""
        frames = [self.start(shocks.shape[1])]
        frames[0].blocks = blocks
        for z in shocks:
            z = z if self._bulk else z.double()
            frames.append(self.advance(frames[-1], z, market, blocks.start))
        return frames


class Supplied:
    """A user's `Paths`, shuffled: training rows come from one end, test rows from the other."""

    def __init__(
        self, market: Paths, times: list[float], seed: int, device: torch.device, block: int
    ) -> None:
        self.importance = None
        self.market, self.times, self.device, self.block = market, times, device, block
        self.order = np.random.default_rng(derive(seed, "split")).permutation(len(market.states))

    def _frame(self, n: int, rows: np.ndarray) -> Frame:
        def take(values: np.ndarray) -> Tensor:
            return torch.tensor(values[rows]).to(self.device)

        frame = Frame(n, take(self.market.states[:, n]), take(self.market.discounts[:, n]))
        if self.market.default_times is not None:
            frame.time_to_default = take(self.market.default_times) - self.times[n]
        return frame

    def first_training(self, paths: int, scatter: bool) -> Frame:
        return self._frame(0, self.order[-paths:])

    def next_training(self, frame: Frame) -> Frame:
        """The next frame, with shocks estimated as what a regression cannot foresee of the move.

        Their mean is only nearly zero, so they steady the training and never touch an estimate.
        """
        later = self._frame(frame.n + 1, self.order[-len(frame.state) :])
        x = self.market.features(frame.state)
        move = self.market.features(later.state) - x
        x = (x - x.mean(0)) / (x.std(0) + 1e-9 * x.abs().amax(0) + 1e-300)
        basis = torch.cat([torch.ones_like(x[:, :1]), x, x**2, x.tanh()], 1)
        surprise = move - basis @ ridge.solve(basis.T @ basis, basis.T @ move, 1e-9 * len(x))
        later.shocks = surprise * (surprise.std(0) > 1e-6 * move.abs().amax(0))
        later.shocks /= surprise.std(0) + 1e-300
        return later

    def test(self, blocks: range, market: Market | None = None) -> list[Frame]:
        rows = self.order[blocks.start * self.block : blocks.stop * self.block]
        frames = [self._frame(n, rows) for n in range(len(self.times))]
        frames[0].blocks = blocks
        return frames

    def calibration(self, chunk: int) -> Iterator[list[Frame]]:
        """As for `Simulated`. Only their discount factors are used, so any paths will do."""
        frames = [self._frame(n, np.resize(self.order, 2**16)) for n in range(len(self.times))]
        frames[0].blocks = range(1)
        yield frames
