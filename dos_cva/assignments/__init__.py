"""The self-check of the marked assignments, on public cases. The marker uses other cases."""

import gc
import sys
import textwrap
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from .. import _checks
from ..course import stored
from .calls import Answer, Malformed, arguments, call
from .judging import SECONDS, Case, Figures, Stopping, report

__all__ = ["check", "example"]

_OWN_WORK = "It uses dos_cva, which the marker does not allow. Write the calculation yourself."


@cache
def _cases(name: str) -> list[Case]:
    tasks = stored("assignments")["tasks"]
    cases = tasks[_checks.choice("task", name, tasks)]
    return [Figures(**x) if "expected" in x else Stopping(**x) for x in cases]


def example(task: str) -> dict[str, Any]:
    """The arguments of a task's first public case, by name.

    >>> list(example("survival"))
    ['times', 'tenors', 'hazards']
    """
    _checks.instance("task", task, str, 'give the name of a task, such as "survival"')
    return arguments({key: x for key, x in _cases(task)[0].given.items() if key != "test"})


def _answer(name: str, function: Callable[..., Any], case: Case) -> Answer | str:
    given, used, previous = case.given, [], sys.getprofile()

    def watch(frame: Any, event: str, _: Any) -> None:
        if event == "call":
            module = str(frame.f_globals.get("__name__"))
            if module.startswith("dos_cva") and module != call.__module__:
                used.append(module)

    shapes = case.shapes
    sys.setprofile(watch)
    try:
        answer = call(name, function, given, shapes)
    except NotImplementedError as error:
        if error.args:  # not the handout's
            raise
        return "Not written yet."
    except Malformed as error:
        return str(error)
    finally:
        sys.setprofile(previous)
    return _OWN_WORK if used else answer


def check(function: Callable[..., Any]) -> None:
    """Run a task's function on the public cases, and print how it did.

    The function's name says which task it answers. An exception in it is passed on.
    """
    if not callable(function):
        _checks.refuse("function", function, "give the function itself, as in check(survival)")
    name = getattr(function, "__name__", "").lower()
    gc.collect()  # or the package's leftovers could be closed during a call, and count as a use
    cases, start = _cases(name), time.thread_time()
    answers = [_answer(name, function, case) for case in cases]
    seconds = time.thread_time() - start
    share, lines = report(cases, answers)
    if seconds > SECONDS / 2:
        lines.append(f"That took {seconds:.0f} seconds here, and the marker allows {SECONDS}.")
    wrap = textwrap.TextWrapper(72, initial_indent="- ", subsequent_indent="  ")
    print(
        "\n".join([f"{name}: {'passed' if share == 1 else 'not passed'}", *map(wrap.fill, lines)])
    )
