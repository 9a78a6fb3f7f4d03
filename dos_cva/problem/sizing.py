"""How many paths a job gets, in what pieces, and whether it fits in memory and in time."""

import math
import warnings
from dataclasses import dataclass

from .. import _checks as check
from .. import _memory as memory
from ..markets.paths import Paths
from .portfolio import Portfolio
from .schedule import Schedule

BATCHES = 32
"""Test paths come in this many independent batches, whose spread gives every standard error."""


@dataclass(frozen=True)
class Wanted:
    """The numbers of paths that the user gave, if any, and those that the method would choose."""

    paths: int | None
    training_paths: int | None
    default: tuple[int, int]
    quantile_paths: int


class Sizes:
    """Test paths are drawn in `blocks` of `block` paths, and worked on a `chunk` at a time.

    Attributes:
        paths: How many test paths there are.
        quantile_paths: How many a PFE is read from: the test paths, and perhaps more like them.
        training_paths: How many training paths there are.
    """

    def __init__(self, portfolio: Portfolio, schedule: Schedule, wanted: Wanted) -> None:
        self.portfolio, self.steps = portfolio, len(schedule.steps)
        market, paths, training_paths = portfolio.market, wanted.paths, wanted.training_paths
        if isinstance(market, Paths):
            paths, training_paths = _split(market, paths, training_paths)
        series, columns = portfolio.series, len(portfolio.columns)
        width = portfolio.factors if series else len(portfolio.state_names)
        self.frame_bytes = 8 * (2 * width + 1) + (4 * max(series.depths) if series else 0)
        self.skipped = [len(dates) for dates in schedule.skipped]
        per_column = 26 + 24 * bool(series) + 44 * any(self.skipped)
        self.step_bytes = self.frame_bytes + per_column * columns

        # On a CPU, chunks that stay in cache are fastest. A GPU wants few, large launches.
        room, most = (2048, 2**18) if portfolio.device.type == "cuda" else (256, 2**14)
        wider = 4 if any(self.skipped) or series and columns > 1 else 3 if portfolio.wide else 1
        room *= memory.MB * (wider if portfolio.device.type != "cuda" or wider > 3 else 1)
        self.chunk = max(1, min(most, room // (self.step_bytes * self.steps)))
        fewer = _fewer(portfolio, self.steps, sum(self.skipped))
        default = [count // fewer for count in wanted.default]
        asked = paths or default[0]
        self.blocks = BATCHES * 2 ** max(0, math.ceil(math.log2(asked / BATCHES / self.chunk)))
        self.block = math.ceil(asked / self.blocks)
        if isinstance(market, Paths) and self.blocks * self.block > asked:
            self.block -= 1
        self.paths = self.blocks * self.block
        more = 1 if paths else max(1, wanted.quantile_paths // self.paths)
        self.quantile_paths = self.paths * more
        usual = min(default[1], paths or default[1], 2**27 // self.frame_bytes)
        self.training_paths = training_paths or max(2048, usual)
        self.chunk_bytes = min(self.chunk, self.paths) * self.step_bytes * self.steps
        self._require_room()

    def __str__(self) -> str:
        return (
            f"paths={self.paths:,}, training_paths={self.training_paths:,}, "
            f"{self.steps:,} times and {len(self.portfolio.trades):,} trades"
        )

    def _require_room(self) -> None:
        """Training holds a few steps and a regression; a profile, chunks and its samples."""
        frames = (4 + max(self.skipped)) * self.frame_bytes
        training = self.training_paths * (5 * self.step_bytes + frames + 2000)
        results = max(self.paths, self.quantile_paths // 3) * (12 * self.steps + 200)
        results += 2 * self.chunk_bytes
        remedy = "lower training_paths"
        if training < results:
            remedy = "lower paths or steps, or for profiles give fewer times, such as times=0.25"
        memory.require(max(training, results), self.portfolio.device, f"A job with {self}", remedy)

    def announce(self, work: str, paths: int, remedy: str) -> None:
        """Warn if valuing so many paths would take more than half an hour.

        The constants are rough timings of two CPU cores, good to a factor of about three.
        """
        portfolio = self.portfolio
        learned = len(portfolio.columns) - sum(portfolio.is_known)
        coupons = len(portfolio.book.owner) if portfolio.book and not portfolio.series else 0
        each = 2e-7 * (1 + learned) + 1e-9 * (self.step_bytes + coupons)
        each /= 30 if portfolio.device.type == "cuda" else 1
        launches = 1e-3 + 2e-4 * min(learned, 20) + 2e-7 * coupons
        seconds = self.steps * paths * (each + launches / self.chunk)
        if seconds > 1800:
            hours = f"{seconds / 3600:,.0f} hours" if seconds > 5400 else "an hour"
            message = f"{work} with {self} may take {hours}: {remedy}."
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def spare(self, paths: int, first: int = 0) -> range:
        """Blocks that hold about so many paths like the test paths, but apart from them."""
        return range(-1 - first - max(1, paths // self.block), -1 - first)

    def chunks(self, paths: int) -> list[range]:
        """The blocks that hold so many test paths, in groups that fit in memory."""
        size = min(self.blocks, 2 ** max(0, (self.chunk // self.block).bit_length() - 1))
        return [range(i, i + size) for i in range(0, math.ceil(paths / self.block), size)]


def _fewer(portfolio: Portfolio, steps: int, skipped: int) -> int:
    """What the default numbers of paths are divided by, when each path is a lot of work.

    Rates have one factor, and hundreds of options average out, so the errors stay small.
    """
    if portfolio.series and not all(portfolio.is_known) and steps > 96:
        return 2 if steps < 160 else 4
    options = portfolio.is_known.count(False)
    return 4 if options >= 512 else 2 if options >= 128 or skipped > 500 else 1


def _split(market: Paths, paths: int | None, training_paths: int | None) -> tuple[int, int]:
    """How many of a user's paths to test on and to train on."""
    count = len(market.states)
    if count < 8 * BATCHES:
        check.refuse("market", market, f"supply at least {8 * BATCHES} paths; 100,000 are typical")
    paths = paths or count - (training_paths or count // 2)
    training_paths = training_paths or count - paths
    if min(paths, training_paths) < 2 * BATCHES or paths + training_paths > count:
        remedy = f"the two must share the {count:,} paths supplied, with {2 * BATCHES} or more each"
        check.refuse("(paths, training_paths)", (paths, training_paths), remedy)
    return paths, training_paths
