"""Upper bounds from the dual problem (Rogers 2002; Haugh and Kogan 2004).

For any martingale M from zero, no policy earns more than E[max over dates of (payoff - M)]:
(15.1).
"""

import torch
from torch import Tensor

from .. import _checks as check
from .. import _memory as memory
from .._random import Stream
from ..estimate import Estimate, batch_means
from ..problem import Problem
from ..problem.plan import BATCHES
from ..problem.sources import Simulated
from ..solvers.base import Solution
from ..step import Step

MOST_INNER, MOST_DRAWS = 2**20, 2**32
"""Limits on the draws from one state, and from all the states of one time."""


def require_room(problem: Problem, paths: int, inner: int) -> None:
    """Refuse a bound that would not fit in memory or would never end, and warn of a slow one."""
    if inner > MOST_INNER:
        check.refuse("inner", inner, f"give at most {MOST_INNER:,}; a few hundred are plenty")
    if paths * inner > MOST_DRAWS:
        remedy = f"with inner={inner:,} that could take days; give at most {MOST_DRAWS // inner:,}"
        check.refuse("paths", paths, f"{remedy}, or lower inner")
    job, remedy = f"A bound with paths={paths:,} and inner={inner:,}", "lower paths or inner"
    branches = inner * (5 * problem.plan.step_bytes + 2000)  # one state's draws go together
    gaps = 16 * paths * (len(problem.portfolio.columns) + 2)
    memory.require(branches + gaps, problem.device, job, remedy)
    problem.plan.announce(f"{job}, on a job", paths * inner, remedy)


def gaps(solution: Solution, paths: int, inner: int) -> list[Estimate]:
    """For each trade, how much more than its policy any other could earn, times its quantity."""
    problem = solution.problem
    portfolio, source = problem.portfolio, problem.source
    if not isinstance(source, Simulated):
        remedy = "an upper bound needs new draws from each state, so value on a market"
        check.refuse("market", problem.market, remedy)
    if not solution.learned:
        return [Estimate(0.0, 0.0)] * len(portfolio.trades)
    stream = Stream(problem.device, problem.seed, "dual")
    paths, inner = -(-paths // BATCHES) * BATCHES, -(-inner // 2) * 2
    branches = min(2 * problem.plan.chunk, problem.plan.chunk * len(problem.times) // 8)
    chunk = max(1, branches // inner)
    found, learned = [], portfolio.optional & ~solution.is_exact
    for done in problem.track(range(0, paths, chunk), "upper bounds"):
        count = min(chunk, paths - done)
        now = solution.mark(problem.observe(source.first_training(count, False)))
        martingale, earned = torch.zeros_like(now.value), torch.zeros_like(now.value)
        best = torch.full_like(now.value, -torch.inf)
        exists = unexercised = torch.ones_like(now.ends)
        for _ in problem.times[1:]:
            now, move = _step(solution, source, now, stream, inner)
            martingale += move * exists
            reward = now.discount[:, None] * now.payoff * now.allowed - martingale
            lapsed = torch.where(exists & now.ends, -martingale, -torch.inf)
            exercised = torch.where(exists & now.allowed, reward, -torch.inf)
            best = best.maximum(exercised).maximum(lapsed)
            stops = unexercised & (now.exercise | now.ends)
            earned = torch.where(stops, torch.where(now.exercise, reward, lapsed), earned)
            exists, unexercised = exists & ~now.ends, unexercised & ~stops
        found.append((best - earned) * portfolio.quantity * learned)
    batches = batch_means(found)
    return [Estimate._of(batches[:, j]) for j in portfolio.place.tolist()]


def _step(
    solution: Solution, source: Simulated, now: Step, stream: Stream, inner: int
) -> tuple[Step, Tensor]:
    """The next step, and the martingale's move: the fitted value there less its conditional mean.

    The mean is taken over antithetic draws of one step, with the hedge as a control variate. It
    is unbiased, so the bound holds however poor the fit.
    """
    count, factors = len(now.state), source.market.shocks
    z = stream.normal(inner // 2, count, factors)
    z = torch.cat([stream.normal(1, count, factors), z, -z])
    _, later, hedged = branch(solution, source, now, z)
    later = later.rows(slice(count))
    return later, later.discount[:, None] * later.before(later.value) - hedged[1:].mean(0)


def branch(
    solution: Solution, source: Simulated, now: Step, z: Tensor
) -> tuple[Step, Step, Tensor]:
    """Copies of `now`, one for each draw of z [draws, paths, m], and the steps that they lead to.

    Also the values there less the hedge's gains, in today's money: [draws, paths, columns].
    """
    problem, (draws, count, _) = solution.problem, z.shape
    copies = now.rows(torch.arange(count, device=problem.device).repeat(draws))
    later = solution.mark(problem.observe(source.advance(copies, z.flatten(0, 1))))
    value = later.discount[:, None] * later.before(later.value)
    gain = solution.hedged(copies, later)[1]
    hedged = value if gain is None else value - copies.discount[:, None] * gain
    return copies, later, hedged.view(draws, count, -1)
