"""What a policy earns, loses to default and gives up, on the test paths."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from .._parallel import over_paths, tee
from ..credit.charge import Charge
from ..estimate import Estimate, batch_means, block_means
from ..solvers.base import Risky, Solution, risk_free, today
from ..step import Policy, Step
from .intervals import Interval, PolicyStep, follow_policy, intervals, weighed
from .nested import with_nested_paths
from .scenarios import scenarios

TOTALS = ("lost", "spared", "within", "given_up", "forgone")
"""The loss at the counterparty's default; the gain at the bank's; the part of their difference that
`wide_steps` adds; the option value given up; and that again, as if nobody could default."""


@over_paths
def prices(solution: Solution) -> list[Estimate]:
    """What the risk-free policy earns on each trade. Exact values need no paths."""
    problem, portfolio = solution.problem, solution.problem.portfolio
    found, *rougher = (today(x)[0].tolist() for x in (solution, *solution.coarser()))
    direct = [Estimate._beside(*figures) for figures in zip(found, *rougher, strict=True)]
    if not solution.learned:
        return direct

    def means(steps: Iterable[Step]) -> Tensor:
        return block_means(next(iter(steps)).realised, problem.plan.block)

    chunks = scenarios(solution, "prices", weighted=True, then=means, learned_only=True)
    batches, own = batch_means(list(chunks)), solution.learner.problem.portfolio
    # Noise can take a worthless option below zero.
    batches -= batches.mean(0).clip(max=0) * own.never_negative.cpu().numpy() * (1 + 1e-9)
    batches *= own.quantity.cpu().numpy()
    learned = dict(zip(solution.learned, batches.T[solution.learner.learned], strict=True))
    for j in learned.keys() & portfolio.attachments.keys():
        learned[j] += portfolio.units[j] * float(problem.sample.payoff[0, portfolio.attachments[j]])
    places = zip(direct, portfolio.place.tolist(), strict=True)
    return [Estimate._of(learned[j]) if j in learned else x for x, j in places]


def total(parts: Any) -> Any:
    """The CVA, from its parts by name."""
    return parts["lost"] - parts["spared"] + parts["given_up"]


class Score:
    """One policy's averages over each batch of paths, by name.

    The fit decides only the sign of an exposure. Its size comes from the hedged cash flows, so
    an error in the fit enters at second order.
    """

    def __init__(self, batches: dict[str, Any]) -> None:
        self.batches = batches

    @staticmethod
    def mean(scores: "list[Score]") -> "Score":
        """Over equally large sets of paths."""
        names = scores[0].batches
        return Score({name: sum(x.batches[name] for x in scores) / len(scores) for name in names})

    def __sub__(self, other: "Score") -> "Score":
        """The `TOTALS` alone, batch by batch."""
        return Score({name: self.batches[name] - other.batches[name] for name in TOTALS})

    def __getitem__(self, name: str) -> Estimate:
        return Estimate._of(self.batches[name])

    @property
    def cva(self) -> Estimate:
        return total(self)

    @property
    def textbook(self) -> Estimate:
        """Mean exposure times mean chance of default, summed over the half steps."""
        b = self.batches
        return Estimate._of((b["chances"] * b["exposures"]).sum((1, 2)) + b["within"])


@over_paths
def score(
    solution: Solution, charge: Charge, policies: list[Policy], again: int = 0, nested: bool = False
) -> list[Score]:
    """Score several policies on the same paths. `again` is as in `scenarios`."""
    scored = partial(score_each, solution, charge, policies, nested)
    chunks = partial(scenarios, solution, "scoring", weighted=True, again=again)
    ours = all(x is risk_free or isinstance(getattr(x, "__self__", 0), Risky) for x in policies)
    found = chunks(then=scored) if ours else map(scored, chunks())  # a user's stays in one thread
    return [
        Score({name: batch_means([x[name] for x in parts]) for name in parts[0]})
        for parts in zip(*found, strict=True)
    ]


def score_each(
    solution: Solution, charge: Charge, policies: list[Policy], nested: bool, steps: Iterable[Step]
) -> list[dict[str, Tensor]]:
    """`score_chunk` for each policy. With `nested`, the last one gets `with_nested_paths`."""
    steps, last = charge.with_intensities(steps), policies[-1]
    if nested and solution.learned:
        steps, last = with_nested_paths(solution, list(steps), last)
    each = zip(tee(steps, len(policies)), (*policies[:-1], last), strict=True)
    paths = [follow_policy(solution, charge, own, policy) for own, policy in each]
    return score_chunk([(charge, path) for path in paths])


def score_chunk(cases: Sequence[tuple[Charge, Iterable[PolicyStep]]]) -> list[dict[str, Tensor]]:
    """The means over each block of paths, for each case: the arguments of `intervals`.

    The cases advance together, so that they can share each step and then let go of it.
    """
    tallies = [_Tally(charge.problem.plan.block) for charge, *_ in cases]
    for found in zip(*(intervals(*case) for case in cases), strict=True):
        for tally, interval in zip(tallies, found, strict=True):
            tally.add(interval)
    return [tally.result() for tally in tallies]


class _Tally:
    """Sums along the paths of one chunk, and means at each time."""

    def __init__(self, block: int) -> None:
        self.means = partial(block_means, block=block)
        self.totals: dict[str, Tensor] = {}
        self.series: dict[str, list[Tensor]] = defaultdict(list)

    def _chance(self, step: Step, x: Tensor) -> Tensor:
        """Block means that are exact for a constant, whatever the weights."""
        if step.weight is None:
            return self.means(x)
        return self.means(weighed(step, x)) / self.means(weighed(step, torch.ones_like(x)))

    def add(self, interval: Interval) -> None:
        totals, series, means = self.totals, self.series, self.means
        if not totals:
            totals |= {name: torch.zeros_like(interval.surviving) for name in TOTALS}
            self.no_default = torch.ones_like(interval.surviving)
        for exposed in interval.halves:
            chances, owed = exposed.chances, weighed(exposed.known, exposed.owed)
            totals["lost"] += chances[:, 0] * owed[:, 0]
            totals["spared"] -= chances[:, 1] * owed[:, 1]
            series["chances"].append(self._chance(exposed.step, chances))
            series["exposures"].append(means(owed))
        for exposed in interval.halves[:2]:
            self.no_default.mul_(torch.exp(-exposed.half.hazard[:, 0]))
        if interval.missed:
            lost, spared = interval.missed
            for name, x in (("lost", lost), ("spared", spared), ("within", lost - spared)):
                totals[name] += x
        for move, forgone, given_up in interval.decided:
            exercised = (move.held & move.exercise).double()
            series["exercised"].append(means(weighed(move.step, exercised)))
            if forgone is not None and given_up is not None:
                totals["forgone"] += forgone.sum(1)
                totals["given_up"] += given_up.sum(1)
        series["survival"].append(self._chance(interval.move.step, self.no_default))

    def result(self) -> dict[str, Tensor]:
        result = {name: self.means(x) for name, x in self.totals.items()}
        return result | {name: torch.stack(items, 1) for name, items in self.series.items()}
