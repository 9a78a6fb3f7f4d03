"""Make a deck and a PDF of each file in `slides/`, filled in from the executed chapter.

python -m tools.slides FOLDER NAME [PYTEST OPTIONS]

`slides/README.md` describes the files. NAME, such as 02, picks one deck, and "" picks all.
The options are for running the chapters that have no current outputs.
"""

import html
import re
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

import nbformat
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight  # type: ignore[import-untyped]
from pygments.formatters import HtmlFormatter  # type: ignore[import-untyped]
from pygments.lexers import PythonLexer  # type: ignore[import-untyped]

from tools import outputs
from tools.browser import offline_page, show
from tools.notebooks import ROOT

ASSETS = Path(__file__).with_name("deck")
CAPTION = "**Figure.** "
LINE = 50  # about how many symbols of an equation fit across a slide

# What a cell's code must hold to give each kind of content, so that it is known before a run.
NEEDS = {"figure": "caption(", "say": "say(", "output": "", "code": ""}
AREAS = ("aside", "answer", "notes")

MARKDOWN = MarkdownIt("commonmark").enable("table")
MARKDOWN.use(dollarmath_plugin, renderer=lambda tex, _: rf"\({html.escape(tex)}\)")


class Missing(Exception):
    """A deck asks for something that its chapter does not have."""


def sources() -> list[Path]:
    return sorted((ROOT / "slides").glob("[0-9]*.md"))


def chapter_of(source: Path) -> Path:
    return ROOT / "book" / f"{source.stem}.ipynb"


def render(markdown: str) -> str:
    """HTML, without the links, which lead to pages of the book."""
    return re.sub(r"</?a\b[^>]*>", "", MARKDOWN.render(markdown))


def widen(tex: str) -> str:
    """The book breaks its equations to suit a phone. Join the pieces that fit on one line."""
    block = re.fullmatch(r"\s*\\begin\{aligned\}(.*)\\end\{aligned\}\s*", tex, re.S)
    if not block or r"\begin" in block[1]:
        return tex
    lines: list[str] = []
    rows = re.sub(r"\\\\[\s&]*(\\q?quad)?\s*(?=\\times|\\mid)", " ", block[1])  # within one term
    rows = re.sub(r"(:\}|=)[\s&]*\\\\[\s&]*(\\q?quad)?", r"\1 ", rows).replace(":}", r":}\quad")
    for row in rows.split(r"\\"):
        row = re.sub(r"^\s*\\q?quad", "", row.replace("&", " ")).strip()
        outer = re.sub(r"\{[^{}]*\}", "", row)
        if not lines or "=" in outer and not re.match(r"[-+=]|\\[lg]e\b", row):
            lines.append(row)  # a statement of its own
        elif len(re.sub(r"\\[a-zA-Z]+|[\s{}_^\\]", "", lines[-1] + row)) <= LINE:
            lines[-1] += " " + row
        else:
            lines.append(r"\qquad {} " + row)
    return r"\begin{aligned} & " + r" \\ & ".join(lines) + r" \end{aligned}"


