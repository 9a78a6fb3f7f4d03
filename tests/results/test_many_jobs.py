import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import pandas as pd
import pytest

import dos_cva as dc
from dos_cva import payoffs
from tests.helpers import PLAIN, QUARTERS, SHAKY

pytestmark = pytest.mark.slow

SMALL = {"method": "neural", "effort": "quick", "paths": 2048, "steps": 4}


def run(executor=None):
    strike = 105
    trades = [dc.Bermudan(lambda s: strike - s[:, 0], QUARTERS)]
    parties = {"good": 0.01, "broken": dc.Counterparty.from_paths(), "shaky": SHAKY}
    with pytest.warns(RuntimeWarning, match="2 of 6 cases failed.*intensities"):
        return dc.sweep(
            trades, PLAIN, parties, seeds=[0, 1], netting=True, executor=executor, **SMALL
        )


@pytest.fixture(scope="module")
def serial():
    return run()


def test_a_failed_case_loses_no_other(serial):
    failed = serial["counterparty"] == "broken"
    assert len(serial) == 6 and serial["error"][failed].str.contains("intensities").all()
    assert (serial["error"][~failed] == "").all() and (serial["optimal"][~failed] > 0).all()
    assert serial["optimal"][~failed].is_unique


@contextmanager
def dask_pool():
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


def process_pool():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("pool", [process_pool, ThreadPoolExecutor, dask_pool])
def test_any_executor_gives_the_serial_results(serial, pool):
    with pool() as executor:
        pd.testing.assert_frame_equal(run(executor), serial, check_exact=True)


def test_netting_sets_in_any_order():
    put, forward = dc.Bermudan(payoffs.put(100), QUARTERS), dc.European(payoffs.forward(100), 2)
    sets = [
        dc.NettingSet("a", [put, forward], SHAKY, collateral=2),
        dc.NettingSet("b", put, SHAKY, netting=False),
        dc.NettingSet("c", forward, dc.Counterparty(0.02, recovery=0.4)),
    ]
    one, other = (dc.cva_by_set(x, PLAIN, **SMALL) for x in (sets, sets[::-1]))
    pd.testing.assert_frame_equal(one.to_frame().sort_index(), other.to_frame().sort_index())
    assert one.results["b"].optimal == dc.cva(dc.value(put, PLAIN, **SMALL), SHAKY).optimal
    assert one.optimal.mean == pytest.approx(sum(x.optimal.mean for x in one.results.values()))
    with pytest.raises(ValueError, match="name='a'.*two sets"):
        dc.cva_by_set([sets[0], sets[0]], PLAIN)
