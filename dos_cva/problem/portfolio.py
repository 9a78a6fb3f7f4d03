"""Trades side by side, as the columns of tensors."""

import bisect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import _checks as check
from .._parallel import finite, upload
from ..markets.base import Market
from ..markets.black_scholes import BlackScholes
from ..markets.cross_currency import CrossCurrency
from ..markets.heston import Heston
from ..markets.hull_white import HullWhite
from ..markets.hybrid import Hybrid
from ..step import Frame, Policy, Step
from ..trades.base import Trade, among
from ..trades.blocks import OneByOne, Vanillas
from ..trades.clauses import Breakable
from ..trades.coupons import CouponTrade
from ..trades.shapes import Shape
from ..trades.swap_book import SwapBook
from ..trades.swap_pool import PooledSwaps, SwapPool
from ..trades.swaps import Entered, Offered, Swaption
from .schedule import Schedule

Trades = Trade | Iterable[Trade]


def as_trades(trades: Any) -> list[Trade]:
    """A non-empty list of trades, from one trade or any collection of them."""
    several = isinstance(trades, Iterable) and not isinstance(trades, str | Mapping)
    listed = list(trades) if several else [trades]
    if not listed:
        check.refuse("trades", listed, "give at least one trade")
    for trade in listed:
        check.instance("trades", trade, Trade, "give trades such as dc.Bermudan(payoff, dates)")
        dates, events = trade.exercise_dates, set(trade.events())
        if list(dates) != sorted(dates) or not events.issuperset(dates):
            check.refuse("trades", trade, "list its exercise_dates in order, and among its events")
    return listed


def _delivered(column: Any, skipped: Sequence[float]) -> Trade:
    """The column that exercise leads to."""
    if isinstance(column, Swaption) and any(among(t, skipped) for t in column.exercise_dates):
        return Entered(column.swap, column.exercise_dates, between=True)
    return column.delivers


class Move(NamedTuple):
    """One date's decisions: what was held before it, what is exercised, and what is left."""

    step: Step
    held: Tensor
    exercise: Tensor
    after: Tensor


class Placed(NamedTuple):
    """A block of like trades, and its columns: as a list, and as a tensor."""

    columns: list[int]
    places: Tensor
    block: Any


