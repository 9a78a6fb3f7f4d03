"""One party's default intensity on a problem's paths."""

import copy
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from scipy.optimize import brentq
from torch import Tensor

from .. import _checks as check
from .._random import SobolShocks, Stream
from ..markets.paths import Paths
from ..problem import Problem
from ..step import Frame
from .parties import Counterparty

CERTAIN = 50.0
"""An integrated intensity that leaves no chance of survival."""


def credit_factor(problem: Problem, frame: Frame) -> Tensor:
    """Y, [paths, 1]."""
    market, state = problem.market, frame.state[:, : problem.portfolio.factors]
    assert not isinstance(market, Paths)
    factor = market.credit_factor(problem.times[frame.n], state)
    assert factor is not None
    return factor[:, None]


class Intensity:
    """A level for each time step, plus what wrong-way risk or a `CIR` adds on each path.

    Attributes:
        means: For each step, the intensity that the party's survival curve implies.
    """

    def __init__(self, name: str, party: Counterparty, problem: Problem) -> None:
        check.instance(name, party, Counterparty, "give dc.Counterparty(hazard)")
        market, today = problem.market, problem.sample.state[:, : problem.portfolio.factors]
        if party._on_paths and not (
            isinstance(market, Paths)
            and (market.intensities is not None or market.default_times is not None)
        ):
            check.refuse(name, party, "it needs dc.Paths with intensities or default_times")
        self.cir = cir = party._random
        link = ("correlation", cir.correlation) if cir else ("wrong_way", party.wrong_way)
        if link[1] and (isinstance(market, Paths) or market.credit_factor(0.0, today) is None):
            remedy = f"{market!r} has no credit factor; use 0, or give dc.Paths intensities"
            check.refuse(*link, remedy)
        self.name, self.party, self.problem = name, copy.copy(party), problem
        self.dt = np.diff(problem.times).tolist()
        self.means = (np.diff(party._exponent(problem.times)) / self.dt).tolist()
        self.levels = list(self.means)

    def harmless(self, end: float) -> bool:
        """Whether this party cannot default by then, or pays in full if it does."""
        party = self.party
        may_default = party._exponent(end) > 0 or party.wrong_way or party._on_paths
        return party.recovery == 1 or not may_default

    def simulate(
        self, frames: Iterable[Frame], own: Tensor, stream: Stream, start: Tensor
    ) -> Iterator[Tensor]:
        """[paths, 2] for each of these frames: a `CIR` beside it, and the draws that led there.

        `own` [steps, paths] has the draws that the market does not share.
        """
        assert self.cir is not None
        level, z = start, torch.zeros_like(start)
        for n, frame in enumerate(frames, -1):
            if n >= 0:
                z = own[n]
                if self.cir.correlation and frame.shocks is not None:
                    loading = self.cir.correlation * self._direction(n)
                    apart = (1 - loading @ loading).clamp(min=0).sqrt()
                    z = frame.shocks.to(z) @ loading + z * apart
                level = self.cir._advance(level, z, self.dt[n], stream)
            yield torch.stack([level, z], 1)

    def _direction(self, n: int) -> Tensor:
        """[shocks]: the mix of a step's draws that moves the credit factor, of length one."""
        problem: Any = self.problem
        z = torch.eye(problem.market.shocks + 1, device=problem.device).double()[:, 1:]
        state = problem.sample.state[:1, : problem.portfolio.factors].repeat(len(z), 1)
        moved = problem.market.step(problem.times[n], self.dt[n], state, z)[0]
        factor = credit_factor(problem, Frame(n + 1, moved, moved[:, 0]))[:, 0]
        return torch.nn.functional.normalize(factor[1:] - factor[0], dim=0)

    def on_test(self, frames: Iterable[Frame], label: str = "test") -> Iterator[Tensor]:
        """`simulate` from today. Each block's own draws are even, and paired at random."""
        today = next(frames := iter(frames))
        problem, blocks, draws = self.problem, today.blocks, []
        assert self.cir is not None and blocks is not None
        even = SobolShocks(problem.times, 1, len(today.state) // len(blocks), problem.device)
        for i in blocks:
            stream = Stream(problem.device, problem.seed, self.name, label, i)
            draws.append(even.draw(stream).double()[:, stream.uniform(even.shape[1]).argsort(), 0])
        start = torch.full_like(today.discount, self.cir.start)
        return self.simulate(itertools.chain([today], frames), torch.cat(draws, 1), stream, start)

    def on_training(self) -> Iterator[Tensor]:
        """`simulate` on the training paths, from starts that are spread as theirs are."""
        problem, cir = self.problem, self.cir
        assert cir is not None
        stream = Stream(problem.device, problem.seed, self.name, "train")
        own = stream.normal(len(self.dt) + 1, problem.training_paths)
        start = torch.full_like(own[0], cir.start)
        spread = cir._advance(start, own[-1], problem.times[-1] / 3, stream)
        start = start.lerp(spread, stream.uniform(len(start)))
        return self.simulate(problem.forward(lambda frame: frame), own, stream, start)  # type: ignore[arg-type, return-value]

    def current(self, frame: Frame) -> Tensor:
        """[paths, 1]: a `CIR` before any shift. On a frame that has none, it is at its mean."""
        assert self.cir is not None
        if frame.intensity is None:
            mean = self.cir._mean(self.problem.times[frame.n])
            return frame.state.new_full((len(frame.state), 1), mean)
        return frame.intensity[:, -1:] if self.name == "bank" else frame.intensity[:, :1]

    def _random_part(self, n: int, frame: Frame) -> Tensor:
        """What is added to the level of step n, before the floor."""
        b, problem = self.party.wrong_way, self.problem
        if self.cir:
            return self.cir._slope(self.dt[n]) * self.current(frame)
        if not b:
            return frame.state.new_zeros(1, 1)
        market: Any = problem.market
        drift = market._wrong_way_drift(problem.times[frame.n], b)
        return drift + b * credit_factor(problem, frame)

    def _rate(self, n: int, frame: Frame, shift: float = 0.0) -> Tensor:
        """The intensity on this frame, at the level of step n plus `shift`: (3.9)."""
        if self.party._on_paths:
            return frame.state[:, -1:]
        return (self.levels[n] + shift + self._random_part(n, frame)).clamp(min=0)

    def integral(self, n: int, frame: Frame, share: float) -> Tensor:
        """The intensity, integrated over the share of step n that touches this frame."""
        if self.party._on_paths and frame.defaulted is not None:
            return frame.defaulted[:, None].double() * (0.0 if frame.n == n else CERTAIN)
        return self._rate(n, frame) * (self.dt[n] * share)

    def beyond(self, last: Frame, length: float) -> Tensor:
        """The same for a short while after the last step. Its random part stays as it is."""
        if self.party._on_paths and last.time_to_default is not None:
            return (last.time_to_default[:, None] <= length).double() * CERTAIN
        end, n = self.problem.times[-1], len(self.dt) - 1
        mean = float(np.diff(self.party._exponent([end, end + length]))[0]) / length
        return self._rate(n, last, mean - self.means[n]) * length

    def match_survival(self, shares: list[float]) -> None:
        """Set the levels so that a `CIR` survives as its closed form says, on any steps."""
        assert self.cir is not None
        weights = np.array([dt * self.cir._slope(dt) for dt in self.dt])
        summed = self.cir._summed(self.dt, weights * shares, weights - weights * shares)
        self.levels = (self.means - np.diff(summed, prepend=0) / self.dt).tolist()

    def match_quotes(self, shares: list[float]) -> None:
        """Shift the levels, step by step, until risky bonds have their quoted prices."""
        problem = self.problem
        random_parts, discounts = [], []
        for frames in problem.source.calibration(problem.plan.chunk):
            if self.cir:
                for frame, x in zip(frames, self.on_test(frames, "quotes"), strict=True):
                    frame.intensity = x[:, :1]
            ends = [self._random_part(n, x) for n in range(len(self.dt)) for x in frames[n : n + 2]]
            random_parts.append(torch.cat(ends, 1).cpu())
            discounts.append(torch.stack([frame.discount for frame in frames], 1).cpu())
        random_part = torch.cat(random_parts).T.contiguous().unflatten(0, (-1, 2))  # at both ends
        discount = torch.cat(discounts).T.contiguous()
        surviving = torch.ones_like(discount[0])

        def survival(level: float, n: int) -> Tensor:
            start, end = (level + random_part[n]).clamp(min=0)
            return surviving * torch.exp(-self.dt[n] * torch.lerp(end, start, shares[n]))

        def excess(level: float, n: int) -> float:
            price = survival(level, n) @ discount[n + 1] / discount[n + 1].sum()
            return float(price) - self.party.survival(problem.times[n + 1])

        for n, level in enumerate(self.means):
            low, high = -float(random_part[n].max()), level + 1 - float(random_part[n].min())
            found = excess(low, n) > 0 > excess(high, n)
            self.levels[n] = brentq(excess, low, high, args=(n,)) if found else low
            surviving = survival(self.levels[n], n)
