"""The one-factor Hull-White model of the short rate."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.special import exprel
from torch import Tensor

from .. import _checks as check
from .._random import Stream
from .base import Market
from .curve import Curve, as_curve


class HullWhite(Market):
    """A Gaussian short rate that fits today's curve, simulated exactly with its discount factor.

    The state is the short rate r = x + E[r], where dx = -a x dt + vol dW and x starts at 0.
    Payoffs see it as asset 0. The credit factor Y is x, so with a positive `wrong_way` default
    is likelier when rates are high.

    Args:
        curve: A flat rate or a `Curve`. Rates may be negative.
        mean_reversion: The speed a. It may be zero, or negative down to -0.2.
        vol: The absolute volatility of the rate, such as 0.01 for 100 basis points a year: one
            number, or one for each of `vol_tenors`.
        drift: What the real world adds to the drift of the rate, such as -0.002 for 20 basis
            points less a year. It moves the paths of `measure="real-world"`, and no price.
        vol_tenors: Times in years, in any order. Each `vol` holds up to its tenor from the one
            before, and that of the latest holds after it too.
    """

    state_names = ("short rate",)
    assets = 1
    shocks = 2
    fitted_prices: Sequence[float] = ()
    _quotes: dict[str, Any] | None = None  # the arguments of a calibration to normal volatilities

    @check.keywords
    def __init__(
        self,
        curve: Curve | float,
        mean_reversion: float,
        vol: ArrayLike,
        *,
        drift: float | None = None,
        vol_tenors: ArrayLike | None = None,
    ) -> None:
        self.curve = as_curve(curve)
        remedy = f"it must be from -0.2 to 2; {check.AS_DECIMAL}"
        self.mean_reversion = check.number("mean_reversion", mean_reversion, -0.2, 2, remedy)
        remedy = "give an absolute volatility up to 0.1: 0.01 is 100 basis points"
        vols = check.within("vol", vol, 0, 0.1, remedy)
        if vol_tenors is None and vols.size != 1:
            check.refuse("vol", vols, "give one number, or say with vol_tenors when each one ends")
        tenors = check.years("vol_tenors", 1.0 if vol_tenors is None else vol_tenors)
        if len(check.distinct(tenors)) < len(tenors):
            check.refuse("vol_tenors", tenors, "give each tenor once")
        vols = check.beside("vol", vols.squeeze(), len(tenors), "tenor")
        self.vol: Any = float(vols[0]) if vol_tenors is None else vols
        self.vol_tenors: Any = None if vol_tenors is None else tenors
        self._vols = vols[tenors.argsort()]
        self._edges = np.array([-np.inf, *np.sort(tenors)[:-1], np.inf])
        self.credit_vol = float(self._vols[0])
        remedy = "give -0.05 to 0.05: 0.002 is 20 basis points a year"
        self.drift = None if drift is None else check.number("drift", drift, -0.05, 0.05, remedy)
        self._push = 0.0  # the drift, in the real world only
        self._freeze(HullWhite)

    def __repr__(self) -> str:
        vol = f"{self._vols.min():g}"
        if len(self._vols) > 1:
            vol += f" to {self._vols.max():g} in {len(self._vols)} pieces"
        return f"HullWhite(mean_reversion={self.mean_reversion:g}, vol={vol})"

    def _duration(self, tau: Any) -> Any:
        """B = (1 - exp(-a tau)) / a: how far a unit of x lowers the log price of a bond."""
        return tau * exprel(-self.mean_reversion * tau)

    def _duration_integral(self, tau: Any) -> Any:
        """The integral of B up to tau; a series where the formula cancels."""
        u = self.mean_reversion * tau
        wide = np.where(small := abs(u) < 1e-4, 1.0, u)
        return tau**2 * np.where(small, 1 / 2 - u / 6 + u**2 / 24, (1 - exprel(-wide)) / wide)

    def _square_integral(self, tau: Any) -> Any:
        """The same for the square of B."""
        u = self.mean_reversion * tau
        wide = np.where(small := abs(u) < 1e-2, 1.0, u)
        exact = (1 - 2 * exprel(-wide) + exprel(-2 * wide)) / wide**2
        return tau**3 * np.where(small, 1 / 3 - u / 4 + 7 * u**2 / 60 - u**3 / 24, exact)

    def _moment(self, unit: Callable[[Any], Any], t: Any, dt: Any, power: int = 2) -> Any:
        """A variance or covariance that builds up from t to t + dt, summed over the pieces.

        `unit(tau)` is what the last tau years would add at a volatility of 1.
        """
        t, dt = np.asarray(t)[..., None], np.asarray(dt)[..., None]
        whole = unit(np.minimum(np.maximum(t + dt - self._edges, 0), dt))
        return (whole[..., :-1] - whole[..., 1:]) @ self._vols**power

    def _rate_variance(self, t: Any, dt: Any) -> Any:
        """The variance of x at t + dt, given x at t."""
        return self._moment(lambda tau: self._duration(2 * tau) / 2, t, dt)

    def _integral_variance(self, t: Any, dt: Any) -> Any:
        """That of the integral of x from t to t + dt."""
        return self._moment(self._square_integral, t, dt)

    def _covariance(self, t: Any, dt: Any) -> Any:
        """The covariance of the two."""
        return self._moment(lambda tau: self._duration(tau) ** 2 / 2, t, dt)

    def _loadings(self, t: float, dt: float) -> tuple[float, float, float]:
        """Of x on a step's first draw, and of its integral on the first and on the second."""
        spread = math.sqrt(max(self._rate_variance(t, dt), 0))
        shared = float(self._covariance(t, dt)) / spread if spread else 0.0
        return spread, shared, math.sqrt(max(self._integral_variance(t, dt) - shared**2, 0))

    def _wrong_way_drift(self, t: float, wrong_way: float) -> float:
        return wrong_way**2 * float(self._covariance(0.0, t))

    @functools.lru_cache(2**14)  # noqa: B019 (every chunk of paths asks for the same times)
    def _mean(self, t: float) -> float:
        return float(self.curve.forward.at(t) + self._covariance(0.0, t))

    @functools.lru_cache(2**14)  # noqa: B019
    def _over(self, t: float, dt: float) -> tuple[float, ...]:
        """For a step: B, the integral of E[r], and the `_loadings`."""
        ends = np.array([t, t + dt])
        first, last = self.curve.forward.integral(ends) + self._integral_variance(0.0, ends) / 2
        return float(self._duration(dt)), float(last - first), *self._loadings(t, dt)

    def start(self) -> Sequence[float]:
        return [self._mean(0.0)]

    def step(self, t: float, dt: float, state: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
        x, (duration, mean, spread, shared, own) = self.credit_factor(t, state), self._over(t, dt)
        integral = x * duration + shared * z[:, 0] + own * z[:, 1]
        x = x * math.exp(-self.mean_reversion * dt) + spread * z[:, 0]
        if self._push:
            x += self._push * duration
            integral += self._push * float(self._duration_integral(dt))
        return (x + self._mean(t + dt))[:, None], torch.exp(-mean - integral)

    def credit_factor(self, t: float, state: Tensor) -> Tensor:
        return state[:, 0] - self._mean(t)

    def real_world(self) -> "HullWhite | None":
        if self.drift is None:
            return None
        market = copy.copy(self)
        market._push = self.drift
        return market

    def _affine(self, t: Any, end: Any) -> tuple[Any, Any]:
        """A and B, such that at t the bond that pays 1 at `end` costs exp(A - B x)."""
        duration, forward = self._duration(end - t), self.curve.forward
        convexity = self._covariance(0.0, t) + duration * self._rate_variance(0.0, t) / 2
        return forward.integral(t) - forward.integral(end) - duration * convexity, duration

    def bonds(self, t: float, state: Tensor, maturities: Sequence[float]) -> Tensor:
        level, duration = map(state.new_tensor, self._affine(t, np.asarray(maturities, float)))
        return torch.addr(level[:, None], -duration, self.credit_factor(t, state)).exp_().T

    def gaussian_step(self, t: float, dt: float, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        x = self.credit_factor(t, state)[:, None] * math.exp(-self.mean_reversion * dt)
        mean = x + self._mean(t + dt) - float(self._covariance(t, dt))
        covariance = state.new_tensor([[self._rate_variance(t, dt)]])
        return mean, covariance, self.bonds(t, state, [t + dt])[:, 0]

    def scatter(self, state: Tensor, horizon: float, stream: Stream) -> Tensor:
        spread = math.sqrt(self._rate_variance(0.0, 0.4 * horizon))
        return state + spread * stream.uniform(len(state), 1) * stream.normal(len(state), 1)
