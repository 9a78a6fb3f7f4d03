"""The marker, on notebooks that are right, wrong, hard-coded and broken."""

import csv
import inspect
import json
import re
import zipfile

import nbformat
import psutil
import pytest

from dos_cva.assignments import _cases
from instructors.mark import marking
from instructors.mark.__main__ import main
from instructors.mark.cases import MARKS, draw
from instructors.mark.running import Limits
from instructors.mark.submissions import Submission, Unreadable
from instructors.samples import assignment_1, assignment_2, assignment_3
from tools import notebooks

SAMPLES = {1: assignment_1, 2: assignment_2, 3: assignment_3}
DATES, CASH = map(inspect.getsource, (assignment_2.stopping_dates, assignment_2.cash_flows))


def notebook(*sources):
    cells = [{"cell_type": "code", "source": x.splitlines(keepends=True)} for x in sources]
    return json.dumps({"cells": cells}, ensure_ascii=False)


def handout(number, *edits, filled=True):
    """The handout, with the sample's functions in place of its stubs."""
    book = nbformat.read(notebooks.ROOT / f"book/teaching/assignment-{number}.ipynb", 4)
    source = inspect.getsource(SAMPLES[number])
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert source.count(old) == 1
        source = source.replace(old, new)
    pieces = iter(source.split("\n\n\n"))
    for cell in book.cells:
        if filled and (stub := re.match(r"def (\w+)\(", cell.source)):
            cell.source = ""
            while stub[0] not in cell.source:
                cell.source += next(pieces) + "\n\n"
            cell.source += f"check({stub[1]})"
    return nbformat.writes(book)


@pytest.fixture
def mark(tmp_path, monkeypatch):
    """Mark one notebook's text, by default on the stored cases."""

    def marked(number, text, *, seed=None, only=None, **limits):
        monkeypatch.setattr(
            marking,
            "draw",
            lambda task, _: draw(task, seed, mistakes=False) if seed else _cases(task),
        )
        marker = marking.Marker(number, seed, Limits(**limits))
        marker.worth = {task: x for task, x in marker.worth.items() if task in (only or [task])}
        (tmp_path / "a.ipynb").write_text(text, "utf-8")
        result = marker.mark(tmp_path / "a.ipynb")
        return list(result.marks.values()), " ".join(marker.letter("a", result).split())

    return marked


@pytest.mark.slow
@pytest.mark.parametrize("number", MARKS)
def test_a_right_notebook_gets_full_marks(mark, number):
    marks, letter = mark(number, handout(number), seed="secret")
    assert marks == list(MARKS[number].values()), letter


def test_a_blank_handout_gets_none(mark):
    marks, letter = mark(3, handout(3, filled=False))
    assert not any(marks) and letter.count("Not written yet") == 5


@pytest.mark.slow
def test_a_subtle_mistake_is_named_and_costs_once(mark):
    marks, letter = mark(
        3, handout(3, "+ half * middle", "+ middle * survive"), only=["step_back", "netted_cva"]
    )
    assert marks == [0, 35] and "right version of: step_back" in letter
    slip = (
        "exposed(table, netting, collateral)\n    return [",
        "exposed(table, netting, late)\n    return [",
    )
    late = "zeta = zeta +", "late = collateral * np.exp(market['rate'] * times[m]); zeta = zeta +"
    marks, letter = mark(1, handout(1, *slip, *late), only=["cva"])
    assert marks == [20] and "mistake: The collateral is taken off after discounting" in letter


def test_hard_coded_answers_get_none(mark):
    table = {len(x.given["discounts"]): x.expected["G"] for x in _cases("cash_flows")}
    text = notebook(f"def cash_flows(a, b, discounts):\n    return {table}[len(discounts)]")
    assert mark(2, text)[0] == [0, 20, 0, 0]
    assert not any(mark(2, text, seed="secret")[0])


