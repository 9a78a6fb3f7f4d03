"""From the trades' values to what the two parties would claim from each other."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..problem.portfolio import Move, Portfolio
from ..step import InterimStep, Step
from .agreement import Agreement


def leaving(portfolio: Portfolio, move: Move, track: str = "value") -> Tensor:
    """[paths, columns]: the value per unit that is paid out between steps, in the last step's
    money.

    None does when a swaption turns into its swap.
    """
    interim, before, _, after = move
    assert isinstance(interim, InterimStep)
    value = getattr(interim, track)
    leaves = (before * interim.before(value) - after * value).mul_(interim.back)
    return leaves.mul_(portfolio.in_cash) if portfolio.physical else leaves


def at_risk(
    portfolio: Portfolio,
    now: Step,
    later: Step,
    held: Tensor,
    moves: Sequence[Move],
    track: str = "value",
) -> tuple[Tensor, Tensor]:
    """[paths, columns] each: the mean amounts held over a step's first half, and over its second.

    They start from the values at the two ends. An amount that leaves on a date inside the step,
    in one of `moves`, counts for the share of each half that comes before that date.
    """
    size = held.double().mul_(portfolio.quantity)
    left = moves[-1].after * portfolio.quantity if moves else size
    start, end = getattr(now, track), later.before(getattr(later, track))
    if portfolio.swap_series:
        start, end = start + now.opening, end + later.closing
    start, end = size * start, left * end
    for move in moves if portfolio.some_in_cash else ():
        interim, leaves = move.step, leaving(portfolio, move, track)
        assert isinstance(interim, InterimStep)
        start -= leaves * (portfolio.quantity * (1 - 2 * interim.elapsed).clamp(min=0))
        leaves *= portfolio.quantity * (2 * interim.elapsed - 1).clamp(min=0)
        end += leaves / now.discount_from(later)
    return start, end


def claims(
    portfolio: Portfolio,
    terms: Agreement,
    step: Step,
    when: str,
    amounts: Tensor,
    fitted: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """[paths, 1] each: what the bank is owed, and what it owes, on these amounts of the columns.

    `fitted` is as in `Agreement.claim`, and `when` as in `SwapPool.each`.
    """
    pool = portfolio.pool

    def apart(x: Tensor) -> Tensor:
        """The sums that are closed out separately."""
        if terms.netting:
            return x.sum(1, keepdim=True) + swings
        x, j = portfolio.joined(x), portfolio.pooled
        if pool is None:
            return x
        return torch.cat([x[:, :j], x[:, j + 1 :], pool.gross(step, when)], 1)

    swings: Tensor | float = 0.0
    if pool and terms.netting:
        swings = pool.swings(step, when)
    sums, signs = apart(amounts), None if fitted is None else apart(fitted)
    if terms.netting:
        return terms.claim(sums, signs).mean(1, True), terms.debt(sums, signs).mean(1, True)
    # No collateral stands against these, so the debt is the claim less the value.
    claim = sums.clamp(min=0) if signs is None else signs.sign().clamp_(min=0) * sums
    return claim.sum(1, True), (claim - sums).sum(1, True)
