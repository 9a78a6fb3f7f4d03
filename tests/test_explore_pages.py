"""The built book's figures with sliders, offline and with no kernel."""

import re

import pytest
import yaml

from tools.browser import offline_page
from tools.notebooks import ROOT

pytestmark = pytest.mark.pages
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
PARTS = [part for part in TOC["parts"] if part.get("numbered")]
HTML = ROOT / "_build" / "html"


@pytest.fixture(scope="module")
def page():
    with offline_page(390) as page:
        page.route("**/mathjax/*", lambda route: route.abort())  # slow, and not needed here
        yield page


def brightness(element):
    colour = element.evaluate("x => getComputedStyle(x).color")
    return sum(map(int, re.findall(r"\d+", colour)[:3])) / 3


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part["caption"].split(".")[0])
def test_each_part_has_a_figure_that_every_control_moves(page, part):
    files = [HTML / f"{chapter['file']}.html" for chapter in part["chapters"]]
    files = [x for x in files if 'class="explore"' in x.read_text("utf-8")]
    assert files
    for file in files:
        page.emulate_media(media="screen", color_scheme="dark")
        page.goto(file.as_uri())
        for figure in page.locator(".explore").all():
            drawing, status = figure.get_by_role("img"), figure.get_by_role("status")
            sliders = figure.get_by_role("slider").all()
            assert len(sliders) >= 2 and figure.evaluate("x => x.outerHTML.length") < 200_000
            assert 300 < drawing.bounding_box()["width"] < 390
            assert brightness(status) > 150 and brightness(figure.locator("label").first) > 150
            for slider in sliders:
                label = slider.locator("..")
                slider.focus()
                before = drawing.screenshot(), status.inner_text(), label.inner_text()
                slider.press("ArrowLeft" if slider.input_value() != "0" else "ArrowRight")
                after = drawing.screenshot(), status.inner_text(), label.inner_text()
                assert all(x != y for x, y in zip(before, after, strict=True))

            page.emulate_media(media="print")
            assert drawing.is_visible() and figure.locator("label:visible").count() == len(sliders)
            assert not figure.locator("input:visible").count()
            page.emulate_media(media="screen")
