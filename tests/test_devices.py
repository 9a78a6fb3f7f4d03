import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import dos_cva as dc
from tests.helpers import NETTED, PRICES, ROW, SHAKY, means
from tests.tour import tour

pytestmark = pytest.mark.slow


def test_everything_runs_on_a_pretend_accelerator():
    command = [sys.executable, "-m", "tests.pretend"]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-4000:]


def test_an_accelerator_works_in_float32_and_is_not_waited_for_at_each_step():
    sizes = {"effort": "quick", "steps": 2, "paths": 4096, "training_paths": 4096}
    command = [sys.executable, "-m", "tests.counting"]
    command += [json.dumps(sizes | {"dates": dates}) for dates in (2, 4)]
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True)
    few, many = map(json.loads, printed.splitlines())
    assert many["operations"] > 1.3 * few["operations"]
    assert many["waits"] <= few["waits"] + 2  # a trial may or may not need its second round
    for run in (few, many):
        assert run["float32 share"] > 0.95
        theirs, ours = np.array(run["figures"]), np.array(run["on the CPU"])
        assert (abs(theirs - ours)[:, 0] < ours[:, 1] + 1e-4).all()


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
def test_on_cuda():
    assert np.isfinite(list(tour("cuda").values())).all()
    valuation = dc.value(*dc.examples.paper(), device="cuda")
    assert np.abs(means(valuation.prices) - PRICES).max() < 0.02
    assert dc.cva(valuation, SHAKY, **NETTED).optimal.mean == pytest.approx(
        ROW["cva_net"], abs=0.05
    )
