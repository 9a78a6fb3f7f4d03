"""The HTML behind `course.slider` and `course.explore`.

Data, style and script all sit in attributes. So a figure needs no kernel, network or style sheet,
and is the same in the built book, in Jupyter and in Colab's frames.
"""

import html
import io
import json
import re
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from . import _checks as check

SHOW_IMAGE = """
this.closest('div').querySelectorAll('img').forEach(
  (image, i) => image.style.display = i == this.value ? 'block' : 'none')"""

MOVE_LINES = """
const box = this.closest('.explore'), inputs = [...box.querySelectorAll('input')];
const frame = inputs.reduce((n, x) => n * (+x.max + 1) + +x.value, 0);
const [sentence, ...paths] = (box.frames ??= JSON.parse(box.dataset.frames))[frame];
box.querySelector('[role=status]').textContent = sentence;
paths.forEach((d, k) => box.querySelector(`[id$=moving-${k}] path`).setAttribute('d', d))"""

_SHOW_STOP = """
const stop = JSON.parse(this.dataset.stops)[this.value];
this.previousElementSibling.textContent = stop;
this.setAttribute('aria-valuetext', stop);"""


def tag(name: str, attributes: Mapping[str, object], *children: str) -> str:
    """An element. Its children are HTML already; with none, it has no closing tag."""
    pairs = (f'{key}="{html.escape(str(value))}"' for key, value in attributes.items())
    start = f"<{name} {' '.join(pairs)}>"
    return f"{start}{''.join(children)}</{name}>" if children else start


def control(name: str, stops: Sequence[str], start: int, script: str) -> str:
    """A slider beside the words for its stop. Moving it runs `script`."""
    slider = {
        "type": "range",
        "min": 0,
        "max": len(stops) - 1,
        "value": start,
        "autocomplete": "off",  # or a reload would restore the slider, and not the figure
        "aria-label": name,
        "aria-valuetext": stops[start],
        "data-stops": json.dumps(stops),
        "data-lm-suppress-shortcuts": "true",  # JupyterLab would take the arrow keys
        "onkeydown": "if (event.key.startsWith('Arrow')) event.stopPropagation()",
        "oninput": " ".join((_SHOW_STOP + script).split()),
        "style": "flex:1 1 40%;min-width:0;height:2em;margin:0",
    }
    words = tag("span", {"style": "flex:0 0 56%"}, html.escape(stops[start]))
    row = {"style": "display:flex;align-items:center;gap:2%;max-width:616px;margin:0 0 4px"}
    return tag("label", row, words, tag("input", slider))


def moving(tracks: dict[Line2D, list[Any]]) -> dict[Line2D, list[Any]]:
    """Those lines whose points depend on the sliders."""
    tracks = {
        line: track
        for line, track in tracks.items()
        if not all(np.array_equal(x, track[0], equal_nan=True) for x in track)
    }
    if not tracks:
        check.refuse("move", "no line moved", "plot the lines first, and let it call `set_data`")
    for line, track in tracks.items():
        if line.get_marker() not in ("None", "none", "") or line.get_drawstyle() != "default":
            check.refuse(
                "move", line.get_label(), "markers and steps cannot move; use a plain line"
            )
        if not all(len(x) > 1 and np.isfinite(x).all() for x in track):
            check.refuse("move", line.get_label(), "give this line two or more points, all finite")
    return tracks


def freeze(figure: Figure, tracks: dict[Line2D, list[Any]]) -> None:
    """Fix the layout, with room for every position of the lines on axes that have no set limits."""
    for ax in figure.axes:
        for line, track in tracks.items():
            if line.get_transform() is ax.transData:
                ax.update_datalim(np.concatenate(track))
        ax.autoscale_view()
    figure.draw_without_rendering()
    figure.set_layout_engine("none")


def drawing(figure: Figure, lines: Sequence[Line2D]) -> str:
    """The figure as an SVG element, in which `MOVE_LINES` can find the moving lines."""
    for k, line in enumerate(lines):
        line.set_gid(f"moving-{k}")
    file = io.StringIO()
    with mpl.rc_context({"savefig.bbox": "standard", "svg.fonttype": "path"}):
        figure.savefig(file, format="svg")
    svg = file.getvalue().partition("<svg")[2].partition(">")[2].rpartition("</svg>")[0]
    svg = re.sub(r"<metadata>.*?</metadata>|<style.*?</style>|<!--.*?-->", "", svg, flags=re.S)
    # Ids are shared by the whole page, which may hold several figures.
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1f{uuid.uuid4().hex[:6]}-", " ".join(svg.split()))
    width, height = figure.get_size_inches()
    axes = (f"{ax.get_ylabel()} against {ax.get_xlabel()}" for ax in figure.axes)
    frame = {
        "viewBox": f"0 0 {72 * width:g} {72 * height:g}",
        "role": "img",
        "aria-label": "; ".join(axes),
        "style": f"display:block;width:{110 * width:g}px;max-width:100%;stroke-linejoin:round",
    }
    return tag("svg", frame, svg)


def path(figure: Figure, line: Line2D, points: np.ndarray) -> str:
    """The line's path in the drawing, if it went through these points."""
    inches = (line.get_transform() + figure.dpi_scale_trans.inverted()).transform(points)
    top = figure.get_figheight()
    return "M" + " ".join(f"{72 * x:.1f},{72 * (top - y):.1f}" for x, y in inches)