@dataclass
class Chapter:
    """Each method with the name of a reference returns HTML for it."""

    notebook: Any
    executed: bool = True  # if not, references are checked, and outputs left blank

    @property
    def prose(self) -> str:
        return "\n\n".join(x.source for x in self.notebook.cells if x.cell_type == "markdown")

    def equation(self, tag: str) -> str:
        mark = rf"\tag{{{tag}}}"
        for tex in self.prose.split("$$")[1::2]:
            if mark in tex:
                tex = re.sub(r"[.,]\s*(\\end\{aligned\})?\s*$", r" \1", tex.replace(mark, ""))
                tex = html.escape(widen(tex))
                return rf'<div class="equation"><div>\[{tex}\]</div><span>({tag})</span></div>'
        raise Missing(f"no equation has {mark}")

    def table(self, heading: str) -> str:
        found = re.findall(rf"\n\n(\| {re.escape(heading)} \|.*(?:\n\|.*)+)", self.prose)
        if len(found) != 1:
            raise Missing(f"{len(found)} tables have the first heading {heading!r}, and one must")
        return render(found[0])

    def cell(self, kind: str, name: str) -> Any:
        able = {
            x.id: x
            for x in self.notebook.cells
            if x.cell_type == "code" and NEEDS[kind] in x.source
            if not {"solution", "setup"} & set(x.metadata.get("tags", []))
        }
        if name not in able:
            raise Missing(f"no cell {name!r} can give this. Those that can: {', '.join(able)}")
        return able[name]

    def shown(self, kind: str, name: str) -> list[str]:
        """A cell's figures, its sentences or its other outputs. A figure's caption comes last."""
        found: dict[str, list[str]] = {"figure": [], "say": [], "output": []}
        printed = ""
        for output in self.cell(kind, name).outputs:
            data = output.get("data", {})
            if png := data.get("image/png"):
                found["figure"].append(f'<img src="data:image/png;base64,{png.strip()}">')
            elif text := data.get("text/markdown"):
                found["figure" if text.startswith(CAPTION) else "say"].append(text)
            elif text := data.get("text/html"):
                found["figure" if 'class="slider"' in text else "output"].append(text)
            else:
                printed += output.get("text") or data.get("text/plain", "")
        if printed:
            found["output"].insert(0, f"<pre>{html.escape(printed.rstrip())}</pre>")
        if self.executed and not found[kind]:
            raise Missing(f"the cell {name!r} ran, and gave no {kind}")
        return found[kind] or [""]

    def content(self, kind: str, name: str) -> dict[str, str]:
        """The HTML for one reference: what goes `here`, and what to other areas of the slide."""
        match kind:
            case "equation":
                return {"here": "".join(map(self.equation, name.split(" ")))}
            case "table":
                return {"here": self.table(name)}
            case "code":
                code = self.cell(kind, name).source
                return {"here": highlight(code, PythonLexer(), HtmlFormatter(noclasses=True))}
            case "output":
                return {"here": f'<div class="output">{"".join(self.shown(kind, name))}</div>'}
            case "say":
                first, *rest = "\n\n".join(self.shown(kind, name)).split("\n\n")
                said = f'<div class="say">{render(first)}</div>'
                return {"here": said, "notes": render("\n\n".join(rest))}
            case "figure":
                *images, caption = self.shown(kind, name)
                alt = html.escape(caption.removeprefix(CAPTION))
                figure = "".join(images).replace("<img src", f'<img alt="{alt}" src')
                return {"aside": f"<figure>{figure}</figure>", "notes": render(caption)}
        kinds = ", ".join(f"@{x}" for x in ("equation", "table", *NEEDS, *AREAS))
        raise Missing(f"there is no such reference. Use one of {kinds}")


def read(source: Path, chapter: Chapter) -> list[dict[str, str]]:
    """Each slide's title and the HTML of its areas. All the faults are reported together."""
    title = chapter.prose.partition("\n")[0].removeprefix("# ")
    empty = dict.fromkeys(("main", *AREAS), "")
    slides, area, faults, number = [empty | {"title": title}], "main", [], 1
    for piece in re.split(r"^((?:## |@).*)", source.read_text("utf-8"), flags=re.M):
        word, _, name = " ".join(piece.split()).partition(" ")
        if piece.startswith("## "):
            slides.append(empty | {"title": name})
            area = "main"
        elif not piece.startswith("@"):
            slides[-1][area] += render(piece)
        elif word[1:] in AREAS:
            area = word[1:]
            slides[-1][area] += render(name)
        else:
            try:
                for place, text in chapter.content(word[1:], name).items():
                    slides[-1][area if place == "here" else place] += text
            except Missing as error:
                faults.append(f"slides/{source.name}:{number}: {piece}: {error}.")
        number += piece.count("\n")
    if faults:
        raise Missing("\n".join([*faults, f"These refer to book/{chapter_of(source).name}."]))
    return slides


