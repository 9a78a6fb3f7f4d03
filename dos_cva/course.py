"""What the book's chapters share, so that each runs with only the package installed."""

import json
from importlib.resources import files
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from cycler import cycler

from .results.estimate import figure
from .results.plots import COLOURS

__all__ = ["COLOURS", "caption", "say", "stored", "style"]


def stored(name: str) -> Any:
    """Figures that ship with the package. Each file says how they were obtained."""
    return json.loads(files(__package__).joinpath("data", f"{name}.json").read_text("utf-8"))


def style() -> None:
    """Give Matplotlib and pandas the book's look."""
    order = ("optimal", "naive", "sgbm", "dos", "lsm", "neural", "other")
    plt.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=[COLOURS[name] for name in order]),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": "medium",
            "figure.constrained_layout.use": True,
            "figure.dpi": 110,
            "figure.figsize": (6.4, 3.8),
            "legend.fontsize": "small",
            "legend.framealpha": 0.9,
        }
    )
    pd.set_option("display.float_format", figure, "display.max_columns", 30)


def say(text: str) -> None:
    """In a notebook, show a sentence that holds computed numbers."""
    from IPython.display import Markdown, display

    display(Markdown(text))


def caption(text: str) -> None:
    """In a notebook, show the current figure with its caption."""
    plt.show()
    say(f"**Figure.** {text}")
