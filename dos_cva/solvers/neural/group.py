"""One date's fit for the trades that share a view: a hedged regression, and its safeguards."""

import torch
from torch import Tensor

from ..._work import each
from ...step import Step
from ..views import View
from .boundary import SHARES, Correction
from .features import pieces
from .gate import Gate
from .hedged import WarmFitter, joined
from .size import Size, Squash
from .tails import Tails

Found = tuple[Tensor, Tensor | None]
"""Values and gains, [the view's trades x outputs, paths]."""

Reading = tuple[Tensor, Tensor | None, Tensor]
"""Inputs, shocks and the size, each with its paths last."""


class Group:
    """`learn` makes the fit. Its target has the shape of what is `Found`."""

    def __init__(self, view: View, now: Step) -> None:
        self.view, self.size = view, Size(view.shown_payoffs(now))
        self.squash = None if view.lognormal else Squash(view.read(now)[0])
        self.gate: Gate | None = None
        self.correction: Correction | None = None
        self.tails: Tails | None = None

    def learn(
        self, fitter: WarmFitter, effort: float, now: Step, later: Step, target: Tensor
    ) -> Found:
        """Fit, and return what the fit gives on the same paths."""
        view, reading = self.view, self._read(now, later)
        x, shocks, size = reading
        target = target / size
        self.fit, features = fitter.fit(x, shocks, target, effort)
        if view.charge is not None:  # losses need none of the rest
            return self._found(now, reading, features)
        if (tilt := view.problem.source.tilt) and set(tilt.columns) & set(view.columns):
            self._fit_gate(
                torch.cat(features[:2], 1)[:, : 2**13], view.own(later.before(later.value)).T / size
            )
        if now.choice and fitter.budget.refit:
            whole = torch.cat(features, 1)
            value, gain = self._on(whole, shocks, None)
            wanted = target.to(value) - (0 if gain is None else gain)
            payoff, open_ = (
                (view.payoffs(now).T / size).to(value),
                view.own(now.allowed & ~now.ends),
            )
            shares = SHARES[view.problem.plan.passes]
            self.correction = Correction(whole, value, payoff, open_.T, wanted, shares)
        value, gain = self._found(now, reading, features)
        if view.variables == 1:
            self.tails = Tails(value, x[0], view.payoffs(now).T)
            value = self.tails(value, x[0], view.payoffs(now).T)
        return value, gain

    def _fit_gate(self, features: Tensor, ahead: Tensor) -> None:
        """Where the fit of an option goes below zero, it shows how large its own errors are.

        A few wild values on lone paths say nothing of that, and would close the gate on the rest.
        """
        below, problem = -self.fit.on(features, None)[0], self.view.problem
        typical = 1.5 * below.masked_fill(below <= 0, torch.nan).nanmedian(1).values
        noise = torch.where((below > 0).double().mean(1) > 0.01, typical, 0.0)
        assert problem.source.tilt is not None
        gated = [
            i
            for i, j in enumerate(self.view.columns)
            if j in problem.source.tilt.columns and problem.portfolio.columns[j].never_negative
        ]
        if gated:
            self.gated = problem.portfolio.vector(gated, torch.long)
            matters = 4 * noise[:, None] < ahead[:, : features.shape[1]]
            self.gate = Gate(features, matters[self.gated])

    def _read(self, step: Step, later: Step | None) -> Reading:
        """The view, with some payoffs as further inputs."""
        (x, shocks), payoffs = self.view.read(step, later), self.view.shown_payoffs(step)
        size = self.size(payoffs).T
        amounts = payoffs.T / size
        x = torch.cat([(self.squash(x) if self.squash else x).T, amounts])
        return x, None if shocks is None else shocks.T.contiguous(), size

    def _on(self, features: Tensor, shocks: Tensor | None, payoff: Tensor | None) -> Found:
        """As `HedgedFit.on`."""
        value, gain = self.fit.on(features, shocks)
        if self.gate:
            share = self.gate(features)  # a hedge does more harm than a value, so it goes first
            value[self.gated] *= (10 * share).clamp(max=1)
            if gain is not None:
                gain[self.gated] *= (1.5 * share).clamp(max=1)
        if self.correction and payoff is not None:
            value = self.correction(features, value, payoff.to(value))
        return value, gain

    def _found(self, step: Step, reading: Reading, features: list[Tensor] | None = None) -> Found:
        (x, shocks, size), rows = reading, pieces(len(step.state), step.state.device)
        payoffs = self.view.payoffs(step).T if self.correction or self.tails else None

        def piece(i: int) -> Found:
            return self._on(
                features[i] if features else self.fit.features(x[:, rows[i]]),
                None if shocks is None else shocks[:, rows[i]],
                payoffs[:, rows[i]] / size[:, rows[i]] if self.correction else None,  # type: ignore[index]
            )

        value, gain = joined(each(piece, range(len(rows))))
        value.mul_(size)
        if self.tails and payoffs is not None:
            value = self.tails(value, x[0], payoffs)
        return value, None if gain is None else gain.mul_(size)

    def __call__(self, step: Step, later: Step | None) -> Found:
        return self._found(step, self._read(step, later))

    def doubt(self, step: Step) -> Tensor:
        """[the view's trades, paths]: half the error that the values may have near a tie."""
        size = self.size(self.view.shown_payoffs(step)).T
        return size * (self.correction.doubt[:, None].double() / 2 if self.correction else 0.0)
