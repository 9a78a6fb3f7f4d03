"""Mark a folder of notebooks into marks.csv, with feedback for each student.

This runs the students' code with your rights, and is no sandbox. Use an account, a container or a
virtual machine that holds nothing you care about.
"""

import argparse
import io
import math
import secrets
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .cases import MARKS, PUBLIC
from .marking import Marker
from .running import Limits
from .submissions import find


def parser() -> argparse.ArgumentParser:
    found = argparse.ArgumentParser("python -m instructors.mark", description=__doc__)
    add = found.add_argument
    add("assignment", type=int, choices=MARKS)
    add("folder", type=Path, help="the notebooks, in it or in folders below it; or one notebook")
    add("--seed", help="any secret word; by default the one in OUT/seed.txt, or else a new one")
    add("--out", type=Path, help="where to write; by default FOLDER-marks-1 for assignment 1")
    add("--seconds", type=float, default=Limits.seconds, help="processor time for each task")
    add("--memory", type=float, default=Limits.memory, help="gigabytes for each task")
    add("--jobs", type=int, default=2, help="how many notebooks to mark at once")
    return found


def main(words: list[str]) -> None:
    given, refuse = parser().parse_args(words), parser().error
    for name in ("seconds", "memory", "jobs"):
        if not 0 < getattr(given, name) < math.inf:
            refuse(f"--{name} {getattr(given, name)}: give a number above zero")
    folder = given.folder.resolve()
    out = given.out or folder.parent / f"{folder.name}-marks-{given.assignment}"
    if folder.suffix.lower() == ".zip" and folder.is_file():
        refuse(f"{folder} is an archive: unpack it, and give the folder")
    if out.resolve() in (folder, *folder.parents):
        refuse(f"--out {out} holds the notebooks: give a folder of its own")
    files = [folder] if folder.is_file() else find(folder, out)
    if not files:
        fault = "is empty" if folder.exists() else "does not exist"
        refuse(f"{folder} {fault}: give the folder that holds the notebooks")
    saved = out / "seed.txt"
    seed = given.seed or (saved.read_text("utf-8-sig") if saved.exists() else "")
    seed = seed.strip() or secrets.token_hex(8)
    if seed == PUBLIC:
        refuse(f"--seed {seed} gives the cases of the self-check: choose a secret word")
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / "marks.csv").open("ab").close()
        saved.write_text(seed + "\n", encoding="utf-8")
    except OSError as error:
        refuse(f"cannot write {error.filename} ({error.strerror}): close it, or give another --out")

    print(f"Marking {len(files)} file(s). This runs their code, and is no sandbox.", flush=True)
    marker = Marker(given.assignment, seed, Limits(given.seconds, given.memory))
    names = [x.relative_to(folder.parent if folder.is_file() else folder) for x in files]
    pool = ThreadPoolExecutor(given.jobs)
    try:
        for line in marker.write(zip(names, pool.map(marker.mark, files), strict=True), out):
            print(line, flush=True)
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C starts no more
    print(f"Wrote {out / 'marks.csv'}, and the feedback beside it.")


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the console cannot show
    main(sys.argv[1:])
