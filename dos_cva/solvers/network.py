"""Small networks, and the loop that trains them."""

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.adam import adam

from .. import _checks as check
from .._random import derive

Network = Callable[[int, int], nn.Module]
"""Makes a module from its numbers of inputs and outputs."""

_ADAM: dict[str, Any] = {"beta1": 0.9, "beta2": 0.99, "eps": 1e-8, "weight_decay": 0.0}
_ADAM |= {"amsgrad": False, "maximize": False}
_building = threading.Lock()


class Linear(nn.Linear):
    """The same layer, but each output's paths lie together in memory. That is faster on a CPU."""

    def forward(self, x: Tensor) -> Tensor:
        return torch.addmm(self.bias[:, None], self.weight, x.T).T


def perceptron(sizes: Sequence[int], activation: Callable[[], nn.Module]) -> nn.Sequential:
    """Linear layers of these sizes, with the activation between them."""
    layers: list[nn.Module] = []
    for inputs, outputs in itertools.pairwise(sizes):
        layers += [Linear(inputs, outputs), activation()]
    return nn.Sequential(*layers[:-1])


def check_network(network: Network | None) -> None:
    """Refuse a `network` that does not make a module of the size asked for."""
    if network is not None:
        build(network, 3, 2, torch.device("cpu"))


def build(
    network: Network, inputs: int, outputs: int, device: torch.device, *key: object
) -> nn.Module:
    """A float32 module whose first weights are fixed by the key, with no trace on global state."""
    remedy = (
        "give a function (inputs, outputs) -> a module from [paths, inputs] to [paths, outputs]"
    )
    if isinstance(network, nn.Module) or not callable(network):
        check.refuse("network", network, remedy)
    with _building, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(derive(*key))
        module = network(inputs, outputs)
    check.instance("network", module, nn.Module, remedy)
    module = module.to(device, torch.float32).eval()  # eval: dropout would use global state
    try:
        shape = module(torch.zeros(5, inputs, dtype=torch.float32, device=device)).shape
    except RuntimeError:
        shape = None
    if shape != (5, outputs):
        check.refuse("network", module, remedy)
    return module


class Scaler:
    """Centres and scales columns. A constant becomes zero, and a rare spike stays moderate."""

    def __init__(self, x: Tensor) -> None:
        self.mean = x.mean(0)
        centred = x - self.mean
        spread = torch.maximum(centred.square().mean(0).sqrt(), centred.abs().amax(0) / 12)
        varies = spread > 1e-7 * self.mean.abs() + 1e-150
        self.spread = spread * varies
        self.inverse = varies / spread.clamp(min=1e-150)

    def __call__(self, x: Tensor) -> Tensor:
        return (x - self.mean).mul_(self.inverse)


def cosine(peak: float, steps: int) -> list[float]:
    """Learning rates that rise briefly, then fall smoothly to almost nothing."""
    return [
        peak * min(1, (i + 1) / 5) * (1 + math.cos(math.pi * i / steps)) / 2 for i in range(steps)
    ]


def train(
    parameters: list[nn.Parameter],
    loss: Callable[[slice], Tensor],
    paths: int,
    batch: int,
    rates: Sequence[float],
) -> Tensor:
    """One Adam step for each learning rate; returns the losses.

    Paths are independent, so a batch is simply the next slice of them. Nothing in the loop
    reads a value back from the device.
    """
    if not rates:
        return torch.zeros(0)
    # Adam as a function: the class would import torch's compiler, which takes seconds.
    weights: list[Tensor] = [p for p in parameters if p.requires_grad]
    fused = weights[0].device.type in ("cpu", "cuda")
    means, squares = ([torch.zeros_like(p) for p in weights] for _ in range(2))
    counts = [torch.zeros((), dtype=p.dtype, device=p.device if fused else "cpu") for p in weights]
    batch, losses = min(batch, paths), []
    for i, rate in enumerate(rates):
        start = i % (paths // batch) * batch
        with torch.enable_grad():
            value = loss(slice(start, start + batch))
        slopes = [
            g.contiguous() for g in torch.autograd.grad(value, weights, materialize_grads=True)
        ]
        with torch.no_grad():
            adam(weights, slopes, means, squares, [], counts, fused=fused, lr=rate, **_ADAM)
        losses.append(value.detach())
    return torch.stack(losses)
