"""The figures with sliders, as a notebook shows them."""

import html
import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

from dos_cva import course
from tools.browser import offline_page

CONTROLS = {"slope: {:.0%}": np.arange(1, 4) / 10, '<b>"side": {}': ["up", "down"]}


@pytest.fixture
def shown(monkeypatch):
    outputs = []
    monkeypatch.setattr("IPython.display.display", lambda x: outputs.append(x.data))
    return outputs


def straight_line(**look):
    ax = plt.subplots()[1]
    ax.axhline(0)
    (line,) = ax.plot([], [], **look)

    def move(slope, side="up"):
        line.set_data([0, 1], [0, slope if side == "up" else -slope])
        return f"{slope:.1f} <{side}>"

    return move


def frames(output):
    return json.loads(html.unescape(re.search('data-frames="(.*?)"', output)[1]))


def points(path):
    return np.array(re.findall(r"-?[\d.]+", path), float)


@pytest.mark.parametrize("settings", [{}, {"savefig.bbox": "tight", "figure.dpi": 200}])
def test_the_stored_lines_are_where_matplotlib_draws_them(shown, settings):
    with plt.rc_context(settings | {"figure.constrained_layout.use": True}):
        course.explore(straight_line(), CONTROLS, start=[0.1 + 0.2, "down"])
    (output,) = shown
    drawn = re.search(r'moving-0"> <path d="(.*?)"', output)[1]
    assert len(frames(output)) == 6 and frames(output)[5][0] == "0.3 <down>"
    assert points(frames(output)[5][1]) == pytest.approx(points(drawn), abs=0.06)
    heights = [points(path)[3] for _, path in frames(output)]
    assert min(heights) > 0 and max(heights) < 72 * plt.rcParams["figure.figsize"][1]
    assert "<b>" not in output and "moving-1" not in output and not plt.get_fignums()


def test_two_figures_share_no_ids(shown):
    for _ in range(2):
        course.explore(straight_line(), CONTROLS)
    first, second = (set(re.findall(' id="(.*?)"', x)) for x in shown)
    assert not first & second and set(re.findall(r'(?:href="|url\()#([^")]*)', shown[0])) <= first


@pytest.mark.parametrize(
    ("controls", "options", "message"),
    [
        ({}, {}, "give labels and stops"),
        ({"slope": [1, 2]}, {}, "give labels and stops"),
        ({"slope {}": []}, {}, "list of the slider's stops"),
        ({"slope {}": 3}, {}, "list of the slider's stops"),
        ({"slope {}": range(2001)}, {}, "2,001 combinations"),
        ({"slope {}": [1, 2]}, {"start": 1}, "one stop for each slider"),
        ({"slope {}": [1, 2]}, {"start": [3]}, "start=3: give one of the stops: 1, 2"),
        ({"slope {}": [1, 1]}, {}, "no line moved"),
        ({"slope {}": [1, np.nan]}, {}, "all finite"),
    ],
)
def test_mistakes_are_refused(controls, options, message):
    with pytest.raises(ValueError, match=message):
        course.explore(straight_line(), controls, **options)


def test_markers_which_would_stay_behind_are_refused():
    with pytest.raises(ValueError, match="use a plain line"):
        course.explore(straight_line(marker="o"), CONTROLS)


@pytest.mark.pages
def test_the_sliders_work_alone_in_a_frame_as_on_colab(shown):
    course.explore(straight_line(), CONTROLS)
    course.slider("height", [1, 2, 3], lambda x: plt.plot([0, x]), start=2)
    with offline_page(390) as page:
        source = html.escape("".join(shown))
        page.set_content(f'<iframe sandbox="allow-scripts" height=880 srcdoc="{source}"></iframe>')
        frame = page.frame_locator("iframe")
        slope, side, height = (frame.get_by_role("slider").nth(k) for k in range(3))
        slope.press("ArrowRight")
        side.press("End")
        assert frame.get_by_role("status").inner_text() == "0.2 <down>"
        assert frame.locator("[id$=moving-0] path").get_attribute("d") == frames(shown[0])[3][1]
        assert slope.get_attribute("aria-valuetext") == "slope: 20%"
        assert frame.locator("img:visible").get_attribute("alt") == "height 2"
        height.press("ArrowRight")
        assert frame.locator("img:visible").get_attribute("alt") == "height 3"
