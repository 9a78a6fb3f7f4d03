"""A pretend accelerator: tensors that claim another device, and are as strict as CUDA's.

Registering it is global, so this file is run as a program of its own. It calls every public
function there, and fails if a training step reads a value back to the host.
"""

import functools

import numpy as np
import torch
from torch.utils._python_dispatch import return_and_correct_aliasing
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("pretend")
DEVICE, aten = torch.device("pretend", 0), torch.ops.aten
COPIES = (aten.copy_.default, aten._to_copy.default)
SYNCS = (
    "_local_scalar_dense",
    "nonzero",
    "masked_select",
    "unique",
    "linalg_check_errors",
    "equal",
)
SEQUENCES = list, tuple
syncs, watchers = [], []


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, host):
        layout = host.shape, host.stride(), host.storage_offset()
        self = cls._make_wrapper_subclass(cls, *layout, dtype=host.dtype, device=DEVICE)
        self.host = host
        return self

    def __repr__(self):
        return f"Remote({self.host})"

    def tolist(self):
        return self.cpu().tolist()

    def __deepcopy__(self, memo):
        copy = Remote(self.host.clone())
        return torch.nn.Parameter(copy) if isinstance(self, torch.nn.Parameter) else copy

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        result = run(op, *args, **kwargs)
        return (
            return_and_correct_aliasing(op, args, kwargs, result)
            if op._schema.is_mutable
            else result
        )


def each(function, x):
    """On the tensors among some arguments. torch's own `tree_map` takes longer than the work."""
    if isinstance(x, torch.Tensor):
        return function(x)
    return type(x)([each(function, item) for item in x]) if isinstance(x, SEQUENCES) else x


@functools.cache
def kind(op):
    """Its name, whether it indexes, and whether it always waits for the device."""
    name = str(op)
    return name, "index." in name or "index_put" in name, any(word in name for word in SYNCS)


def run(op, *args, **kwargs):
    (name, indexes, waits), on_host = kind(op), []

    def unwrapped(x):
        if type(x) is torch.Tensor and x.dim():
            on_host.append(x)
        return getattr(x, "host", x)

    plain = each(unwrapped, args)
    kwargs = {key: each(unwrapped, x) for key, x in kwargs.items()}
    if (
        on_host
        and op not in COPIES
        and not (indexes and isinstance(args[0], Remote) and not on_host[-1].is_floating_point())
    ):
        raise RuntimeError(f"{op} got tensors on two devices")
    if kwargs.get("generator") is not None:
        raise RuntimeError(f"{op} got a CPU generator")
    leaving = kwargs.get("device") == torch.device("cpu") or (
        op is COPIES[0] and type(args[0]) is torch.Tensor
    )
    masks = indexes and any(isinstance(x, Remote) and x.dtype == torch.bool for x in args[1])
    if leaving or masks or waits:
        syncs.append(name)
    for watch in watchers:
        watch(op, args)
    if "device" in kwargs:
        kwargs["device"] = torch.device("cpu")
    result = op(*plain, **kwargs)
    return result if leaving else each(Remote, result)


def _copy_from(source, target, non_blocking=False):
    getattr(target, "host", target).copy_(getattr(source, "host", source))
    return target


library = torch.library.Library("aten", "IMPL")
for factory in (
    aten.empty.memory_format,
    aten.empty_strided.default,
    aten.eye.m,
    aten.arange.default,
    aten.arange.start,
    aten.arange.start_step,
):
    library.impl(
        factory, lambda *args, op=factory, **kwargs: run(op, *args, **kwargs), "PrivateUse1"
    )
library.impl("_copy_from", _copy_from, "PrivateUse1")


def check_that_it_is_strict():
    x = torch.ones(3, device=DEVICE)
    for fault in (
        lambda: x + torch.ones(3),
        x.numpy,
        lambda: np.asarray(x),
        lambda: x.normal_(generator=torch.Generator()),
    ):
        try:
            fault()
        except (RuntimeError, TypeError):
            continue
        raise AssertionError("a planted fault went unnoticed")
    for read in (lambda: x.sum().item(), x.nonzero, x.cpu, lambda: x[x > 0], lambda: bool(x[0])):
        syncs.clear()
        read()
        assert syncs


def check_that_a_late_nan_is_explained():
    """Its check is put off to the end of the pass, and must still name the trade."""
    import dos_cva as dc

    def payoff(prices):
        return (prices[:, 0] - 100) * (1 if len(prices) != 999 else torch.nan)

    trade, market = dc.European(payoff, 1, name="odd"), dc.BlackScholes(100, 0.05, 0.2)
    try:
        dc.value(trade, market, method="neural", steps=1, training_paths=999, device=DEVICE)
    except ValueError as error:
        assert "'odd' is NaN" in str(error), error
    else:
        raise AssertionError("a NaN went unnoticed")


def watch_training():
    from dos_cva.solvers import network
    from dos_cva.solvers.dos import networks
    from dos_cva.solvers.neural import hedged

    runs = []

    def train(parameters, loss, paths, batch, rates):
        assert parameters[0].device == DEVICE
        syncs.clear()
        losses = network.train(parameters, loss, paths, batch, rates[:2])
        assert not syncs, f"a training step synchronised: {syncs}"
        runs.append(len(losses))
        return losses

    hedged.train = networks.train = train
    return runs


if __name__ == "__main__":
    from tests.test_own_functions import check_payoffs, check_policies
    from tests.tour import tour

    check_that_it_is_strict()
    check_payoffs(DEVICE)
    check_policies(DEVICE)
    runs = watch_training()
    check_that_a_late_nan_is_explained()
    figures = tour(DEVICE)
    assert np.isfinite(list(figures.values())).all() and sum(runs) > 100
    print(len(figures), "figures")
