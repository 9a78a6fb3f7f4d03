"""The tasks and their judges, in this process. `test_marker.py` has the notebooks."""

import dataclasses
import re

import nbformat
import numpy as np
import pytest

import dos_cva as dc
from dos_cva.assignments import _cases, check, example
from dos_cva.assignments.calls import Malformed, arguments, call
from dos_cva.assignments.judging import SECONDS, Figures, Stopping, report
from instructors.mark.cases import GRID, MARKS, PUBLIC, as_trade, draw
from instructors.mark.mistakes import MISTAKES, edited, mistaken, solution
from instructors.samples import assignment_1, assignment_2, assignment_3
from tools.notebooks import ROOT

TASKS = [task for tasks in MARKS.values() for task in tasks]
HEAVY = ["cva", "train", "netted_cva"]
LIGHT = [task for task in TASKS if task not in HEAVY]
SAMPLES = vars(assignment_1) | vars(assignment_2) | vars(assignment_3)


def marked(task, function, cases):
    answers = []
    for case in cases:
        try:
            answers.append(call(task, function, case.given, case.shapes))
        except Malformed as error:
            answers.append(str(error))
    share, lines = report(cases, answers)
    return share, " ".join(lines)


@pytest.mark.parametrize("task", LIGHT)
def test_over_seeds_right_answers_pass_and_each_known_mistake_fails(task):
    wrong = {text: mistaken(task, text) for text in MISTAKES[task]}
    for seed in "abcdefgh"[: 2 if task == "simulate" else None]:
        cases = draw(task, seed, mistakes=False)
        assert marked(task, SAMPLES[task], cases)[0] == 1
        assert [text for text, x in wrong.items() if marked(task, x, cases)[0] == 1] == []


@pytest.mark.parametrize("task", LIGHT)
def test_each_known_mistake_is_named_and_a_right_answer_is_accused_of_none(task):
    assert "mistake" not in marked(task, SAMPLES[task], _cases(task))[1]
    for text in MISTAKES[task]:
        assert text in marked(task, mistaken(task, text), _cases(task))[1]


@pytest.mark.parametrize("task", ["cva", "netted_cva"])
def test_the_grid_tells_each_known_mistake_from_the_truth(task):
    cases = _cases(task)
    for text in MISTAKES[task]:
        answers = [arguments(x.expected | x.mistakes[text]) for x in cases]
        share, lines = report(cases, [{k: np.array(x[k]) for k in x} for x in answers])
        assert share < 1 and f"Likely mistake: {text}" in lines


@pytest.mark.slow
@pytest.mark.parametrize("task", [task for task in TASKS if task != "train"])
def test_the_stored_cases_are_current(task):
    fresh = draw(task, PUBLIC, mistakes=False)
    for stored, case in zip(_cases(task), fresh, strict=True):
        assert stored.given == case.given, "run `python -m instructors.mark.publish`"
        assert case.distance(arguments(stored.expected), case.expected) < 0.1
        assert list(stored.mistakes) == list(MISTAKES[task])
        assert all(
            np.allclose(x, case.tolerance[k], rtol=0.01) for k, x in stored.tolerance.items()
        )


def test_the_stored_options_are_current():
    assert _cases("train") == draw("train", PUBLIC)


@pytest.mark.parametrize("task", LIGHT)
def test_the_public_answers_earn_nothing_on_a_hidden_seed(task):
    hidden = draw(task, "secret", mistakes=False)
    for public, case in zip(_cases(task), hidden, strict=True):
        answer = solution(task)(*arguments(public.given).values())
        assert marked(task, lambda *_, answer=answer: answer, [case])[0] == 0


def test_the_closed_forms_agree_with_the_package():
    times, tenors, hazards = example("survival").values()
    curve = dc.HazardCurve(tenors, hazards)
    assert np.allclose(solution("survival")(times, tenors, hazards), np.exp(-curve.integral(times)))
    market, trades, t, share, side = example("values").values()
    grid = dc.value(list(map(as_trade, trades)), dc.BlackScholes(**market), times=[t], **GRID)
    ours = solution("values")(market, trades, t, share, side)
    assert np.allclose(ours, grid.values(t, share[:, None]), atol=0.01)


def test_the_worked_examples_of_the_handouts():
    def ask(task, *given):
        return solution(task)(*map(arguments, given))

    assert np.allclose(ask("survival", [2, 4], [1, 3], [0.02, 0.05]), np.exp([-0.07, -0.17]))
    puts = [{"kind": "put", "strike": 100, "quantity": -2, "maturity": 1}]
    for side, worth in (("before", -20), ("after", 0)):
        assert ask("values", example("values")["market"], puts, 1, [90], side) == worth
    for netting, collateral, mean in ((False, 0, 27), (True, 5, 11.7)):
        assert np.allclose(ask("profiles", [[[30, -12]]], [0.9], netting, collateral, 0.9), mean)
    assert ask("stopping_dates", [[True, False, True, True], [False] * 4]).tolist() == [2, 3]
    cash = ask("cash_flows", [[0, 4, 10, 20]], [[False, False, True, False]], [0.9, 0.8, 0.7])
    assert np.allclose(cash, [7.2, 8, 14])
    assert ask("loss_and_gradient", [0], [12], [10], 0.1) == (-11, -0.5)
    waiting, allowed, states = [[10, 10, -10]], [True, True, False], example("decide")["states"]
    assert ask("netted_exposure", waiting, states, 4)[0, [7, 3, 6]].tolist() == [6, 0, 16]
    for pays, cost in ((9, 1), (13, 3)):
        assert ask("given_up", [[pays, pays, 0]], waiting, allowed, [1, 1, 1], [0, 1, 1]) == cost
    to_come = 0.15 * ask("netted_exposure", waiting, states, 0)
    assert ask("decide", [[9, 9, 0]], waiting, allowed, states, to_come)[0][0, 7] == 1
    assert np.isclose(ask("step_back", [[1]], 0.8, 0.81, 0.5, [[10]], [[20]], [[5]]), 4.46)


