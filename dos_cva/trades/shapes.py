"""What a payoff depends on, and whether it is convex. A user's function is tried to find out."""

from collections.abc import Callable
from dataclasses import dataclass, field

from torch import Tensor

from .._parallel import row_means
from .._random import Stream

SUMMARIES: dict[str, Callable[[Tensor], Tensor]] = {
    "max": lambda prices: prices.amax(1),
    "min": lambda prices: prices.amin(1),
    "geometric": lambda prices: row_means(prices.log()).exp(),
    "arithmetic": row_means,
}

CONFIRMED = 2**14
"""On so many prices a payoff must agree with what it was found to depend on."""


@dataclass(frozen=True)
class Shape:
    """What solvers may assume about a trade. The default assumes nothing.

    Attributes:
        assets: The only assets that it depends on, if they are known.
        summary: The key in `SUMMARIES` of all that it needs to know of them, or "".
        convex: Whether its payoff is convex in the prices.
        barrier: The shape of the payoff alone, and the asset that a barrier watches.
    """

    assets: tuple[int, ...] | None = None
    summary: str = ""
    convex: bool = False
    barrier: "tuple[Shape, int] | None" = field(default=None, compare=False)

    def __or__(self, other: "Shape") -> "Shape":
        """What holds for both."""
        convex = self.convex and other.convex
        if self.assets is None or other.assets is None:
            return Shape(convex=convex)
        same = (self.assets, self.summary) == (other.assets, other.summary)
        return Shape(tuple(sorted({*self.assets, *other.assets})), self.summary * same, convex)


def probe(payoff: Callable[[Tensor], Tensor], spot: Tensor) -> Shape:
    """Try a payoff on prices near today's and very far from them, the same ones every time."""
    stream, count = Stream(spot.device, "probe"), len(spot)
    rows = max(512, 8192 // count)

    def moved(prices: Tensor, rows: int = rows) -> Tensor:
        """Together and apart, each by anything from 1% to several hundred."""
        together, apart = 0.01 ** stream.uniform(2, rows, 1)
        move = together * stream.normal(rows, 1) + apart * stream.normal(rows, count)
        return prices * move.exp()

    x = moved(moved(spot))
    y, paid = moved(x), payoff(x)
    if not (paid.isfinite().all() and paid.any()):
        return Shape()
    rounding = 1e-6 * (paid.abs() + paid.abs().mean())

    def changes(assets: list[int], prices: Tensor) -> bool:
        """Whether the payoff notices when these assets all take these prices."""
        other = x.clone()
        other[:, assets] = prices[:, None]
        return not bool(((payoff(other) - paid).abs() <= rounding).all())

    chord = (paid + payoff(y)) / 2
    convex = bool((payoff((x + y) / 2) <= chord + rounding + 1e-6 * chord.abs()).all())
    factors = stream.normal(rows).exp()
    assets = [i for i in range(count) if changes([i], x[:, i] * factors)]
    if not assets:
        return Shape()
    enough = (name for name, f in SUMMARIES.items() if not changes(assets, f(x[:, assets])))
    summary = next(enough, "")

    # A lattice takes the answer on trust, so confirm it on many more prices.
    many = moved(spot, CONFIRMED)
    plain, paid = spot.repeat(CONFIRMED, 1), payoff(many)
    plain[:, assets] = SUMMARIES[summary](many[:, assets])[:, None] if summary else many[:, assets]
    same = (payoff(plain) - paid).abs() <= 1e-6 * (paid.abs() + paid.abs().mean())
    return Shape(tuple(assets), summary, convex) if same.all() else Shape()