@pytest.mark.parametrize(
    "source",
    [
        "import dos_cva as dc\ndef netted_cva(*a): return dc.cva(dc.value(*a, method='grid'))",
        "def netted_cva(*a):\n    from dos_cva.results.valuation import value",
        "from dos_cva import *\ndef netted_cva(*a): return cva(value(*a))",
        "import importlib\ndef netted_cva(*a): return importlib.import_module('dos' + '_cva')",
        "from instructors.solutions.assignment_3 import netted_cva",
    ],
)
def test_the_package_cannot_stand_in(mark, source):
    marks, letter = mark(3, notebook(source))
    assert not any(marks) and "It uses dos_cva" in letter


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return (", "Cell 2, line 2 has a syntax error"),
        ("return 1 / 0", "ZeroDivisionError: division by zero (cell 2, line 2: return 1 / 0)"),
        ("raise ValueError('x' * 10**7)", "ValueError: xxx"),
        ("return stopping_dates(decisions)", "RecursionError"),
        ("while True: print('x' * 10**5)", "ran out of time"),
        ("import sys; sys.exit(0)", "SystemExit"),
        ("import os; os._exit(0)", "told to exit"),
        ("import os; os.kill(os.getpid(), 9)", "crashed"),
        ("import time; x = b'x' * 2**29; time.sleep(9)", "more than 0.3 GB"),
        ("return input('which?')", "cannot answer input()"),
        ("return np.zeros(10**7)", "Got the shape (10000000,)"),
    ],
)
def test_a_broken_task_costs_only_its_own_marks(mark, body, words):
    text = notebook("import numpy as np", f"def stopping_dates(decisions):\n    {body}", CASH)
    marks, letter = mark(2, text, seconds=1.5, memory=0.3)
    assert marks == [0, 20, 0, 0] and words in letter and len(letter) < 2000
    assert "no function `train`" in letter


@pytest.mark.slow
def test_a_sleeper_is_ended_with_its_children(mark, tmp_path):
    source = f"""def stopping_dates(decisions):
    import pathlib, subprocess, sys
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    pathlib.Path({str(tmp_path / "pid")!r}).write_bytes(b"%d" % child.pid)
    child.wait()"""
    assert "ran out of time" in mark(2, notebook(source), seconds=1)[1]
    pid = int((tmp_path / "pid").read_bytes())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_faults_outside_the_functions_cost_nothing(mark):
    text = notebook(
        "%matplotlib inline\n!pip install nothing\nimport dos_cva as dc, numpy as np",
        "while True: pass",
        "name = input()\nexit()\nnp.sum(1 / 0)",
        "this is not Python",
        "\0",
        "%%bash\nls -l",
        "%%time\n" + DATES.replace("(decisions)", "(decisions: dc.Paths)"),
        "1 / 0\n" + CASH.replace("    columns = [0]", "    %time columns = [0]\n    !ls"),
        "cash_flows = cash_flows(np.ones((1, 2)), np.ones((1, 2)), [1])\ncash_flows?",
    )
    assert mark(2, text)[0] == [15, 20, 0, 0]


def test_a_syntax_error_spares_the_other_functions_of_its_cell(mark):
    cash = CASH.replace("    columns = [0]", "    columns = [0]; open('log', 'wb').write(b'x')")
    source = (
        "import numpy as np\ndef stopping_dates(x)\n    pass\n@(lambda f: f)\n" + cash + "check(("
    )
    marks, letter = mark(2, notebook(source))
    assert marks == [0, 20, 0, 0] and "0 of 15 - Cell 1, line 2 has a syntax error" in letter


def test_a_fault_of_the_markers_own_is_reported_and_not_raised(mark, monkeypatch):
    monkeypatch.setattr(marking, "run", lambda *_: 1 / 0)
    assert "mark this by hand: ZeroDivisionError" in mark(2, notebook(DATES))[1]


