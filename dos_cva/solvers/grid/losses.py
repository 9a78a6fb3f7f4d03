"""The CVA to come at every node of one lattice, in every exercise state: (11.4) and (11.5)."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from ... import _memory as memory
from ...credit.charge import Charge, HalfStep
from ...step import Frame, Step
from ...trades.base import among
from ..search import Choice, all_subsets, exhaustive
from .cells import Cells
from .lattice import Lattice
from .values import LatticeValues, ValueTables, may_jump


class LossTables:
    """For each time, a table for each policy. Without netting it is [nodes, trades].

    With netting it is [nodes, 2^J], and bit i of a state says if switch i is still held. The
    switches are the trades that can end early. The others are held until they mature.

    Args:
        charge: On a problem all of whose trades depend on the lattice's variables alone.
        lattice: The nodes.
        policies: "optimal", "naive", or both.
        every_time: Whether to keep all tables, or only those that the optimal policy looks at.
        also: Further columns to make switches of.

    Attributes:
        today: Each policy's CVA.
    """

    def __init__(
        self,
        charge: Charge,
        lattice: Lattice,
        policies: Sequence[str],
        every_time: bool = False,
        also: Sequence[int] = (),
    ) -> None:
        self.charge, self.lattice, self.policies = charge, lattice, policies
        self.problem, self.portfolio = problem, portfolio = charge.problem, charge.problem.portfolio
        self.netted, columns = charge.coupled(), range(len(portfolio.columns))
        self.bought = portfolio.bought.tolist()
        self.switches = [j for j in columns if j in also or portfolio.contracts[j].can_end]
        self.require_room(charge, lattice.count, len(self.switches), every_time)
        options = [j for j in columns if not portfolio.is_known[j]]
        tables = [ValueTables(problem, options, lattice)] if options else []
        self.values = LatticeValues(problem, tables)
        width, dtype = len(columns), torch.float64
        if self.netted:
            width = 2 ** len(self.switches)
            growth = lattice.variables.stretch * lattice.radius * lattice.d
            if portfolio.size > 1e-20 and math.log(portfolio.size) + growth < 80:  # no overflow
                dtype = torch.float32
            self.fixed = portfolio.vector([j not in self.switches for j in columns])
            self.bit = (2 ** ((~self.fixed).cumsum(0) - 1).clamp(min=0) * ~self.fixed).double()
            self.members = self.fixed.double().repeat(width, 1)
            switches = portfolio.vector(self.switches, torch.long)
            self.members[:, switches] = all_subsets(len(self.switches), problem.device)

        self.tables: dict[int, list[Tensor]] = {}
        after = [lattice.nodes.new_zeros(lattice.count, width, dtype=dtype) for _ in policies]
        steps = map(self._on_nodes, reversed(range(len(problem.times))))
        for now, later in problem.pairs(steps, "the grid"):
            self._decide(later, after)
            self._add_loss(charge.half(now.n, later), self._just_before(later), after)
            after = [lattice.expect(now.t, later.t, table) for table in after]
            self._add_loss(charge.half(now.n, now), now.value, after)
            if every_time or now.choice and policies[0] == "optimal":
                self.tables[now.n] = [x.clone() for x in after[: None if every_time else 1]]
        centre = [x[lattice.count // 2, -1 if self.netted else slice(None)].sum() for x in after]
        self.today = dict(zip(policies, charge.tidy(torch.stack(centre)).tolist(), strict=True))
        del self.values

    @staticmethod
    def require_room(charge: Charge, nodes: int, switches: int, every_time: bool) -> None:
        problem, portfolio = charge.problem, charge.problem.portfolio
        size, job = 8.0 * len(portfolio.columns), "The CVA on the grid"
        if charge.coupled():
            size = 4 * 2.0 ** min(switches, 200)
            job = f"Netting on the grid, with 2^{switches} exercise states,"
        dates = sum(any(portfolio.exercisable(t)) for t in problem.times)
        tables = 12 + (2 * len(problem.times) if every_time else dates)
        remedy = "use method='neural', or fewer trades, points or steps"
        memory.require(nodes * size * tables, problem.device, job, remedy)

    def _marked(self, n: int, state: Tensor, values: Tensor) -> Step:
        state = self.portfolio.with_fixings(self.problem.times[n], state)
        step = self.problem.observe(Frame(n, state, state.new_ones(len(state))))
        return self.values.mark(step, values)

    def _on_nodes(self, n: int) -> Step:
        """The nodes at time n, as if they were paths. They need no interpolation."""
        t, lattice = self.problem.times[n], self.lattice
        values = lattice.nodes.new_zeros(lattice.count, len(self.portfolio.columns))
        for table in self.values.tables:
            values.index_copy_(1, table.index, table.waiting(t, table.columns))
        return self._marked(n, lattice.states(t), values)

    def _just_before(self, step: Step) -> Tensor:
        """[nodes, columns]: the values before this date, averaged over any cell with a jump."""
        values = step.before(step.value)
        for table in self.values.tables:
            for j, dates in table.dates.items():
                if may_jump(self.portfolio.columns[j]) and among(step.t, dates):
                    values[:, j] = table.before[j, min(dates, key=lambda t: abs(t - step.t))]
        return values

    def _add_loss(self, half: HalfStep, value: Tensor, tables: list[Tensor]) -> None:
        """`HalfStep.back`, in place: the tables are too large to copy."""
        amounts, terms = value * self.portfolio.quantity, self.charge.agreement
        amounts = (amounts @ self.members.T if self.netted else amounts).to(tables[0])
        claim = terms.claim(amounts)
        for table in tables:
            table.mul_(half.survives.to(table)).addcmul_(half.lost.to(table), claim)
        if half.spared is not None:
            gain = terms.debt(amounts).mul_(half.spared.to(amounts))
            for table in tables:
                table.sub_(gain)

    def _decide(self, step: Step, tables: list[Tensor]) -> None:
        """Take the date's decisions, (11.4). The minimum is found one trade at a time: (11.13)."""
        if not step.decides:
            return
        cells = Cells(self.lattice, step, partial(self._marked, step.n))
        events = [(i, j) for i, j in enumerate(self.switches) if self._acts(j, step.t)]
        by_policy = zip(tables, self.policies, strict=True)
        for (table, policy), (i, j) in itertools.product(by_policy, events):
            if self.netted:
                without, holding = table.view(len(table), -1, 2, 2**i).unbind(2)
            else:
                without, holding = torch.zeros_like(table[:, j]), table[:, j]
            chooses = policy == "optimal" and self.bought[j]
            cells.decide(j, holding, without, abs(self.portfolio.units[j]) if chooses else None)

    def _acts(self, j: int, t: float) -> bool:
        return among(t, sorted(self.portfolio.contracts[j].events()))

    def _lookup(
        self, n: int, step: Step, policy: int
    ) -> Callable[[Tensor | slice, Tensor], Tensor]:
        """From some paths and a column of the table for each, the loss to come there."""
        y = self.lattice.variables.coordinates(step.t, step.state)
        (nodes, weights), table = self.lattice.stencil(y), self.tables[n][policy]
        return lambda rows, code: (table[nodes[rows], code.long()] * weights[rows]).sum(1)

    def _each(self, n: int, step: Step, policy: int) -> Tensor:
        """[paths, trades]: the losses to come without netting."""
        y = self.lattice.variables.coordinates(step.t, step.state)
        return self.lattice.interpolate(self.tables[n][policy], y)

    def exercise(self, n: int, step: Step, held: Tensor) -> Tensor:
        """As `Risky.exercise`, at our own time n."""
        portfolio = self.portfolio
        if n not in self.tables:
            return step.exercise
        cost = portfolio.quantity.abs() * step.sacrifice(step.value)
        open_ = step.allowed & portfolio.bought & ~step.ends
        if not self.netted:
            return step.exercise | (open_ & (cost < self._each(n, step, 0)))
        missing = (self.fixed & ~held & ~step.ends).any(0).nonzero()[:, 0].tolist()
        if missing:  # a user asks about a state in which a European has been taken out
            wider = LossTables(self.charge, self.lattice, ["optimal"], also=missing)
            return wider.exercise(n, step, held)
        after, loss = portfolio.settle(step, held, step.exercise), self._lookup(n, step, 0)
        code, open_ = after.double() @ self.bit[:, None], open_ & after
        if self.charge.only_losses:  # no exercise can save more than the whole loss
            open_ &= cost < loss(slice(None), code)[:, None]
        choice = Choice(code, cost, open_, lambda _, columns: -self.bit[columns, None], loss)
        return step.exercise | exhaustive(choice)

    def to_come(self, n: int, step: Step, held: Tensor) -> Tensor:
        """As `Risky.to_come`. It needs the tables of both policies at every time."""
        if n not in self.tables:
            return step.value.new_zeros(len(held), 2)
        if self.netted:
            code = held.double() @ self.bit[:, None]
            losses = [self._lookup(n, step, policy)(slice(None), code) for policy in (0, 1)]
        else:
            losses = [(self._each(n, step, policy) * held).sum(1) for policy in (0, 1)]
        return self.charge.tidy(torch.stack(losses, 1))
