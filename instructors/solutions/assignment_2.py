"""Decision networks."""

import copy
from typing import Any

import numpy as np
import torch
from torch import nn


def stopping_dates(decisions: Any) -> Any:
    stop = decisions.copy()
    stop[:, 0] = False
    stop[:, -1] = True
    return stop.argmax(1)


def cash_flows(payoffs: Any, decisions: Any, discounts: Any) -> Any:
    last = len(discounts)
    cash = np.zeros((len(payoffs), last))
    cash[:, -1] = discounts[-1] * payoffs[:, last]
    for n in range(last - 1, 0, -1):
        taken = np.where(decisions[:, n], payoffs[:, n], cash[:, n])
        cash[:, n - 1] = discounts[n - 1] * taken
    return cash


def loss_and_gradient(logits: Any, payoff: Any, cash: Any, pull: float) -> Any:
    soft = (1 + np.tanh(logits / 2)) / 2  # the sigmoid, with no overflow
    reward = soft * payoff + (1 - soft) * cash
    push = (payoff - cash) * soft * (1 - soft)
    penalty, slope = pull * logits**2, 2 * pull * logits
    return (penalty - reward).mean(), (slope - push) / len(logits)


def train(states: Any, payoffs: Any, discounts: Any) -> Any:
    torch.manual_seed(0)
    last, assets = len(discounts), states.shape[2]
    centre, spread = states[:, 1:].mean((0, 1)), states[:, 1:].std((0, 1))
    unit = payoffs[:, 1:].std()  # of money

    def inputs(x: Any, g: Any) -> Any:
        return torch.tensor(np.c_[(x - centre) / spread, g / unit], dtype=torch.float32)

    def decide(n: int, x: Any, g: Any) -> Any:
        with torch.no_grad():
            return (networks[n](inputs(x, g))[:, 0] > 0).numpy() & (g > 0)

    network = nn.Sequential(
        nn.Linear(assets + 1, 24), nn.SiLU(), nn.Linear(24, 24), nn.SiLU(), nn.Linear(24, 1)
    )
    networks: dict[int, Any] = {}
    cash = discounts[-1] * payoffs[:, last]
    for n in range(last - 1, 0, -1):
        x, g = states[:, n], payoffs[:, n]
        choice = g > 0  # elsewhere there is nothing to decide
        gain = torch.tensor((g - cash)[choice] / unit, dtype=torch.float32)
        fit(network, inputs(x[choice], g[choice]), gain)
        networks[n] = copy.deepcopy(network)
        cash = discounts[n - 1] * np.where(decide(n, x, g), g, cash)
    return decide


def fit(network: Any, features: Any, gain: Any, steps: int = 150, pull: float = 1e-4) -> None:
    optimiser = torch.optim.Adam(network.parameters(), 0.01, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for batch in torch.randint(len(gain), (steps, 1024)):
        logit = network(features[batch])[:, 0]
        loss = (pull * logit**2 - logit.sigmoid() * gain[batch]).mean()  # (8.10), less a constant
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
