"""Greeks by bumping each input, on common random numbers: Chapter 18.

No default-aware policy is trained again. That policy minimises the CVA, so by the envelope theorem
to keep it through a bump changes the CVA only at second order. The risk-free policy does not
minimise it, so wherever a bump moves that policy's boundary, the risk-free problem is solved again.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

from torch import Tensor

from .._parallel import over_paths, tee
from ..credit import wide_steps
from ..credit.charge import Charge
from ..estimate import Estimate, batch_means
from ..jobs.adjustment import Adjustment
from ..jobs.job import Job
from ..measure.intervals import PolicyStep, follow_policy
from ..measure.scenarios import scenarios
from ..measure.score import score_chunk, total
from ..solvers.base import Solution, risk_free
from ..step import Policy, Step
from . import inputs
from .inputs import Input, World
from .margin import Margined

TINY = 0.01
"""The share of an input's bump that is taken, to one side, if each path's CVA moves smoothly."""
BEND = 0.05
"""A bump is too large if its one-sided slopes lie further than this share from the central one.
Below it, the central one is within about half a percent."""
MOST_CUTS = 5
"""How often such a bump may be cut to a quarter."""
NOISY = 0.0075
"""A Greek whose standard error is more than this share of it gets further paths."""

_REFITS: WeakKeyDictionary[Job, dict[tuple[str, float], Solution]] = WeakKeyDictionary()
"""A job's bumped fits, kept for the other policy and for the next counterparty."""


