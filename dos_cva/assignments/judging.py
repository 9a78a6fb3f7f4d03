"""Whether an answer is right, and if not, which mistake would explain it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import payoffs
from .._random import derive
from ..markets.black_scholes import BlackScholes
from ..results.valuation import value
from ..trades.options import Bermudan
from .calls import Answer

SECONDS = 60
"""The processor time that the marker allows a task, for all its cases together."""


@dataclass
class Figures:
    """A case whose answer is numbers. A hint is for a part that is the first to be wrong."""

    about: str
    given: dict[str, Any]
    expected: Answer
    tolerance: Answer
    mistakes: dict[str, Answer] = field(default_factory=dict)
    hints: dict[str, str] = field(default_factory=dict)

    @property
    def shapes(self) -> Answer:
        return {key: np.shape(x) for key, x in self.expected.items()}

    def misses(self, answer: Answer, target: Answer) -> Answer:
        """For each part of the target, the errors as multiples of the tolerance."""
        return {
            key: abs(answer[key] - np.array(target[key])) / self.tolerance[key] for key in target
        }

    def distance(self, answer: Answer, target: Answer) -> float:
        return max(x.max() for x in self.misses(answer, target).values())

    def judge(self, answer: Answer) -> tuple[float, str]:
        """The share of the case's marks, and why."""
        for key, miss in self.misses(answer, self.expected).items():
            if not miss.max() <= 1:
                at = np.unravel_index(miss.argmax(), miss.shape)
                wanted, allowed = (
                    np.broadcast_to(x[key], miss.shape)[at] for x in (self.expected, self.tolerance)
                )
                where = f" at {list(map(int, at))}" * bool(at)
                text = f"Got {answer[key][at]:.6g} for {key}{where}, and expected {wanted:.6g}"
                return 0, f"{text} to within {allowed:.2g}. {self.hints.get(key, '')}".strip()
        return 1, "Right."


