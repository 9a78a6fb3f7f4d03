"""From submissions to marks, feedback and a table."""

import csv
import re
import textwrap
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from dos_cva.assignments.judging import Case, report

from .cases import MARKS, draw
from .running import Limits, run
from .submissions import Submission, Unreadable


@dataclass
class Marked:
    """One submission's marks and feedback by task, and what went wrong with the file itself."""

    marks: dict[str, float]
    feedback: dict[str, list[str]] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)


class Marker:
    """An assignment's hidden cases, which are the same for every student."""

    def __init__(self, assignment: int, seed: str, limits: Limits) -> None:
        self.assignment, self.limits, self.worth = assignment, limits, MARKS[assignment]
        self.cases: dict[str, list[Case]] = {task: draw(task, seed) for task in self.worth}
        self._turn = threading.Lock()  # only the students' processes run side by side

    def mark(self, path: Path) -> Marked:
        marked = Marked(dict.fromkeys(self.worth, 0.0))
        try:
            self._fill(marked, path)
        except Unreadable as error:
            marked.faults.append(str(error))
        except Exception as error:  # no file may stop the rest of the class from being marked
            marked.faults.append(f"The marker failed, so mark this by hand: {error!r:.200}")
        return marked

    def _fill(self, marked: Marked, path: Path) -> None:
        with self._turn:
            submission = Submission.read(path)
        marked.faults += submission.faults
        failed: set[str] = set()
        for task, worth in self.worth.items():
            share, marked.feedback[task] = self._task(submission, task, failed)
            marked.marks[task] = round(share * worth, 1)
            if share < 1:
                failed.add(task)
        if not any(map(submission.needed, self.worth)):
            marked.faults.append(f"No function of assignment {self.assignment} was found.")

    def _task(self, submission: Submission, task: str, failed: set[str]) -> tuple[float, list[str]]:
        """A mistake costs once: a task that calls a failed one is first run with a right one."""
        cases, statements = self.cases[task], submission.needed(task)
        broken = [why for why, text in submission.faults.items() if f"def {task}(" in text]
        if not statements:
            return 0, broken or [f"There is no function `{task}`. Keep the name in the handout."]
        called = frozenset(failed & {name for x in statements for name in x.reads})
        outcomes = []
        for lent in dict.fromkeys([called, frozenset()]):
            answers, notes = run(submission, task, cases, self.limits, lent)
            with self._turn:
                share, lines = report(cases, answers)
            if share < 1:
                lines += broken + [f"Before the call: {x}" for x in notes]
            if lent:
                lines.append(f"Marked with a right version of: {', '.join(sorted(lent))}.")
            outcomes.append((share, lines))
            if share == 1:
                break
        return max(outcomes, key=lambda x: x[0])

    def letter(self, student: str, marked: Marked) -> str:
        """The feedback for one student."""
        total = f"{sum(marked.marks.values()):g} of {sum(self.worth.values())}"
        blocks = {f"{student}\nAssignment {self.assignment}: {total}": marked.faults}
        for task, lines in marked.feedback.items():
            blocks[f"{task}: {marked.marks[task]:g} of {self.worth[task]}"] = lines
        wrap = textwrap.TextWrapper(80, initial_indent="- ", subsequent_indent="  ")
        return "\n".join("\n".join([head, *map(wrap.fill, x), ""]) for head, x in blocks.items())

    def write(self, results: Iterable[tuple[Path, Marked]], out: Path) -> Iterator[str]:
        """Write each result as it comes, and yield a line about it. Paths are relative."""
        (out / "feedback").mkdir(parents=True, exist_ok=True)
        taken: set[str] = set()
        # The byte-order mark is for Excel.
        with (out / "marks.csv").open("w", encoding="utf-8-sig", errors="replace", newline="") as f:
            table = csv.writer(f)
            table.writerow(["student", *self.worth, "total", "faults", "file", "feedback"])
            for path, marked in results:
                student = re.sub(r"(?i)\.ipynb$", "", path.as_posix())
                letter = f"feedback/{_file_name(student, taken)}"
                text = self.letter(student, marked)
                (out / letter).write_text(text, encoding="utf-8", errors="replace")
                total, faults = round(sum(marked.marks.values()), 1), " ".join(marked.faults)
                row = [_text(student), *marked.marks.values(), total, faults]
                table.writerow([*row, _text(path.as_posix()), letter])
                f.flush()
                yield f"{total:5.1f}  {student}  {faults}".rstrip()


def _text(name: str) -> str:
    """A name that a spreadsheet will not take for a formula."""
    return "'" + name if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def _file_name(student: str, taken: set[str]) -> str:
    """One that is legal on every system, and new even where case is ignored."""
    stem = name = re.sub(r"[^\w-]+", "_", student)[:50]
    count = 1
    while name.casefold() in taken:
        count += 1
        name = f"{stem}-{count}"
    taken.add(name.casefold())
    return f"{name}-feedback.txt"
