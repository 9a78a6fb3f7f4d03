import numpy as np
import pytest

import dos_cva as dc
from dos_cva import payoffs
from tests.helpers import NETTED, QUARTERS, SHAKY, black_scholes, close, quick


def never(t, state, alive):
    return np.zeros(alive.shape, dtype=bool)


def test_never_exercising_early_gives_the_european():
    valuation = quick(dc.Bermudan(payoffs.put(100), QUARTERS))
    found, european = dc.evaluate(never, valuation), black_scholes(100, 100, 0.05, 0.2, 1, put=True)
    close(found.value, european, 1e-3)
    close(found.regret, quick(valuation.trades, method="grid").total.mean - european, 1e-3)


def test_stopping_out_of_the_money_is_a_lapse():
    found = dc.evaluate(
        lambda t, s, alive: alive, quick(dc.Bermudan(payoffs.forward(100), QUARTERS))
    )
    close(found.value, black_scholes(100, 100, 0.05, 0.2, 0.25), 1e-3)


def test_the_packages_own_policies(neural):
    valuation, _, result = neural
    aware = dc.evaluate(result.policy, valuation, SHAKY, **NETTED)
    naive = dc.evaluate(valuation.policy, valuation, SHAKY, **NETTED)
    assert aware.cva.mean == pytest.approx(result.optimal.mean)
    assert naive.cva.mean == pytest.approx(result.naive.mean)
    close(aware.regret, 0, 0.02)
    close(naive.regret, 1.35, 0.02)
    assert "regret" in repr(aware)


def test_no_regret_beyond_the_grid():
    found = dc.evaluate(never, quick(*dc.examples.max_call(3)), SHAKY)
    assert found.regret is None and found.cva.mean > 0


def test_a_policy_of_the_wrong_shape(neural):
    with pytest.raises(ValueError, match=r"policy.*shape.*9\]"):
        dc.evaluate(lambda t, s, alive: alive[:, :2], neural[0])
