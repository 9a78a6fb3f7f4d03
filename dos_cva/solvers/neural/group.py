"""One date's fit for the trades that share their regressors, and its safeguards."""

import torch
from torch import Tensor

from ..._parallel import parallel_map
from ...step import Step
from ..regressors import Regressors
from .boundary import SHARES, Correction
from .features import pieces
from .hedged import WarmFitter, joined
from .rare_payoffs import ChanceOfValue
from .size import Size, TailCompression
from .tails import LinearTails

Found = tuple[Tensor, Tensor | None]
"""Values and gains, [our trades x outputs, paths]."""

Reading = tuple[Tensor, Tensor | None, Tensor]
"""Inputs, shocks and the size, each with its paths last."""


class Group:
    """`learn` makes the fit. Its target has the shape of what is `Found`."""

    def __init__(self, regressors: Regressors, now: Step) -> None:
        self.regressors, self.size = regressors, Size(regressors.shown_payoffs(now), per_unit=True)
        self.squash = None if regressors.lognormal else TailCompression(regressors.read(now)[0])
        self.chance: ChanceOfValue | None = None
        self.correction: Correction | None = None
        self.tails: LinearTails | None = None

    def learn(
        self, fitter: WarmFitter, effort: float, now: Step, later: Step, target: Tensor
    ) -> Found:
        """Fit, and return what the fit gives on the same paths."""
        regressors, reading = self.regressors, self._read(now, later)
        x, shocks, size = reading
        target = target / size
        self.fit, features = fitter.fit(x, shocks, target, effort)
        if regressors.charge is not None:  # losses need none of the rest
            return self._found(now, reading, features)
        if rare := self._rare():
            ahead = regressors.own(later.before(later.value)).T / size
            self._fit_chance(rare, torch.cat(features[:2], 1)[:, : 2**13], ahead)
        if now.choice and fitter.budget.refit:
            whole = torch.cat(features, 1)
            value, gain = self._on(whole, shocks, None)
            wanted = target.to(value) - (0 if gain is None else gain)
            payoff = (regressors.payoffs(now).T / size).to(value)
            open_ = regressors.own(now.allowed & ~now.ends)
            shares = SHARES[regressors.problem.plan.passes]
            self.correction = Correction(whole, value, payoff, open_.T, wanted, shares)
        value, gain = self._found(now, reading, features)
        if regressors.variables == 1:
            self.tails = LinearTails(value, x[0], regressors.payoffs(now).T)
            value = self.tails(value, x[0], regressors.payoffs(now).T)
        return value, gain

    def _rare(self) -> list[int]:
        """The places, among our trades, of the options that need importance sampling."""
        problem = self.regressors.problem
        sampled = problem.source.importance.columns if problem.source.importance else []
        options = [j for j in sampled if problem.portfolio.columns[j].never_negative]
        return [i for i, j in enumerate(self.regressors.columns) if j in options]

    def _fit_chance(self, rare: list[int], features: Tensor, ahead: Tensor) -> None:
        """Where the fit of an option goes below zero, it shows how large its own errors are.

        A few wild values on lone paths say nothing of that, and would hide the rest.
        """
        below, problem = -self.fit.on(features, None)[0], self.regressors.problem
        typical = 1.5 * below.masked_fill(below <= 0, torch.nan).nanmedian(1).values
        noise = torch.where((below > 0).double().mean(1) > 0.01, typical, 0.0)
        self.rare = problem.portfolio.vector(rare, torch.long)
        matters = 4 * noise[:, None] < ahead[:, : features.shape[1]]
        self.chance = ChanceOfValue(features, matters[self.rare])

    def _read(self, step: Step, later: Step | None) -> Reading:
        """The regressors, with some payoffs as further inputs."""
        x, shocks = self.regressors.read(step, later)
        payoffs = self.regressors.shown_payoffs(step)
        size = self.size(payoffs).T
        amounts = payoffs.T / size
        x = torch.cat([(self.squash(x) if self.squash else x).T, amounts])
        return x, None if shocks is None else shocks.T.contiguous(), size

    def _on(self, features: Tensor, shocks: Tensor | None, payoff: Tensor | None) -> Found:
        """As `HedgedFit.on`."""
        value, gain = self.fit.on(features, shocks)
        if self.chance:
            share = self.chance(features)  # a hedge does more harm than a value, so it goes first
            value[self.rare] *= (10 * share).clamp(max=1)
            if gain is not None:
                gain[self.rare] *= (1.5 * share).clamp(max=1)
        if self.correction and payoff is not None:
            value = self.correction(features, value, payoff.to(value))
        return value, gain

    def _found(self, step: Step, reading: Reading, features: list[Tensor] | None = None) -> Found:
        (x, shocks, size), rows = reading, pieces(len(step.state), step.state.device)
        payoffs = self.regressors.payoffs(step).T if self.correction or self.tails else None

        def piece(i: int) -> Found:
            return self._on(
                features[i] if features else self.fit.features(x[:, rows[i]]),
                None if shocks is None else shocks[:, rows[i]],
                payoffs[:, rows[i]] / size[:, rows[i]] if self.correction else None,  # type: ignore[index]
            )

        value, gain = joined(parallel_map(piece, range(len(rows))))
        value.mul_(size)
        if self.tails and payoffs is not None:
            value = self.tails(value, x[0], payoffs)
        return value, None if gain is None else gain.mul_(size)

    def __call__(self, step: Step, later: Step | None) -> Found:
        return self._found(step, self._read(step, later))

    def doubt(self, step: Step) -> Tensor:
        """[our trades, paths]: half the error that the values may have near a tie."""
        size = self.size(self.regressors.shown_payoffs(step)).T
        return size * (self.correction.doubt[:, None].double() / 2 if self.correction else 0.0)
