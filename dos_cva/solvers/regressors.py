"""What a regression looks at: a few numbers that sum up the state, and the shocks to them."""

import itertools
import math
from functools import cached_property, reduce
from operator import mul
from typing import Any

import torch
from torch import Tensor

from .._parallel import parallel_map, row_means
from ..credit.charge import Charge
from ..credit.intensity import credit_factor
from ..markets.base import Market
from ..markets.hull_white import HullWhite
from ..problem import Problem
from ..step import Step
from .maximum import Candidates, dot

Reading = tuple[Tensor, Tensor | None]


def beside(*tables: Tensor) -> Tensor:
    """Tables [paths, columns] as one, with each column's paths together in memory."""
    return torch.cat([x.T for x in tables]).T


def hermite(z: Tensor, order: int) -> Tensor:
    """Orthonormal polynomials of independent normal draws [paths, m]; all have mean zero:
    (14.3)."""
    z = z.T.contiguous().T
    powers = [torch.ones_like(z), z]
    for k in range(1, order):
        powers.append((z * powers[k] - math.sqrt(k) * powers[k - 1]) / math.sqrt(k + 1))
    if z.shape[1] > 5 or order == 1:  # too many for cross terms
        return beside(*powers[1:])
    terms = []
    for degrees in sorted(itertools.product(range(order + 1), repeat=z.shape[1]), key=sum):
        if 0 < sum(degrees) <= order:
            terms.append(reduce(mul, (powers[k][:, i] for i, k in enumerate(degrees) if k)))
    return torch.stack(terms).T


def expand(z: Tensor) -> Tensor:
    """As many Hermite terms as the number of draws makes affordable."""
    m = z.shape[1]
    return hermite(z, 4 if m == 1 else 3 if m == 2 else 2 if m <= 16 else 1)


class Regressors:
    """The whole state. It suits any market and any payoff."""

    def __init__(self, problem: Problem, columns: list[int], charge: Charge | None) -> None:
        self.problem, self.columns, self.charge = problem, columns, charge
        self.index = problem.portfolio.vector(columns, torch.long)
        self.shown = self.index[:: math.ceil(len(columns) / problem.plan.shown)]
        self.lognormal = _lognormal(problem) is not None
        self.watched: Regressors | None = None  # the asset of a barrier, beside a summary

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        market, factors = self.problem.market, self.problem.portfolio.factors
        x = market.features(step.state[:, :factors])
        if self.charge and not self.problem.portfolio.swap_series:
            x = beside(x, step.state[:, factors:])  # fixings move exposure, but no option's value
        # Estimated shocks need not be normal, so only they themselves have mean zero.
        return x, expand(z) if z is not None and isinstance(market, Market) else z

    def read(self, step: Step, later: Step | None = None) -> Reading:
        """Inputs [paths, f] and, if the next step's draws are known, mean-zero shocks."""
        z = None if later is None or later.shocks is None else later.shocks.float()
        x, shocks = self.summary(step, z)
        if self.watched:
            price, moves = self.watched.summary(step, z)
            x = torch.cat([x, price], 1)
            shocks = None if shocks is None or moves is None else torch.cat([shocks, moves], 1)
        if self.charge and self.charge.wrong_way and isinstance(self, _Lognormal):
            x = torch.cat([x, credit_factor(self.problem, step)], 1)
            if z is not None and shocks is not None:
                mean_loading = _lognormal(self.problem)[1].mean(0)[:, None]
                shocks = torch.cat([shocks, z @ mean_loading.to(z)], 1)
        if self.charge and self.charge.random:
            x = torch.cat([x, *self.charge.features(step)], 1)
            if later is not None and later.credit_shocks is not None and shocks is not None:
                shocks = torch.cat([shocks, hermite(later.credit_shocks.float(), 2)], 1)
        return x, shocks

    @cached_property
    def variables(self) -> int:
        """How many inputs `read` gives."""
        return self.read(self.problem.sample)[0].shape[1]

    @cached_property
    def draws(self) -> int:
        """How many of the shocks that `read` gives, from the first, are linear in the draws."""
        market = self.problem.market
        return market.shocks if type(self) is Regressors and isinstance(market, Market) else 0

    def own(self, table: Tensor) -> Tensor:
        """Our columns of a table [paths, columns]."""
        return table.T.index_select(0, self.index).T

    def payoffs(self, step: Step) -> Tensor:
        """[paths, our trades]."""
        return self.own(step.payoff)

    def shown_payoffs(self, step: Step) -> Tensor:
        """Some of those, to serve as inputs."""
        return step.payoff.T.index_select(0, self.shown).T


