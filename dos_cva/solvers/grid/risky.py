"""Today's CVA from a grid, with its error; and the grid's policy on any paths."""

import bisect
import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ... import _checks as check
from ...credit.charge import Charge
from ...estimate import Estimate
from ...step import Round, Step
from ...trades.base import among
from ..base import Risky
from .lattice import Lattice
from .losses import LossTables, can_end
from .values import COARSER
from .variables import Baskets, variables

BOTH = ("optimal", "naive")

TOLERANCE = 1e-3
"""Nodes and steps are added while a CVA's error seems to be more than this share of it."""

WIDEST = 0.1
"""The most integrated hazard in a step, for halving the steps to show the error of the rule."""


class OnGrid:
    """Some of a charge's trades, on one lattice that spans all that their loss depends on.

    Args:
        charge: For all the trades.
        columns: Those that are solved here.
        baskets: The lattice's variables.
        points: Its nodes along each axis.
    """

    def __init__(self, charge: Charge, columns: list[int], baskets: Baskets, points: float) -> None:
        self.whole, self.columns, self.baskets, self.points = charge, columns, baskets, points
        problem = charge.problem
        self.index = problem.portfolio.vector(columns, torch.long)
        self.trades = problem.portfolio.select(columns)
        self.variables = variables(problem.market, baskets)
        end = max(trade.maturity for trade in self.trades)
        self.radius = self.variables.radius(end)
        self.times = [t for t in problem.times if t < end + check.SAME_DATE]
        self.stepwise = self.charge = self._charge(self.times)
        # A held option's discounted value is a martingale. If it keeps its sign, and the hazard
        # is known today, one step from each date to the next is exact.
        self.timeless = self.charge.one_signed() and charge.only_losses and not charge.wrong_way
        if self.timeless:
            dates = check.distinct([0.0, *(t for trade in self.trades for t in trade.events())])
            self.charge = self._charge(dates)
        self.switches = sum(map(can_end, self.trades))
        self.solved: dict[tuple[int, int], LossTables] = {}

    def _charge(self, times: Sequence[float]) -> Charge:
        problem = self.whole.problem
        same = len(self.columns) == len(problem.portfolio.columns) and times == problem.times
        return self.whole if same else self.whole.on(problem.part(self.columns, times))

    def lattice(self, points: float) -> Lattice:
        return Lattice(self.variables, self.radius, points, self.whole.problem.device)

    def work(self, points: float) -> float:
        """About how many numbers one solution updates. A trade's value costs as much as eight."""
        steps, count = len(self.charge.problem.times), len(self.trades)
        each = 9.0 * count * steps
        if self.charge.coupled():
            decisions = sum(len(trade.exercise_dates) for trade in self.trades)
            each += 2.0 ** min(self.switches, 200) * (steps + decisions / 4)
        return each * points**self.variables.d

    def _cut(self, parts: int) -> Charge:
        """The charge with each step cut into so many parts, or more if default is near."""
        times, hazards = self.charge.problem.times, self.charge.step_hazards
        reached, steps = np.cumsum([0, *hazards]) < 14, [0.0]  # later, one in a million survives
        for n, (start, end) in enumerate(itertools.pairwise(times)):
            count = parts * min(math.ceil(hazards[n] / WIDEST + 1e-9), 32) if reached[n] else 1
            steps += [*np.linspace(start, end, count + 1)[1:-1].tolist(), end]
        return self._charge(steps)

    def _solve(self, points: float, policies: Sequence[str], parts: int = 0) -> np.ndarray:
        """Each policy's CVA, on the problem's own steps or on `parts` to each."""
        lattice = self.lattice(points)
        found = self.solved.get((lattice.points, parts))
        if found is None or not set(policies) <= set(found.policies):
            charge = self._cut(parts) if parts else self.charge
            found = self.solved[lattice.points, parts] = LossTables(charge, lattice, policies)
        if parts or points != self.points:
            found.tables.clear()
        return np.array([found.today[policy] for policy in policies])

    def rough(self) -> float:
        """The smaller of the two CVAs, on few nodes."""
        return float(min(self._solve(self.points / 2, BOTH), key=abs))

    def plain(self, policies: Sequence[str]) -> list[Estimate]:
        """The CVAs on the problem's own steps. Their error is that of the nodes."""
        fine, coarse = (self._solve(self.points * x, policies) for x in (1, COARSER))
        return list(map(Estimate._beside, fine.tolist(), coarse.tolist()))

    def converged(self, policies: Sequence[str], most: float) -> list[Estimate]:
        """The same with more nodes and steps where they matter, up to `most` work in a solution.

        What more steps would add is measured on few nodes, and extrapolated as Richardson did.
        """
        first = points = self.points
        coarse, fine = self._solve(COARSER * points, policies), self._solve(points, policies)
        while _differ(fine, coarse) and self.work(points / COARSER) < most:
            points /= COARSER
            coarse, fine = fine, self._solve(points, policies)
        nodes = list(map(Estimate._beside, fine.tolist(), coarse.tolist()))
        if self.timeless:
            return nodes

        few, parts = first / 2, 2
        usual = self._solve(few, policies)
        wide = max(self.charge.step_hazards) >= WIDEST
        last, new = self._solve(few, policies, 1) if wide else usual, self._solve(few, policies, 2)
        while (
            _differ(new, new + (new - last) / 3)
            and 2 * parts * self.work(few) < most
            and parts < 16
        ):
            parts *= 2
            last, new = new, self._solve(few, policies, parts)
        rest = (new - last) / 3  # the error falls as the square of the step
        steps = zip((new + rest - usual).tolist(), (new - usual).tolist(), strict=True)
        return [x + Estimate._beside(*y, source=1) for x, y in zip(nodes, steps, strict=True)]

    def _place(self, times: Sequence[float], t: float) -> int:
        return bisect.bisect(times, t - check.SAME_DATE) if among(t, times) else -1

    def exercise(self, step: Step, held: Tensor) -> Tensor:
        """[paths, our columns]."""
        self._solve(self.points, BOTH)
        tables = self.solved[self.lattice(self.points).points, 0]
        n = self._place(tables.problem.times, step.t)
        return tables.exercise(n, step.columns(self.index), held[:, self.index])

    @cached_property
    def _every_time(self) -> LossTables:
        return LossTables(self.stepwise, self.lattice(self.points), BOTH, every_time=True)

    def to_come(self, step: Step, held: Tensor) -> Tensor:
        return self._every_time.to_come(self._place(self.times, step.t), step, held[:, self.index])