class Bumps:
    """The derivatives of one policy's CVA.

    Attributes:
        inputs: By family, what can be bumped.
        missing: For each other family, why it cannot.
    """

    def __init__(self, adjustment: Adjustment, which: str) -> None:
        self.adjustment, self._which, self._policy = adjustment, which, adjustment.policy(which)
        job, charge, self._problem = adjustment.job, adjustment.charge, adjustment.job.problem
        trades = job.given.trades
        self._world = World(self._problem.market, trades, charge.counterparty, charge.bank)
        found = inputs.of_market(job.given.market, trades)
        found["credit"] = inputs.of_party(charge.counterparty)
        self.inputs = {name: x for name, x in found.items() if not isinstance(x, str)}
        self.missing = {k: f"There is no {k}: {x}." for k, x in found.items() if isinstance(x, str)}
        if not self.inputs:
            raise ValueError(f"There are no Greeks: {found['delta']}; and {found['credit']}.")
        self._grid = adjustment.grid
        if self._grid and self._grid.left_out:  # a tiny trade may be all that one input moves
            self._grid = job.solver._grid_for(job.solution, charge, range(len(trades)))
        self._known, terms = all(self._problem.portfolio.is_known), charge.agreement
        sticky = isinstance(terms, Margined) and terms.csa.minimum_transfer
        jumps = sticky or wide_steps.matters(charge) or self._policy is not risk_free
        self._smooth = self._known and not jumps

    def family(self, name: str) -> list[Estimate]:
        if name in self.missing:
            raise ValueError(self.missing[name])
        given = self.inputs[name]
        if name == "credit" and not self._grid:
            return self._on_the_same_steps(given)
        if name != "credit" and self.adjustment.charge.harmless():
            return [Estimate(0.0, 0.0) for _ in given]
        return [self._slope(name, x) for x in self._problem.track(given, name)]

    def _job(self, world: World) -> Job:
        """The job in another world, with the same steps and importance sampling."""
        problem = self._problem
        changes: dict[str, Any] = {
            "market": world.market,
            "trades": world.trades,
            "progress": False,
        }
        fewer = self._known and problem.schedule.pooled
        if fewer:  # a large book shares out about twice its paths among the bumps
            count = sum(map(len, self.inputs.values())) * (1 if self._smooth else 2)
            changes["paths"] = max(2 * problem.paths // max(count, 16), min(problem.paths, 4096))
        job = self.adjustment.job.like(**changes)
        if fewer:
            job.problem.simulated.calibration_paths = job.problem.paths
        return job

    @cached_property
    def _base(self) -> tuple[Solution, Charge]:
        """The job with no bump, on the paths of the bumped ones."""
        solution = self.adjustment.solution
        if self._known and self._problem.schedule.pooled:
            solution = self._job(self._world).solution
        return solution, self.adjustment.charge.on(solution.problem)

    @cached_property
    def _unmoved(self) -> Estimate:
        if self._grid:
            return self._grid.totals([self._which])[self._which]
        solution, charge = self._base
        if solution is self.adjustment.solution:
            return self.adjustment.scores.first(self._policy).cva
        return cvas(solution, [charge], self._policy)[0]

    def _moved(self, given: Input, change: float) -> World | None:
        """None if there is no world with this bump."""
        try:
            with warnings.catch_warnings(action="ignore"):  # the user has seen them
                return self._world.bumped(given, change)
        except ValueError:
            return None

    def _sides(self, family: str, given: Input, share: float = 1.0) -> dict[float, World]:
        """The possible bumps, up and then down. A zero hazard, for one, can only rise."""
        changes = share * given.bump, -share * given.bump
        sides = {x: found for x in changes if (found := self._moved(given, x))}
        if not sides:
            raise ValueError(
                f"There is no {family} Greek for {given.label}: to move it either way needs a "
                "negative hazard or variance. Give a HazardCurve or a vol in place of quotes."
            )
        return sides

    def _solved(self, family: str, key: tuple[str, float], world: World) -> Solution:
        """The risk-free solution in a bumped market."""
        base, kept = self.adjustment.solution, _REFITS.setdefault(self.adjustment.job, {})
        if world.market is self._world.market and world.trades is self._world.trades:
            return self._base[0]
        if key in kept:
            return kept[key]
        job = self._job(world)
        if family == "delta" and job.solver._checked and base.learned:
            solution = base.restarted(job.problem)
        else:
            solution = job.solver.fit(job.problem)
        solution.learner.cache.budget = 0  # each path is needed once
        if base.learned:
            kept[key] = solution
        return solution

    def _rerun(
        self, family: str, given: Input, change: float, moved: World
    ) -> Callable[[int], Estimate]:
        """The bumped job's CVA, on any one set of paths."""
        market, _, party, bank = moved
        make = partial(
            Charge, counterparty=party, agreement=self.adjustment.charge.agreement, bank=bank
        )
        if self._grid:
            problem = self._problem if market is self._problem.market else self._job(moved).problem
            self._grid.totals([self._which])  # which settles its nodes and steps
            (total,) = self._grid.again(make(problem)).totals([self._which]).values()
            return lambda again: total
        solution = self._solved(family, (given.label, change), moved)
        charge = make(solution.problem)
        return lambda again: cvas(solution, [charge], self._policy, again)[0]

    def _slope(self, family: str, given: Input) -> Estimate:
        rerun = partial(self._rerun, family, given)
        if self._smooth:
            change, moved = next(iter(self._sides(family, given, TINY).items()))
            return (rerun(change, moved)(0) - self._unmoved) / change
        share, (slope, bend) = 1.0, self._difference(family, given, 1.0)
        # A smaller bump would only magnify the luck of a network's training.
        for _ in range(0 if self.adjustment.solution.learned else MOST_CUTS):
            straight = abs(bend.mean) <= BEND * abs(slope.mean) + 2 * bend.stderr
            if straight and share * given.bump < given.kink:
                break
            share /= 4
            closer, bend = self._difference(family, given, share)
            if closer.stderr > max(NOISY * abs(closer.mean), abs(closer.mean - slope.mean)):
                break
            slope = closer
        return slope

    def _difference(self, family: str, given: Input, share: float) -> tuple[Estimate, Estimate]:
        """The central difference over a share of the bump, and its gap to the one-sided ones."""
        sides = self._sides(family, given, share)
        one_sided = len(sides) == 1
        if one_sided:
            sides[0.0] = self._world
        a, b = sides
        up, down = (cache(self._rerun(family, given, *side)) for side in sides.items())
        most = 1 if self._grid else self.adjustment.scores.most
        (slope,) = sharpened(lambda again: [(up(again) - down(again)) / (a - b)], most)
        if one_sided or self.adjustment.solution.learned:
            return slope, Estimate(0.0, 0.0)
        return slope, (up(0) + down(0) - 2 * self._unmoved) / (a - b)

    def _on_the_same_steps(self, given: list[Input]) -> list[Estimate]:
        """Credit moves no path and no value, so one pass serves all its bumps."""
        solution, base = self._base
        make = partial(Charge, solution.problem, agreement=base.agreement, bank=base.bank)
        changes, charges = [], [base]
        share = 1.0 if base.counterparty._random else TINY  # near zero, a CIR's paths can jump
        for x in given:
            sides = ((h, make(y.counterparty)) for h, y in self._sides("credit", x, share).items())
            change, charge = next(sides)
            if wide_steps.matters(charge) != wide_steps.matters(base):  # stay with one rule
                change, charge = next(sides, (change, charge))
            changes.append(change)
            charges.append(charge)

        def measure(again: int) -> list[Estimate]:
            unmoved, *moved = cvas(solution, charges, self._policy, again)
            return [(x - unmoved) / h for x, h in zip(moved, changes, strict=True)]

        return sharpened(measure, self.adjustment.scores.most)


def _under(charge: Charge, path: Iterable[PolicyStep]) -> Iterator[PolicyStep]:
    """The same decisions, with this charge's random intensities on the steps."""
    first, second = tee(path, 2)
    steps = charge.with_intensities(x.move.step for x in second)
    for decided, step in zip(first, steps, strict=True):
        yield decided._replace(move=decided.move._replace(step=step))


@over_paths
def cvas(
    solution: Solution, charges: list[Charge], policy: Policy, again: int = 0
) -> list[Estimate]:
    """The CVA under each charge, with the decisions of the first. `again` is as in `scenarios`."""

    def decide(step: Step, held: Tensor) -> Tensor:
        """The policy may have been trained in another market, whose sums are not ours."""
        return policy(replace(step, gross={}), held)

    def scored(steps: Iterable[Step]) -> list[Tensor]:
        base, *others = charges
        path = follow_policy(solution, base, base.with_intensities(steps), decide)
        first, *rest = tee(path, len(charges))
        paths = [first, *map(_under, others, rest)]
        return list(map(total, score_chunk(list(zip(charges, paths, strict=True)))))

    chunks = scenarios(solution, "greeks", weighted=True, again=again, then=scored)
    return [Estimate._of(batch_means(list(x))) for x in zip(*chunks, strict=True)]


def sharpened(measure: Callable[[int], list[Estimate]], most: int) -> list[Estimate]:
    """The mean of `measure` over up to `most` sets of paths, until the errors are small."""
    sums, sets = measure(0), 1
    while sets < most and max(x.stderr for x in sums) > NOISY * max(abs(x.mean) for x in sums):
        sums = [x + y for x, y in zip(sums, measure(sets), strict=True)]
        sets += 1
    return [x / sets for x in sums]