class Rate(Regressors):
    """A Hull-White rate. A step's second draw moves only the discount factor, and very little."""

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        x, _ = super().summary(step, None)
        return x, None if z is None else beside(z, hermite(z[:, :1], 3)[:, 1:])

    @cached_property
    def draws(self) -> int:
        return 2


class _Lognormal(Regressors):
    """Some assets of a lognormal market, which move without regard to the others."""

    def __init__(
        self, problem: Problem, columns: list[int], charge: Charge | None, assets: list[int]
    ) -> None:
        super().__init__(problem, columns, charge)
        growth, loadings, _ = _lognormal(problem)
        self.count = len(assets)
        everything = self.count == len(growth)
        self.assets = slice(None) if everything else problem.portfolio.vector(assets, torch.long)
        self.growth = growth[assets].float().to(problem.device)
        self.loadings = loadings[assets].float().to(problem.device)
        self.prepare(loadings[assets])

    def prepare(self, loadings: Tensor) -> None:
        """Work out, once, whatever `summary` needs."""


class Subset(_Lognormal):
    """A few assets, each by itself."""

    def prepare(self, loadings: Tensor) -> None:
        self.directions = torch.linalg.qr(loadings.T).Q.float().to(self.problem.device)
        self.draws = self.directions.shape[1]

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        return step.state[:, self.assets].log(), None if z is None else expand(z @ self.directions)


class Geometric(Subset):
    """A geometric mean, which is itself one lognormal asset."""

    def prepare(self, loadings: Tensor) -> None:
        super().prepare(loadings.mean(0, keepdim=True))

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        x, shocks = super().summary(step, z)
        return row_means(x)[:, None], shocks


class Arithmetic(_Lognormal):
    """An arithmetic mean, with the drift and the volatility that its weights now give it."""

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        prices = step.state[:, self.assets]
        total = prices.sum(1, keepdim=True)
        weights = (prices / total).float()
        exposure = weights @ self.loadings
        vol = dot(exposure, exposure).sqrt_()
        variances = (self.loadings**2).sum(1)
        moments = weights @ torch.stack([self.growth, variances], 1)
        x = torch.cat([total.log(), vol, moments, (weights**2).sum(1, keepdim=True)], 1)
        if z is None:
            return x, None
        along = (exposure * z).sum(1, keepdim=True) / vol.clamp(min=1e-12)
        moves = z @ self.loadings.T
        convexity, rest = dot(weights, moves**2 - variances), dot(weights**2, moves)
        return x, torch.cat([hermite(along, 3) * vol, convexity, rest], 1)


