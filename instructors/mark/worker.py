"""Run one task of one student, in a process of its own. `running.py` starts it by its path.

In the folder named, it reads `job`, and writes a line of JSON to `log` for each event. It is
given the arguments, and never the expected answers.
"""

import builtins
import json
import linecache
import marshal
import os
import pickle
import runpy
import sys
import traceback
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, NoReturn

OWN_WORK = "It uses dos_cva, which the marker does not allow. Write the calculation yourself."
MAGICS = ("run_line_magic", "run_cell_magic", "system", "getoutput")  # which do nothing here


class Refuse:
    """An import hook. It keeps an honest student from the package, and stops nobody else."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> None:
        if name.partition(".")[0] in ("dos_cva", "instructors"):
            raise ImportError(OWN_WORK)


def no_input(*_: Any) -> NoReturn:
    raise EOFError("the marker cannot answer input()")


def explain(error: BaseException) -> str:
    """An exception in one line, with the last line of the student's that it passed through."""
    if isinstance(error, NotImplementedError) and not error.args:
        return "Not written yet."
    if OWN_WORK in error.args[:1]:
        return OWN_WORK
    frames = traceback.extract_tb(error.__traceback__)
    text = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    for frame in [x for x in frames if x.filename.startswith("cell ")][-1:]:
        text += f" ({frame.filename}, line {frame.lineno}: {(frame.line or '')[:100]})"
    return text


def main(folder: str) -> None:
    job = pickle.loads(Path(folder, "job").read_bytes())
    calls = runpy.run_path(job["calls"])
    log = os.open(Path(folder, "log"), os.O_WRONLY)

    def tell(**event: Any) -> None:
        os.write(log, json.dumps(event, default=lambda x: x.tolist()).encode() + b"\n")

    sys.meta_path.insert(0, Refuse)
    shell = SimpleNamespace(**dict.fromkeys(MAGICS, lambda *_: None))
    vars(builtins).update(input=no_input, display=print, get_ipython=lambda: shell)
    for name, source in job["sources"].items():
        linecache.cache[name] = (len(source), None, source.splitlines(keepends=True), name)
    space = vars(sys.modules.setdefault("notebook", ModuleType("notebook")))
    space["__name__"], sys.modules["__main__"] = "__main__", sys.modules["notebook"]
    lent = {name: runpy.run_path(job["solutions"])[name] for name in job["lent"]}

    function = None
    for number, code in enumerate(job["statements"]):
        tell(statement=number)
        space.update(lent)
        try:
            exec(marshal.loads(code), space)
        except BaseException as error:
            tell(note=explain(error))
        if callable(space.get(job["task"])):  # and kept after `cva, error = cva(...)`
            function = space[job["task"]]
    space.update(lent)
    tell(statement=None)

    for given, shapes in job["cases"]:
        try:
            if function is None:
                raise calls["Malformed"](f"The notebook leaves no function `{job['task']}`.")
            tell(answer=calls["call"](job["task"], function, given, shapes))
        except calls["Malformed"] as error:
            tell(answer=str(error))
        except BaseException as error:
            tell(answer=explain(error))


if __name__ == "__main__":
    this = sys.modules[__name__]  # kept alive while the notebook takes its place
    main(sys.argv.pop())
    os._exit(0)  # without waiting for any thread that the student started
