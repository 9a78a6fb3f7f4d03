"""The built book, as a reader without a network sees it. `make test` builds it first."""

from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml

from tools.browser import offline_page, show
from tools.notebooks import ROOT

pytestmark = pytest.mark.pages
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text())
PAGES = [TOC["root"], *(chapter["file"] for part in TOC["parts"] for chapter in part["chapters"])]
HTML = ROOT / "_build" / "html"


@pytest.fixture(scope="module", params=[1366, 375], ids=["desktop", "phone"])
def page(request):
    with offline_page(request.param) as page:
        yield page


@cache
def source(path):
    return Path(path).read_text(errors="ignore")


@pytest.mark.parametrize("name", PAGES)
def test_page(page, name):
    show(page, HTML / f"{name}.html")

    def each(selector, expression):
        return page.eval_on_selector_all(selector, f"all => all.map(x => {expression})")

    assert all(each("article .math", "!!x.querySelector('mjx-container svg')"))
    assert not each("mjx-merror, [data-mjx-error], .stderr, .traceback", "x.textContent")
    assert all(each("img", "x.complete && x.naturalWidth > 0"))
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    for link in map(urlsplit, each("a[href]", "x.href")):
        if link.scheme == "file":
            target = source(unquote(link.path))
            assert not link.fragment or f'id="{unquote(link.fragment)}"' in target, link
    text = page.text_content("article")
    assert not any(litter in text for litter in ("it/s", "Warning:", str(ROOT), "site-packages"))
    pictures = len(each(".cell_output > img, .slider", "1"))
    assert text.count("Figure.") == pictures


def test_the_slider_needs_no_kernel(page):
    show(page, HTML / "book/07-default-aware-exercise.html")
    visible = page.locator(".slider img:visible")
    before = visible.get_attribute("src")
    page.locator(".slider input").fill("4")
    assert visible.count() == 1 and visible.get_attribute("src") != before
