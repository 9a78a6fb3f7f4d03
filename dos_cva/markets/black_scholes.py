"""Correlated geometric Brownian motions."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .. import _checks as check
from .._parallel import row_means, upload
from .._random import Stream, precision
from .base import Market
from .curve import Curve, as_curve


class BlackScholes(Market):
    """Any number of lognormal assets, with interest rates that are known today.

    The credit factor Y is the mean over assets of vol_i W_i(t).

    Args:
        spot: Today's prices. This, `vol`, `dividend` and `drift` are one number or one per asset.
        rate: The continuously compounded rate, as a decimal, or a `Curve`.
        vol: Volatilities, as decimals.
        dividend: Continuous dividend yields.
        correlation: One number for every pair, or a matrix. It may be singular.
        drift: Expected returns in the real world, dividends included. They take the place of
            `rate` on the paths of `measure="real-world"`, and never enter a price.
    """

    @check.keywords
    def __init__(
        self,
        spot: ArrayLike,
        rate: float | Curve,
        vol: ArrayLike,
        *,
        dividend: ArrayLike = 0.0,
        correlation: ArrayLike = 0.0,
        drift: ArrayLike | None = None,
    ) -> None:
        self._curve = as_curve(rate, "rate")
        self.rate: Any = rate if isinstance(rate, Curve) else check.number("rate", rate)
        self._short_rate = self._curve.forward.at(0.0)
        given = {
            "spot": check.within("spot", spot, 1e-300, math.inf, "give a price above zero"),
            "vol": check.within("vol", vol, 0, 3, f"it must be from 0 to 3; {check.AS_DECIMAL}"),
            "dividend": check.rates("dividend", dividend),
            "drift": check.rates("drift", 0.0 if drift is None else drift),
        }
        matrix = check.within("correlation", correlation, -1 - 1e-9, 1 + 1e-9, "give -1 to 1")
        sizes = [*(x.size for x in given.values()), len(matrix) if matrix.ndim == 2 else 1]
        d = given["spot"].size if given["spot"].ndim else max(sizes)
        if d == 0:
            check.refuse("spot", spot, "give at least one price")
        self.spot, self.vol, self.dividend, returns = (
            check.beside(name, x, d, "asset") for name, x in given.items()
        )
        self.drift = None if drift is None else returns
        self.correlation, root = _correlation_and_root(matrix, d)
        self.assets = self.shocks = d
        self.state_names = [f"asset {i}" for i in range(d)]
        self._independent = bool((self.correlation == np.eye(d)).all())
        self._loadings = torch.tensor(self.vol[:, None] * root)
        self._growth = torch.tensor(self._short_rate - self.dividend - self.vol**2 / 2)
        self._premium = torch.tensor(returns - self._short_rate)
        self._earns_rate = True  # but for the real world
        self.credit_vol = float(self._loadings.mean(0).norm())
        self._freeze(BlackScholes)

    def __repr__(self) -> str:
        rate = self.rate if isinstance(self.rate, Curve) else f"{self.rate:g}"
        return f"BlackScholes({self.assets} asset{'s' * (self.assets > 1)}, rate={rate})"

    def _interest(self, t: float, dt: Any) -> Any:
        """The rate, integrated from t to t + dt."""
        if not isinstance(self.rate, Curve):
            return self.rate * dt
        return self.rate.forward.integral(t + dt) - self.rate.forward.integral(t)

    def _trend(self, t: float, dt: float) -> Tensor:
        """[assets]: the mean move of log prices from t to t + dt."""
        beyond = float(self._interest(t, dt) - self._short_rate * dt)
        return self._growth * dt + beyond * self._earns_rate

    def start(self) -> Sequence[float]:
        return list(self.spot)

    def _noise(self, z: Tensor, scale: float = 1.0) -> Tensor:
        if self._independent:
            return z * upload(scale * self._loadings.diagonal(), z.device, z.dtype)
        return z @ upload(self._loadings.T, z.device, z.dtype) * scale

    def step(self, t: float, dt: float, state: Tensor, z: Tensor) -> tuple[Tensor, float]:
        z = z.to(precision(self.shocks, z.device)) if self.shocks > 8 else z  # for speed
        growth = upload(self._trend(t, dt).exp(), state.device, state.dtype)
        move = self._noise(z, math.sqrt(dt)).exp_().to(state.dtype)
        return move.mul_(growth).mul_(state), math.exp(-self._interest(t, dt))

    def features(self, state: Tensor) -> Tensor:
        return state.log()

    def credit_factor(self, t: float, state: Tensor) -> Tensor:
        expected = float(np.log(self.spot).mean() + self._trend(0.0, t).mean())
        return row_means(state.log()) - expected

    def real_world(self) -> "BlackScholes | None":
        if self.drift is None:
            return None
        market = copy.copy(self)
        market._growth, market._earns_rate = self._growth + self._premium, False
        return market

    def bonds(self, t: float, state: Tensor, maturities: Sequence[float]) -> Tensor:
        interest = self._interest(t, np.asarray(maturities, float) - t)
        return upload(np.exp(-interest), state.device, state.dtype).expand(len(state), -1)

    def forwards(self, t: float, state: Tensor, maturity: float) -> Tensor:
        left = maturity - t
        growth = np.exp(self._interest(t, left) - self.dividend * left)
        return state * upload(growth, state.device, state.dtype)

    def gaussian_step(self, t: float, dt: float, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        covariance = (self._loadings @ self._loadings.T * dt).to(state)
        bond = self.bonds(t, state, [t + dt])[:, 0]
        return state.log() + self._trend(t, dt).to(state), covariance, bond

    def lognormal(self) -> tuple[Tensor, Tensor, float]:
        """Today's drifts and rate. On a curve they change together, as `bonds` tell."""
        return self._growth, self._loadings, self._short_rate

    def scatter(self, state: Tensor, horizon: float, stream: Stream) -> Tensor:
        """Each path has its own width, up to nearly that of the prices at the horizon."""
        paths = len(state)
        noise = self._noise(stream.normal(paths, self.shocks)) * stream.uniform(paths, 1)
        return state * torch.exp(noise * math.sqrt(0.8 * horizon))


def _correlation_and_root(given: Any, d: int) -> tuple[Any, Any]:
    """The correlation matrix and its symmetric square root, which exists when Cholesky's fails."""
    matrix = np.where(np.eye(d) == 1, 1.0, given) if given.ndim == 0 else given
    if matrix.shape != (d, d):
        check.refuse("correlation", given, f"give one number or a {d} by {d} matrix")
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        check.refuse("correlation", given, "give a symmetric matrix with ones on its diagonal")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-7:
        check.refuse(
            "correlation",
            given,
            f"no assets can move like that, as the matrix has the eigenvalue {values[0]:.4g}; "
            "move the correlations towards zero",
        )
    return matrix, (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
