"""What a user can ask of the risky networks, however they were trained."""

from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ... import _checks as check
from ..._precision import full_precision
from ...credit.charge import Charge
from ...problem.user_states import to_held
from ...step import Step
from ..base import Risky, Solution
from .advantages import Apart, InTurn
from .networks import Recipe
from .regressions import RiskyRegressions
from .sampled import Sampled


class RiskyDecisions(Risky):
    """`result.model` for this method.

    Attributes:
        losses: For each exercise date, the loss of its decision network at every Adam step.
    """

    def __init__(self, solution: Solution, charge: Charge, recipe: Recipe) -> None:
        self.solution, self.charge, self.recipe = solution, charge, recipe
        self.problem, self.portfolio = solution.problem, solution.problem.portfolio
        self.netting = charge.agreement.netting
        kind = Sampled if recipe.printed else InTurn if self.netting else Apart
        self.policy = kind(solution, charge, recipe)
        times, deciders = self.problem.times, self.policy.deciders
        self.losses = {times[n]: deciders[n].losses for n in sorted(deciders)}

    def exercise(self, step: Step, held: Tensor) -> Tensor:
        return self.policy.exercise(step, held)

    @full_precision
    def probabilities(
        self, t: float, state: ArrayLike, alive: ArrayLike | None = None
    ) -> np.ndarray:
        """[paths, J]: the soft decisions, which the default-aware policy rounds to 0 or 1."""
        step = self.solution.at(t, state)
        held = to_held(self.portfolio, alive, step)
        soft = self.policy.soft(step, held) * held
        return soft[:, : len(self.portfolio.trades)].cpu().numpy()

    @cached_property
    def _regressions(self) -> RiskyRegressions:
        return RiskyRegressions(self.solution, self.charge, self.recipe, self.exercise)

    def to_come(self, step: Step, held: Tensor) -> Tensor:
        if not self.netting:
            return self._regressions.by_trade(step, held)
        return torch.cat([self._regressions.whole(step, held, aware) for aware in (True, False)], 1)

    @full_precision
    def risky_values(
        self, t: float, state: ArrayLike, alive: ArrayLike | None = None, *, regression: str = "PR"
    ) -> np.ndarray:
        """[paths]: the held trades' risky value just after t, under the default-aware policy.

        `regression` is "PR", or without netting "IR". Each is trained on first use.
        """
        kind = check.choice("regression", regression, ("pr",) if self.netting else ("pr", "ir"))
        step = self.solution.at(t, state)
        held = to_held(self.portfolio, alive, step)
        if kind == "pr":
            loss = self._regressions.whole(step, held, aware=True)
        else:
            loss = self._regressions.by_trade(step, held)
        return ((step.value * held) @ self.portfolio.quantity - loss[:, 0]).cpu().numpy()
