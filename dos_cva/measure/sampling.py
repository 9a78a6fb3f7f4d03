"""How many paths a policy is scored on: first held-out ones, to choose it, and then test paths."""

import math
from functools import partial

import torch

from .._parallel import over_paths
from ..credit.charge import Charge
from ..estimate import Estimate
from ..solvers.base import Solution, risk_free
from ..step import Policy
from .scenarios import held_out
from .score import TOTALS, Score, score, score_each, total

SIGNIFICANT = 4
"""A saving of so many standard errors needs no second look."""

SAVING_ERROR = 0.015
"""The standard error that a saving may have, as a share of it."""

LEARNED_FLOOR, EXACT_FLOOR = 3, 20
"""A tiny saving need be known no better than the CVA's own error over this. A fit's error would
hide anything finer, and exact values have none."""


@over_paths
def held_out_saving(
    solution: Solution, charge: Charge, policy: Policy, against: Policy = risk_free
) -> Estimate:
    """What a policy saves, on paths apart from the test paths. A few do if it is plain to see."""
    problem = solution.problem
    cheap = problem.plan.sets(problem.paths, charge.agreement.lagged) > 1
    # Each look: its share of the test paths' number, its first block, and whether it is nested.
    for share, first, nested in ((1 / 8, 2**10, False), (1.0 if cheap else 3 / 8, 2**20, cheap)):
        scored = partial(score_each, solution, charge, [against, policy], nested)
        savings = [total(x) - total(y) for x, y in held_out(solution, share, first, scored)]
        blocks = torch.cat(savings).cpu().numpy()
        saving = Estimate._of(blocks.repeat(2) if len(blocks) == 1 else blocks)
        if saving.mean >= SIGNIFICANT * saving.stderr:
            break
    return saving


class ScoreSampler:
    """Policies' scores on the test paths. The risk-free one is scored beside any other.

    With `sharpen`, a noisy CVA is measured on further sets of paths, as far as the plan allows. At
    a low hazard the CVA is small and the cash flows' noise is not, so the saving alone may need
    them.
    """

    def __init__(self, solution: Solution, charge: Charge, sharpen: bool) -> None:
        self.solution, self.charge, problem = solution, charge, solution.problem
        importance = problem.source.importance
        paths = problem.quantile_paths if importance and importance.scarce else problem.paths
        self.most = problem.plan.sets(paths, charge.agreement.lagged) if sharpen else 1
        self.found: dict[tuple[Policy, int], Score] = {}
        self.differences: dict[tuple[Policy, int], Score] = {}

    def _on(self, policy: Policy, sets: int) -> tuple[Score, Score]:
        """The risk-free policy's score and this one's, over so many sets of paths."""
        for i in range(sets):
            new = [x for x in dict.fromkeys([risk_free, policy]) if (x, i) not in self.found]
            found = score(self.solution, self.charge, new, i) if new else []
            self.found.update(zip(((x, i) for x in new), found, strict=True))
        naive, ours = (
            Score.mean([self.found[x, i] for i in range(sets)]) for x in (risk_free, policy)
        )
        return naive, ours

    def _difference(self, policy: Policy, sets: int) -> Score:
        """This policy's totals less the risk-free one's, with nested simulation."""
        for i in range(sets):
            if (policy, i) not in self.differences:
                theirs, ours = score(self.solution, self.charge, [risk_free, policy], i, True)
                self.differences[policy, i] = ours - theirs
        return Score.mean([self.differences[policy, i] for i in range(sets)])

    def _sets(self, stderr: float, wanted: float) -> int:
        return min(self.most, max(1, math.ceil((stderr / max(wanted, 1e-300)) ** 2)))

    def first(self, policy: Policy) -> Score:
        """On the first set of paths alone."""
        return self._on(policy, 1)[1]

    def of(self, policy: Policy) -> Score:
        """The same, whichever policy was asked for first."""
        naive, ours = self._on(policy, 1)
        if self.most == 1:
            return ours
        limit, saving = self.solution.problem.plan.noise * abs(naive.cva.mean), naive.cva - ours.cva
        sets = self._sets(naive.cva.stderr, limit)
        floor = limit / (LEARNED_FLOOR if self.solution.learned else EXACT_FLOOR)
        wanted = min(limit, floor + SAVING_ERROR * abs(saving.mean))
        naive, ours = self._on(policy, sets)
        if saving.stderr <= wanted * math.sqrt(sets):
            return ours
        if self.solution.learned:
            error = self._difference(policy, 1).cva.stderr
            difference = self._difference(policy, self._sets(error, wanted))
        else:
            theirs, more = self._on(policy, self._sets(saving.stderr, wanted))
            difference = more - theirs
        totals = {x: naive.batches[x] + difference.batches[x] for x in TOTALS}
        return Score(ours.batches | totals)
