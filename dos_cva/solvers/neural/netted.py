"""The CVA to come of a netting set, learned as a function of the market and the exercise state."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._parallel import rows_where
from ...credit.charge import Charge
from ...credit.intensity import credit_factor
from ...problem.portfolio import Move
from ...step import InterimStep, Policy, Step, remembered
from ..base import Risky, Solution, risk_free
from ..induction import TradeLosses
from ..regressors import Regressors, beside, group
from ..search import Choice, Search
from .hedged import HedgedFit, WarmFitter
from .size import Size
from .states import COMPONENTS, TrainingStates

HOLDINGS = 4
"""How many principal components say which trades with a break clause are held."""

WHOLE_STATE, ALL_REGRESSORS = 12, 24
"""The network sees a market's whole state up to the first size, and else the trades' regressors up
to the second. Beyond that there are so many trades that their values tell the state well enough."""

FEW_SHOCKS, MANY_SHOCKS = 3, 12
"""The hedge takes polynomials in up to the first number of shocks, the shocks themselves up to the
second, and beyond that their mean."""

REALISED_WEIGHT, NOISY_PATHS = 0.7, 2**13
"""The weight of a path's own loss where a decision is made; elsewhere it is 1. Both weights grow
from 0 at `NOISY_PATHS` training paths to their full size at three times that."""


class _Loss(NamedTuple):
    """The training paths just after one time."""

    own: Tensor  # each trade's loss by itself
    held: Tensor
    carried: Tensor  # [paths, 2], the netted loss in that state


class NettedLoss(Risky):
    """The network sees the exercise state only through sums over the held trades.

    They are the net value, the trades' own losses to come (`alone`), and principal components of
    the values, as in (15.8); and for break clauses, `holdings`. Flipping a decision changes one
    term of each sum, so trying a flip costs the same however many trades there are.

    Args:
        own_losses: Each trade's `linear` loss; and, if there are break clauses, its loss without
            netting too. What a break avoids is largely the exposure that a trade may grow into,
            and a linear loss is blind to that.
        fitter: Trains the network.
        efforts: For each step, how hard.
        search: "sweep" or "greedy".

    Attributes:
        counted: The columns that are not negligible.
        can_lose: Which of those can add to a loss; None if all can.
        sum_count: How many entries of a summary come before its components.
    """

    def __init__(
        self,
        solution: Solution,
        charge: Charge,
        own_losses: list[TradeLosses],
        fitter: WarmFitter,
        efforts: list[float],
        search: str,
    ) -> None:
        self.problem = problem = solution.problem
        self.portfolio, self.charge = problem.portfolio, charge
        self.alone, *self.unnetted = own_losses
        self.search = search
        self.regressors = Regressors(problem, list(range(len(self.portfolio.columns))), charge)
        self.regressor_sets = self._choose_regressors()
        self.fits: dict[int, HedgedFit] = {}
        self.sizes: dict[int, Size] = {}
        observe = charge.observing_intensities(solution.training)
        training = TrainingStates(problem, observe, self.alone)
        self._choose_summary(training)
        # A sold option adds nothing to a loss, however large, so it must not scale the errors.
        sold = self.portfolio.never_negative & (self.portfolio.quantity < 0)
        one_sided = charge.only_losses and self.components is None and not charge.agreement.lagged
        self.can_lose = ~sold[self.counted] if one_sided and min(self.portfolio.units) < 0 else None
        self._fit_backwards(solution, training.held, fitter, efforts)

    def _fit_backwards(
        self, solution: Solution, states: list[Tensor], fitter: WarmFitter, efforts: list[float]
    ) -> None:
        """At each step, find the target (11.5) in the training states, and regress it on the
        market and the `_summary`."""
        problem, charge = self.problem, self.charge
        observe = charge.observing_intensities(solution.training)
        owed = self._margined(solution, states) if charge.agreement.lagged else {}
        # Blend the realised loss (Longstaff-Schwartz: unbiased but noisy) with the fitted one
        # (Tsitsiklis-Van Roy: smooth, but its bias compounds). More paths bear more noise. With
        # ample paths the fit enters only at decisions, so finer steps add no more of that bias.
        ample = float(np.clip((problem.training_paths - NOISY_PATHS) / (2 * NOISY_PATHS), 0, 1))
        later_loss = None
        for now, later in problem.backward("netting", observe):
            held, now.memo = states.pop(), {}
            own, gain = self._own(now, later)
            self.sizes[now.n] = Size(now.payoff * self.portfolio.quantity)
            x, size = self._inputs(now.n, self._market(now), self._summary(now, own, held))
            shocks = self._shocks(now, later, held, gain, size)
            del gain  # with many trades, it is a large table
            survivors = charge.survivors(now)
            rows = slice(None) if survivors is None else survivors
            # Decisions inside the step need this very fit, so a first one is made without them.
            full = efforts[now.n]
            for effort in (full, full / 2) if later.interim else (full,):
                target = self._target(now, later, held, later_loss, owed) / size
                seen = None if shocks is None else shocks[:, rows]
                self.fits[now.n], features = fitter.fit(x[:, rows], seen, target.T[:, rows], effort)
            fitted, hedge = self.fits[now.n](x, shocks, features if survivors is None else None)
            realised = target if hedge is None else target - hedge.T
            weight = ample * (REALISED_WEIGHT if now.choice or now.interim else 1.0)
            later_loss = _Loss(own, held, size * fitted.T.lerp(realised, weight))

    def _choose_regressors(self) -> list[Regressors]:
        """What the network sees of the market."""
        if self.regressors.variables <= WHOLE_STATE:
            return [self.regressors]
        first, *rest = group(self.problem, self.charge)
        kept = [first, *(x for x in rest if not self.problem.plan.negligible[x.columns[0]])]
        return kept if sum(x.variables for x in kept) <= ALL_REGRESSORS else []

    def _choose_summary(self, states: TrainingStates) -> None:
        """Sets `components` and `holdings`, the weights [columns, k] of a summary's last sums.

        A swap at the money is worth nothing whether it is held or not, so values cannot tell how
        much risk is left. `holdings` weigh each clause by its trade's usual swings instead.
        """
        portfolio, components = self.portfolio, states.components
        self.counted = portfolio.vector(np.flatnonzero(~self.problem.plan.negligible), torch.long)
        self.components = components if len(self.counted) > COMPONENTS else None
        identity = torch.eye(len(components), device=components.device)
        self.identity = identity[:, self.counted[:COMPONENTS]]
        swings = components * states.spreads * portfolio.breakable[:, None]
        self.holdings = swings[:, -HOLDINGS:] if portfolio.clauses else swings[:, :0]
        # Ahead of the components: the net value, each policy's linear loss, and what breaks add.
        self.sum_count = 1 + 2 + len(self.unnetted) + self.holdings.shape[1]

    def _margined(self, solution: Solution, states: list[Tensor]) -> dict[int, list[Tensor]]:
        """What is owed over each step in the training states. It depends on the past, so it is
        found on a pass forwards. The fit cannot see the past, and averages over it."""
        charge, portfolio, owed, now = self.charge, self.portfolio, {}, None
        steps = self.problem.forward(solution.training)
        for step, held in zip(steps, [*states, states[-1]], strict=True):
            move = Move(step, held, step.exercise, held)
            if now is None:
                account = charge.agreement.account(solution, move, None)
            elif account:
                between = portfolio.cross(now, step, states[now.n], risk_free)[0]
                share, hazard = charge.shares[now.n], charge.step_hazards[now.n]
                owed[now.n] = account.follow(between, move, share, hazard)
            now = step
        if charge.close_out_period:
            owed[step.n] = [account.close_out()] if account else []
        return owed

    def _own(self, step: Step, later: Step | None = None) -> tuple[Tensor, Tensor | None]:
        """The trades' own losses [paths, columns, 2 or 3] and, given `later`, the hedges' gains."""
        own, gain = self.alone.per_unit(step, later)
        for losses in self.unnetted:  # joined so that each column's paths still lie together
            parts = own, losses.per_unit(step)[0][:, :, :1]
            own = torch.cat([x.permute(2, 1, 0) for x in parts]).permute(2, 1, 0)
        return own, gain

    @remembered
    def _fitted(self, step: Step) -> Tensor:
        return self._own(step)[0]

    def _summary(self, step: Step, own: Tensor, held: Tensor) -> Tensor:
        """[paths, sums + components]: the net value, own losses and holdings, then components."""
        held, quantity = held.T.contiguous().double(), self.portfolio.quantity
        amounts = (held * step.value.T).mul_(quantity[:, None])
        if self.components is None:  # the trades are few, and each is its own component
            mixed = amounts[self.counted]
        else:
            mixed = self.components.T @ amounts.float()
        sums = amounts.sum(0, keepdim=True), self._sum(held, own), self.holdings.T @ held
        return torch.cat([*sums, mixed.double()]).T

    def _sum(self, held: Tensor, each: Tensor) -> Tensor:
        """[k, paths], from `held` [columns, paths] and amounts per unit [paths, columns, k]."""
        sizes = self.portfolio.quantity.abs()
        return torch.stack([sizes @ (held * x.T) for x in each.unbind(2)])

    def _term(self, step: Step, own: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        """What holding each of these columns adds to the summary of its path."""
        quantity = self.portfolio.quantity[columns, None]
        amount = quantity * step.value[rows, columns, None]
        components = self.identity if self.components is None else self.components
        sums = amount, quantity.abs() * own[rows, columns], self.holdings[columns]
        return torch.cat([*sums, amount * components[columns]], 1)

    @remembered
    def _market(self, step: Step) -> Tensor:
        """The state or else the trades' regressors, the hazard, and the credit factor."""
        first = self.charge.half(step.n, step)
        parts = [regressors.read(step)[0] for regressors in self.regressor_sets]
        if not parts:
            parts = [self.regressors.read(step)[0][:, : self.portfolio.factors].mean(1, True)]
        parts.append(first.hazard.expand(len(step.state), 1))
        parts += [] if self.regressor_sets else self.charge.features(step)
        parts += [credit_factor(self.problem, step)] if self.charge.wrong_way else []
        return beside(*parts)

    def _inputs(self, n: int, market: Tensor, summary: Tensor) -> tuple[Tensor, Tensor]:
        """The network's inputs [f, paths], and the amount [paths, 1] that multiplies its output."""
        net, components = summary[:, :1], summary[:, self.sum_count :]
        size, claim = self.sizes[n](components), self.charge.agreement.claim(net)
        x = beside(market, summary / size, claim / size).T
        return x, size if self.can_lose is None else self.sizes[n](components * self.can_lose)

    def _shocks(
        self, now: Step, later: Step, held: Tensor, gain: Tensor | None, size: Tensor
    ) -> Tensor | None:
        """[h, paths]: the hedge gains of the held trades' own losses, and the market's draws."""
        if gain is None or later.shocks is None:
            return None
        summed = self._sum(held.T.double(), gain) / size.T
        summed = (summed / summed.abs().amax(1, True).clamp(min=1e-300)).float()
        z = later.shocks.float()
        market = self.regressors.read(now, later)[1] if z.shape[1] <= FEW_SHOCKS else None
        if market is None:
            market = z if z.shape[1] <= MANY_SHOCKS else z.mean(1, keepdim=True)
        return torch.cat([summed, market.T])

    def _target(
        self,
        now: Step,
        later: Step,
        held: Tensor,
        later_loss: _Loss | None,
        margined: dict[int, list[Tensor]],
    ) -> Tensor:
        """The loss over one step, plus what each policy gives up and still faces after it."""
        portfolio, owed = self.portfolio, margined.get(now.n)

        def beyond(held: Tensor, aware: bool) -> Tensor:
            """The loss just before `later`, (11.4): the value given up, plus the loss after.

            If the decisions lead to the path's next training state, that is the path's own loss.
            Otherwise it is the fit.
            """
            if later_loss is None and later.n in margined:
                claims = (margined[later.n][0] / later.discount[:, None]).chunk(2, 1)
                return self.charge.after_maturity(later).cost(*claims)
            if later_loss is None:
                return later.value.new_zeros(len(held), 1)
            policy: Policy = partial(self._decide, later_loss.own) if aware else risk_free
            move = portfolio.move(later, held, policy)
            moved = (move.after != later_loss.held).any(1)
            loss, rows = later_loss.carried.clone(), rows_where(moved)
            if len(rows):
                fitted = self._after(later, later_loss.own, move.after, rows)
                loss[rows] = torch.where(moved[rows, None], fitted, loss[rows])
            loss = loss[:, 0 if aware else 1, None] * move.after.any(1, keepdim=True)
            if aware and later.choice:
                loss += portfolio.given_up(move).sum(1, keepdim=True)
            return loss

        if not later.interim:
            ahead = torch.cat([beyond(held, True), beyond(held, False)], 1)
            return self.charge.step_back(now, later, held, ahead, (), owed)
        losses = []
        for aware in (True, False):
            moves, left = portfolio.cross(now, later, held, self.exercise if aware else risk_free)
            losses.append(self.charge.step_back(now, later, held, beyond(left, aware), moves, owed))
        return torch.cat(losses, 1)

    def _loss(self, n: int, market: Tensor, summary: Tensor) -> Tensor:
        x, size = self._inputs(n, market, summary)
        return self.charge.tidy(self.fits[n](x)[0].T * size)

    def _after(
        self, step: Step, own: Tensor, held: Tensor, rows: Tensor | slice = slice(None)
    ) -> Tensor:
        some = held.any(1, keepdim=True)[rows]
        if step.n not in self.fits:
            return own.new_zeros(len(some), 2)
        market, summary = self._market(step), self._summary(step, own, held)
        return self._loss(step.n, market[rows], summary[rows]) * some

    def _worth_trying(self, step: Step, cost: Tensor, at_stake: Tensor) -> Tensor:
        """[paths, columns]: the flips that could pay, at this cost and with these own losses.

        In a netting set a cash-settled trade adds at most its own loss, so an exercise that would
        not pay without netting cannot pay with it. A physical one changes the loss by at most its
        own, plus that on its swap's absolute value: twice the option's, less the swap's.
        A break is always tried: it changes the net value's width, which a linear loss cannot see.
        """
        # Under a margin period, a trade that steadies the net value may even be worth keeping.
        free = ~step.ends if self.charge.agreement.lagged else ~step.exercise
        worth_trying = free & ((cost < at_stake) | self.portfolio.breakable)
        if not self.portfolio.physical:
            return worth_trying
        most = 3 * at_stake.abs() + self.portfolio.delivered(at_stake).abs()
        return torch.where(self.portfolio.delivering, step.ends | (cost < most), worth_trying)

    def _decide(self, own: Tensor, step: Step, held: Tensor) -> Tensor:
        """Search for the minimum in (11.4), by flipping risk-free decisions one at a time."""
        portfolio = self.portfolio
        if step.n not in self.fits:
            return step.exercise
        way = 1 - 2 * step.exercise.double()  # +1 where a flip exercises, -1 where it holds
        cost = way * step.sacrifice(step.value)
        at_stake = own[:, :, 0]
        # On its own date a trade sees the others as they were at the last step, never later.
        seen = step.start if isinstance(step, InterimStep) else step
        if seen is step:
            summary = self._summary(step, own, portfolio.settle(step, held, step.exercise))
        else:
            summary = self._summary(seen, self._own(seen)[0], held)
        market = self._market(seen)
        underlying = portfolio.delivered(torch.arange(held.shape[1], device=held.device)[None])[0]

        def change(rows: Tensor, columns: Tensor) -> Tensor:
            term = -self._term(step, own, rows, columns)
            if portfolio.physical:
                gained = self._term(step, own, rows, underlying[columns])
                term += gained * portfolio.delivering[columns, None]
            return term * way[rows, columns, None]

        choice = Choice(
            summary=summary,
            cost=cost * portfolio.quantity.abs(),
            open=held & step.allowed & portfolio.bought & self._worth_trying(step, cost, at_stake),
            change=change,
            loss=lambda rows, summary: self._loss(step.n, market[rows], summary)[:, 0],
        )
        if isinstance(step, InterimStep):
            return step.exercise ^ Search(choice, step.elapsed.expand_as(cost)).sweep().flipped

        rank = cost / (at_stake.abs() + 1e-300)
        best = self._improved(Search(choice, rank))
        if not (self.charge.agreement.calls or portfolio.clauses):
            return step.exercise ^ best.flipped
        # Several flips together may pay where none does alone: above a margin threshold, or with
        # breaks on trades that hedge each other. So search again, from ending all that may end.
        several = choice.open.sum(1, keepdim=True) > 1
        again = replace(choice, open=choice.open & several)
        bold = self._improved(Search(again, -rank, ~step.exercise))
        better = several & (bold.total < best.total)[:, None]
        return step.exercise ^ torch.where(better, bold.flipped, best.flipped)

    def _improved(self, search: Search) -> Search:
        if self.search == "greedy":
            return search.greedy(2 * len(self.portfolio.columns))
        return search.sweep().greedy(1)

    def exercise(self, step: Step, held: Tensor) -> Tensor:
        return self._decide(self._fitted(step), step, held)

    def to_come(self, step: Step, held: Tensor) -> Tensor:
        return self._after(step, self._fitted(step), held)
