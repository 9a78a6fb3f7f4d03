"""What the paper's three decision networks maximise, on one exercise date.

Each function takes `soft` [paths, trades], a network's decisions F between 0 (wait) and 1
(exercise), and returns a reward on each path. Training maximises its mean. Later dates have
already been learned, so all the other arguments are fixed amounts, in one date's money.
The equations are those of Section 3.1 of the paper's preprint.

`preset="paper"` maximises these three as they stand. Otherwise each gives way to `quiet`, last
in this file, which aims at the same policy with far less noise.
"""

from collections.abc import Callable

from torch import Tensor


def risk_free(soft: Tensor, payoff: Tensor, later_cash: Tensor) -> Tensor:
    """f^V: the payoff now, or the cash flow that waiting leads to (equation 39)."""
    return soft * payoff + (1 - soft) * later_cash


def default_aware(
    soft: Tensor, gain: Tensor, exposed: Tensor, change: Tensor, loss: Callable[[Tensor], Tensor]
) -> Tensor:
    """f^U: each trade's own cash flows, less its own loss at default (equation 40).

    Args:
        soft: The decisions.
        gain: The payoff, less what waiting would earn if default cost nothing.
        exposed: Each trade's value at a sampled default time, if it waits; zero without default.
        change: What exercise adds to that: minus itself, plus whatever is delivered.
        loss: From values at default to what is lost of them.
    """
    return soft * gain - loss(exposed + soft * change)


def netted(
    soft: Tensor, gain: Tensor, exposed: Tensor, change: Tensor, loss: Callable[[Tensor], Tensor]
) -> Tensor:
    """f^A: the same, with the loss taken on the trades' sum, which couples them (equation 41)."""
    net = (exposed + soft * change).sum(1, keepdim=True)
    return (soft * gain).sum(1, keepdim=True) - loss(net)


def quiet(soft: Tensor, advantage: Tensor) -> Tensor:
    """What exercise gains over waiting on the same path, times the decision.

    With the payoff less the later cash flow as the advantage, this is `risk_free` less a constant.
    With default, the advantage is the loss that exercise spares, less the value that it gives up.
    """
    return soft * advantage
