"""The test paths, valued, a chunk at a time; and a policy's walk along them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from .. import _checks as check
from .._work import ahead, each
from ..credit.charge import Charge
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
) -> Iterator[Any]:
    """Chunks of paths that training never saw, each as its steps from today to the end.

    A chunk can be gone through once. If no value is learned, each step is made when it is reached.

    Any `paths` beyond the problem's own are for quantiles, which need only fitted values. A caller
    that heeds `Step.weight` may get importance sampling. With `again` at 1, 2 and so on, it gets
    as many other paths in their place. `then` is applied to each chunk, in the thread that made it.
    A caller that has no use for `Step.realised` can save time by turning `hedged` off.
    """
    problem: Any = solution.problem
    tilted = weighted and problem.source.tilt is not None

    def compute(blocks: range) -> Iterable[Step]:
        frames = problem.source.tilted(blocks) if tilted else problem.source.test(blocks, real)
        return marked(solution, frames, fitted_only=real is not None)

    sizes, paths = problem.plan, paths or problem.paths
    if tilted and problem.source.tilt.scarce:
        paths = problem.quantile_paths
    sizes.announce(
        label.capitalize(), paths, "give `value` fewer paths, or fewer times, such as times=0.25"
    )
    size = sizes.block * len(problem.times) * sizes.step_bytes

    def chunk(blocks: range) -> Iterable[Step]:
        if again:
            shift = again * paths // sizes.block
            return compute(range(blocks.start + shift, blocks.stop + shift))
        key = blocks, real is None, tilted
        beyond = blocks.start >= sizes.blocks and not weighted
        if beyond or not (hedged or real or key in solution.cache.items):
            return marked(solution, problem.source.test(blocks, real), fitted_only=True)
        if not solution.learned:  # exact values are not worth the memory
            return compute(blocks)
        return solution.cache.get(key, len(blocks) * size, partial(compute, blocks))

    chunks = sizes.chunks(paths)
    yield from problem.track(each(lambda x: then(chunk(x)), chunks), label, len(chunks))


def spare(
    solution: Solution, share: float, first: int, then: Callable[[Iterable[Step]], Any]
) -> Iterator[Any]:
    """Like a share of the weighted `scenarios`, but apart from them: for choices between policies.

    A user's `Paths` have none to spare, and lend their training paths.
    """
    problem: Any = solution.problem
    sizes, source = problem.plan, problem.source
    blocks = sizes.spare(int(share * sizes.paths), first)
    if isinstance(problem.market, Paths):
        blocks = sizes.spare(min(int(share * sizes.paths), sizes.training_paths - sizes.block))
    width = min(len(sizes.chunks(sizes.paths)[0]), (len(blocks) + 1) // 2)
    size = sizes.block * len(problem.times) * sizes.step_bytes

    def compute(some: range) -> Iterable[Step]:
        return marked(solution, source.tilted(some) if source.tilt else source.test(some))

    def chunk(some: range) -> Any:
        if not solution.learned:
            return then(compute(some))
        return then(solution.cache.get(some, len(some) * size, partial(compute, some)))

    return each(chunk, (blocks[i : i + width] for i in range(0, len(blocks), width)))


def _forwards(solution: Solution, frames: list[Frame]) -> Iterator[Step]:
    for frame in frames:
        step = solution.mark(solution.problem.observe(frame))
        solution.mark_rounds(step)
        step.realised = step.value
        yield step


def marked(solution: Solution, frames: list[Frame], fitted_only: bool = False) -> Iterable[Step]:
    """Value whole paths backwards, and pass back their cash flows less the hedge's gains.

    Exact values need no such correction, and real-world cash flows could not give one. Paths
    that start later than others come after them.
    """
    if not solution.learned:
        return ahead(_forwards(solution, frames))
    problem, mixed = solution.problem, len(solution.learned) < len(solution.is_exact)
    later = solution.mark(problem.observe(frames.pop()))
    later.realised, steps = later.value, [later]
    while frames:
        now = problem.observe(frames.pop())
        if len(now.state) < len(later.state):
            later = later.rows(slice(len(now.state)))
        value, gain = (None, None) if fitted_only else solution.hedged(now, later)
        now.realised = solution.mark(now, value).value
        if fitted_only:
            solution.mark_rounds(later)
        else:
            cash = solution.through(
                now, later, now.discount_from(later) * later.before(later.realised)
            )
            cash = cash if gain is None else cash - gain
            if later.weight is not None and now.weight is not None:
                # Only the surprise needs the step's weight, and so the weight adds little noise.
                cash = now.value.lerp(cash, (later.weight / now.weight)[:, None])
            now.realised = torch.where(solution.is_exact, now.value, cash) if mixed else cash
        later.shocks = None if later.shocks is None else later.shocks.float()
        later.inside, later = None, now
        steps.append(now)
    return steps[::-1]


def mirrored(solution: Solution, steps: Iterable[Step], real: Market | None) -> Iterator[Step]:
    """The steps with their mirrors, which a `Margin` needs."""
    now = None
    for step in steps:
        yield step if now is None else replace(step, mirror=solution.mirror(now, step, real))
        now = step


def charged(
    solution: Solution, charge: Charge, steps: Iterable[Step], real: Market | None = None
) -> Iterable[Step]:
    """The steps with all that this charge needs to find on them."""
    return charge.dressed(mirrored(solution, steps, real) if charge.agreement.lagged else steps)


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
