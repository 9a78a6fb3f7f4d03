"""States and exercise states as users see them: a column for each fixing, a code for each trade."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .. import _checks as check
from ..step import Step
from .portfolio import Portfolio


def read_state(portfolio: Portfolio, state: ArrayLike) -> Tensor:
    """A user's states, as [paths, k]."""
    names, given = portfolio.state_names, check.array("state", state)
    if given.ndim < 2 and (len(names) == 1 or given.size == len(names)):
        given = given.reshape(-1, len(names))
    if given.ndim != 2 or given.shape[1] != len(names):
        check.refuse("state.shape", given.shape, f"give [paths, {len(names)}]: {names[:5]}")
    states = torch.tensor(given).to(portfolio.device)
    features = portfolio.market.features(states[:, : portfolio.factors])
    for row in (~features.isfinite().all(1)).nonzero()[:1, 0].tolist():
        check.refuse("state", given[row], "the market cannot be there; give prices above zero")
    return states


def whole_state(portfolio: Portfolio, t: float, state: ArrayLike) -> Tensor:
    """[1, k], from one state at t. If it has only the market's factors, the fixings are added."""
    given = check.array("state", state).ravel().tolist()
    factors, width = portfolio.factors, len(portfolio.state_names)
    if len(given) not in (factors, width):
        remedy = f"give one number for each of {portfolio.state_names[:factors][:5]}"
        remedy += ", and then all the fixings or none" * (width > factors)
        check.refuse("state", given, remedy)
    whole = read_state(portfolio, given + portfolio.first_fixings[len(given) - factors :])
    return whole if len(given) == width else portfolio.with_fixings(t, whole[:, :factors])


def show_state(portfolio: Portfolio, step: Step) -> np.ndarray:
    series, width = portfolio.swap_series, len(portfolio.state_names)
    return (series.fixings(step, width) if series else step.state).cpu().numpy().copy()


def read_alive(portfolio: Portfolio, alive: ArrayLike | None, paths: int) -> Tensor:
    """A user's `alive`, [paths, trades] or [trades], as codes. None means all held."""
    count = len(portfolio.trades)
    given = check.array("alive", [1] * count if alive is None else alive)
    if given.shape not in ((count,), (1, count), (paths, count)):
        check.refuse("alive.shape", given.shape, f"give [{paths}, {count}] or [{count}]")
    codes = torch.tensor(given).to(portfolio.device).expand(paths, count)
    valid = (codes == 0) | (codes == 1) | ((codes == 2) & portfolio.delivering[portfolio.place])
    if not valid.all():
        remedy = "give 0 (ended), 1 (held), or 2 for a physical swaption that was exercised"
        check.refuse("alive", codes[~valid][0].item(), remedy)
    return codes


def to_held(portfolio: Portfolio, alive: ArrayLike | None, step: Step) -> Tensor:
    """A user's `alive` as columns. Swaps that it leaves out are taken out of the step's pool.

    A delivered swap counts as entered on the first exercise date, and so does a cancellation.
    """
    codes = read_alive(portfolio, alive, len(step.state))
    by_column = codes.new_zeros(len(codes), portfolio.first).index_add_(1, portfolio.place, codes)
    for j in portfolio.attachments:
        by_column[:, j] = 2 - (by_column[:, j] == 1).double()
    roots = by_column[:, portfolio.roots]
    held = torch.where(portfolio.all_held(1), roots == 1, (roots == 2) & ~portfolio.delivering)
    held[:, portfolio.deliveries.stop :] = True
    if portfolio.pool:
        held[:, portfolio.pooled] = True
        kept = portfolio.pool.each(step) * codes[:, portfolio.swaps]
        step.value[:, portfolio.pooled] = kept.sum(1)
    return held


def to_alive(portfolio: Portfolio, held: Tensor, t: float) -> np.ndarray:
    """The exercise state just before t: 0 ended, 1 held, 2 exercised into an underlying."""
    alive = held[:, portfolio.place]
    if portfolio.pool:
        alive &= portfolio.vector([x.maturity > t - check.SAME_DATE for x in portfolio.trades])
    if portfolio.physical:
        entered = portfolio.to_roots((held & ~portfolio.all_held(1)).long())
        alive = alive + 2 * entered[:, portfolio.place]
        for j, attached in portfolio.attachments.items():  # a swap outlives the right to cancel it
            alive[:, portfolio.owners[j]] = held[:, attached] & (entered[:, j] == 0)
    return alive.cpu().numpy().copy()
