import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from dos_cva import course
from tools import notebooks, outputs

every_notebook = pytest.mark.parametrize("path", notebooks.paths(), ids=lambda path: path.stem)


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def prose(path):
    cells = nbformat.read(path, as_version=4).cells
    return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def glossary():
    """Its headings, by the anchors that the book gives them."""
    text = (notebooks.ROOT / "book" / "reference" / "glossary.md").read_text("utf-8")
    headings = re.findall(r"^## (.*)", text, re.MULTILINE)
    return [(re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-"), x) for x in headings]


@every_notebook
def test_is_in_step_with_the_configuration(path):
    notebook = nbformat.read(path, as_version=4)
    assert notebook == notebooks.synced(path, **notebooks.repository()), "run `make notebooks`"
    assert len(tagged(notebook, "setup")) == len(tagged(notebook, "colab")) == 1
    for cell in notebook.cells:  # Colab would show these as they are
        assert cell.cell_type == "code" or not any(x in cell.source for x in ("```{", "}`", ":::"))
    if path.stem[0].isdigit():
        solutions = tagged(notebook, "solution")
        assert sum(cell.source.startswith("<details>") for cell in solutions) >= 3
        assert any("assert" in cell.source for cell in solutions)
        for cell in notebook.cells:
            if cell.cell_type == "code" and not cell.metadata.get("tags"):
                assert "assert " not in cell.source and max(map(len, cell.source.split("\n"))) <= 76


@every_notebook
def test_equations_are_numbered_in_order_and_cited_numbers_exist(path):
    text = prose(path)
    tags = re.findall(r"\\tag\{(\d+\.\d+)\}", text)
    chapter = path.stem[:2].removeprefix("0")
    assert tags == [f"{chapter}.{i + 1}" for i in range(len(tags))]
    assert set(re.findall(rf"\(({chapter}\.\d+)\)", text)) <= set(tags)


@every_notebook
def test_the_code_on_a_page_uses_no_name_from_a_removed_cell(path):
    cells = [x for x in nbformat.read(path, as_version=4).cells if x.cell_type == "code"]
    shown = [
        x for x in cells if not {"remove-cell", "remove-input"} & {*x.metadata.get("tags", [])}
    ]
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", "-"]
    code = "\n".join(x.source for x in shown)
    report = subprocess.run(command, input=code, capture_output=True, encoding="utf-8")
    assert report.returncode == 0, report.stdout


def test_numbers_cited_from_another_chapter_exist():
    texts = {x.stem: prose(x) for x in notebooks.paths() if x.stem[0].isdigit()}
    tags = set(re.findall(r"\\tag\{(\d+\.\d+)\}", "".join(texts.values())))
    for name, text in texts.items():
        outside_formulas = re.sub(r"\$\$.*?\$\$|\$.*?\$|`.*?`", "", text, flags=re.DOTALL)
        assert set(re.findall(r"\(([1-9]\d?\.\d+)\)", outside_formulas)) <= tags, name


def test_the_glossary_is_in_order_with_no_entry_twice():
    anchors, headings = zip(*glossary(), strict=True)
    assert list(headings) == sorted(headings, key=str.lower)
    assert len(set(anchors)) == len(anchors)


@every_notebook
def test_each_glossary_link_has_its_entry_and_comes_once(path):
    links = re.findall(r"glossary\.md#([^)]*)\)", prose(path))
    assert set(links) <= set(dict(glossary()))
    assert sorted(links) == sorted(set(links))
    assert len(links) >= 5 or not path.stem[0].isdigit()


def test_one_setting_turns_the_buttons_on():
    path, url = notebooks.paths()[0], "https://github.com/owner/project"
    notebook = notebooks.synced(path, url, "main")
    assert (
        f"/github/owner/project/blob/main/book/{path.name}" in tagged(notebook, "colab")[0].source
    )
    assert f'REPOSITORY = "{url}"' in tagged(notebook, "setup")[0].source


def test_links_in_a_download_lead_to_the_published_book():
    text = "[EE](../reference/glossary.md#exposure), [one](../01-five-minutes.ipynb), [x](https://x.md)"
    path, site = notebooks.ROOT / "book/teaching/lab.ipynb", "https://owner.github.io/cva/book"
    assert notebooks.relinked(text, path, "") == "EE, one, [x](https://x.md)"
    assert notebooks.relinked(text, path, "https://github.com/owner/cva.git").split(", ")[:2] == [
        f"[EE]({site}/reference/glossary.html#exposure)",
        f"[one]({site}/01-five-minutes.html)",
    ]


def test_a_wheel_that_was_downloaded_twice_gets_its_own_name_back(tmp_path, monkeypatch):
    (tmp_path / "dos_cva-0.1.0-py3-none-any (1).whl").write_bytes(b"wheel")
    installed = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    monkeypatch.setattr("subprocess.run", lambda command, check: installed.append(command[-1]))
    monkeypatch.setitem(sys.modules, "dos_cva", sys.modules["dos_cva"])
    exec(notebooks.SETUP.format(url=""), {})
    assert [(x.name, x.read_bytes()) for x in installed] == [
        ("dos_cva-0.1.0-py3-none-any.whl", b"wheel")
    ]


def test_handouts_hold_no_solutions(tmp_path):
    notebooks.give_out(tmp_path, solutions=False)
    assert len(list(tmp_path.glob("dos_cva-*.whl"))) == 1
    url = notebooks.repository()["url"]
    for path in notebooks.paths():
        full, handout = (nbformat.read(x, as_version=4) for x in (path, tmp_path / path.name))
        assert not re.search(r"\]\((?!https?:)[^) ]*\.(md|ipynb)", prose(tmp_path / path.name))
        for cell in full.cells:
            cell.source = notebooks.relinked(cell.source, path, url)
        secrets = {cell.source for cell in tagged(full, "solution")}
        rest = [cell.source for cell in handout.cells if cell.source != "# Your answer"]
        assert rest == [x.source for x in full.cells if x not in tagged(full, "solution")]
        assert not secrets & {cell.source for cell in handout.cells}


@pytest.mark.slow
def test_the_book_gets_what_the_kernel_produced(tmp_path, monkeypatch):
    for name in ("pyproject.toml", "requirements.txt"):
        shutil.copy(notebooks.ROOT / name, tmp_path)
    shutil.copytree(notebooks.ROOT / "tools", tmp_path / "tools")
    (tmp_path / "dos_cva").mkdir()
    monkeypatch.setattr(outputs, "ROOT", tmp_path)
    sources = {
        "good": [
            "print('a'); display({'text/markdown': 'b'}, raw=True, metadata={'x': 1}); print('c')",
            "import matplotlib.pyplot as plt\nplt.plot([1]);",
            "from IPython.display import clear_output\nprint('gone'); clear_output(); 1",
        ],
        "noisy": ["import sys; print('!', file=sys.stderr)", "1"],
        "broken": ["1 / 0", "1"],
    }
    good, noisy, broken = files = [tmp_path / f"{name}.ipynb" for name in sources]
    for file, cells in zip(files, sources.values(), strict=True):
        nbformat.write(new_notebook(cells=[new_code_cell(x) for x in cells]), file)
    command = [sys.executable, "-m", "pytest", "--nbval-lax", *files]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "2 failed, 5 passed" in report and "Cell wrote to stderr" in report, report
    assert outputs.stale(files) == [noisy, broken]
    (a, b, c), (figure,), (result,) = (cell.outputs for cell in outputs.executed(good).cells)
    assert (a.text, b.data, b.metadata, c.text) == ("a\n", {"text/markdown": "b"}, {"x": 1}, "c\n")
    assert "image/png" in figure.data and result.data == {"text/plain": "1"}

    original = good.read_text("utf-8")

    def stale_after(edit):
        notebook = nbformat.reads(original, as_version=4)
        edit(notebook.cells)
        nbformat.write(notebook, good)
        return outputs.executed(good) is None

    assert stale_after(lambda cells: cells[0].update(source="2"))
    assert stale_after(lambda cells: cells[0].metadata.update(tags=["hide-cell"]))
    assert not stale_after(lambda cells: cells.insert(1, new_markdown_cell("Words.")))
    assert stale_after(lambda cells: (tmp_path / "dos_cva" / "new.py").touch())


@pytest.mark.parametrize(("size", "gpu"), [(True, False), (True, True), (False, False)])
def test_the_papers_size_on_a_cpu_says_how_long_it_takes(monkeypatch, size, gpu):
    cells = [x.source for path in notebooks.paths() for x in nbformat.read(path, 4).cells]
    switches, said = [x for x in cells if x.startswith("PAPER_SIZE =")], []
    monkeypatch.setattr(course, "say", said.append)
    monkeypatch.setattr(course, "style", lambda: None)
    monkeypatch.setattr("torch.cuda.is_available", lambda: gpu)
    for source in switches:
        exec(source.replace("False", str(size), 1), {})
    assert switches and sum("minutes" in x for x in said) == len(switches) * (size and not gpu)


def test_colab_is_asked_for_a_gpu():
    metadata = notebooks.synced(notebooks.paths()[0], "", "main").metadata
    assert metadata.accelerator == "GPU" and metadata.kernelspec.name == "python3"


@pytest.mark.parametrize("before", ["", "import dos_cva"])
def test_the_set_up_cell_tells_a_folder_from_the_package(tmp_path, before):
    def complaint():
        command = [sys.executable, "-ES", "-c", before + "\n" + notebooks.SETUP.format(url="")]
        return subprocess.run(command, cwd=tmp_path, capture_output=True).stderr

    (tmp_path / "dos_cva").mkdir()
    assert b"dos_cva is not installed" in complaint()
    (tmp_path / "dos_cva" / "__init__.py").touch()
    assert not complaint()
