"""How a student's function is called, and what is kept of its answer.

The marker loads this file by its path where the package cannot be imported, so it needs only NumPy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Answer = dict[str, Any]
MOMENTS = ("first column", "mean log return", "deviation of log returns", "serial correlation")


class Malformed(Exception):
    """An answer of the wrong form. The message is for the student."""


def arguments(given: Any) -> Any:
    """A fresh copy, with arrays for lists of numbers and a generator for the seed `rng`."""
    if isinstance(given, dict):
        return {
            key: np.random.default_rng(x) if key == "rng" else arguments(x)
            for key, x in given.items()
        }
    if isinstance(given, list) and isinstance(given[0], dict):
        return [arguments(x) for x in given]
    return np.array(given) if isinstance(given, list | np.ndarray) else given


def numbers(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    """Finite floats of this shape, from an array, list or tensor. Axes of length 1 are forgiven."""
    if value is None:
        raise Malformed(f"Got None for {name}. Is a `return` missing?")
    try:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value, float)
    except (TypeError, ValueError):
        raise Malformed(f"Got a {type(value).__name__} for {name}. Return numbers.") from None
    if array.squeeze().shape != tuple(n for n in shape if n != 1):
        hint = " Are rows and columns swapped?" * (array.shape == shape[::-1])
        raise Malformed(f"Got the shape {array.shape} for {name}, and expected {shape}.{hint}")
    if not np.isfinite(array).all():
        raise Malformed(f"Got NaN or infinity in {name}. Look for 0/0, an overflow or a bad log.")
    return array.reshape(shape)


def call(name: str, function: Callable[..., Any], given: Any, shapes: Answer) -> Answer:
    """The parts of the function's answer. `shapes` names them, in the order of the return."""
    given = arguments(given)
    if name == "train":
        return _decisions(function, **given)
    result = function(*given.values())
    if name == "simulate":
        return _moments(numbers("the prices", result, (given["paths"], len(given["times"]))))
    if len(shapes) == 1 or result is None:
        result = [result] * len(shapes)
    if not hasattr(result, "__len__") or getattr(result, "ndim", 1) == 0:
        result = [result]
    if len(result) != len(shapes):
        raise Malformed(f"Return {len(shapes)} things: {' and '.join(shapes)}, in that order.")
    return {key: numbers(key, x, shapes[key]) for key, x in zip(shapes, result, strict=True)}


def _moments(share: Any) -> Answer:
    """Paths are judged by their law, so any use of the generator will do."""
    if (share <= 0).any():
        raise Malformed("Some prices are not positive. Step the logarithm of the price.")
    returns = np.diff(np.log(share))
    if (returns.std(0) < 1e-9).any():
        raise Malformed("In some step all paths move alike. Each needs a draw of its own.")
    first = np.array([share[:, 0].min(), share[:, 0].max()])
    found = first, returns.mean(0), returns.std(0), np.corrcoef(returns.T).diagonal(1)
    return dict(zip(MOMENTS, found, strict=True))


def _decisions(train: Callable[..., Any], test: Any, **training: Any) -> Answer:
    """A learned policy's decisions on fresh paths, shown one date at a time."""
    decide = train(*training.values())
    if not callable(decide):
        raise Malformed(f"Got a {type(decide).__name__}. Return the function `decide` itself.")
    states, payoffs = test["states"], test["payoffs"]

    def ask(n: int, column: int) -> Any:
        said = decide(n, states[:, column].copy(), payoffs[:, column].copy())
        said = numbers("the decisions", said, (len(states),))
        if not np.isin(said, (0, 1)).all():
            raise Malformed("Decisions must be True or False. Round them: is the logit positive?")
        return said

    last = states.shape[1] - 2
    decisions = np.stack([ask(n, n) for n in range(1, last + 1)], 1)
    return {"decisions": decisions, "first rule on the last states": ask(1, last)}
