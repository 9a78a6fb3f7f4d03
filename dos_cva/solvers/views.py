"""What a regression looks at: a few numbers that sum up the state, and the shocks to them."""

import itertools
import math
from typing import Any

import torch
from torch import Tensor

from ..closeout import CloseOut
from ..markets.base import Market
from ..problem import Problem
from ..step import Step

Reading = tuple[Tensor, Tensor | None]


def hermite(z: Tensor, order: int) -> Tensor:
    """Orthonormal polynomials of independent normal draws [paths, m]; all have mean zero."""
    powers = [torch.ones_like(z), z]
    for k in range(1, order):
        powers.append((z * powers[k] - math.sqrt(k) * powers[k - 1]) / math.sqrt(k + 1))
    if z.shape[1] > 5 or order == 1:  # too many for cross terms
        return torch.cat(powers[1:], 1)
    terms = []
    for degrees in itertools.product(range(order + 1), repeat=z.shape[1]):
        if 0 < sum(degrees) <= order:
            terms.append(math.prod(powers[k][:, i] for i, k in enumerate(degrees) if k))
    return torch.stack(terms, 1)  # type: ignore[arg-type]


def expand(z: Tensor) -> Tensor:
    """As many Hermite terms as the number of draws makes affordable."""
    m = z.shape[1]
    return hermite(z, 4 if m == 1 else 3 if m == 2 else 2 if m <= 16 else 1)


class View:
    """The whole state. It suits any market and any payoff."""

    def __init__(self, problem: Problem, columns: list[int], closeout: CloseOut | None) -> None:
        self.problem, self.columns, self.closeout = problem, columns, closeout
        self.index = problem.portfolio.vector(columns, torch.long)
        self.shown = self.index[:: math.ceil(len(columns) / 12)]

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        market, factors = self.problem.market, self.problem.portfolio.factors
        x = market.features(step.state[:, :factors])
        if self.closeout:  # fixings matter for exposure, though not for the value of an option
            x = torch.cat([x, step.state[:, factors:]], 1)
        # Estimated shocks need not be normal, so only they themselves have mean zero.
        return x, expand(z) if z is not None and isinstance(market, Market) else z

    def read(self, step: Step, later: Step | None = None) -> Reading:
        """Inputs [paths, f] and, if the next step's draws are known, mean-zero shocks."""
        z = None if later is None or later.shocks is None else later.shocks.float()
        x, shocks = self.summary(step, z)
        if self.closeout and self.closeout.wrong_way and type(self) is not View:
            x = torch.cat([x, self.closeout.factor(step)], 1)
            if z is not None and shocks is not None:
                shocks = torch.cat(
                    [shocks, z @ _lognormal(self.problem)[1].mean(0)[:, None].to(z)], 1
                )
        return x, shocks

    def with_payoffs(self, step: Step, later: Step | None = None) -> Reading:
        """`read`, with up to 12 of the trades' payoffs as further inputs."""
        x, shocks = self.read(step, later)
        return torch.cat([x, step.payoff.T.index_select(0, self.shown).T], 1), shocks


class _Lognormal(View):
    """Some assets of a lognormal market, which move without regard to the others."""

    def __init__(
        self, problem: Problem, columns: list[int], closeout: CloseOut | None, assets: list[int]
    ) -> None:
        super().__init__(problem, columns, closeout)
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

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        return step.state[:, self.assets].log(), None if z is None else expand(z @ self.directions)


class Geometric(Subset):
    """A geometric mean, which is itself one lognormal asset."""

    def prepare(self, loadings: Tensor) -> None:
        super().prepare(loadings.mean(0, keepdim=True))

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        x, shocks = super().summary(step, z)
        return x.mean(1, keepdim=True), shocks


class Arithmetic(_Lognormal):
    """An arithmetic mean, with the drift and the volatility that its weights now give it."""

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        prices = step.state[:, self.assets]
        total = prices.sum(1, keepdim=True)
        weights = (prices / total).float()
        exposure = weights @ self.loadings
        vol = exposure.norm(dim=1, keepdim=True)
        variances = (self.loadings**2).sum(1)
        moments = weights @ torch.stack([self.growth, variances], 1)
        x = torch.cat([total.log(), vol, moments, (weights**2).sum(1, keepdim=True)], 1)
        if z is None:
            return x, None
        along = (exposure * z).sum(1, keepdim=True) / vol.clamp(min=1e-12)
        each = z @ self.loadings.T
        convexity = (weights * (each**2 - variances)).sum(1, keepdim=True)
        rest = (weights**2 * each).sum(1, keepdim=True)
        return x, torch.cat([hermite(along, 3), convexity, rest], 1)


