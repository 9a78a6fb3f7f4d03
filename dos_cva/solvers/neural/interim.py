"""Options that decide on dates of their own, between the steps at which all trades are fitted.

Each such date needs one more conditional expectation, of that option alone. There may be
thousands, so each gets a very small network, and those of an `InterimStep` are fitted together.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..._random import Stream
from ...credit.charge import Charge
from ...credit.intensity import credit_factor
from ...problem import Problem
from ...step import Frame, InterimStep, Step
from ..induction import Expectation, Pairs, TradeLosses
from ..network import Scaler
from ..regressors import Regressors
from .expectation import NeuralExpectation
from .features import least_squares, whitener
from .values import NeuralValues


class RandomFeatureFit:
    """For each of several columns, a hedged regression on one layer of random features.

    Tensors are [columns, ..., paths], in which order the products are fastest.
    """

    def __init__(self, x: Tensor, shocks: Tensor, target: Tensor, *, width: int, seed: int) -> None:
        scale, inputs, self.outputs = Scaler(x.permute(2, 0, 1)), x.shape[1], target.shape[1]
        self.centre, self.inverse = scale.mean[:, :, None], scale.inverse[:, :, None]
        self.limits = ((x - self.centre) * self.inverse).float().aminmax(dim=2, keepdim=True)
        stream = Stream(x.device, seed, "own dates")
        self.slopes = (stream.normal(width, inputs) * 2 / inputs**0.5).float()
        self.shifts = (4 * stream.uniform(width, 1) - 2).float()
        size = 1 / shocks.square().mean(2, keepdim=True).sqrt().clamp(min=1e-30)
        layers = []
        for features, z, y in zip(self._features(x), shocks * size, target, strict=True):
            weight = 1 / (1 + features[width:-1].square().mean(0))  # far paths count less
            seen = [features * weight]
            weights, hedge = least_squares(seen, whitener(seen, 1e-5), [z], [y * weight], 2 * width)
            layers.append(torch.cat([weights, hedge.flatten(0, 1)]))
        self.layers = torch.stack(layers)
        self.layers[:, self.outputs :] *= size

    def _features(self, x: Tensor) -> Tensor:
        """Beyond the training paths only the linear part goes on."""
        x = ((x - self.centre) * self.inverse).float()
        inner = (self.slopes @ x.clamp(*self.limits)).add_(self.shifts)
        return torch.cat([nn.functional.silu(inner, inplace=True), x, torch.ones_like(x[:, :1])], 1)

    def __call__(self, x: Tensor, shocks: Tensor | None = None) -> tuple[Tensor, Tensor | None]:
        """The values and, for a single output, the hedge's gains."""
        if shocks is None:
            return (self.layers[:, : self.outputs] @ self._features(x)).double(), None
        found = self.layers @ self._features(x)
        return found[:, :1].double(), (found[:, 1:] * shocks).sum(1).double()


