"""Optima from an independent solver."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import DATA, example_fit, shared

import gpuclock as gc

MODELS = ["neurospora-1loop", "neurospora-2loop", "arabidopsis-2loop", "arabidopsis-3loop"]


def check(result, table, cost):
    expected = pd.read_csv(DATA / f"{table}_optimum.csv", dtype={"gates": str}).set_index("gates")[cost]
    costs = pd.Series({c.gates: c.cost for c in result.configurations})
    assert costs.is_monotonic_increasing and set(costs.index) == set(expected.index)
    assert (costs - expected).abs().max() < 1e-5
    candidates = [*result.configurations, *result.clocks]
    again = gc.score(result.model, result.records, candidates, **result.options)
    assert again.tolist() == [c.cost for c in candidates]
    delays = np.array([list(c.delays.values()) for c in candidates])
    for cycle in result.model.cycles:
        assert delays[:, list(cycle)].sum(1).max() <= result.model.period


@pytest.mark.parametrize("cost", ["correlation", "mismatch"])
@pytest.mark.parametrize("model", MODELS)
def test_synthetic(model, cost):
    check(example_fit(model, cost), model, cost)


@pytest.mark.parametrize("cost", ["correlation", "mismatch"])
def test_real_data_through_the_command_line(cli, tmp_path, cost):
    arguments = "--light LL --map LHY=CCA1 --map Y=GI --map PRR=PRR9 --step 1 --thresholds 0.2:0.8:0.05 --json".split()
    status, out, err = cli("fit", "arabidopsis-3loop", shared("real/romanowski2020_LL.csv"), *arguments, "--cost", cost)
    assert status == 0 and json.loads(out)["exact"] is True
    assert "164 configurations tie" in err
    (tmp_path / "result.json").write_text(out)
    result = gc.load_result(tmp_path)
    check(result, "romanowski2020", cost)
    assert "164 configurations tie" in repr(result)
    assert result["10101011011"].cost == result["10011011011"].cost == 0