def check(source: Path) -> list[dict[str, str]]:
    """Read a deck against its chapter's source, which needs no run."""
    if not chapter_of(source).exists():
        raise Missing(f"slides/{source.name} needs a chapter, book/{chapter_of(source).name}.")
    return read(source, Chapter(nbformat.read(chapter_of(source), as_version=4), executed=False))


def sections(slide: dict[str, str]) -> list[str]:
    """A slide with an answer comes twice, so that the PDF also asks before it tells."""
    title = MARKDOWN.renderInline(slide["title"])
    aside = slide["aside"] and f'<div class="aside">{slide["aside"]}</div>'
    answer = slide["answer"] and f'<div class="answer">{slide["answer"]}</div>'
    return [
        f'<section class="{stage}"><h2>{title}</h2><div class="body">{aside}'
        f'<div class="main">{slide["main"]}{answer}</div></div><footer></footer>'
        f'<div class="notes">{slide["answer"] * (stage == "ask")}{slide["notes"]}</div></section>'
        for stage in (("ask", "tell") if answer else ("plain",))
    ]


def fill(template: str, target: Path, **values: str) -> None:
    text = Template((ASSETS / template).read_text("utf-8")).substitute(values)
    target.write_text(text, "utf-8")


def write(source: Path, folder: Path) -> Path:
    """One deck as HTML, beside the files that all decks share."""
    notebook = outputs.executed(chapter_of(source))
    if notebook is None:
        raise Missing(f"book/{chapter_of(source).name} has no current outputs: `make outputs`.")
    slides = read(source, Chapter(notebook))
    shutil.copytree(ROOT / "book/_static/mathjax", folder / "mathjax", dirs_exist_ok=True)
    for name in ("deck.css", "deck.js"):
        shutil.copy(ASSETS / name, folder)
    target = folder / f"{source.stem}.html"
    title = html.escape(f"{int(source.stem[:2])}. {slides[0]['title']}")
    fill("deck.html", target, title=title, slides="\n".join(sum(map(sections, slides), [])))
    return target


def write_index(folder: Path) -> None:
    """List the decks that the folder holds."""
    rows = []
    for deck in sorted(folder.glob("[0-9]*.html")):
        text = deck.read_text("utf-8")
        title, question = (re.findall(f"<{x}>(.*?)</{x}>", text, re.S) for x in ("title", "p"))
        links = f'<a href="{deck.name}">{title[0]}</a> <a href="{deck.stem}.pdf">PDF</a>'
        rows.append(f"<li>{links}<br>{question[0]}</li>")
    fill("index.html", folder / "index.html", decks="\n".join(rows))


def print_deck(page: Any, deck: Path) -> list[str]:
    """Write the PDF beside the deck. Returns what is wrong with any slide."""
    show(page, deck)
    page.pdf(path=deck.with_suffix(".pdf"), prefer_css_page_size=True, print_background=True)
    return [f"{deck.name}#{fault}" for fault in page.evaluate("faults()")]


def build(folder: Path, prefix: str, *options: str) -> None:
    wanted = [x for x in sources() if x.name.startswith(prefix)]
    if not wanted:
        sys.exit(f"NAME={prefix} must be the start of: {', '.join(x.stem for x in sources())}.")
    try:
        for source in wanted:  # before any chapter is run
            check(source)
        outputs.refresh([chapter_of(x) for x in wanted], *options)
        decks = [write(source, folder) for source in wanted]
    except Missing as error:
        sys.exit(str(error))
    write_index(folder)
    with offline_page(1280) as page:
        faults = [fault for deck in decks for fault in print_deck(page, deck)]
    print("Slides:", (folder / "index.html").resolve())
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    match sys.argv[1:]:
        case [folder, name, *options]:
            build(Path(folder), name, *options)
        case _:
            sys.exit(__doc__)
