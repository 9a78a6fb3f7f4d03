"""Pictures of where each policy exercises a trade."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .. import _checks as check
from ..jobs.job import Job
from ..measure import lookup
from ..measure.scenarios import scenarios
from ..problem.schedule import locate
from ..problem.user_states import read_alive, show_state
from ..solvers.base import Solution
from ..step import Policy
from ..trades.base import Trade
from ..trades.clauses import Breakable, Cancellable
from . import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _which(job: Job, trade: Any) -> int:
    portfolio = job.problem.portfolio
    if isinstance(trade, Trade) and trade in job.originals:
        return job.originals.index(trade)
    if isinstance(trade, str) and trade in portfolio.names:
        return portfolio.names.index(trade)
    if isinstance(trade, int | np.integer) and 0 <= trade < len(portfolio.trades):
        return int(trade)
    remedy = f"give a trade of the portfolio, its index, or its name from {portfolio.names[:20]}"
    check.refuse("trade", trade, remedy)


def _rarity(seen: Any, mesh: Any) -> np.ndarray:
    """How far each point lies from the paths, in standard deviations of their normal scores."""
    scores = ndtri((np.arange(len(seen)) + 0.5) / len(seen))
    orders = [np.sort(column) for column in seen.T]
    paths, points = (
        np.stack([np.interp(x, order, scores) for x, order in zip(xs, orders, strict=True)], -1)
        for xs in (seen.T, mesh)
    )
    inverse = np.linalg.inv(np.cov(paths.T) + 1e-3 * np.eye(2))
    return np.sqrt((points @ inverse * points).sum(-1))


def _draw_values(
    ax: "Axes", solution: Solution, j: int, t: float, state: np.ndarray, x: np.ndarray
) -> None:
    """What a unit of trade j is worth if it is ended now, and if it is held."""
    portfolio = solution.problem.portfolio
    trade, factors = portfolio.trades[j], torch.tensor(state[:, : portfolio.factors])
    value = lookup.values(solution, t, state)[:, j].cpu() / (trade.quantity or 1)
    if not isinstance(trade, Breakable | Cancellable):
        payoff: Any = trade.intrinsic(t, portfolio.market, factors)
        ax.plot(x, payoff, color="black", label="exercise now")
    ax.plot(x, value, color="black", ls="--", label="hold, free of default")


def plot_boundary(
    job: Job,
    policies: dict[str, Policy],
    trade: Any,
    t: float,
    alive: ArrayLike | None,
    ax: "Axes | None",
) -> "Axes":
    """Shade the exercise regions over one or two factors; the others stay at their medians."""
    from matplotlib.colors import to_rgba

    solution, problem, portfolio = job.solution, job.problem, job.problem.portfolio
    j = _which(job, trade)
    name, dates = plots.text(portfolio.names[j]), portfolio.trades[j].exercise_dates
    if not dates:
        check.refuse("trade", portfolio.names[j], "it has no exercise dates; choose an option")
    t = dates[locate(check.number("t", t), dates, "t", "give one of the trade's exercise dates")]
    n = int(np.searchsorted(problem.times, t - check.SAME_DATE))
    steps = next(scenarios(solution, "states"))
    seen = show_state(portfolio, next(itertools.islice(steps, n, None)))
    own = portfolio.shapes[portfolio.owners.index(j)].assets or ()
    shown = sorted(list(dict.fromkeys([*own, *range(portfolio.factors)]))[:2])
    ranges = np.quantile(seen[:, shown], [0.002, 0.998], axis=0).T
    ticks = [np.linspace(low, high, 600 if len(shown) == 1 else 240) for low, high in ranges]
    mesh = np.meshgrid(*ticks)
    state = np.tile(np.median(seen, axis=0), (mesh[0].size, 1))
    state[:, shown] = np.stack([axis.ravel() for axis in mesh], 1)
    if not (read_alive(portfolio, alive, len(state))[:, j] == 1).all():
        check.refuse("alive", alive, f"trade {j} must itself be held; set its entry to 1")

    names = [plots.text(portfolio.state_names[i]) for i in shown]
    labels = [f"{name} (currency)" if name.startswith("asset") else name for name in names]
    ax = plots.axes(ax, labels[0], labels[1] if len(shown) == 2 else "value per unit (currency)")
    if len(shown) == 1:
        _draw_values(ax, solution, j, t, state, ticks[0])
    for which, policy in policies.items():
        stops = lookup.stops(solution, policy, t, state, alive, lapses=False)
        region = stops[:, j].cpu().numpy().reshape(mesh[0].shape)
        colour, hatch = plots.COLOURS[which], "///" if which == "naive" else None
        fill: dict[str, Any] = {
            "facecolor": "none" if hatch else (colour, 0.3),
            "edgecolor": colour,
            "hatch": hatch,
        }
        ax.fill([], [], label=f"{plots.POLICIES[which]} exercise", **fill)
        if len(shown) == 1:
            ax.fill_between(ticks[0], 0, 1, region, transform=ax.get_xaxis_transform(), **fill)
        elif region.any():
            face = to_rgba(colour, 0 if hatch else 0.3)
            shaded = ax.contourf(*mesh, region, [0.5, 1.5], colors=[face], hatches=[hatch])
            shaded.set(edgecolor=colour, linewidth=1)
    if len(shown) == 2:
        rare, grey = _rarity(seen[:, shown], mesh), "#EEEEEE"
        ax.contourf(*mesh, rare, [3.2, np.inf], colors=[grey], zorder=2)
        ax.fill([], [], color=grey, label="too few paths to tell")
        ax.set(xlim=ranges[0], ylim=ranges[1])
    ax.set_title(f"{name} at t = {t:.3g}")
    ax.legend(fontsize="small")
    return ax
