"""Threads change neither a result nor torch's settings, and never run a user's code."""

import threading
from types import SimpleNamespace

import psutil
import pytest
import torch

import dos_cva as dc
from dos_cva import payoffs
from dos_cva._memory import Heap
from dos_cva.solvers.grid.lattice import Lattice
from dos_cva.solvers.neural import Neural
from tests.helpers import NETTED, QUARTERS, SHAKY, quick


@pytest.fixture
def restored():
    before = torch.get_num_threads()
    yield
    torch.set_num_threads(before)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "neural"])
def test_the_same_figures_on_any_number_of_threads(method, restored):
    trades, market = dc.examples.paper()

    def figures(threads):
        torch.set_num_threads(threads)
        valuation = quick(trades[::4] + trades[7:8], market, method, steps=2, paths=2**15)
        result = dc.cva(valuation, SHAKY, **NETTED)
        found = [valuation.total.mean, result.optimal.mean, *result.dynamics().optimal.es]
        assert torch.get_num_threads() == threads
        assert not [x for x in threading.enumerate() if x.name.startswith("dos_cva")]
        return found

    assert figures(3) == pytest.approx(figures(1), rel=1e-12)


def test_lattices_are_solved_side_by_side_on_one_thread_each(restored, monkeypatch):
    """torch's own threads would wait for a core that another program keeps busy."""
    torch.set_num_threads(2)
    seen, expect = set(), Lattice.expect

    def watched(*arguments):
        seen.add((threading.get_ident(), torch.get_num_threads()))
        return expect(*arguments)

    trades = [dc.Bermudan(payoffs.put(100), QUARTERS), dc.European(payoffs.forward(100), 1)]
    result = dc.cva(quick(trades, device="cpu"), SHAKY, netting=True)
    monkeypatch.setattr(Lattice, "expect", watched)
    assert result.saving.mean > 0
    assert len(seen) > 1 and {threads for _, threads in seen} == {1}


def test_a_users_payoff_and_policy_stay_in_their_thread(restored):
    torch.set_num_threads(2)
    seen, sizes = set(), {"steps": 1, "paths": 2**15, "training_paths": 1024}

    def payoff(prices):
        seen.add(threading.get_ident())
        return (100 - prices[:, 0]).clamp(min=0)

    def policy(t, state, alive):
        seen.add(threading.get_ident())
        return state[:, :1] < 85

    quick(dc.Bermudan(payoff, QUARTERS), **sizes)
    valuation = quick(dc.Bermudan(payoffs.put(100), QUARTERS), **sizes)
    assert dc.evaluate(policy, valuation, SHAKY).cva.mean > 0
    assert seen == {threading.get_ident()}


def test_an_error_in_a_thread_arrives_and_the_threads_are_put_back(restored, monkeypatch):
    def fail(*args):
        raise KeyError("planted")

    torch.set_num_threads(2)
    monkeypatch.setattr("dos_cva.measure.scenarios.marked", fail)
    with pytest.raises(KeyError, match="planted"):
        quick(
            dc.European(payoffs.put(100), 1),
            method="neural",
            steps=1,
            paths=2**15,
            training_paths=1024,
        )
    assert torch.get_num_threads() == 2


def test_rough_products_are_turned_off_and_on_again():
    seen = set()

    def payoff(prices):
        seen.add((torch.get_float32_matmul_precision(), torch.is_autocast_enabled("cpu")))
        return (100 - prices[:, 0]).clamp(min=0)

    trade, sizes = dc.Bermudan(payoff, QUARTERS), {"steps": 1, "paths": 1024}
    plain = quick(trade, **sizes).total
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu"):
            assert quick(trade, **sizes).total == plain
            assert torch.is_autocast_enabled("cpu")
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert seen == {("highest", False)}


def test_a_subclass_may_call_by_keyword_and_have_threads_of_its_own(restored):
    torch.set_num_threads(1)  # a subclass leaves threads to torch, which changes the rounding

    class Mine(Neural):
        threads = 3

        def fit_risky(self, solution, charge):
            return super().fit_risky(solution=solution, charge=charge)

    trade, sizes = dc.Bermudan(payoffs.put(100), QUARTERS), {"steps": 1, "paths": 4096}
    mine, ours = (
        dc.cva(quick(trade, method=x, **sizes), SHAKY) for x in (Mine(effort="quick"), "neural")
    )
    assert ours.saving.mean > 0 and mine.saving.mean == pytest.approx(ours.saving.mean)


def test_freed_memory_is_handed_back_only_when_a_large_process_nears_a_new_peak(monkeypatch):
    held, trimmed = SimpleNamespace(rss=0), []
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: held)
    monkeypatch.setattr(Heap, "_needed", 0)
    monkeypatch.setattr(Heap, "_trim", lambda _: trimmed.append(held.rss / 2**30))
    for gigabytes in (0.5, 1, 1.125, 1.2, 2, 2, 0.5, 1.25, 2.25):
        held.rss = gigabytes * 2**30
        Heap.tidy()
    assert trimmed == [1.125, 2, 2.25]
