"""The notebooks' set-up cell and the README's code, outside the checkout, on Colab's versions."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from tasks import BIN
from tools.notebooks import ROOT, SETUP, give_out, wheel

pytestmark = pytest.mark.install
# Colab has torch 2.11, whose default build is several GB. So the tested torch stands in for it,
# unless this variable names another.
TORCH = os.environ.get("DOS_CVA_TORCH", "torch==2.13.0")
COLAB = [
    TORCH,
    "numpy==2.1.*",
    "matplotlib==3.10.*",
    "pandas==2.2.*",
    "scipy",
    "tqdm",
    "psutil",
    "cloudpickle",
    "ipython",
]
README = (ROOT / "README.md").read_text("utf-8")


def run(*command, cwd=None, check=True):
    env = {name: x for name, x in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert not check or done.returncode == 0, done.stderr[-3000:]
    return done


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("colab")
    run(sys.executable, "-m", "venv", folder)
    run(folder / BIN.name / "python", "-m", "pip", "install", "--no-compile", *COLAB)
    yield folder / BIN.name / "python"
    shutil.rmtree(folder)


@pytest.fixture
def python(environment):
    run(environment, "-m", "pip", "uninstall", "--yes", "dos_cva")
    return environment


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    shutil.copytree(
        ROOT / "dos_cva", folder / "dos_cva", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    who = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for command in (["init"], ["add", "."], [*who, "commit", "-m", "test"]):
        run("git", *command, cwd=folder)
    return folder


def test_says_what_to_do_with_no_source(python, tmp_path):
    assert (
        "Put its wheel" in run(python, "-c", SETUP.format(url=""), cwd=tmp_path, check=False).stderr
    )


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installs_the_whole_package(python, clone, tmp_path, source):
    if source == "wheel":
        wheel(tmp_path)
        (tmp_path / "dos_cva").mkdir()  # as a clone would be called
    setup = SETUP.format(url=clone.as_uri() if source == "git" else "")
    where = "import dos_cva.course; dos_cva.course.stored('reference'); print(dos_cva.__path__[0])"
    installed = Path(run(python, "-c", f"{setup}\n{where}", cwd=tmp_path).stdout.splitlines()[-1])
    assert installed.is_relative_to(python.parents[1])
    assert files(installed) == files(ROOT / "dos_cva")
    run(python, "-m", "pip", "check")
    run(python, "-c", SETUP.format(url="file:///nowhere"), cwd=clone.parent)  # now it does nothing


def files(package):
    found = [*package.rglob("*.py"), *package.rglob("*.json")]
    return {x.relative_to(package): x.read_text("utf-8") for x in found}


def test_a_chapter_and_the_readme_run_from_the_sites_downloads_alone(python, tmp_path):
    give_out(tmp_path, solutions=True)
    cells = nbformat.read(tmp_path / "02-by-hand.ipynb", as_version=4).cells
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    where = run(python, "-c", "\n".join([*code, "print(dc.__file__)"]), cwd=tmp_path).stdout
    assert where.splitlines()[-1].startswith(str(python.parents[1]))
    code, shown = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", README, re.S).groups()
    printed = run(python, "-c", code, cwd=tmp_path).stdout
    ours, theirs = (
        [float(x) for x in re.findall(r"\d+\.\d{4}", text)] for text in (printed, shown)
    )
    assert theirs and ours == pytest.approx(theirs, abs=0.05)
