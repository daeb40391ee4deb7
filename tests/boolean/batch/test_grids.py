"""Grids as sums of small tables, against the same grids point by point."""

import math

import numpy as np
import pytest
import strategies
from conftest import synthetic
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import gpuclock as gc
from gpuclock._boolean.batch import grid

MODEL = "neurospora-2loop"
SMALL = {"step": 2, "delays": {"tau5": "0:8:4"}, "thresholds": "0.3:0.5:0.1"}


def both_ways(call, **limits):
    """By tables, however little they save, and point by point."""
    with pytest.MonkeyPatch.context() as patch:
        made = []
        patch.setattr(grid.Matrix, "tiling", lambda *a, original=grid.Matrix.tiling: made.append(a) or original(*a))
        for name, value in ({"SMALLEST": 0, "_LEAST_SAVING": 1e-3} | limits).items():
            patch.setattr(grid, name, value)
        by_tables = call()
        assert made
        patch.setattr(grid, "SMALLEST", math.inf)
        return by_tables, call()


def assert_same(first, second):
    assert first.best == second.best and first.visited == second.visited == first.total
    np.testing.assert_array_equal(first.costs, second.costs)
    np.testing.assert_array_equal(first.histogram, second.histogram)


@pytest.mark.parametrize(
    "features, unmeasured",
    [(strategies.FEATURES, ""), pytest.param(("optional",), "AB", marks=pytest.mark.slow), (("shared",), "A")],
)
@settings(max_examples=1, phases=[Phase.generate])  # shrinking would compile every circuit that it tries
@given(data=st.data())
def test_tables_equal_points_on_random_circuits(features, unmeasured, data):
    circuit = data.draw(strategies.circuits(features, genes=(3, 3), free_signs=2))
    records = data.draw(strategies.records(circuit, 6)).read
    options = {
        "step": 6,
        "unmeasured": list(unmeasured),
        "cost": data.draw(st.sampled_from(["correlation", "mismatch"])),
    }
    limits = {"_MOST_COLUMNS": data.draw(st.sampled_from([40, 1, 4096]))}
    swept = both_ways(lambda: gc.sweep(circuit, records, thresholds=[0.4, 0.6], best=300, **options), **limits)
    assert_same(*swept)
    assert swept[0].histogram.sum() > 20

    start = swept[0].best[0]
    relayed = [circuit.link_delays[e] for e, edge in enumerate(circuit.edges) if edge.target in unmeasured[1:]]
    delays = dict.fromkeys([name for name in circuit.delay_names if name not in relayed][:3], [6, 0, 12, 6])
    gates = [best.gates for best in swept[0].best[::20]]
    axes = {"gates": gates, "delays": delays, "thresholds": {"C": [0.7, 0.3, 0.45, 0.5]}}
    np.testing.assert_array_equal(
        *both_ways(lambda: gc.score(circuit, records, start, grid=True, **axes, **options), **limits)
    )


def test_a_hidden_cycle_without_delay_is_undefined_even_if_nothing_depends_on_it():
    pairs = ["AB", "BA", "AC", "CD", "DC", "BD"]
    circuit = strategies.circuit_from(
        {"free_run": "DD", "genes": list("ABCD"), "edges": [{"from": a, "to": b} for a, b in pairs]}
    )
    times, rng = np.arange(0, 96, 4.0), np.random.default_rng(0)
    record = gc.read({"time": times} | {gene: np.cos(times / 4 + rng.normal(0, 0.4, 24)) for gene in "AB"}, "DD")
    axes = {"gates": circuit.pattern, "delays": dict.fromkeys(circuit.delay_names, [0, 4]), "unmeasured": ["C", "D"]}
    by_tables, by_points = both_ways(
        lambda: gc.score(circuit, record, thresholds={"A": 0.5, "B": 0.5}, grid=True, **axes)
    )
    np.testing.assert_array_equal(by_tables, by_points)
    assert np.isnan(by_tables).mean() == 1 / 4


@pytest.mark.parametrize("first_by_tables", [True, False])
def test_a_checkpoint_of_either_way_resumes_in_the_other(tmp_path, monkeypatch, first_by_tables):
    def sweep(**more):
        return gc.sweep(MODEL, synthetic(MODEL), best=40, gates="0x1xx", **SMALL, **more)

    def interrupt(state):
        if state.visited > state.total / 4:
            assert state.visited < state.total
            raise KeyboardInterrupt

    whole = sweep()
    monkeypatch.setattr(grid, "SMALLEST", 0 if first_by_tables else math.inf)
    with pytest.raises(KeyboardInterrupt):
        sweep(checkpoint=tmp_path, callback=interrupt)
    monkeypatch.setattr(grid, "SMALLEST", math.inf if first_by_tables else 0)
    assert_same(sweep(checkpoint=tmp_path), whole)


def test_a_grid_can_stay_on_the_device():
    axes = {"gates": "xxxxx", "delays": dict.fromkeys(["tau1", "tau2", "tau3", "tau4"], "0:14:2"), "grid": True}
    on_device = gc.score(MODEL, synthetic(MODEL), "table1", on_device=True, **axes)
    _, by_points = both_ways(lambda: gc.score(MODEL, synthetic(MODEL), "table1", **axes))
    assert by_points.size > grid.SMALLEST
    np.testing.assert_array_equal(on_device, by_points.astype(np.float32))
