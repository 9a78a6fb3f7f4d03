"""The built book, as a reader without a network sees it. `make test` builds it first."""

import re
from functools import cache
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import pytest
import yaml

from dos_cva.homework import QUESTIONS
from tools.browser import offline_page, show
from tools.notebooks import ROOT

pytestmark = pytest.mark.pages
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
PAGES = [TOC["root"], *(chapter["file"] for part in TOC["parts"] for chapter in part["chapters"])]
HTML = ROOT / "_build" / "html"


@pytest.fixture(scope="module", params=[1280, 390], ids=["desktop", "phone"])
def page(request):
    with offline_page(request.param) as page:
        yield page


@cache
def source(path):
    return Path(path).read_text("utf-8", errors="ignore")


@pytest.mark.parametrize("name", PAGES)
def test_page(page, name):
    show(page, HTML / f"{name}.html")
    check_the_content(page, name)
    check_that_nothing_is_cut_off_unseen(page)


def check_the_content(page, name):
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
    assert not each("article a[href$='api.html']:has(code)", "x.textContent")  # each has its entry
    text = page.text_content("article")
    assert not any(litter in text for litter in ("it/s", "Warning:", str(ROOT), "site-packages"))
    assert "@title" not in text and not re.search(r"± \d[\d.]*e-0[1-7]", text)
    pictures = len(each(".cell_output > img, .slider, .explore", "1"))
    assert text.count("Figure.") == pictures
    assert all(" " in alt and ".png" not in alt for alt in each("article img", "x.alt"))
    if name[5].isdigit():
        links = " ".join(each("article a[href]", "x.href"))
        for target in (
            ".whl",
            f"downloads/{name[5:]}.ipynb",
            "api.html",
            "notation.html",
            "bibliography.html",
        ):
            assert target in links
        assert len(set(re.findall(r"book/(\d\d)-", links))) > 1  # itself, and another chapter


def check_that_nothing_is_cut_off_unseen(page):
    """On a desktop all fits. On a phone, scrolling has a cue and figures are legible."""
    scrolling = page.eval_on_selector_all(
        "article *:not(svg *)",
        """all => all
          .filter(x => x.checkVisibility() && x.scrollWidth > x.clientWidth + 2)
          .filter(x => /auto|scroll/.test(getComputedStyle(x).overflowX))
          .map(x => [x.innerText.slice(0, 80), getComputedStyle(x).backgroundAttachment])""",
    )
    if page.viewport_size["width"] > 1000:
        assert not scrolling
        assert "pre-wrap" not in page.eval_on_selector_all(
            ".cell_input pre", "all => all.map(x => getComputedStyle(x).whiteSpace)"
        )
    assert all("local" in cue for _, cue in scrolling), scrolling
    colours = page.eval_on_selector_all(
        "article :is(table, tr, th, td)", "all => all.map(x => getComputedStyle(x).backgroundColor)"
    )
    assert all(x.startswith("rgba") for x in colours)  # an opaque row would hide the cue
    page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
    assert not page.eval_on_selector_all(  # no printed number ends beyond the edge
        ".cell_output pre",
        "all => all.filter(x => x.scrollWidth > x.clientWidth + 2).map(x => x.innerText)",
    )
    shrunk = page.eval_on_selector_all(
        ".cell_output > img", "all => all.map(x => x.width / x.naturalWidth)"
    )
    assert min(shrunk, default=1) > 0.48  # at which a legend's letters are still 7 px high


def test_the_menu_and_the_contents_open_on_a_phone(page):
    size = page.viewport_size
    page.set_viewport_size({"width": 390, "height": 900})
    try:
        for button, link in (("primary", "Glossary"), ("secondary", "Exercises")):
            show(page, HTML / "book/02-by-hand.html")
            page.locator(f".{button}-toggle:visible").click()
            page.locator("dialog[open]").get_by_role("link", name=link).click(timeout=5000)
            page.wait_for_url(re.compile(link.lower()), timeout=5000)
            assert not page.locator("dialog[open]").count()
    finally:
        page.set_viewport_size(size)


@pytest.mark.parametrize(
    ("query", "entry"),
    [
        ("collateral", "collateral"),
        ("wrong way risk", "wrong-way-risk-wwr"),
        ('"margin period of risk"', "margin-period-of-risk"),
        ("PFE", "potential-future-exposure-pfe"),
        ("es", "expected-shortfall-es"),
        ("LGD", "loss-given-default-lgd"),
        ("WWR", "wrong-way-risk-wwr"),
    ],
)
def test_a_search_leads_to_the_definition(page, query, entry):
    page.goto((HTML / "search.html").as_uri() + "?q=" + quote(query))
    assert (
        page.locator("ul.search a").first.get_attribute("href").endswith(f"glossary.html#{entry}")
    )


def test_an_excerpt_is_not_the_contents_list(page):
    page.goto((HTML / "search.html").as_uri())
    text = page.evaluate("x => Search.htmlToText(x)", source(HTML / "book/17-margin.html"))
    assert text.count("What to remember") == 1 and "Download this notebook" not in text


def test_the_homeworks_questions_are_whole(page):
    show(page, HTML / "book/teaching/homework.html")
    assert all(question in page.inner_text("article") for question in QUESTIONS.values())


def test_a_solution_opens(page):
    show(page, HTML / "book/10-default-aware-exercise.html")
    formula = page.locator("article details:not(.hide) mjx-container").first
    assert not formula.is_visible()
    page.locator("article details:not(.hide) > summary").first.click()
    assert formula.is_visible()


def test_the_slider_needs_no_kernel(page):
    show(page, HTML / "book/10-default-aware-exercise.html")
    visible = page.locator(".slider img:visible")
    before = visible.get_attribute("src")
    page.locator(".slider input").fill("4")
    assert visible.count() == 1 and visible.get_attribute("src") != before
