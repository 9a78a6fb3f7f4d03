"""A learned policy against the risk-free one: a trial to choose between them, then the test."""

import math
from functools import partial

import torch

from .._work import heavy
from ..credit.charge import Charge
from ..estimate import Estimate
from ..solvers.base import Solution, risk_free
from ..step import Policy
from .scenarios import spare
from .score import TOTALS, Score, score, score_each, total


@heavy
def trial(solution: Solution, charge: Charge, policy: Policy) -> Estimate:
    """What a policy saves, on paths apart from the test paths. A few do if it is plain to see."""
    problem = solution.problem
    small = problem.plan.sets(problem.paths, charge.agreement.lagged) > 1  # paths are cheap
    for share, first, branch in ((1 / 8, 2**10, False), (1.0 if small else 3 / 8, 2**20, small)):
        scored = partial(score_each, solution, charge, [risk_free, policy], branch)
        savings = [total(x) - total(y) for x, y in spare(solution, share, first, scored)]
        blocks = torch.cat(savings).cpu().numpy()
        saving = Estimate._of(blocks.repeat(2) if len(blocks) == 1 else blocks)
        if saving.mean >= 4 * saving.stderr:
            break
    return saving


class Scores:
    """Policies' scores on the test paths. The risk-free one is scored beside any other.

    With `sharpen`, a noisy CVA is measured on further sets of paths, as far as the plan allows. At
    a low hazard the CVA is small and the cash flows' noise is not, so the saving alone may need
    them: it should be known to a third of the plan's `noise`, plus 1.5% of itself.
    """

    def __init__(self, solution: Solution, charge: Charge, sharpen: bool) -> None:
        self.solution, self.charge, problem = solution, charge, solution.problem
        tilt = problem.source.tilt
        paths = problem.quantile_paths if tilt and tilt.scarce else problem.paths
        self.most = problem.plan.sets(paths, charge.agreement.lagged) if sharpen else 1
        self.found: dict[tuple[Policy, int], Score] = {}
        self.leads: dict[tuple[Policy, int], Score] = {}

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

    def _lead(self, policy: Policy, sets: int) -> Score:
        """This policy's totals less the risk-free one's, on `branched` paths."""
        for i in range(sets):
            if (policy, i) not in self.leads:
                theirs, ours = score(self.solution, self.charge, [risk_free, policy], i, True)
                self.leads[policy, i] = Score(
                    {x: ours.batches[x] - theirs.batches[x] for x in TOTALS}
                )
        return Score.mean([self.leads[policy, i] for i in range(sets)])

    def _sets(self, stderr: float, wanted: float) -> int:
        return min(self.most, max(1, math.ceil((stderr / max(wanted, 1e-300)) ** 2)))

    def of(self, policy: Policy) -> Score:
        """The same, whichever policy was asked for first."""
        naive, ours = self._on(policy, 1)
        if self.most == 1:
            return ours
        limit, saving = self.solution.problem.plan.noise * abs(naive.cva.mean), naive.cva - ours.cva
        sets = self._sets(naive.cva.stderr, limit)
        floor = limit / (3 if self.solution.learned else 20)  # no fit's error hides a tiny saving
        wanted = min(limit, floor + 0.015 * abs(saving.mean))
        naive, ours = self._on(policy, sets)
        if saving.stderr <= wanted * math.sqrt(sets):
            return ours
        if self.solution.learned:
            lead = self._lead(policy, self._sets(self._lead(policy, 1).cva.stderr, wanted))
        else:
            theirs, more = self._on(policy, self._sets(saving.stderr, wanted))
            lead = Score({x: more.batches[x] - theirs.batches[x] for x in TOTALS})
        totals = {x: naive.batches[x] + lead.batches[x] for x in TOTALS}
        return Score(ours.batches | totals)
