"""What a policy earns, loses to default and gives up, on the test paths."""

from collections import defaultdict
from functools import partial
from typing import Any

import torch
from torch import Tensor

from .._work import heavy
from ..credit.charge import Charge
from ..solvers.base import Risky, Solution, risk_free, today
from ..step import Policy, Step
from .branches import branched
from .estimate import Estimate, batch_means, block_means
from .passage import passages, weighed
from .scenarios import charged, scenarios

TOTALS = ("lost", "spared", "within", "given_up", "forgone")


@heavy
def prices(solution: Solution) -> list[Estimate]:
    """What the risk-free policy earns on each trade. Closed forms and the grid need no paths."""
    problem, portfolio = solution.problem, solution.problem.portfolio
    found = today(solution)[0].tolist()
    rougher = found if solution.exact is None else today(solution.coarser)[0].tolist()
    direct = [Estimate._beside(*pair) for pair in zip(found, rougher, strict=True)]
    if solution.exact is not None or all(portfolio.is_known):
        return direct

    def means(steps: list[Step]) -> Tensor:
        return block_means(steps[0].realised, problem.sizes.block)

    batches = batch_means(list(scenarios(solution, "prices", weighted=True, then=means)))
    # Noise can take a worthless option below zero.
    batches -= batches.mean(0).clip(max=0) * portfolio.never_negative.cpu().numpy() * (1 + 1e-9)
    batches *= portfolio.quantity.cpu().numpy()
    places = zip(direct, portfolio.place.tolist(), strict=True)
    return [x if portfolio.is_known[j] else Estimate._of(batches[:, j]) for x, j in places]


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


@heavy
def score(
    solution: Solution, charge: Charge, policies: list[Policy], again: int = 0, branch: bool = False
) -> list[Score]:
    """Score several policies on the same paths. `again` is as in `scenarios`."""

    scored = partial(score_each, solution, charge, policies, branch)
    chunks = partial(scenarios, solution, "scoring", weighted=True, again=again)
    ours = all(x is risk_free or isinstance(getattr(x, "__self__", 0), Risky) for x in policies)
    found = chunks(then=scored) if ours else map(scored, chunks())  # a user's stays in one thread
    return [
        Score({name: batch_means([x[name] for x in parts]) for name in parts[0]})
        for parts in zip(*found, strict=True)
    ]


def score_each(
    solution: Solution, charge: Charge, policies: list[Policy], branch: bool, steps: list[Step]
) -> list[dict[str, Tensor]]:
    """`score_chunk` for each policy. With `branch`, the steps are `branched` for the last."""
    steps, last = charged(solution, charge, steps), policies[-1]
    if branch:
        steps, last = branched(solution, steps, last)
    return [score_chunk(charge, steps, policy) for policy in (*policies[:-1], last)]


def score_chunk(
    charge: Charge, steps: list[Step], policy: Policy, guide: list[Step] | None = None
) -> dict[str, Tensor]:
    """The means over each block of paths. The arguments are those of `passages`."""
    means = partial(block_means, block=charge.problem.sizes.block)
    totals = {name: torch.zeros_like(steps[0].discount) for name in TOTALS}
    no_default = torch.ones_like(steps[0].discount)
    series: dict[str, list[Tensor]] = defaultdict(list)

    def chance(step: Step, x: Tensor) -> Tensor:
        """Block means that are exact for a constant, whatever the weights."""
        if step.weight is None:
            return means(x)
        return means(weighed(step, x)) / means(weighed(step, torch.ones_like(x)))

    for passage in passages(charge, steps, policy, guide):
        for exposed in passage.halves:
            chances, owed = exposed.chances, weighed(exposed.known, exposed.owed)
            totals["lost"] += chances[:, 0] * owed[:, 0]
            totals["spared"] -= chances[:, 1] * owed[:, 1]
            series["chances"].append(chance(exposed.step, chances))
            series["exposures"].append(means(owed))
            no_default.mul_(torch.exp(-exposed.half.hazard[:, 0]))
        if passage.missed:
            lost, spared = passage.missed
            for name, x in (("lost", lost), ("spared", spared), ("within", lost - spared)):
                totals[name] += x
        for move, forgone, given_up in passage.decided:
            exercised = (move.held & move.exercise).double()
            series["exercised"].append(means(weighed(move.step, exercised)))
            if forgone is not None and given_up is not None:
                totals["forgone"] += forgone.sum(1)
                totals["given_up"] += given_up.sum(1)
        series["survival"].append(chance(passage.move.step, no_default))
    result = {name: means(x) for name, x in totals.items()}
    return result | {name: torch.stack(items, 1) for name, items in series.items()}