class Best(_Lognormal):
    """A maximum, seen as a basket in which each asset weighs as much as its chance to lead.

    At each of three horizons the inputs are that basket's level, volatility and drift. Unlike a
    ranking of the assets, they do not jump when two assets with different traits change places.
    """

    SIGN = 1
    HORIZONS = (0.06, 0.3, 1.0)  # as shares of the time left

    def prepare(self, loadings: Tensor) -> None:
        self.candidates = Candidates(self.growth, self.loadings, self.SIGN)
        self.maturity = max(self.problem.portfolio.columns[j].maturity for j in self.columns)

    def _some(self, prices: Tensor, z: Tensor | None, left: float) -> tuple[Tensor, Tensor]:
        logs = prices.float().log_().mul_(self.SIGN)
        candidates, logs, moves = self.candidates.shortlist(logs, z, self.HORIZONS[1] * left)
        top = logs.amax(1, keepdim=True)
        logs, x, shocks = logs.sub_(top), [top], [top[:, :0]]
        squares = None if moves is None else moves.square().sub_(candidates.variances)
        for share in self.HORIZONS:
            level, weights, curvature = candidates.expected_maximum(logs, share * left)
            vol = candidates.vol(weights)
            x += [level, vol, *(dot(weights, trait) for trait in candidates.traits)]
            if moves is not None and squares is not None:
                # The basket's move, and what it gains as the assets spread out.
                along = dot(weights, moves) / vol.clamp(min=1e-9)
                curvature /= (total := curvature.sum(1, keepdim=True)).clamp(min=1e-30)
                own, common = dot(curvature, candidates.variances), candidates.vol(curvature) ** 2
                spread = dot(curvature, squares) - dot(curvature, moves) ** 2 + common
                spread *= total * (common < 0.999 * own)  # else it is only rounding
                order = 3 if share == self.HORIZONS[0] else 2
                shocks += [hermite(along, order) * vol, spread * math.sqrt(share * left)]
        return beside(*x), beside(*shocks)

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        left, prices = max(self.maturity - step.t, 1e-6), step.state[:, self.assets]
        size = (2**17 if prices.device.type == "cpu" else 2**23) // len(self.candidates)
        parts = parallel_map(  # in pieces that stay in the processor's cache
            lambda rows: self._some(prices[rows], None if z is None else z[rows], left),
            [slice(i, i + size) for i in range(0, max(len(prices), 1), size)],
        )
        x, shocks = (torch.cat([y.T for y in both], 1).T for both in zip(*parts, strict=True))
        return x.double(), None if z is None else shocks


class Worst(Best):
    """A minimum: the same, upside down."""

    SIGN = -1


def _lognormal(problem: Problem) -> Any:
    return problem.market.lognormal() if isinstance(problem.market, Market) else None


def group(
    problem: Problem, charge: Charge | None, summaries: bool = True, few: int = 3
) -> list[Regressors]:
    """One set of regressors for each set of trades that depend on the same thing.

    Without a `charge` they are for values, and leave out trades with a closed form.
    A summary stands in for more than `few` assets. Negligible trades are kept apart, so that they
    take nothing from the others' fits.
    """
    portfolio, d = problem.portfolio, problem.market.assets
    kinds = {"geometric": Geometric, "arithmetic": Arithmetic, "max": Best, "min": Worst}
    groups: dict[Any, list[int]] = {}
    for j, shape in enumerate(portfolio.shapes):
        if charge is None and portfolio.is_known[j]:
            continue
        key, watched = None, None
        if shape.barrier and shape.barrier[0].summary and len(shape.barrier[0].assets or ()) > 3:
            shape, watched = shape.barrier
        if summaries and d > (2 if charge else 1) and _lognormal(problem) and shape.assets:
            most = min(few, {"geometric": 1, "max": 2, "min": 2}.get(shape.summary, 3))
            key = ("" if len(shape.assets) <= most else shape.summary, shape.assets, watched)
        groups.setdefault((key, problem.plan.negligible[j]), []).append(j)
    regressor_sets = []
    for (key, _), columns in groups.items():
        if key is None:
            whole = Rate if type(problem.market) is HullWhite else Regressors
            regressor_sets.append(whole(problem, columns, charge))
            continue
        regressor_sets.append(kinds.get(key[0], Subset)(problem, columns, charge, list(key[1])))
        if key[2] is not None:
            regressor_sets[-1].watched = Subset(problem, columns, charge, [key[2]])
    return regressor_sets
