"""One circuit with every feature of format 2, from its file through each verb."""

import networkx as nx
import numpy as np
import pytest
import reference
from conftest import quiet

import gpuclock as gc
from gpuclock._boolean.setup import make_problem

MODEL = """free_run = "DD"
genes = ["A", "B", "C", "D"]
delays = "per regulator"
edges = [
  { from = "A", to = "B", sign = "activates" },
  { from = "A", to = "C", sign = "activates" },
  { from = "B", to = "C", sign = "activates" },
  { from = "D", to = "B", optional = true },
  { from = "D", to = "C", sign = "represses" },
  { from = "B", to = "D", sign = "activates", optional = true },
]
lights = [{ name = "L", to = "A", pulse = 2, delay = 0 }]
combine = { C = "at least k" }
rules = { A = "NOT (B AND C)" }
columns = { A = ["A1", "A2"] }
"""
GATES = "00001011" + "0" + "10" + "01"  # signs; the join of B; k = 2 for C; D -> B dropped and B -> D kept
DELAYS = [6, 4, 2, 2, 0]
OPTIONS = {"step": 2, "max_delay": 6, "thresholds": [0.5]}


def record(circuit, rng, light, knockout=()):
    """The true circuit's own output, with noise. A is measured as two columns on different scales."""
    held = dict.fromkeys(knockout, False)
    states = reference.simulate(circuit, GATES, DELAYS, light, 2, 60, rng.random((4, 4)) < 0.5, held=held)
    a1, a2, b, c, d = 1 + states.T[[0, 0, 1, 2, 3]] + rng.normal(0, 0.05, (5, 60))
    table = {"time": 2.0 * np.arange(60), "A1": a1, "A2": 100 * a2, "B": b, "C": c, "D": d}
    return gc.read(table, light, knockout=knockout)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "rich.toml"
    path.write_text(MODEL)
    circuit, rng = gc.load_model(path), np.random.default_rng(0)
    records = [record(circuit, rng, "DD"), record(circuit, rng, "LD12:12"), record(circuit, rng, "DD", ["D"])]
    return circuit, records, quiet(gc.fit, circuit, records, method="exact", **OPTIONS)


def test_the_fit_finds_the_true_circuit_and_pays_for_one_edge(fitted):
    circuit, _, result = fitted
    assert sorted(c.gates for c in result) == reference.configurations(circuit)
    assert (result.best.gates, list(result.best.delays.values()), result.ties) == (GATES, DELAYS, 1)
    assert result.best.cost == pytest.approx(0.02 / 4, abs=1e-6)


def test_scores_and_a_sweep_agree_with_the_fit(fitted):
    circuit, records, result = fitted
    costs = quiet(gc.score, circuit, records, list(result), step=2, max_delay=6)
    np.testing.assert_allclose(costs, [c.cost for c in result], atol=1e-7)
    assert quiet(gc.sweep, circuit, records, **OPTIONS).best[0].gates == GATES


def test_the_result_is_stored_whole_and_exported(fitted, tmp_path):
    circuit, _, result = fitted
    result.save(tmp_path / "result.json")
    again = gc.load_result(tmp_path / "result.json")
    assert again.configurations == result.configurations
    assert (again.model.rules(), again.model.columns) == (circuit.rules(), circuit.columns)
    gc.export(again.model, tmp_path / "m.graphml", again.best)
    graph = nx.read_graphml(tmp_path / "m.graphml")
    assert graph.has_edge("B", "D") and not graph.has_edge("D", "B")


def test_asking_for_a_high_k_asks_for_the_lower_ones(fitted):
    circuit, _, result = fitted
    assert make_problem(circuit, result.records, gates="x" * 9 + "x1xx").settings.gates[9:] == "11xx"
    with pytest.raises(gc.InputError, match="g10 = 0 asks for k under 2"):
        make_problem(circuit, result.records, gates="x" * 9 + "01xx")


@pytest.mark.parametrize(
    "mistake, message",
    [
        ({"step": "fine"}, "positive number of hours"),
        ({"period": [24]}, "positive number of hours"),
        ({"period": 1e308}, "from 1 to 1024"),
        ({"thresholds": True}, "LOW:HIGH:STEP"),
        ({"delays": [2, 4]}, "by name"),
        ({"delays": {"tau6": [2]}}, "no delay 'tau6'"),
        ({"unmeasured": 3}, "no gene '3'"),
    ],
)
def test_mistaken_options_are_refused(fitted, mistake, message):
    circuit, _, result = fitted
    with pytest.raises(gc.InputError, match=message):
        make_problem(circuit, result.records, **mistake)
