"""Values and decisions in a user's states, on any date of any trade, whether a step or not."""

import bisect
from dataclasses import replace
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .. import _checks as check
from ..credit.charge import Charge
from ..credit.cir import HAZARD
from ..problem.schedule import locate
from ..problem.user_states import read_alive, read_state, to_held
from ..solvers.base import Solution, by_trade
from ..step import Frame, InterimStep, Policy, Step
from ..trades.base import among

DRAWS = 256
"""Between steps, a value is the mean of the next fitted one over this many even draws."""


def _date(solution: Solution, t: Any) -> float:
    dates = solution.problem.schedule.dates
    return dates[locate(check.number("t", t), dates, "t", "give one of valuation.times")]


def _next_step(solution: Solution, t: float, state: Tensor, z: Tensor | None) -> Step:
    """The step after t with its interim steps, on paths that move from t by z, or that stay put."""
    problem = solution.problem
    n, factors = bisect.bisect(problem.times, t) - 1, state[:, : problem.portfolio.factors]
    frames = []
    for date in (problem.times[n], *problem.schedule.skipped[n], problem.times[n + 1]):
        frames.append(frame := Frame(n, factors, state.new_ones(len(state))))
        if z is not None and date >= t + check.SAME_DATE:
            frame.state, discount = problem.simulated.market.step(t, date - t, factors, z)
            frame.discount *= discount
    state = torch.cat([frames[-1].state, state[:, factors.shape[1] :]], 1)
    inside = frames.copy if len(frames) > 2 else None
    later = solution.mark(problem.observe(Frame(n + 1, state, frames[-1].discount, inside=inside)))
    solution.mark_interim(later)
    return later


def _expected(solution: Solution, t: float, state: Tensor) -> Tensor:
    """[paths, columns]: each option's value just after t, from that on its next date or step."""
    problem = solution.problem
    sobol = torch.quasirandom.SobolEngine(problem.simulated.market.shocks, scramble=True, seed=0)
    z = torch.special.ndtri(sobol.draw(DRAWS // 2, dtype=torch.float64).clamp(1e-9, 1 - 1e-9))
    z = (torch.cat([z, -z]) / z.square().mean(0).sqrt()).to(state)
    later = _next_step(solution, t, state.repeat_interleave(DRAWS, 0), z.repeat(len(state), 1))
    amounts = later.discount[:, None] * later.before(later.value)
    for interim in reversed(later.interim):
        ahead = problem.interim_dates.dates(interim.n)[interim.turn - 1] >= t + check.SAME_DATE
        next_value = interim.back * interim.before(interim.value)
        amounts = torch.where(problem.portfolio.vector(ahead), next_value, amounts)
    return amounts.unflatten(0, (-1, DRAWS)).mean(1)


def values(solution: Solution, t: Any, state: ArrayLike) -> Tensor:
    """[paths, trades], if still held just after t."""
    t, portfolio = _date(solution, t), solution.problem.portfolio
    if among(t, solution.problem.times):
        return by_trade(solution, solution.at(t, state))
    states = read_state(portfolio, state)
    step = portfolio.observe(t, Frame(0, states, states.new_ones(len(states))))
    values = solution.tabled_values(step)
    if solution.learned:
        learned = torch.cat([_expected(solution, t, part) for part in states.split(32)])
        values = torch.where(solution.is_exact, values, learned)
    step.value = torch.where(portfolio.known, step.value, values)
    return by_trade(solution, step)


def at_intensity(charge: Charge, policy: Policy, intensity: ArrayLike | None) -> Policy:
    """The policy when the counterparty's random intensity is at a user's level."""
    if intensity is None:
        return policy
    if not charge.intensities[0].cir:
        check.refuse("intensity", intensity, "this counterparty has no CIR; leave it out")
    given = check.within("intensity", intensity, 0, 100, HAZARD)

    def at_level(step: Step) -> Step:
        levels = [x.current(step) for x in charge.random]
        levels[0] = step.state.new_tensor(check.beside("intensity", given, len(step.state), "path"))
        step = replace(step, intensity=torch.column_stack(levels))
        return replace(step, start=at_level(step.start)) if isinstance(step, InterimStep) else step

    return lambda step, held: policy(at_level(step), held)


def stops(
    solution: Solution,
    policy: Policy,
    t: Any,
    state: ArrayLike,
    alive: ArrayLike | None,
    lapses: bool = True,
) -> Tensor:
    """[paths, trades]: the held trades that stop being held at t, or only those exercised.

    A netted policy between steps looks back at the last one. Here that has the same state.
    """
    problem = solution.problem
    t, portfolio = _date(solution, t), problem.portfolio
    step = solution.at(problem.times[bisect.bisect(problem.times, t + check.SAME_DATE) - 1], state)
    codes, held = read_alive(portfolio, alive, len(step.state)), to_held(portfolio, alive, step)
    stop = torch.zeros_like(held)
    lapsing = portfolio.vector([lapses and not x.attached for x in portfolio.columns])
    if among(t, problem.times):
        stop = portfolio.move(step, held, policy).exercise | (step.ends & lapsing)
    elif among(t, problem.schedule.skipped[step.n]):
        for interim in _next_step(solution, t, step.state, None).interim:
            dates = problem.interim_dates.dates(step.n)[interim.turn - 1]
            due = portfolio.vector(abs(dates - t) < check.SAME_DATE)
            interim = replace(interim, start=step, allowed=interim.allowed & due)
            stop |= (policy(interim, held) | (interim.ends & lapsing)) & due
    over = portfolio.vector([lapses and x.maturity < t + check.SAME_DATE for x in portfolio.trades])
    return (codes == 1) & (stop[:, portfolio.place] | over)