class Ranked(_Lognormal):
    """For a maximum: the leading assets in order, and soft maxima that stand for the rest."""

    LEADERS = 8
    SIGN = 1

    def prepare(self, loadings: Tensor) -> None:
        device = self.problem.device
        vol = loadings.norm(dim=1)
        unit = loadings / vol.clamp(min=1e-12)[:, None]
        correlation = unit @ unit.T
        self.vol, self.typical = vol.float().to(device), max(float(vol.mean()), 1e-3)
        self.unit = unit.float().to(device)
        self.correlation = correlation.float().to(device)
        self.plain = unit.shape[0] == unit.shape[1] and bool((unit == unit.diagonal().diag()).all())
        traits = torch.stack([self.vol, self.growth, self.correlation.mean(1)])
        self.traits = traits[traits.std(1) > 1e-6]
        self.maturity = max(self.problem.portfolio.columns[j].maturity for j in self.columns)
        self.pairs = torch.combinations(torch.arange(min(4, self.count))).T.to(device)

    def summary(self, step: Step, z: Tensor | None) -> Reading:
        left = max(self.maturity - step.t, 1e-6)
        logs = step.state[:, self.assets].float().log()
        # A volatile asset with a high drift is a likelier winner than its price says.
        score = self.SIGN * (logs + self.growth * left / 2) + self.vol * math.sqrt(left / 2)
        best, top = score.topk(min(self.LEADERS, self.count), dim=1)
        first, second = top[:, self.pairs[0]], top[:, self.pairs[1]]
        together = self.correlation[first, second]
        x = [best[:, :1], best[:, :1] - best[:, 1:], logs.mean(1, keepdim=True)]
        if len(self.traits):
            x += [together[:, :3], *(trait[top[:, :6]] for trait in self.traits)]
        rest = []
        if self.count > self.LEADERS:
            behind = (score - best[:, -1:]).scatter(1, top, -torch.inf)
            for width in (0.25, 1.0):
                rest.append(torch.exp(behind / (width * self.typical * math.sqrt(left))) * self.vol)
                x.append(rest[-1].sum(1, keepdim=True).log1p())
        if z is None:
            return torch.cat(x, 1).double(), None

        own = z * self.unit.diagonal() if self.plain else z @ self.unit.T
        square = own**2 - self.correlation.diagonal()
        lead, size = own.gather(1, top), self.vol[top] / self.typical
        cross = lead[:, self.pairs[0]] * lead[:, self.pairs[1]] - together
        shocks = [lead * size, (square.gather(1, top) * size)[:, :6], cross]
        shocks.append(lead[:, :1] ** 3 - 3 * lead[:, :1])
        for weight in rest:
            norm = weight.norm(dim=1, keepdim=True) + 1e-6
            shocks += [(weight * move).sum(1, keepdim=True) / norm for move in (own, square)]
        return torch.cat(x, 1).double(), torch.cat(shocks, 1)


class Laggards(Ranked):
    """For a minimum: the same, from the bottom."""

    SIGN = -1


def _lognormal(problem: Problem) -> Any:
    return problem.market.lognormal() if isinstance(problem.market, Market) else None


def group(problem: Problem, closeout: CloseOut | None, summaries: bool = True) -> list[View]:
    """One view for each set of trades that depend on the same thing.

    Without a `closeout` the views are for values, and leave out trades with a closed form.
    """
    portfolio, d = problem.portfolio, problem.market.assets
    kinds = {"geometric": Geometric, "arithmetic": Arithmetic, "max": Ranked, "min": Laggards}
    groups: dict[Any, list[int]] = {}
    for j, shape in enumerate(portfolio.shapes):
        if closeout is None and portfolio.is_known[j]:
            continue
        key = None
        if summaries and d > (2 if closeout else 1) and _lognormal(problem) and shape.assets:
            few = len(shape.assets) <= {"geometric": 1, "max": 2, "min": 2}.get(shape.summary, 3)
            key = ("" if few else shape.summary, shape.assets)
        groups.setdefault(key, []).append(j)
    return [
        kinds.get(key[0], Subset)(problem, columns, closeout, list(key[1]))
        if key
        else View(problem, columns, closeout)
        for key, columns in groups.items()
    ]
