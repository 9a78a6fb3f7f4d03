"""Keep the notebooks' first cells in step with `_config.yml`, and write copies to give out.

python -m tools.notebooks sync
python -m tools.notebooks handouts FOLDER
"""

import itertools
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import yaml

ROOT = Path(__file__).parents[1]
COLAB = "https://colab.research.google.com"

SETUP = """\
# @title Set-up: installs the package if it is missing
import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

REPOSITORY = "{url}"

found = importlib.util.find_spec("dos_cva")
if found is None or found.origin is None:  # a mere folder has no origin
    sys.modules.pop("dos_cva", None)
    sources = []
    for wheel in sorted(Path().glob("dos_cva-*.whl"))[-1:]:
        # A second download is named "... (1).whl", which pip refuses.
        name = wheel.name.partition("-any")[0] + "-any.whl"
        sources = [shutil.copy(wheel, Path(tempfile.mkdtemp(), name))]
    sources += [f"git+{{REPOSITORY}}"] if REPOSITORY else []
    if not sources:
        raise RuntimeError(
            "dos_cva is not installed. Put its wheel (dos_cva-*.whl, linked from each "
            "chapter's page) beside this notebook, or upload it to Colab's Files pane, "
            "and run this cell again."
        )
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, sources[0]], check=True)
    importlib.invalidate_caches()"""


def paths() -> list[Path]:
    return sorted(
        p for p in (ROOT / "book").rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts
    )


def repository() -> dict[str, str]:
    return yaml.safe_load((ROOT / "_config.yml").read_text(encoding="utf-8"))["repository"]


def button(path: Path, url: str, branch: str) -> str:
    """A link that opens this notebook in Colab, which reads only from GitHub."""
    if not url.startswith("https://github.com/"):
        return f"[Open Colab]({COLAB}), then upload this notebook and the package's wheel."
    project = url.removeprefix("https://github.com/").removesuffix("/").removesuffix(".git")
    file = path.relative_to(ROOT).as_posix()
    return f"[Open in Colab]({COLAB}/github/{project}/blob/{branch}/{file})"


def synced(path: Path, url: str, branch: str) -> Any:
    """The notebook with its button and set-up cell made afresh, and with no outputs."""
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata.update(accelerator="GPU", colab={"gpuType": "T4"})  # what Colab is asked for
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if "colab" in tags:
            cell.source = button(path, url, branch)
        if "setup" in tags:
            cell.source = SETUP.format(url=url)
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    return notebook


def wheel(folder: Path) -> None:
    """Build the package from a clean copy, so that no file of an earlier build gets in."""
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(ROOT / "dos_cva", Path(copy, "dos_cva"))
        for name in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, copy)
        build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir"]
        subprocess.run([*build, folder, copy], check=True, capture_output=True)


def relinked(text: str, path: Path, url: str) -> str:
    """A notebook that is given out has no book around it. So its links into the book lead to the
    published site or, until there is one, become plain text."""
    project = re.fullmatch(r"https://github.com/([^/]+)/([^/]+?)(\.git)?/?", url)

    def replaced(link: re.Match[str]) -> str:
        if not project:
            return link[1]
        page = (path.parent / link[2]).resolve().relative_to(ROOT.resolve()).as_posix()
        return (
            f"[{link[1]}](https://{project[1]}.github.io/{project[2]}/{page}.html{link[3] or ''})"
        )

    return re.sub(r"\[([^][]*)\]\(([\w./-]+)\.(?:md|ipynb)(#[^)]*)?\)", replaced, text)


def give_out(folder: Path, *, solutions: bool) -> None:
    """Every notebook and the wheel. A run of solution cells can give way to one empty cell."""
    folder.mkdir(parents=True, exist_ok=True)
    address = repository()
    for path in paths():
        notebook = synced(path, **address)
        for cell in notebook.cells:
            cell.source = relinked(cell.source, path, address["url"])
        cells, notebook.cells = notebook.cells, []
        for secret, run in itertools.groupby(
            cells, lambda x: "solution" in x.metadata.get("tags", [])
        ):
            blank = [nbformat.v4.new_code_cell("# Your answer")]
            notebook.cells += blank if secret and not solutions else run
        nbformat.write(notebook, folder / path.name)
    wheel(folder.resolve())


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["sync"]:
            for path in paths():
                nbformat.write(synced(path, **repository()), path)
        case ["handouts", folder]:
            give_out(Path(folder), solutions=False)
        case _:
            sys.exit(__doc__)
