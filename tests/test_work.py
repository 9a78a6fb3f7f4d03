"""Threads change neither a result nor torch's settings, and never run a user's code."""

import threading

import pytest
import torch

import dos_cva as dc
from dos_cva import payoffs
from tests.helpers import NETTED, QUARTERS, SHAKY, quick


@pytest.fixture
def restored():
    before = torch.get_num_threads()
    yield
    torch.set_num_threads(before)


@pytest.mark.slow
def test_the_same_figures_on_any_number_of_threads(restored):
    trades, market = dc.examples.paper()

    def figures(threads):
        torch.set_num_threads(threads)
        valuation = quick(trades[::4] + trades[7:8], market, steps=2, paths=2**15)
        result = dc.cva(valuation, SHAKY, **NETTED)
        found = [valuation.total.mean, result.optimal.mean, *result.dynamics().optimal.es]
        assert torch.get_num_threads() == threads
        assert not [x for x in threading.enumerate() if x.name.startswith("dos_cva")]
        return found

    assert figures(3) == pytest.approx(figures(1), rel=1e-12)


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
        quick(dc.European(payoffs.put(100), 1), steps=1, paths=2**15, training_paths=1024)
    assert torch.get_num_threads() == 2