def _differ(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return bool((abs(ours - theirs) > TOLERANCE * abs(ours)).any())


class GridRisky(Risky):
    """Parts that do not offset one another. Trades in none are negligible, and ignore default.

    Args:
        parts: Each is solved when it is first needed.
        most: The work that a part may take, to converge. With 0 it keeps its nodes and steps.
        left_out: The most that the negligible trades can add to a CVA.
    """

    def __init__(self, parts: list[OnGrid], most: float = 0, left_out: float = 0) -> None:
        self.parts, self.most, self.left_out = parts, most, left_out

    def totals(self, policies: Sequence[str] = BOTH) -> dict[str, Estimate]:
        """Today's CVAs. One pass finds both for little more than the cost of one."""
        found = [
            x.converged(policies, self.most) if self.most else x.plain(policies) for x in self.parts
        ]
        unknown = Estimate._beside(0.0, self.left_out, source=2)
        sums = (sum(each, unknown) for each in zip(*found, strict=True))
        return dict(zip(policies, sums, strict=True))

    def again(self, charge: Charge) -> "GridRisky":
        """The same trades on as many nodes, for a charge with a bumped input."""
        return GridRisky([OnGrid(charge, x.columns, x.baskets, x.points) for x in self.parts])

    def exercise(self, step: Step, held: Tensor) -> Tensor:
        exercise = step.exercise.clone()
        for part in () if isinstance(step, Round) else self.parts:
            exercise[:, part.index] = part.exercise(step, held)
        return exercise

    def to_come(self, step: Step, held: Tensor) -> Tensor:
        return torch.stack([part.to_come(step, held) for part in self.parts]).sum(0)
