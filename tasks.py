"""Build and test the project, on any system. `make TASK` does the same.

    python tasks.py book | test | check | lint | notebooks | handouts | pdf | slides | clean
    python tasks.py chapter NAME=02
    python tasks.py bench DEVICE=cuda ARGS="paper --save"
    python tasks.py exam SEEDS="4817 2093"
    python tasks.py mark ARGS="1 FOLDER"

JOBS=4 gives four workers. A task first creates .venv from requirements.txt, if it needs it.
"""

# Only the standard library, and no new syntax: an old Python must get as far as being told so.
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
OLDEST = (3, 11)
DEFAULTS = {"JOBS": "2", "DEVICE": "cpu", "NAME": "", "ARGS": "", "SEEDS": "1 2"}
BROWSERS = (
    "chromium-browser",
    "google-chrome",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    r"C:\Program Files\Google\Chrome\Application\chrome.exe",
    r"C:\Program Files (x86)\Microsoft\Edge\Application\msedge.exe",
)

# Each step is another task, or a command of the environment.
TASKS = {
    "book": ["outputs", "jupyter-book build --all --warningiserror --keep-going ."],
    "chapter": ["python -m tools.outputs chapter {NAME}"],
    # The notebooks run once, beside the unit tests, and the book shows the outputs of that run.
    "test": [
        "chromium",
        "lint",
        "pytest -n {JOBS} --doctest-modules dos_cva",
        "pytest -n {JOBS} --nbval-lax --durations 20 tests book",
        "book",
        "pytest -n {JOBS} -m pages",
    ],
    "check": ["lint", "pytest -n {JOBS} -m 'not slow and not pages'"],
    "lint": ["ruff check .", "ruff format --check .", "mypy"],
    "bench": ["python -m benchmarks --device {DEVICE} {ARGS}"],
    "notebooks": ["python -m tools.notebooks sync"],
    "handouts": ["python -m tools.notebooks handouts _build/handouts"],
    "pdf": [
        "chromium",
        "outputs",
        "jupyter-book build --all --builder singlehtml .",
        "python -m tools.browser _build/singlehtml/book/index.html _build/dos_cva.pdf",
    ],
    "slides": ["chromium", "python -m tools.slides _build/slides {NAME} -n {JOBS}"],
    "exam": ["chromium", "python -m instructors.exam {SEEDS}"],
    "mark": ["python -m instructors.mark {ARGS}"],
    "outputs": ["python -m tools.outputs refresh -n {JOBS}"],
}


def chromium() -> str:
    """The browser's path. This needs no .venv, so it can come first."""
    for name in (os.environ.get("CHROMIUM") or "chromium", *BROWSERS):
        found = shutil.which(name)
        if found:
            return found
    sys.exit(
        "Chromium was not found. Install it (Debian: sudo apt-get install chromium) or Chrome, "
        "or set CHROMIUM to its path. The tasks 'check' and 'book' work without it."
    )


def clean() -> None:
    for folder in (ROOT / "_build", ROOT / "build"):
        if folder.is_symlink():
            folder.unlink()
        elif folder.exists():
            shutil.rmtree(folder)


def run(program: "str | Path", *arguments: "str | Path") -> None:
    """Notebooks run on this environment's kernel, whatever others are registered."""
    env = dict(os.environ, PYTHONUTF8="1", JUPYTER_PATH=str(VENV / "share" / "jupyter"))
    env["PATH"] = str(BIN) + os.pathsep + env.get("PATH", "")
    print(Path(program).name, *arguments, flush=True)
    code = subprocess.call([str(x) for x in (program, *arguments)], cwd=ROOT, env=env)
    if code:
        sys.exit(code)


def fault() -> str:
    """Why the existing .venv will not do, if it will not."""
    ask = [str(BIN / "python"), "-c", "import sys, pip; print(*sys.version_info[:2], sep='.')"]
    try:
        version = subprocess.check_output(ask, stderr=subprocess.DEVNULL).decode().strip()
    except (OSError, subprocess.CalledProcessError):
        return "has no working Python with pip"
    old = tuple(map(int, version.split("."))) < OLDEST
    return f"was made by Python {version}, which is too old" if old else ""


def create() -> None:
    if sys.version_info[:2] < OLDEST:
        sys.exit(
            "This is Python {}.{}, and {}.{} or later is needed. ".format(
                *sys.version_info[:2], *OLDEST
            )
            + "Name a newer one: `python3.13 tasks.py book`, or `make book PYTHON=python3.13`."
        )
    foreign = VENV.exists() and any(VENV.iterdir()) and not (VENV / "pyvenv.cfg").exists()
    if VENV.is_symlink() or foreign:
        sys.exit(".venv is a link or holds other files, so it is left alone: move it away.")
    # The environment's own Python would be deleted as it ran.
    python = getattr(sys, "_base_executable", sys.executable)
    run(python, "-m", "venv", "--clear", VENV)


def venv() -> None:
    """Create the environment, remake it, or bring it up to date."""
    if not VENV.exists():
        create()
    elif fault():
        print(f".venv {fault()}, so it must be made again.", file=sys.stderr)
        create()
    ready = VENV / ".ready"
    changed = max((ROOT / name).stat().st_mtime for name in ("requirements.txt", "pyproject.toml"))
    if not ready.exists() or ready.stat().st_mtime < changed:
        run(BIN / "python", "-m", "pip", "install", "--quiet", "-r", "requirements.txt")
        run(BIN / "python", "-m", "pip", "install", "--quiet", "--no-deps", "-e", ".")
        ready.touch()


ACTIONS = {"chromium": chromium, "clean": clean, "venv": venv}


def steps(task: str) -> "list[str]":
    """The actions and commands of a task, in order."""
    if task in TASKS:
        return [step for part in TASKS[task] for step in steps(part)]
    return [task] if task in ACTIONS else ["venv", task]


def main(words: "list[str]") -> None:
    given = dict(word.split("=", 1) for word in words if "=" in word)
    tasks = [word for word in words if "=" not in word]
    unknown = [x for x in tasks if x not in TASKS and x not in ACTIONS]
    unknown += [x for x in given if x not in DEFAULTS]
    if unknown or not tasks:
        sys.exit("".join(f"There is no task or variable {x!r}.\n" for x in unknown) + __doc__)
    values = {name: given.get(name, x) for name, x in DEFAULTS.items()}
    values = {
        name: x if name in ("ARGS", "SEEDS") else shlex.quote(x) for name, x in values.items()
    }
    for step in dict.fromkeys(step for task in tasks for step in steps(task)):
        if step in ACTIONS:
            ACTIONS[step]()
        else:
            program, *arguments = shlex.split(step.format(**values))
            run(BIN / program, *arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
