"""What the book's chapters share, so that each runs with only the package installed."""

import base64
import html
import io
import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from importlib.resources import files
from numbers import Real
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from cycler import cycler

from . import _checks as check
from . import _widgets as widgets
from ._widgets import MOVE_LINES, SHOW_IMAGE, control, tag
from .estimate import figure
from .results.plots import COLOURS

__all__ = ["COLOURS", "caption", "explore", "forewarn", "say", "slider", "stored", "style"]


def stored(name: str) -> Any:
    """Figures that ship with the package. Each file says how they were obtained."""
    return json.loads(files(__package__).joinpath("data", f"{name}.json").read_text("utf-8"))


def style() -> None:
    """Give Matplotlib and pandas the book's look."""
    order = ("optimal", "naive", "sgbm", "dos", "lsm", "neural", "other")
    plt.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=[COLOURS[name] for name in order]),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": "medium",
            "figure.constrained_layout.use": True,
            "figure.dpi": 110,
            "figure.figsize": (5.6, 3.8),
            "font.size": 11,
            "legend.fontsize": "small",
            "legend.framealpha": 0.9,
        }
    )
    pd.set_option("display.float_format", figure, "display.max_columns", 30)
    pd.set_option("display.max_colwidth", None)


def say(text: str) -> None:
    """In a notebook, show a sentence that holds computed numbers."""
    from IPython.display import Markdown, display

    display(Markdown(text))


def forewarn(*, minutes: int) -> None:
    """In a notebook with `PAPER_SIZE` set and no GPU, say how long it will take."""
    if not torch.cuda.is_available():
        say(
            f"**There is no GPU here**, so with `PAPER_SIZE` this notebook may take {minutes} to "
            f"{3 * minutes} minutes. Set it to `False`, or in Colab choose a GPU under "
            "*Runtime > Change runtime type*."
        )


def caption(text: str) -> None:
    """In a notebook, show the current figure with its caption."""
    plt.show()
    say(f"**Figure.** {text}")


def slider(
    label: str, stops: Sequence[Any], draw: Callable[[Any], Any], *, start: Any = None
) -> None:
    """In a notebook, show a figure with a slider. `draw(stop)` makes the figure for each stop.

    All are drawn beforehand, so the slider also works on a static page. It opens at the stop
    `start`, or else at the first, and that is the figure that is printed.
    """
    from IPython.display import HTML, display

    stops = _stops("stops", stops)
    first = 0 if start is None else _place(start, stops)
    words, images = [f"{label} {stop}" for stop in stops], []
    for i, stop in enumerate(stops):
        draw(stop)
        png = io.BytesIO()
        plt.savefig(png, format="png")
        plt.close()
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        style = "max-width:100%;display:" + ("block" if i == first else "none")
        images.append(tag("img", {"alt": words[i], "style": style, "src": source}))
    handle = control(label, words, first, SHOW_IMAGE)
    display(HTML(tag("div", {"class": "slider"}, handle, *images)))


def explore(
    move: Callable[..., str],
    controls: Mapping[str, Sequence[Any]],
    *,
    start: Sequence[Any] | None = None,
) -> None:
    """In a notebook, show the current figure with sliders that move its lines.

    Every combination of stops is worked out beforehand, so the sliders also work on a static
    page. Only the moving lines are stored for each, which keeps the page light.

    Args:
        move: Takes one stop of each slider, sets the data of plain lines in the figure, and
            returns a sentence to show under it. Nothing else in the figure follows the sliders.
        controls: Each slider's label, with a field for its stop, and then its stops:
            `{"hazard: {:.0%}": [0, 0.1, 0.2]}`.
        start: The stops at which the sliders open, and which are printed; by default the first.
    """
    from IPython.display import HTML, display

    if not isinstance(controls, Mapping) or not controls or any("{" not in x for x in controls):
        check.refuse("controls", controls, 'give labels and stops, as {"hazard: {:.0%}": [0, 0.1]}')
    stops = [_stops(f"controls[{label!r}]", x) for label, x in controls.items()]
    if (count := math.prod(map(len, stops))) > 2000:
        check.refuse("controls", controls, f"that is {count:,} combinations; keep to 2,000")
    start = [x[0] for x in stops] if start is None else start
    if not isinstance(start, list | tuple | np.ndarray) or len(start) != len(stops):
        check.refuse("start", start, f"give a list of {len(stops)}: one stop for each slider")
    places = [_place(*pair) for pair in zip(start, stops, strict=True)]
    handles = [
        control(label.partition("{")[0].strip(": "), [*map(label.format, x)], place, MOVE_LINES)
        for label, x, place in zip(controls, stops, places, strict=True)
    ]

    canvas = plt.gcf()
    lines = [line for ax in canvas.axes for line in ax.lines]
    sentences, tracks = [], {line: list[Any]() for line in lines}
    for values in itertools.product(*stops):
        sentences.append(str(move(*values) or ""))
        for line in lines:
            tracks[line].append(np.array(line.get_xydata()))
    tracks = widgets.moving(tracks)

    sentence = str(move(*(x[place] for x, place in zip(stops, places, strict=True))) or "")
    widgets.freeze(canvas, tracks)
    paths = ([widgets.path(canvas, line, x) for x in track] for line, track in tracks.items())
    frames = json.dumps(list(zip(sentences, *paths, strict=True)), separators=(",", ":"))
    status = tag("div", {"role": "status"}, html.escape(sentence))
    parts = *handles, widgets.drawing(canvas, list(tracks)), status
    plt.close(canvas)
    display(HTML(tag("div", {"class": "explore", "data-frames": frames}, *parts)))


def _stops(name: str, stops: Any) -> list[Any]:
    if isinstance(stops, str) or not np.iterable(stops) or not (listed := list(stops)):
        check.refuse(name, stops, "give a list of the slider's stops")
    return listed


def _place(start: Any, stops: list[Any]) -> int:
    """Which stop this is, allowing for rounding."""
    for i, stop in enumerate(stops):
        numbers = isinstance(start, Real) and isinstance(stop, Real)
        if math.isclose(start, stop, abs_tol=1e-12) if numbers else start == stop:
            return i
    check.refuse("start", start, f"give one of the stops: {', '.join(map(str, stops))}")