class Portfolio:
    """The columns are the trades, then whatever they deliver, then whatever is attached to them.
    Pooled swaps share one column.

    So the exercise state is one boolean per column, `held`: physical exercise turns one column
    off and another on.

    Attributes:
        columns: What is valued in each. `contracts` is the same, but keeps any break clauses.
        place: For each trade, its column.
        owners: For each column, the trade that it came from; `roots` has that trade's column.
        quantity: [columns], the units that the bank holds of each; `units` is the same as a list.
        optional: [columns], whether it is an option; `breakable`, whether it has a break clause.
        bought: [columns], whether the bank has a choice to make.
        known: [columns], whether its value has a closed form.
        in_cash: [columns], whether it is an option or a forward that is settled in cash.
        pool: The block of the pooled swaps, if there are any; `pooled` is their column.
    """

    def __init__(
        self, trades: list[Trade], market: Any, schedule: Schedule, device: torch.device
    ) -> None:
        self.trades, self.market, self.device = trades, market, device
        counts = Counter(trade.name for trade in trades)
        self.names = [x.name + f" #{j}" * (counts[x.name] > 1) for j, x in enumerate(trades)]
        self._lay_out(schedule)
        columns = self.columns
        self.is_known = [isinstance(column, CouponTrade | PooledSwaps) for column in columns]
        self.known = self.vector(self.is_known)
        self.units = [columns[j].quantity for j in self.roots]
        self.quantity = self.vector(self.units, torch.float64)
        self.optional = self.vector([bool(x.exercise_dates) for x in columns]) & ~self.known
        self._read_clauses()
        self.bought = self.optional & (self.quantity > 0)
        self.bought |= self.breakable & ~self.mandatory & (self.quantity != 0)
        self.delivering = self.vector([bool(column.delivers) for column in columns])
        self.in_cash = ~(self.delivering | self.known)
        self.some_in_cash = not all(
            x.delivers or known for x, known in zip(columns, self.is_known, strict=True)
        )
        self.never_negative = self.vector([column.never_negative for column in columns])
        self._maturities = np.array([column.maturity for column in columns])
        self._exercisable: dict[float, list[bool]] = {}
        self._make_blocks(schedule)

    def _lay_out(self, schedule: Schedule) -> None:
        """Give each trade its columns."""
        trades, skipped = self.trades, sum(schedule.skipped, ())
        self.swaps = [
            j for j, x in enumerate(trades) if schedule.pooled and SwapPool.shares_a_column(x)
        ]
        own = sorted(set(range(len(trades))) - set(self.swaps))
        self.columns, self.owners = [trades[j].plain() for j in own], list(own)
        self.pooled, places = len(own), {j: i for i, j in enumerate(own)}
        self.place = self.vector([places.get(j, len(own)) for j in range(len(trades))], torch.long)
        if self.swaps:
            self.columns.append(PooledSwaps(max(trades[j].maturity for j in self.swaps)))
            self.owners.append(self.swaps[0])
        self.first, self.physical = len(self.columns), []
        self.roots = list(range(self.first))

        def add(column: Trade, parent: int) -> None:
            self.columns.append(column)
            self.roots.append(self.roots[parent])
            self.owners.append(self.owners[parent])

        for j, column in enumerate(self.columns):  # the list grows as it is read
            if column.delivers:
                self.physical.append(j)
                add(_delivered(column, skipped), j)
        self._parents = self.vector(self.physical, torch.long)
        self.deliveries = slice(self.first, len(self.columns))
        self.attachments: dict[int, int] = {}  # for each root that has one, its attached column
        for j, column in enumerate(self.columns[: self.first]):
            if column.attached:
                self.attachments[j] = len(self.columns)
                add(column.attached, j)
        self._has_notice = len(self.physical) > len(set(self.roots[self.first :]))

    def _read_clauses(self) -> None:
        owners = (self.trades[j] for j in self.owners)
        self.clauses = {j: x for j, x in enumerate(owners) if isinstance(x, Breakable)}
        self.contracts = [self.clauses.get(j, x) for j, x in enumerate(self.columns)]
        terms = np.zeros((3, len(self.columns)))
        for j, clause in self.clauses.items():
            terms[:, j] = True, clause.mandatory, clause.cost / (abs(clause.quantity) or 1)
        self.breakable, self.mandatory = self.vector(terms[:2] > 0)
        self._break_cost = self.vector(terms[2], torch.float64)

    def _add_fixings(self) -> dict[int, dict[int, int]]:
        """A state has a fixing for each leg whose rate is still to be set: first those of the
        trades, then those of what they deliver. This returns their columns, by trade and leg."""
        plain = list(enumerate(trade.plain() for trade in self.trades))
        self.state_names, self.first_fixings = list(self.market.state_names), []
        fixing: dict[int, dict[int, int]] = {}
        for j, trade in [*plain, *((j, x.delivers) for j, x in plain)]:
            if not isinstance(trade, CouponTrade):
                continue
            for leg in trade.fixing_legs:
                side = (", received", ", paid")[leg] * (len(trade.fixing_legs) > 1)
                fixing.setdefault(j, {})[leg] = len(self.state_names)
                self.state_names.append(f"fixing of {self.names[j]}{side}")
                self.first_fixings.append(trade.indexes[leg].last_fixing or 0.0)
        return fixing

    def _make_blocks(self, schedule: Schedule) -> None:
        columns: list[Any] = self.columns
        market, self.factors = self.market, len(self.market.state_names)
        fixing = self._add_fixings()
        groups: dict[str, list[int]] = {}
        for j, column in enumerate(columns):
            kind = "vanillas" if Vanillas.takes(column) else "other"
            group = groups.setdefault("swaps" if self.is_known[j] or column.delivers else kind, [])
            group.insert(0 if isinstance(column, PooledSwaps) else len(group), j)
        self.blocks: list[Placed] = []
        self.book: SwapBook | None = None
        self.swap_series: SwapPool | None = None
        block: Any
        for kind, group in groups.items():
            members = [columns[j] for j in group]
            if kind == "swaps":
                members = [
                    Offered(x.swap, x.exercise_dates) if isinstance(x, Swaption) else x
                    for x in members
                ]
                skip = bool(self.swaps)  # the column that stands for them
                members[:skip] = [self.trades[j] for j in self.swaps]
                owners = self.swaps + [self.owners[j] for j in group[skip:]]
                block = self.book = SwapBook(members, [fixing.get(j, {}) for j in owners], market)
                if schedule.pooled:
                    block = self.swap_series = SwapPool(block, len(self.swaps), schedule.steps)
            elif kind == "vanillas":
                block = Vanillas(members, market, self.device)
            else:
                block = OneByOne(members, market)
            self.blocks.append(Placed(group, self.vector(group, torch.long), block))
        self.pool = self.swap_series if self.swaps else None

    def vector(self, items: Any, dtype: torch.dtype = torch.bool) -> Tensor:
        return upload(items, self.device, dtype)

    @cached_property
    def size(self) -> float:
        """The sum of the columns' rough sizes, in money."""
        return sum(
            abs(q) * x.size(self.market) for q, x in zip(self.units, self.columns, strict=True)
        )

    @property
    def built_in(self) -> bool:
        """Whether the market and the trades run no code of a user's."""
        market = self.market
        parts = [market, market.equities, market.rates] if type(market) is Hybrid else [market]
        parts += [x for trade in self.trades for x in (trade, *getattr(trade, "payoffs", ()))]
        kinds = {type(x) for x in parts}
        ours = all(kind.__module__.startswith("dos_cva.") for kind in kinds)
        models = BlackScholes | Heston | HullWhite | Hybrid | CrossCurrency
        return ours and isinstance(market, models)

    @cached_property
    def shapes(self) -> list[Shape]:
        """What solvers may assume about each column."""
        if not isinstance(self.market, Market):
            return [Shape()] * len(self.columns)
        return [column.shape(self.market, self.device) for column in self.columns]

    @cached_property
    def risk_axes(self) -> Tensor:
        """[axes, shocks]: orthonormal mixes of a step's shocks, which span those that move values.

        Unless the market is lognormal, they are taken to be its first shocks, one for each factor.
        """
        axes = torch.eye(self.market.shocks, dtype=torch.float64)[: self.factors]
        if lognormal := self.market.lognormal():
            used = {i for x in self.shapes for i in x.assets or range(self.market.assets)}
            axes = torch.linalg.qr(lognormal[1][sorted(used)].T).Q.T
        return self.vector(axes, torch.float64)

    @cached_property
    def is_convex(self) -> list[bool]:
        """Which columns are sure to be worth `if_put_off` or more; `convex` is it as a tensor."""
        pairs = zip(self.shapes, self.columns, strict=True)
        return [shape.convex or not column.exercise_dates for shape, column in pairs]

    @cached_property
    def convex(self) -> Tensor:
        return self.vector(self.is_convex)

    def select(self, columns: Iterable[int]) -> list[Trade]:
        """Their `contracts`."""
        return [self.contracts[j] for j in columns]

    def running(self, t: float) -> list[bool]:
        """Which columns have not matured by t."""
        return (self._maturities >= t + check.SAME_DATE).tolist()

    def exercisable(self, t: float) -> list[bool]:
        """Which columns have an exercise date at t."""
        if t not in self._exercisable:
            self._exercisable[t] = [among(t, x.exercise_dates) for x in self.contracts]
        return self._exercisable[t]

    def put_off(self, j: int, t: float, convex_only: bool = True) -> float | None:
        """Column j's next exercise date, if t is one too. By default, only for a convex payoff."""
        dates, wanted = self.columns[j].exercise_dates, self.shapes[j].convex
        wanted |= not convex_only and isinstance(self.market, Market)
        i = bisect.bisect_left(dates, t + check.SAME_DATE)
        return dates[i] if wanted and among(t, dates) and i < len(dates) else None

    def _join(self, parts: Iterable[Tensor | None], like: Tensor) -> Tensor:
        """The blocks' tensors as [paths, columns]. If there are none, the zeros take no memory."""
        pairs = zip(self.blocks, parts, strict=True)
        found = [(x.places, part) for x, part in pairs if part is not None]
        if not found:
            return like.new_zeros(1, 1).expand(len(like), len(self.columns))
        if len(self.blocks) == 1 and self.blocks[0].columns[0] == 0:  # already in order
            return found[0][1]
        joined = like.new_zeros(len(self.columns), len(like))  # each column's paths lie together
        for index, part in found:
            joined.index_copy_(0, index, part.T)
        return joined.T

    def observe(self, t: float, frame: Frame) -> Step:
        """Ask every block what happens to its trades at t."""
        state = frame.state
        events = [x.block.observe(t, frame) for x in self.blocks]
        payoffs, flows, knocks, *shifts = zip(*events, strict=True)
        payoff, cash = self._join(payoffs, state), self._join(flows, state)
        self.require_finite(t, state, payoff)
        exercisable, running = self.exercisable(t), self.running(t)
        matures = bool((abs(self._maturities - t) < check.SAME_DATE).any())
        step = Step(
            **{name: getattr(frame, name) for name in Frame.__dataclass_fields__},
            t=t,
            payoff=payoff,
            value=payoff,  # which is right for the known columns
            cash=cash,
            allowed=self.vector(exercisable).expand_as(payoff),
            ends=(~self.vector(running)).expand_as(payoff),
            decides=any(exercisable) or matures,
            choice=any(exercisable),
            ending=not all(running),
        )
        if frame.past is not None:
            step.opening, step.closing = (self._join(parts, state) for parts in shifts)
        if self.clauses:
            step.breaks = self.breakable.expand_as(payoff)
            step.break_cost = self._break_cost.expand_as(payoff)
        if step.choice and self._has_notice:  # entered swaps move up a column: see `Entered`
            waiting = step.allowed & self.known & self.delivering
            step.payoff = torch.where(waiting, self.delivered(payoff), payoff)
            step.ends, step.ending = step.ends | waiting, True
        if step.choice:
            for_cash = self.optional & self.never_negative & ~self.delivering
            step.allowed = ((payoff > 0) | ~for_cash) & step.allowed
        if any(knock is not None for knock in knocks):
            knocked = self._join(knocks, step.ends)
            step.allowed, step.ends = step.allowed & ~knocked, step.ends | knocked
            step.cash, step.decides, step.ending = cash.masked_fill(knocked, 0), True, True
        return step

    def with_fixings(self, t: float, factors: Tensor) -> Tensor:
        """Whole states, if each rate that runs up to t was set in the market that is there now."""
        if self.book is None:
            return factors
        known = self.vector(self.first_fixings, torch.float64).expand(len(factors), -1)
        return self.book.in_steady_market(t, torch.cat([factors, known], 1))

    def coupons(self, step: Step) -> tuple[Any, Tensor, Tensor]:
        """As `SwapPool.paid`, with our own columns. A swap that is only on offer pays nothing."""
        _, index, pool = next(x for x in self.blocks if x.block is self.swap_series)
        dates, own, amounts = pool.paid(step)
        columns = index[self.vector(own, torch.long)]
        return dates, columns, amounts * self.known[columns]

    def if_put_off(self, step: Step) -> Tensor:
        """[paths, columns]: the next date's payoff on the forward prices, discounted, for options
        that could be exercised now. For a convex payoff it is a floor on the value if held.

        Where waiting gains almost nothing, as deep in the money at zero rates, a fit's error
        would otherwise take the decision. The price would hardly notice, but the exposure would.
        """
        state, floors = step.state[:, : self.factors], []
        for group, _, block in self.blocks:
            dates = [self.put_off(j, step.t, convex_only=False) for j in group]
            floors.append(block.if_put_off(step.t, dates, state) if any(dates) else None)
        return self._join(floors, state)

    def require_finite(self, t: float, state: Tensor, payoff: Tensor, first: int = 0) -> None:
        """Refuse a NaN among the payoffs of the columns from `first` on."""
        if not finite(payoff.sum()):
            for path, j in (~torch.isfinite(payoff)).nonzero()[:1].tolist():
                name = self.names[self.owners[first + j]]
                raise ValueError(
                    f"The payoff of trade {name!r} is NaN or infinite at t={t:g}, in the state "
                    f"{state[path, :6].tolist()}: make it return a finite amount for all prices."
                )

    def all_held(self, paths: int) -> Tensor:
        """Today's exercise state, [paths, columns]."""
        held = np.ones(len(self.columns), bool)
        held[self.deliveries] = False
        return self.vector(held)[:, None].repeat(1, paths).T  # laid out as in `_join`

    def settle(self, step: Step, held: Tensor, exercise: Tensor) -> Tensor:
        """The exercise state after this date's decisions: (9.1)."""
        if not step.decides:
            return held
        after = held & ~(exercise | step.ends)
        if self.physical:
            after[:, self.deliveries] |= (held & exercise)[:, self._parents]
        return after

    def move(self, step: Step, held: Tensor, policy: Policy) -> Move:
        """Ask the policy, if there is a choice, and apply its answer."""
        exercise = policy(step, held) if step.choice else step.exercise
        return Move(step, held, exercise, self.settle(step, held, exercise))

    def cross(
        self, now: Step, later: Step, held: Tensor, policy: Policy
    ) -> tuple[list[Move], Tensor]:
        """A policy's moves strictly between two steps, and what it still holds after them."""
        moves = []
        for interim in later.interim:
            interim = replace(interim, start=now, discount=now.discount)
            moves.append(self.move(interim, held, policy))
            held = moves[-1].after
        return moves, held

    def given_up(self, move: Move, track: str = "value") -> Tensor:
        """[paths, columns]: `Step.given_up`, on the units that were held.

        `track` names the step's values: "value" for the fit, "realised" for the path's cash flows.
        """
        each = move.step.given_up(getattr(move.step, track), move.exercise)
        return each * move.held * self.quantity.abs()

    def delivered(self, amounts: Tensor) -> Tensor:
        """For each column, the amount of the column that exercising it delivers, or zero."""
        result = torch.zeros_like(amounts)
        if self.physical:
            result[:, self._parents] = amounts[:, self.deliveries]
        return result

    def to_roots(self, amounts: Tensor) -> Tensor:
        """[paths, columns]: each underlying's amount is moved to the option that delivered it."""
        if not self.physical:
            return amounts
        return torch.zeros_like(amounts).index_add_(1, self.vector(self.roots, torch.long), amounts)

    def unnetted(self, loss: Callable[..., Tensor], *amounts: Tensor) -> Tensor:
        """[paths, columns]: each column's loss if each trade is closed out by itself.

        A trade with an attached swap holds that, and at most one other column. So the swap bears
        its own loss, and the other what it adds to that.
        """
        if not self.attachments:
            return loss(*amounts)
        own = np.arange(len(self.columns))
        places = np.array([self.attachments.get(root, j) for j, root in enumerate(self.roots)])
        index, others = self.vector(places, torch.long), self.vector(places != own)
        beside = [x[:, index] * others for x in amounts]
        return loss(*map(torch.add, amounts, beside)) - loss(*beside)

    def joined(self, amounts: Tensor) -> Tensor:
        """[paths, columns]: held amounts, with those that are closed out as one trade summed."""
        return self.to_roots(amounts) if self.attachments else amounts

    def by_trade(self, amounts: Tensor, swaps: Tensor | None = None) -> Tensor:
        """[paths, columns] to [paths, trades]. `swaps` has the amounts of the pooled ones."""
        amounts = self.to_roots(amounts)
        if swaps is None:
            return amounts[:, : self.first]
        return amounts[:, self.place].index_copy_(1, self.vector(self.swaps, torch.long), swaps)
