"""The simulated CVA of jobs that differ in one input, on common paths.

None of them trains a default-aware policy. That policy minimises the CVA, so to keep it through a
bump changes the CVA only at second order. The risk-free policy does not minimise it, so wherever a
bump moves that policy's boundary, the risk-free problem must be solved again.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from torch import Tensor

from .._work import copies, heavy
from ..credit.charge import Charge
from ..estimate import Estimate, batch_means
from ..solvers.base import Solution, risk_free
from ..step import Policy, Step
from .scenarios import charged, scenarios
from .score import score_chunk, total

NOISY = 0.0075
"""A Greek whose standard error is more than this share of it gets further paths."""


def _remembering(policy: Policy) -> Policy:
    """On one chunk of paths, the policy decides once and then repeats itself."""
    made: dict[tuple[int, int], Tensor] = {}

    def decide(step: Step, held: Tensor) -> Tensor:
        key = step.n, getattr(step, "turn", 0)
        if key not in made:  # it may have been trained in another market, whose sums are not ours
            made[key] = policy(replace(step, gross={}), held)
        return made[key]

    return policy if policy is risk_free else decide


@heavy
def cvas(
    solution: Solution, charges: list[Charge], policy: Policy, again: int = 0
) -> list[Estimate]:
    """The CVA under each charge, with the decisions of the first. `again` is as in `scenarios`."""

    def scored(steps: Iterable[Step]) -> list[Tensor]:
        first, *others = copies(charged(solution, charges[0], steps), len(charges))
        dressed = [first, *(x.dressed(own) for x, own in zip(charges[1:], others, strict=True))]
        decide = _remembering(policy)
        cases = [(x, own, decide) for x, own in zip(charges, dressed, strict=True)]
        return list(map(total, score_chunk(cases)))

    chunks = scenarios(solution, "greeks", weighted=True, again=again, then=scored)
    return [Estimate._of(batch_means(list(x))) for x in zip(*chunks, strict=True)]


def sharpened(measure: Callable[[int], list[Estimate]], most: int) -> list[Estimate]:
    """The mean of `measure` over up to `most` sets of paths, until the errors are small."""
    sums, sets = measure(0), 1
    while sets < most and max(x.stderr for x in sums) > NOISY * max(abs(x.mean) for x in sums):
        sums = [x + y for x, y in zip(sums, measure(sets), strict=True)]
        sets += 1
    return [x / sets for x in sums]
