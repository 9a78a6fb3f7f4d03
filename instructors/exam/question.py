"""What a question is made of, and how its numbers are written. All text is HTML."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any


class Part:
    """A task, and the steps of its answer, each with its marks."""

    def __init__(self, task: str, *steps: tuple[int, str]) -> None:
        self.task, self.steps = task, steps
        self.marks = sum(marks for marks, _ in steps)


@dataclass
class Question:
    """`given` holds the numbers that were drawn, and `found` the answers that the key prints."""

    title: str
    chapters: tuple[int, ...]
    setting: str
    parts: list[Part]
    given: dict[str, Any]
    found: dict[str, float]

    @property
    def marks(self) -> int:
        return sum(part.marks for part in self.parts)


def n(x: float) -> str:
    """A number, to four decimals at most."""
    return f"{round(x, 4) + 0.0:.4f}".rstrip("0").rstrip(".").replace("-", "−")


def percent(x: float) -> str:
    return f"{n(100 * x)}%"


def work(formula: str, *numbers: float) -> str:
    """A line of arithmetic. The numbers fill the formula's fields, and the last is its result."""
    *terms, result = numbers
    filled = formula.format(*(f"({n(x)})" if x < -1e-9 else n(x) for x in terms))
    return f'<span class="work">{filled} = <b>{n(result)}</b></span>'


def short(*numbers: float, decimals: int) -> bool:
    """Whether all can be written exactly with so many decimals."""
    return all(abs(x - round(x, decimals)) < 1e-9 for x in numbers)


def table(*rows: Iterable[str | float]) -> str:
    """Each row starts with its heading."""
    lines = []
    for heading, *cells in rows:
        rest = "".join(f"<td>{x if isinstance(x, str) else n(x)}</td>" for x in cells)
        lines.append(f"<tr><th>{heading}</th>{rest}</tr>")
    return f"<table>{''.join(lines)}</table>"


def tree_picture(levels: Sequence[Sequence[float]]) -> str:
    """A tree of share prices: a list for each date, from the highest price down."""
    shapes = []
    for date, prices in enumerate(levels):
        x = 30 + 110 * date
        shapes.append(f'<text x="{x}" y="128">{f"date {date}" if date else "today"}</text>')
        for k, price in enumerate(prices):
            y = 58 - 22 * date + 44 * k
            shapes.append(f'<text x="{x}" y="{y + 5}">{n(price)}</text>')
            if date < len(levels) - 1:
                shapes.append(f'<path d="M{x + 90},{y - 20} l-70,20 l70,20"/>')
    words = "; then ".join(" or ".join(map(n, prices)) for prices in levels)
    return f'<svg viewBox="0 0 280 134" role="img" aria-label="{words}">{"".join(shapes)}</svg>'