@dataclass
class Stopping:
    """A case whose answer is a policy. It is judged by the value that it gives up."""

    about: str
    market: dict[str, Any]
    payoff: str
    strike: float
    dates: list[float]
    seed: int

    FULL, HALF = 0.97, 0.9
    """The shares of the early-exercise premium that earn all the marks, and half of them."""
    TRAINING, TEST = 2**17, 2**14

    @property
    def shapes(self) -> Answer:
        return {
            "decisions": (self.TEST, len(self.dates) - 1),
            "first rule on the last states": (self.TEST,),
        }

    def _paths(self, count: int, use: str) -> dict[str, Any]:
        seed = derive(self.seed, use) % 2**31
        states = BlackScholes(**self.market).simulate([0, *self.dates], count, seed=seed).states
        pays = getattr(payoffs, self.payoff)(self.strike)
        columns = [np.asarray(pays(x)) for x in states.swapaxes(0, 1)]
        return {"states": states, "payoffs": np.stack(columns, 1)}

    @cached_property
    def given(self) -> dict[str, Any]:
        discounts = np.exp(-self.market["rate"] * np.diff([0, *self.dates]))
        rest = {"discounts": discounts, "test": self._paths(self.TEST, "test")}
        return self._paths(self.TRAINING, "training") | rest

    @cached_property
    def gains(self) -> Any:
        """[test path, date]: the payoff less the grid's continuation value, in today's money."""
        option = Bermudan(getattr(payoffs, self.payoff)(self.strike), self.dates)
        market, test = BlackScholes(**self.market), self.given["test"]
        grid = value(option, market, method="grid", steps=1, paths=256, progress=False)
        dates = enumerate(self.dates[:-1], 1)
        waiting = np.hstack([grid.values(t, test["states"][:, n]) for n, t in dates])
        return (test["payoffs"][:, 1:-1] - waiting) * self.given["discounts"][:-1].cumprod()

    def given_up(self, decisions: Any) -> tuple[float, float]:
        """The shares of the premium lost by exercising too soon, and by waiting too long.

        Each is (8.7), added over the dates that a path reaches. The premium is what a holder who
        never exercises early gives up.
        """
        reached = decisions.cumsum(1) - decisions == 0
        lost = reached * abs(self.gains) / self.gains.clip(0).sum()
        wrong = lost * (decisions != (self.gains > 0))
        return (wrong * decisions).sum(), (wrong * (1 - decisions)).sum()

    def judge(self, answer: Answer) -> tuple[float, str]:
        decisions, first_rule = (answer[key] for key in self.shapes)
        soon, late = self.given_up(decisions)
        kept = float(1 - soon - late)
        text = f"The policy keeps {kept:.1%} of the early-exercise premium."
        one_rule = (first_rule == decisions[:, -1]).all()
        if kept >= self.FULL and not one_rule:
            return 1, text
        text += f" Full marks need {self.FULL:.0%}." * (kept < self.FULL)
        paying = self.given["test"]["payoffs"][:, 1:-1] > 0
        if decisions[~paying].mean() > 0.02:
            why = "It exercises for nothing. Wait wherever the payoff is zero."
        elif decisions[paying].mean() < 0.01:
            why = (
                "It hardly ever exercises. Is the cash discounted? If so, the logits may have "
                "saturated: scale the inputs and the money, and keep the penalty."
            )
        elif decisions[paying].mean() > 0.99:
            why = "It exercises whenever the payoff is positive. Scale the inputs and the money."
        elif one_rule:
            why = "Its first and last dates have the same rule. Keep a copy of each date's network."
        elif soon > 3 * late:
            why = (
                "It exercises too soon, so waiting looks too poor. Does the cash follow the later "
                "decisions, as in (8.2), and is each step discounted only once?"
            )
        elif late > 3 * soon:
            why = (
                "It waits too long, so waiting looks too good. Is each step discounted? Does the "
                "cash follow the rounded decision, and not the larger of payoff and cash?"
            )
        else:
            why = "It errs on both sides. Scale the inputs and the money, or train for longer."
        return 0.5 * (kept >= self.HALF), f"{text} {why}"


Case = Figures | Stopping


def likely_mistakes(pairs: Sequence[tuple[Figures, Answer]]) -> list[str]:
    """The known mistakes that would give all these answers, the nearest first."""

    def distance(text: str) -> float:
        wrong = [(case, x) for case, x in pairs if text in case.mistakes]
        return max(case.distance(x, case.mistakes[text]) for case, x in wrong)

    visible = {
        text: distance(text)
        for case, answer in pairs
        for text, wrong in case.mistakes.items()
        if case.distance(answer, {key: case.expected[key] for key in wrong}) > 1
    }
    return sorted((text for text in visible if visible[text] <= 1), key=visible.__getitem__)


def report(cases: Sequence[Case], answers: Sequence[Answer | str]) -> tuple[float, list[str]]:
    """A task's share of its marks, and lines of feedback. A string says why an answer is absent."""
    verdicts = [
        (0.0, answer) if isinstance(answer, str) else case.judge(answer)
        for case, answer in zip(cases, answers, strict=True)
    ]
    lines = [f"{case.about}: {text}" for case, (_, text) in zip(cases, verdicts, strict=True)]
    if isinstance(answers[0], str) and len({text for _, text in verdicts}) == 1:
        lines = [answers[0]]
    pairs = [
        (case, x)
        for case, x in zip(cases, answers, strict=True)
        if isinstance(case, Figures) and not isinstance(x, str)
    ]
    mistakes = likely_mistakes(pairs)
    if len(pairs) > 1 and all(np.array_equal(x[k], pairs[0][1][k]) for _, x in pairs for k in x):
        mistakes = ["The answer is the same in every case. Work it out from the arguments."]
    lines += [f"{'Or' if i else 'Likely mistake'}: {x}" for i, x in enumerate(mistakes[:2])]
    return float(np.mean([share for share, _ in verdicts])), lines