@pytest.mark.slow
def test_a_needed_statement_that_hangs_is_left_out(mark):
    uses = DATES.replace("last = ", "last = len(LOG) + ")
    assert mark(2, notebook("LOG = []", "while True: LOG.clear()", uses), seconds=1.5)[0][0] == 15


@pytest.mark.parametrize(
    "needed",
    [
        "A = {}\nA[1] = 2",
        "A = []\nfor i in [1]: A.append(i)",
        "def make():\n    global A\n    A = 1\nmake()",
        "class B: pass\nA = B()\nA.size = 2",
        "import torch as A\nA.set_default_dtype(A.float64)",
        "try:\n    import A\nexcept ImportError:\n    A = None",
        "from math import *",
        "B = 1\nA = [B * i for i in [1]]",
    ],
)
def test_a_task_gets_what_it_depends_on_and_no_more(needed):
    cells = {"a": needed, "b": "def f(x): return A + x", "c": "x = f(1)\nprint(A)\nf(2)"}
    submission = Submission(cells)
    assert submission.needed("f") == submission.statements[:-3]


@pytest.mark.parametrize(
    "data",
    [b"", b"%PDF-1.4 \xff", b"[]", b"null", b'{"cells": 3}', b'{"cells": [{}]}', b"[" * 10**5],
    ids=range(7),
)
def test_what_is_no_notebook_is_refused_with_a_remedy(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(Unreadable, match="Hand in the .ipynb"):
        Submission.read(tmp_path / "a")


@pytest.mark.slow
def test_an_untidy_folder_becomes_one_table(tmp_path, capsys):
    right, folder = notebook("# é\r\n" + DATES), tmp_path / "hand ins"
    files = {
        "007.ipynb": right.encode("utf-8-sig"),
        "=Zoë O'Neil, final (1).IPYNB": right.encode("utf-16"),
        "李_42_file/con.ipynb.txt": right.encode(),
        "a b.ipynb": right[:-9].encode(),
        "a_b.ipynb": handout(1, filled=False).encode(),
        "only/report.pdf": b"%PDF",
    }
    litter = ["李_42_file/plot.png", ".ipynb_checkpoints/a.ipynb", "__MACOSX/a.ipynb", ".DS_Store"]
    for name, data in (files | dict.fromkeys(litter, b"")).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    main(["2", str(folder)])
    out = tmp_path / "hand ins-marks-2"
    with (out / "marks.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = {row["file"].lstrip("'"): row for row in csv.DictReader(file)}
    assert [float(rows[name]["total"]) for name in files] == [15, 15, 15, 0, 0, 0]
    assert len(rows) == len(list((out / "feedback").iterdir())) == len(files)
    assert not any(row["student"].startswith("=") for row in rows.values())
    assert (
        "not JSON" in rows["a b.ipynb"]["faults"] and "No function" in rows["a_b.ipynb"]["faults"]
    )
    assert "15 of 100" in (out / rows["007.ipynb"]["feedback"]).read_text("utf-8")
    assert "no sandbox" in capsys.readouterr().out
    seed = (out / "seed.txt").read_bytes()
    main(["2", str(folder / "a b.ipynb"), "--out", str(out)])
    assert (out / "seed.txt").read_bytes() == seed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("4 in", "invalid choice"),
        ("1 absent", "does not exist"),
        ("1 in.zip", "unpack it"),
        ("1 in --seconds 0", "above zero"),
        ("1 in --seed public", "secret word"),
        ("1 in --out in", "of its own"),
        ("1 in --out in.zip", "cannot write"),
    ],
)
def test_a_bad_command_is_refused_at_once(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.ipynb").touch()
    (tmp_path / "in.zip").touch()
    with pytest.raises(SystemExit):
        main(words.split())
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_the_wheel_has_the_self_check_and_no_solution(tmp_path):
    notebooks.wheel(tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "dos_cva/data/assignments.json" in wheel.namelist()
        assert not any("instructors" in name for name in wheel.namelist())
        assert not any(b"def netted_cva" in wheel.read(name) for name in wheel.namelist())
