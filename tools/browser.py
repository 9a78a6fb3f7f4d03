"""Chromium with no network, for the page tests, `make pdf` and `make slides`.

python -m tools.browser PAGE.html BOOK.pdf
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from tasks import chromium


@contextmanager
def offline_page(width: int) -> Iterator[Page]:
    with sync_playwright() as playwright:
        sandbox = not (hasattr(os, "geteuid") and os.geteuid() == 0)  # it cannot start as root
        browser = playwright.chromium.launch(executable_path=chromium(), chromium_sandbox=sandbox)
        yield browser.new_context(viewport={"width": width, "height": 900}, offline=True).new_page()
        browser.close()


def show(page: Page, file: Path) -> None:
    """Open a file, and wait for its formulas."""
    page.goto(file.resolve().as_uri(), timeout=120_000)
    page.evaluate("window.MathJax?.startup?.promise?.then(() => null)")


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    with offline_page(1000) as page:
        show(page, source)
        solutions = "'.tag_solution details, article details:not(.hide)'"
        page.evaluate(f"document.querySelectorAll({solutions}).forEach(x => x.open = true)")
        margin = "16mm"
        page.pdf(
            path=target,
            format="A4",
            margin={"top": margin, "bottom": margin, "left": margin, "right": margin},
        )
