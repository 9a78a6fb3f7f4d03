"""Longstaff and Schwartz (2001): least squares on polynomials."""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from .. import _checks as check
from .. import _ridge as ridge
from ..credit.charge import Charge
from ..problem import Problem
from ..problem.schedule import Capabilities
from ..step import Step
from .base import Risky, Solution, Solver, keeps_options
from .induction import Expectation, Fit, TradeLosses, Values
from .network import Scaler
from .regressors import Regressors, group


def monomials(count: int, degree: int) -> list[tuple[int, ...]]:
    """Each monomial up to the degree, as the variables it multiplies; the constant is first."""
    return [
        term
        for order in range(degree + 1)
        for term in itertools.combinations_with_replacement(range(count), order)
    ]


def polynomials(x: Tensor, terms: list[tuple[int, ...]]) -> Tensor:
    """The monomials of x [paths, k], as [paths, terms]."""
    rows, made = x.T.contiguous(), {(): x.new_ones(len(x))}
    for term in terms[1:]:
        made[term] = made[term[:-1]] * rows[term[-1]]  # type: ignore[index]
    return torch.stack(list(made.values())).T


class _Polynomial:
    """One group's fit. Each trade has one regression in the money, where the decision is made,
    and one out of it, which exposure needs."""

    def __init__(
        self, regressors: Regressors, degree: int | None, step: Step, target: Tensor
    ) -> None:
        x = regressors.read(step)[0]
        count = x.shape[1]
        if degree is None:  # the highest that keeps the basis small
            degree = max([1, *(k for k in range(1, 6) if math.comb(count + k, k) <= 120)])
        self.regressors, self.scale, self.terms = regressors, Scaler(x), monomials(count, degree)
        self.range = x.amin(0), x.amax(0)
        self.payoff = Scaler(step.payoff[:, regressors.index])
        shared, own = self._basis(step)
        weights = []
        for i, j in enumerate(regressors.columns):
            basis, paying = torch.cat([shared, own[:, i]], 1), step.payoff[:, j] > 0
            sides = [side.nonzero()[:, 0] for side in (paying, ~paying)]
            if min(map(len, sides)) >= 20 * basis.shape[1]:  # paths for each coefficient
                weights.append(torch.cat([ridge.fit(basis[s], target[s, j]) for s in sides], 1))
            else:
                weights.append(ridge.fit(basis, target[:, j]).repeat(1, 2))
        self.weights = torch.stack(weights, 1)  # [basis, trades, (in, out) x outputs]

    def _basis(self, step: Step) -> tuple[Tensor, Tensor]:
        """The polynomials that the trades share, and three powers of each one's own payoff."""
        x = self.regressors.read(step)[0].clamp(*self.range)  # polynomials extrapolate wildly
        payoff = self.payoff(step.payoff[:, self.regressors.index])
        tame = payoff.clamp(-8, 8)
        return polynomials(self.scale(x), self.terms), torch.stack([payoff, tame**2, tame**3], 2)

    def __call__(self, step: Step) -> Tensor:
        shared, own = self._basis(step)
        both = torch.tensordot(shared, self.weights[:-3], dims=1)
        both += torch.einsum("pjb,bjr->pjr", own, self.weights[-3:])
        paying, worthless = both.chunk(2, dim=2)
        return torch.where(step.payoff[:, self.regressors.index, None] > 0, paying, worthless)


@dataclass
class _Polynomials:
    """The groups' fits, with their columns put back in order."""

    parts: list[_Polynomial]
    outputs: int

    def __call__(self, step: Step, later: Step | None = None) -> tuple[Tensor, None]:
        values = step.state.new_zeros(*step.payoff.shape, self.outputs)
        for part in self.parts:
            values[:, part.regressors.index] = part(step)
        return values, None


class _LeastSquares(Expectation):
    def __init__(self, regressor_sets: list[Regressors], degree: int | None) -> None:
        self.regressor_sets, self.degree = regressor_sets, degree

    def fit(self, now: Step, later: Step, target: Tensor) -> Fit:
        parts = [_Polynomial(x, self.degree, now, target) for x in self.regressor_sets]
        return _Polynomials(parts, target.shape[2])


class LSM(Solver):
    """`method="lsm"`: regression of realised cash flows on polynomials and on the payoff.

    Args:
        degree: Of the polynomials. By default 5, or less when there are many variables.
    """

    name = "lsm"
    _capabilities, _checked = Capabilities(pools=True), True
    paths = {"quick": (2**15, 2**14), "standard": (2**18, 2**16), "precise": (2**20, 2**19)}

    @keeps_options
    def __init__(self, *, degree: int | None = None) -> None:
        self.degree = None if degree is None else check.integer("degree", degree, 1)

    def _regression(self, problem: Problem, charge: Charge | None) -> Expectation:
        regressor_sets = group(problem, charge)
        for regressors in regressor_sets:
            size = math.comb(regressors.variables + (self.degree or 0), regressors.variables)
            if size > 1000:
                check.refuse("degree", self.degree, f"it gives {size:,} polynomials; lower it")
        return _LeastSquares(regressor_sets, self.degree)

    def fit(self, problem: Problem) -> Solution:
        return Values(problem, self._regression(problem, None), problem.backward("values"))

    def fit_risky(self, solution: Solution, charge: Charge) -> Risky | None:
        if charge.agreement.netting:
            return None
        problem = solution.problem
        pairs = problem.backward("losses", solution.training)
        return TradeLosses(charge, self._regression(problem, charge), pairs)
