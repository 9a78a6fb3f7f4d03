"""The test paths, valued, a chunk at a time; and a policy's walk along them."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from typing import Any

import torch

from .. import _checks as check
from .._parallel import parallel_map, prefetch
from ..markets.base import Market
from ..markets.paths import Paths
from ..problem.portfolio import Move, Portfolio
from ..solvers.base import Solution
from ..step import Frame, Policy, Step


def real_world(market: Any, measure: str) -> Market | None:
    """The market that moves the paths, if it is not the one that prices."""
    if check.choice("measure", measure, ("pricing", "real-world")) == "pricing":
        return None
    real = market.real_world() if isinstance(market, Market) else None
    if real is None:
        remedy = (
            f"{market!r} has no real-world drift; give one, as in BlackScholes(..., drift=0.08)"
        )
        check.refuse("measure", measure, remedy)
    return real


def scenarios(
    solution: Solution,
    label: str,
    real: Market | None = None,
    paths: int | None = None,
    weighted: bool = False,
    again: int = 0,
    then: Callable[[Iterable[Step]], Any] = iter,
    hedged: bool = True,
    learned_only: bool = False,
) -> Iterator[Any]:
    """Chunks of paths that training never saw, each as its steps from today to the end.

    A chunk can be gone through once.

    Args:
        solution: Values the steps.
        label: For the progress bar.
        real: The market that moves the paths, if it is not the one that prices.
        paths: How many. Those beyond the problem's own are for quantiles, and get only the fit.
        weighted: Whether the caller heeds `Step.weight`, and so may get importance sampling.
        again: 0 for the test paths, and 1, 2 and so on for as many others in their place.
        then: Is applied to each chunk, in the thread that made it.
        hedged: False saves time, if the caller has no use for `Step.realised`.
        learned_only: Whether the steps are those of the solution's `learner`.
    """
    problem = solution.problem
    importance = problem.source.importance if weighted else None
    plan, paths = problem.plan, paths or problem.paths
    if importance and importance.scarce:
        paths = problem.quantile_paths
    remedy = "give `value` fewer paths, or fewer times, such as times=0.25"
    plan.announce(label.capitalize(), paths, remedy)
    chunks, shift = plan.chunks(paths), again * paths // plan.block

    def chunk(blocks: range) -> Any:
        key = blocks, real is None, importance is not None
        for_quantiles = blocks.start >= plan.blocks and not weighted
        # Steps that lack `realised` must not be kept, but any that were kept will do.
        unhedged = for_quantiles or not (hedged or real or key in solution.learner.cache.items)
        kept = None if again or unhedged else (key, len(chunks))
        blocks = range(blocks.start + shift, blocks.stop + shift)
        draw = partial(problem.source.test, blocks, real)
        if importance:
            draw = partial(problem.simulated.weighted_test, blocks)
        return then(valued(solution, draw, unhedged or bool(real), kept, learned_only))

    yield from problem.track(parallel_map(chunk, chunks), label, len(chunks))


def held_out(
    solution: Solution, share: float, first: int, then: Callable[[Iterable[Step]], Any]
) -> Iterator[Any]:
    """Like a share of the weighted `scenarios`, but apart from them: for choices between policies.

    A user's `Paths` have none to spare, and lend their training paths.
    """
    problem = solution.problem
    plan, source = problem.plan, problem.source
    blocks = plan.held_out(int(share * plan.paths), first)
    if isinstance(problem.market, Paths):
        blocks = plan.held_out(min(int(share * plan.paths), plan.training_paths - plan.block))
    fewest = 2 if problem.device.type == "cpu" else 1  # two threads need two chunks
    width = min(len(plan.chunks(plan.paths)[0]), math.ceil(len(blocks) / fewest))
    chunks = [blocks[i : i + width] for i in range(0, len(blocks), width)]

    def chunk(some: range) -> Any:
        draw = partial(problem.simulated.weighted_test if source.importance else source.test, some)
        return then(valued(solution, draw, kept=(some, len(plan.chunks(plan.paths)))))

    return parallel_map(chunk, chunks)


def valued(
    solution: Solution,
    draw: Callable[[], list[Frame]],
    fitted_only: bool = False,
    kept: tuple[Hashable, int] | None = None,
    learned_only: bool = False,
) -> Iterable[Step]:
    """Marked steps on the paths that `draw` gives. Only learned values need a whole path at once.

    Those are dear, and are `kept` for the next question: under a key, as one of so many chunks.
    """
    if not solution.learned:
        return prefetch(solution.along(draw(), ()))
    learner, draw = solution.learner, functools.cache(draw)

    def compute() -> list[Step]:
        return marked(learner, list(draw()), fitted_only)

    if kept is None:
        steps = compute()
    else:
        plan = learner.problem.plan
        size = min(plan.chunk, plan.paths) * plan.steps * plan.step_bytes
        steps = learner.cache.get(kept[0], size, compute, kept[1])
    return steps if learned_only or learner is solution else prefetch(solution.along(draw(), steps))


def marked(solution: Solution, frames: list[Frame], fitted_only: bool = False) -> list[Step]:
    """Value whole paths backwards, and pass back their cash flows less the hedge's gains: (14.7).

    With `fitted_only`, as on real-world paths, `realised` is just the fit. A later frame may hold
    further paths, below those of the earlier ones.
    """
    problem, portfolio = solution.problem, solution.problem.portfolio
    later = solution.mark(problem.observe(frames.pop()))
    later.realised, steps = later.value, [later]
    while frames:
        now = problem.observe(frames.pop())
        if len(now.state) < len(later.state):
            later = later.rows(slice(len(now.state)))
        value, gain = (None, None) if fitted_only else solution.hedged(now, later)
        now.realised = solution.mark(now, value).value
        if fitted_only:
            solution.mark_interim(later)
        else:
            cash = now.discount_from(later) * later.before(later.realised)
            cash = solution.through(now, later, cash)
            cash = cash if gain is None else cash - gain
            if later.weight is not None and now.weight is not None:
                # Only the surprise needs the step's weight, and so the weight adds little noise.
                cash = now.value.lerp(cash, (later.weight / now.weight)[:, None])
            now.realised = torch.where(portfolio.known, now.value, cash) if portfolio.book else cash
        later.shocks = None if later.shocks is None else later.shocks.float()
        later.inside, later = None, now
        steps.append(now)
    return steps[::-1]


def walk(
    portfolio: Portfolio, steps: Iterable[Step], policy: Policy
) -> Iterator[tuple[list[Move], Move]]:
    """For each step: a policy's moves since the step before, and its move at this one."""
    move = None
    for step in steps:
        now, held = (move.step, move.after) if move else (step, portfolio.all_held(len(step.state)))
        between, held = portfolio.cross(now, step, held, policy)
        move = portfolio.move(step, held, policy)
        yield between, move
