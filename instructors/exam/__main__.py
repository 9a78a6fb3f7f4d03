"""Write versions of the exam: a paper and a separate key for each seed, in HTML and PDF."""

import argparse
from pathlib import Path

from .pages import page

FOLDER = Path(__file__).parents[2] / "_build" / "exam"


def seed(word: str) -> int:
    if not (word.isascii() and word.isdigit()):
        raise argparse.ArgumentTypeError(f"{word!r}: give a whole number, 0 or more, such as 4817")
    return int(word)


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m instructors.exam", description=__doc__)
    parser.add_argument("seeds", nargs="+", type=seed, metavar="SEED", help="one for each version")
    parser.add_argument("--folder", type=Path, default=FOLDER, help="by default _build/exam")
    parser.add_argument("--no-pdf", action="store_true", help="HTML alone, which needs no Chromium")
    options = parser.parse_args(words)

    try:
        options.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--folder {options.folder}: {error.strerror}; name a folder to write in")
    files = []
    for version in dict.fromkeys(options.seeds):
        for name in ("paper", "key"):
            files.append(options.folder / f"{name}-{version}.html")
            files[-1].write_text(page(version, key=name == "key"), "utf-8")
            print(files[-1])
    if not options.no_pdf:
        to_pdf(files)


def to_pdf(files: list[Path]) -> None:
    from tools.browser import offline_page, show  # the HTML needs only the standard library

    with offline_page(1000) as tab:
        for file in files:
            show(tab, file)
            tab.pdf(
                path=file.with_suffix(".pdf"),
                format="A4",
                margin={"top": "16mm", "bottom": "18mm", "left": "18mm", "right": "18mm"},
            )
            print(file.with_suffix(".pdf"))


if __name__ == "__main__":
    main()
