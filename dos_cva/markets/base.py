"""The interface that every market fills in."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .. import _checks as check
from .._immutable import Immutable
from .._random import Stream
from .paths import Paths


class Market(Immutable, ABC):
    """A Markov model under the pricing measure. Subclass it to bring your own.

    Set the first three attributes and write `start` and `step`; the other members are optional, and
    each switches on one feature. Tensors are float64, with paths on the first axis.

    A subclass that overrides `step` loses the optional members that describe the old one. To keep
    one that still holds, name it: `bonds = dc.BlackScholes.bonds`. The built-in markets cannot be
    changed once made.

    Attributes:
        state_names: One name per column of the state: the assets, then any other factors.
        assets: How many leading columns are handed to payoffs.
        shocks: How many independent standard normal draws one step takes.
        max_step: The longest step, in years, for which `step` is accurate.
        credit_vol: The volatility s of `credit_factor`.
    """

    state_names: Sequence[str]
    assets: int
    shocks: int
    max_step: float = math.inf
    credit_vol: float = 0.0
    _settable = ("state_names", "max_step")

    @abstractmethod
    def start(self) -> Sequence[float]:
        """Today's state."""

    @abstractmethod
    def step(self, t: float, dt: float, state: Tensor, z: Tensor) -> tuple[Tensor, Tensor | float]:
        """Move `state` [paths, k] from t to t + dt, driven by the draws `z` [paths, shocks].

        Returns the new state, and the discount factor over the step: a number or [paths].
        """

    def features(self, state: Tensor) -> Tensor:
        """The state in the coordinates that suit a regression, such as log prices."""
        return state

    def credit_factor(self, t: float, state: Tensor) -> Tensor | None:
        """Y [paths], which drives wrong-way risk. Without it, `wrong_way` must be 0."""
        return None

    def _wrong_way_drift(self, t: float, wrong_way: float) -> float:
        """What must be added to the intensity b Y, at t, so that it leaves mean survival alone.

        For a Gaussian Y that is b^2 times its covariance with its own integral, less b times its
        mean. Here Y is taken to be a Brownian motion.
        """
        return (wrong_way * self.credit_vol * t) ** 2 / 2

    def real_world(self) -> "Market | None":
        """The same market under the real-world measure, for `measure="real-world"`."""
        return None

    def bonds(self, t: float, state: Tensor, maturities: Sequence[float]) -> Tensor | None:
        """Prices [paths, maturities] at t of zero-coupon bonds. Swaps need them."""
        return None

    def forwards(self, t: float, state: Tensor, maturity: float) -> Tensor | None:
        """The assets' forward prices [paths, assets] at t.

        With `bonds`, they show where exercising a convex payoff is sure to be a mistake.
        """
        return None

    def gaussian_step(
        self, t: float, dt: float, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor] | None:
        """The law of `features` one step on, if it is Gaussian. SGBM needs it.

        Returns the mean [paths, k] and the covariance [k, k] under the forward measure of
        t + dt, and the price [paths] of the bond that matures then.
        """
        return None

    def lognormal(self) -> tuple[Tensor, Tensor, float] | None:
        """If log prices are Brownian motions: drifts [d], loadings [d, shocks] and the rate.

        The grid needs this, and with it each trade is learned on its own assets only. If the
        rate follows a curve, give today's drifts and rate, and write `bonds`.
        """
        return None

    def scatter(self, state: Tensor, horizon: float, stream: Stream) -> Tensor:
        """Spread the starting points of training paths, so that fits hold around today's state.

        Each path takes some of eight short steps: most take few, and stay near today's state.
        """
        eager = stream.uniform(len(state), 1) ** 2
        for _ in range(8):
            z = stream.normal(len(state), self.shocks)
            moved, _ = self.step(0.0, min(horizon / 20, self.max_step), state, z)
            state = torch.where(stream.uniform(len(state), 1) < eager, moved, state)
        return state

    @check.keywords
    def simulate(
        self,
        times: ArrayLike,
        paths: int,
        *,
        seed: int = 0,
        device: torch.device | str | None = None,
    ) -> Paths:
        """Independent paths at `times`, with time 0 put first if it is missing.

        The result's `states` are [paths, times, k] and its `discounts` [paths, times].
        """
        grid = check.distinct([0.0, *check.years("times", times, earliest=0.0)])
        paths, device = check.integer("paths", paths, 1), check.device(device)
        Paths.require_room(paths, len(grid), len(self.state_names))
        stream = Stream(device, check.integer("seed", seed, 0), "simulate")
        state = torch.tensor(self.start(), dtype=torch.float64, device=device).repeat(paths, 1)
        discount = state.new_ones(paths)
        states, discounts = [state.cpu()], [discount.cpu()]
        for t, end in zip(grid, grid[1:], strict=False):
            parts = max(1, math.ceil((end - t) / self.max_step))
            dt = (end - t) / parts
            for i in range(parts):
                state, factor = self.step(t + i * dt, dt, state, stream.normal(paths, self.shocks))
                discount = discount * factor
            states.append(state.cpu())
            discounts.append(discount.cpu())
        with warnings.catch_warnings(action="ignore"):  # these discounts are no numeraire
            return Paths(
                grid,
                torch.stack(states, 1),
                discounts=torch.stack(discounts, 1),
                assets=self.assets,
                state_names=self.state_names,
            )
