"""The stochastic grid bundling method of Jain and Oosterlee (2015).

Paths are bundled by their state now. In each bundle the next step's value is regressed on
polynomials of the next state ("regression later"), whose expectations are known in closed form.
With more than two assets, trades that depend on the same thing have bundles of their own.
"""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from .. import _checks as check
from .. import _ridge as ridge
from ..credit.charge import Charge
from ..markets.base import Market
from ..problem import Problem
from ..problem.schedule import Capabilities
from ..step import Step
from ..trades.shapes import Shape
from .base import Risky, Solution, Solver, keeps_options, today
from .induction import Expectation, Fit, TradeLosses, Values
from .lsm import monomials, polynomials

MOST_FACTORS = 10
"""A bundle's regression has a term for each pair of factors, and needs a dozen paths for each."""


class _Bundles:
    """Equal bundles, made by halving the paths along each coordinate in turn."""

    def __init__(self, x: Tensor, depth: int) -> None:
        members = torch.arange(len(x) >> depth << depth, device=x.device)[None]
        self.cuts = []
        for level in range(depth):
            values, order = x[:, level % x.shape[1]][members].sort(1)
            self.cuts.append(values[:, values.shape[1] // 2].clone())
            members = members.gather(1, order).view(2 * len(members), -1)
        self.members = members

    def find(self, x: Tensor) -> Tensor:
        bundle = torch.zeros(len(x), dtype=torch.long, device=x.device)
        for level, cuts in enumerate(self.cuts):
            bundle = 2 * bundle + (x[:, level % x.shape[1]] >= cuts[bundle])
        return bundle


class _Group:
    """Trades that depend on the same thing: what they are bundled on, and regressed on.

    Attributes:
        mix: [factors, variables], from the market's features to the polynomials' variables.
            Being linear, it keeps them Gaussian.
    """

    def __init__(self, problem: Problem, shape: Shape, columns: list[int], wrong_way: bool) -> None:
        portfolio = problem.portfolio
        self.market: Any = problem.market
        self.factors, self.summary = portfolio.factors, shape.summary
        self.columns = portfolio.vector(columns, torch.long)
        self.assets = portfolio.vector(shape.assets or [*range(self.factors)], torch.long)
        self.mix = torch.eye(self.factors, dtype=torch.float64, device=problem.device)
        if not wrong_way:  # or else the other assets move the hazard
            self.mix = self.mix[:, self.assets]
            if self.summary == "geometric":
                self.mix = self.mix.mean(1, keepdim=True)

    def variables(self, step: Step) -> Tensor:
        return self.market.features(step.state[:, : self.factors]) @ self.mix

    def coordinates(self, step: Step) -> Tensor:
        """A mean's own level; one or two assets themselves; or else the leader and its level."""
        x = self.market.features(step.state[:, : self.factors])[:, self.assets]
        if self.summary == "geometric":
            return x.mean(1, keepdim=True)
        if x.shape[1] <= 2:
            return x
        if self.summary == "arithmetic":  # with the assets' spread, which polynomials in logs miss
            level = x.logsumexp(1)
            return torch.stack([level, level - x.mean(1)], 1)
        top, leader = (-x if self.summary == "min" else x).topk(2, dim=1)
        place = leader[:, 0] + 0.5 * torch.sigmoid(top[:, 0] - top[:, 1])
        return torch.stack([place, top[:, 0], place, top[:, 1], place, x.mean(1)], 1)


def _groups(problem: Problem, wrong_way: bool) -> list[_Group]:
    portfolio = problem.portfolio
    market: Any = problem.market
    members: dict[Shape, list[int]] = {}
    for j, shape in enumerate(portfolio.shapes):
        key = Shape()
        if shape.assets and portfolio.factors > 2 and market.lognormal():
            key = Shape(shape.assets, shape.summary if len(shape.assets) > 1 else "")
        members.setdefault(key, []).append(j)
    return [_Group(problem, shape, columns, wrong_way) for shape, columns in members.items()]


class _BundleFit:
    """One step's regressions, for one group."""

    def __init__(self, group: _Group, bundles: int, now: Step, later: Step, target: Tensor) -> None:
        self.group = group
        self.shape, self.dt = target.shape[1:], later.t - now.t
        count = group.mix.shape[1]
        self.terms = monomials(count, 3 if count <= 3 else 2)
        depth = int(math.log2(max(1, min(bundles, len(target) / (12 * len(self.terms))))))
        self.bundles = _Bundles(group.coordinates(now), depth)
        members = self.bundles.members
        x = group.variables(later)[members]
        self.centre, spread = x.mean(1), x.std(1)
        self.inverse = (spread > 1e-9) / spread.clamp(min=1e-9)
        local = (x - self.centre[:, None]) * self.inverse[:, None]
        basis = polynomials(local.flatten(0, 1), self.terms).reshape(*members.shape, -1)
        undiscounted = target.flatten(1) / now.discount_from(later)
        self.weights = ridge.fit(basis, undiscounted[members]).flatten(0, 1)
        del self.bundles.members

    def _combine(self, basis: Tensor, bundle: Tensor) -> Tensor:
        """Each path's basis, times the weights of its own bundle."""
        count = len(self.terms)
        rows = bundle[:, None] * count + torch.arange(count, device=bundle.device)
        total = torch.nn.functional.embedding_bag(
            rows, self.weights, per_sample_weights=basis.contiguous(), mode="sum"
        )
        return total.view(len(basis), *self.shape)

    def __call__(self, step: Step, later: Step | None = None) -> tuple[Tensor, Tensor | None]:
        group = self.group
        law = group.market.gaussian_step(step.t, self.dt, step.state[:, : group.factors])
        mean, covariance, bond = law[0] @ group.mix, group.mix.T @ law[1] @ group.mix, law[2]
        bundle = self.bundles.find(group.coordinates(step))
        centre, inverse = self.centre[bundle], self.inverse[bundle]
        mean = (mean - centre) * inverse
        # Gaussian moments, by E[x_i f(x)] = m_i E[f] + sum over j of C_ij E[df / dx_j].
        moments: dict[tuple[int, ...], Tensor] = {(): torch.ones_like(bond)}
        for *rest, i in self.terms[1:]:
            moment = mean[:, i] * moments[tuple(rest)]
            for place, j in enumerate(rest):
                others = moments[tuple(rest[:place] + rest[place + 1 :])]
                moment = moment + covariance[i, j] * inverse[:, i] * inverse[:, j] * others
            moments[(*rest, i)] = moment
        value = bond[:, None, None] * self._combine(torch.stack([*moments.values()], 1), bundle)
        if later is None:
            return value, None
        basis = polynomials((group.variables(later) - centre) * inverse, self.terms)
        return value, step.discount_from(later)[:, :, None] * self._combine(basis, bundle) - value


@dataclass
class _BundleFits:
    """The groups' fits, with their columns put back in order."""

    parts: list[_BundleFit]
    order: Tensor

    def __call__(self, step: Step, later: Step | None = None) -> tuple[Tensor, Tensor | None]:
        if len(self.parts) == 1:
            return self.parts[0](step, later)
        values, gains = zip(*(part(step, later) for part in self.parts), strict=True)
        gain = None if later is None else torch.cat(gains, 1)[:, self.order]
        return torch.cat(values, 1)[:, self.order], gain


class _Bundling(Expectation):
    pathwise = False

    def __init__(self, problem: Problem, bundles: int, wrong_way: bool = False) -> None:
        self.groups, self.bundles = _groups(problem, wrong_way), bundles
        self.order = torch.cat([group.columns for group in self.groups]).argsort()

    def fit(self, now: Step, later: Step, target: Tensor) -> Fit:
        parts = [_BundleFit(x, self.bundles, now, later, target[:, x.columns]) for x in self.groups]
        return _BundleFits(parts, self.order)


class Bundled(Values):
    """SGBM's solution. `valuation.prices` is its path estimator, which is biased low."""

    @property
    def direct(self) -> list[float]:
        """The direct estimator of each trade's price: the backward induction's own result.

        It comes from the training paths, has no standard error, and tends to be biased high.
        """
        return today(self)[0].tolist()


class SGBM(Solver):
    """`method="sgbm"`. The fitted polynomials also hedge the path estimator.

    Args:
        bundles: The most bundles per step; fewer are used if paths are few.
    """

    name = "sgbm"
    _capabilities, _checked = Capabilities(pools=True), True
    paths = {"quick": (2**14, 2**14), "standard": (2**16, 2**17), "precise": (2**18, 2**19)}

    @keeps_options
    def __init__(self, *, bundles: int = 256) -> None:
        self.bundles = check.integer("bundles", bundles, 1)

    def _refusal(self, problem: Problem) -> str | None:
        market, today = problem.market, problem.sample.state[:, : problem.portfolio.factors]
        if (
            isinstance(market, Market)
            and today.shape[1] <= MOST_FACTORS
            and market.gaussian_step(0.0, problem.times[1], today)
        ):
            return None
        needs = f"it needs a market with Gaussian steps and up to {MOST_FACTORS} factors"
        return f"{needs}, unlike {problem.market!r}; use 'neural' or 'lsm'"

    def fit(self, problem: Problem) -> Solution:
        return Bundled(problem, _Bundling(problem, self.bundles), problem.backward("values"))

    def fit_risky(self, solution: Solution, charge: Charge) -> Risky | None:
        if charge.agreement.netting:
            return None
        pairs = solution.problem.backward("losses", solution.training)
        bundling = _Bundling(solution.problem, self.bundles, charge.wrong_way)
        return TradeLosses(charge, bundling, pairs)