class InterimValues(NeuralValues):
    """Passes each option back through its own dates, with a hedge for each part of the step."""

    def __init__(
        self,
        problem: Problem,
        expectation: NeuralExpectation,
        pairs: Pairs,
        regressor_sets: list[Regressors],
    ) -> None:
        self.regressor_sets = regressor_sets
        self.layers: dict[tuple[int, int, int], RandomFeatureFit] = {}
        super().__init__(problem, expectation, pairs)

    def _stretch(
        self, n: int, turn: int, frames: list[Frame], payoff: Tensor, target: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Values and hedge gains [paths, columns], from each column's stop `turn` to its next.

        The first paths to come this way are the training paths, and the fit is made on them.
        """
        problem = self.problem
        times = problem.interim_dates.times[n]
        here, ahead = problem.interim_dates.places[n][turn : turn + 2]
        last, paths = len(times) - 1, len(payoff)
        ends = np.array([column.maturity for column in problem.portfolio.columns])
        goes_on = (ends > times[here] + 1e-9) & ((ahead if turn == 0 else here) < last)
        value, gain = torch.zeros_like(payoff.T), torch.zeros_like(payoff.T)
        for i, regressors in enumerate(self.regressor_sets):
            own = [j for j in regressors.columns if goes_on[j]]
            if not own:
                continue
            state, later = torch.cat([frames[here[j]].state for j in own]), None
            if target is not None:
                motion: Any = [frame.shocks for frame in frames]
                moves = [
                    (motion[ahead[j]] - motion[here[j]]) / (times[ahead[j]] - times[here[j]]) ** 0.5
                    for j in own
                ]
                later = replace(problem.sample, shocks=torch.cat(moves))
            x, z = regressors.read(replace(problem.sample, state=state, t=times[0]), later)
            index = problem.portfolio.vector(own, torch.long)
            x = torch.cat([x.view(len(own), paths, -1).mT, payoff.T[index, None]], 1)
            z = None if z is None else z.view(len(own), paths, -1).mT
            if (n, turn, i) not in self.layers:
                assert target is not None and z is not None
                # Up to a first date only a hedge is needed, and that can be rough.
                width = (20 if regressors.variables == 1 else 64) // (1 if turn else 2)
                some = (y[:, :, : None if turn else 2**13] for y in (x, z, target.T[index, None]))
                self.layers[n, turn, i] = RandomFeatureFit(*some, width=width, seed=problem.seed)
            fitted, hedged = self.layers[n, turn, i](x, z)
            value.index_copy_(0, index, fitted[:, 0])
            if hedged is not None:
                gain.index_copy_(0, index, hedged)
        return value.T, gain.T

    def mark_interim(self, later: Step) -> None:
        frames, interim_steps = self.problem.between(later)
        for interim in interim_steps:
            value, _ = self._stretch(interim.n, interim.turn, frames, interim.payoff, None)
            self.mark_interim_step(interim, value)

    def through(self, now: Step, later: Step, amounts: Tensor) -> Tensor:
        frames, interim_steps = self.problem.between(later)
        for interim in reversed(interim_steps):
            target = amounts / interim.back
            value, gain = self._stretch(now.n, interim.turn, frames, interim.payoff, target)
            self.mark_interim_step(interim, value)
            interim.realised = target - gain
            amounts = interim.before(interim.realised) * interim.back
        if not interim_steps:
            return amounts
        return amounts - self._stretch(now.n, 0, frames, now.payoff, amounts)[1]


class InterimLosses(TradeLosses):
    """On its own date, an option's loss to come is fitted on its value and its payoff."""

    def __init__(
        self, charge: Charge, expectation: Expectation, pairs: Pairs, linear: bool
    ) -> None:
        self.layers: dict[tuple[int, int], tuple[Tensor, RandomFeatureFit]] = {}
        super().__init__(charge, expectation, pairs, linear)

    def _inputs(self, interim: InterimStep, index: Tensor) -> Tensor:
        inputs = [interim.value.T[index], interim.payoff.T[index]]
        credit = self.charge.features(interim)
        credit += [credit_factor(self.charge.problem, interim)] if self.charge.wrong_way else []
        return torch.stack(inputs + [x.T.expand_as(inputs[0]) for x in credit], 1)

    def _through(self, now: Step, later: Step, target: Tensor, beyond: Tensor) -> Tensor:
        """Each stretch between two stops is charged on the value at its start."""
        if not later.interim:
            return target
        charge = self.charge
        whole, until = charge.whole(now, later), torch.ones_like(self.side)
        loss = (whole.survives * now.discount_from(later))[:, :, None] * beyond
        for interim in reversed(later.interim):
            stretch = self._loss(whole, interim.value * interim.back * (until - interim.elapsed))
            reach = charge.reach(now, later, interim).clamp(min=1e-100)[:, :, None]
            after = (loss + stretch) / reach
            index = (interim.elapsed < 1).nonzero()[:, 0]
            x, wanted = self._inputs(interim, index), after.permute(1, 2, 0)[index]
            fit = RandomFeatureFit(x, x[:, :0].float(), wanted, width=16, seed=charge.problem.seed)
            self.layers[interim.n, interim.turn] = index, fit
            loss = reach * self._before(interim, self.per_unit(interim)[0], after)
            until = interim.elapsed
        first = charge.half(now.n, now)
        loss += self._loss(whole, now.value * until) - self._loss(first, now.value)
        loss /= first.survives.clamp(min=1e-100)[:, :, None]
        return torch.where(until[:, None] < 1, loss, target)

    def per_unit(self, step: Step, later: Step | None = None) -> tuple[Tensor, Tensor | None]:
        if not isinstance(step, InterimStep):
            return super().per_unit(step, later)
        index, fit = self.layers[step.n, step.turn]
        loss = step.value.new_zeros(step.value.shape[1], 2, len(step.value))
        loss.index_copy_(0, index, fit(self._inputs(step, index))[0])
        return self._tidy(step, loss.permute(2, 0, 1)), None