@pytest.mark.parametrize("number", MARKS)
def test_a_handout_states_the_markers_terms_and_holds_no_answer(number):
    cells = nbformat.read(ROOT / f"book/teaching/assignment-{number}.ipynb", 4).cells
    text = "\n".join(cell.source for cell in cells)
    table = re.findall(r"\| \d \| `(\w+)` \| (\d+) \|", text)
    assert {task: int(marks) for task, marks in table} == MARKS[number]
    assert sum(MARKS[number].values()) == 100 and f"{SECONDS} seconds" in text
    stubs = re.findall(
        r'def (\w+)\(([^)]*)\):\n    """.*"""\n    raise NotImplementedError\n', text
    )
    assert text.count("def ") == len(stubs)
    assert {x: re.findall(r"\w+", y) for x, y in stubs} == {x: [*example(x)] for x in MARKS[number]}


def test_a_policy_is_scored_by_what_it_gives_up():
    case = dataclasses.replace(_cases("train")[0])
    case.TEST, case.TRAINING = 2**17, 32
    best, pays = 1.0 * (case.gains > 0), case.given["test"]["payoffs"][:, 1:]

    def judge(decisions):
        return case.judge(dict(zip(case.shapes, (decisions, 1 - decisions[:, -1]), strict=True)))

    def earned(decisions):
        stop = np.c_[decisions, np.ones(len(pays))].argmax(1)
        return (pays * case.given["discounts"].cumprod())[np.arange(len(pays)), stop]

    assert judge(best) == (1, "The policy keeps 100.0% of the early-exercise premium.")
    assert sum(case.given_up(0 * best)) == pytest.approx(1) and "hardly ever" in judge(0 * best)[1]
    for shift, words in ((1.5, "too soon"), (-1.5, "too long")):
        decisions = 1.0 * ((case.gains + shift > 0) & (pays[:, :-1] > 0))
        assert judge(decisions)[0] < 1 and words in judge(decisions)[1]
        lost = sum(case.given_up(decisions)) * case.gains.clip(0).sum(1).mean()
        cash = earned(best) - earned(decisions)
        assert abs(cash.mean() - lost) < 4 * cash.std() / len(cash) ** 0.5 < 0.25 * lost
    assert "for nothing" in judge(1 + 0 * best)[1]
    assert case.judge(dict(zip(case.shapes, (best, best[:, -1]), strict=True)))[0] == 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "full", "words"),
    [
        ((), True, "keeps"),
        (("copy.deepcopy(network)", "network"), False, "Keep a copy"),
        (("np.where(decide(n, x, g), g, cash)", "cash"), False, "too soon"),
        (("discounts[n - 1] * ", ""), False, "too long"),
    ],
)
def test_a_subtly_wrong_trainer_loses_marks(edit, full, words):
    share, text = marked("train", edited("train", *edit), draw("train", "secret")[:1])
    assert (share == 1) == full and words in text


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (None, "`return` missing"),
        (1.0, "Return 2 things"),
        (np.array(1.0), "Return 2 things"),
        (("a", "b"), "Got a str"),
        (({}, {}), "Got a dict"),
        ((np.zeros((8, 5)),) * 2, "rows and columns swapped"),
        ((np.full((5, 8), np.nan),) * 2, "NaN"),
    ],
)
def test_an_answer_of_the_wrong_form_is_explained(result, words):
    share, text = marked("decide", lambda *_: result, _cases("decide")[:1])
    assert share == 0 and words in text


def test_the_self_check(capsys):
    def said(function):
        function.__name__ = "survival"
        check(function)
        return " ".join(capsys.readouterr().out.split())

    def stub(*_):
        raise NotImplementedError

    assert said(SAMPLES["survival"]).startswith("survival: passed")
    assert said(stub) == "survival: not passed - Not written yet."
    assert "same in every case" in said(lambda times, *_: np.ones(7))
    borrowed = said(lambda times, *curve: np.exp(-dc.HazardCurve(*curve).integral(times)))
    assert "not passed" in borrowed and "uses dos_cva" in borrowed
    with pytest.raises(ZeroDivisionError):
        said(lambda *_: 1 / 0)
    for bad in (lambda: check("survival"), lambda: check(np.mean), lambda: example("survivl")):
        with pytest.raises(ValueError, match="survival"):
            bad()


def test_an_example_is_a_fresh_copy():
    example("cva")["market"]["spot"] = example("train")["payoffs"][0, 0] = -1
    assert example("cva")["market"]["spot"] > 0 <= example("train")["payoffs"][0, 0]
    assert isinstance(_cases("cva")[0], Figures) and isinstance(_cases("train")[0], Stopping)
