import copy

import numpy as np
import torch
from scipy.special import expit
from torch import nn


def stopping_dates(decisions):
    last = decisions.shape[1] - 1
    return [next((n for n in range(1, last) if row[n]), last) for row in decisions]


def cash_flows(payoffs, decisions, discounts):
    decisions[:, -1] = True
    columns = [0]
    for n in range(len(discounts), 0, -1):
        f = decisions[:, n].astype(float)
        columns.insert(0, discounts[n - 1] * (f * payoffs[:, n] + (1 - f) * columns[0]))
    return np.stack(columns[:-1], axis=1)


def loss_and_gradient(logits, payoff, cash, pull):
    soft = expit(logits)
    loss = np.mean(pull * logits**2 - soft * payoff - (1 - soft) * cash)
    return loss, (2 * pull * logits - soft * expit(-logits) * (payoff - cash)) / logits.size


def train(states, payoffs, discounts):
    torch.manual_seed(1)
    spot, networks = states[0, 0].mean(), {}
    network = nn.Sequential(
        nn.Linear(states.shape[2] + 1, 30),
        nn.ReLU(),
        nn.Linear(30, 30),
        nn.ReLU(),
        nn.Linear(30, 1),
    )

    def inputs(x, g):
        return torch.tensor(4 * np.c_[x - spot, g] / spot).float()

    def decide(n, x, g):
        return (networks[n](inputs(x, g)) > 0) & torch.tensor(g > 0)[:, None]

    cash = discounts[-1] * payoffs[:, -1]
    for n in reversed(range(1, len(discounts))):
        features = inputs(states[:, n], payoffs[:, n])
        g, later = (torch.tensor(100 * x / spot).float() for x in (payoffs[:, n], cash))
        optimiser = torch.optim.Adam(network.parameters(), 0.01)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 150)
        for _ in range(150):
            batch = torch.randint(len(g), (1024,))
            logit = network(features[batch]).squeeze(1)
            soft = torch.sigmoid(logit)
            loss = (2e-3 * logit**2 - soft * g[batch] - (1 - soft) * later[batch]).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
        networks[n] = copy.deepcopy(network)
        stop = decide(n, states[:, n], payoffs[:, n]).numpy().ravel()
        cash = discounts[n - 1] * np.where(stop, payoffs[:, n], cash)
    return decide
