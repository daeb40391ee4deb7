import shutil
import subprocess

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference
import strategies
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuclock as gc

SIMULATE = """
if (!suppressMessages(require(BoolNet))) quit(status = 42)
for (path in commandArgs(TRUE)) {
  net <- loadNetwork(path, symbolic = TRUE)
  start <- matrix(0, max(net$timeDelays), length(net$genes))
  run <- simulateSymbolicModel(net, startStates = list(start), maxTransitions = 240, returnGraph = FALSE)
  write.csv(run$sequences[[1]][-seq_len(nrow(start)), , drop = FALSE], paste0(path, ".csv"), row.names = FALSE)
}
"""


def run_boolnet(paths):
    """Each file's trajectory from all OFF, up to where BoolNet sees it repeat. R starts slowly, so it starts once."""
    script = paths[0].with_name("run.R")
    script.write_text(SIMULATE)
    done = shutil.which("Rscript") and subprocess.run(["Rscript", script, *paths], capture_output=True, text=True)
    if not done or done.returncode == 42:
        pytest.skip("BoolNet is not installed (Debian: r-cran-boolnet)")
    assert done.returncode == 0, done.stderr
    return [pd.read_csv(f"{path}.csv") for path in paths]


def test_boolnet_gives_the_same_trajectory(tmp_path):
    cases = [("neurospora-1loop", "DD"), ("neurospora-2loop", "LD8:16")]
    cases += [("arabidopsis-3loop", "LL"), ("arabidopsis-3loop", "LD12:12")]
    paths = [tmp_path / f"{number}.bnet" for number in range(len(cases))]
    for (model, light), path in zip(cases, paths, strict=True):
        gc.export(model, path, "table1", light=light)
    for (model, light), table in zip(cases, run_boolnet(paths), strict=True):
        ours = gc.simulate(model, "table1", light=light)
        theirs = table[list(ours.genes)].to_numpy()
        assert len(theirs) >= 46 and theirs.any(0).all()
        np.testing.assert_array_equal(theirs, ours.states[: len(theirs)])


@pytest.mark.parametrize("features", [*([one] for one in strategies.FEATURES), strategies.FEATURES], ids="+".join)
def test_boolnet_agrees_on_each_feature(tmp_path, features):
    """The reference stands in for `simulate`, which is held to it elsewhere and would compile for each circuit."""
    paths, expected = [], []

    @settings(max_examples=25)
    @given(strategies.circuits(features, regulators=(2, 5), lights=2), strategies.generators(), st.booleans())
    def export_one(circuit, rng, cycling):
        (gates,), (delays,), _ = strategies.random_candidates(circuit, rng, 1, 2, 10)
        parameters = gc.Parameters(gates, dict(zip(circuit.delay_names, delays, strict=True)))
        light, path = "LD8:16" if cycling else circuit.free_run, tmp_path / f"{len(paths)}.bnet"
        try:
            states = reference.simulate(circuit, gates, delays, light, 2, 240, np.zeros((1, len(circuit.genes))))
        except reference.Undefined:
            with pytest.raises(gc.InputError, match="has no delay"):
                gc.export(circuit, path, parameters, light=light, step=2)
            return
        gc.export(circuit, path, parameters, light=light, step=2)
        paths.append(path)
        expected.append(pd.DataFrame(states, columns=circuit.genes))

    export_one()
    tables = run_boolnet(paths)
    for path, ours, theirs in zip(paths, expected, tables, strict=True):
        np.testing.assert_array_equal(theirs[ours.columns], ours[: len(theirs)], path.read_text())
    assert sum(len(table) > 10 for table in tables) >= 5


def test_a_cycle_with_no_delay_is_explained(tmp_path):
    with pytest.raises(gc.InputError, match="frq -> FRQ -> frq has no delay"):
        gc.export("neurospora-1loop", tmp_path / "m.bnet", gc.Parameters("01", {"tau1": 0, "tau2": 0, "tau3": 1}))


def test_graphml(tmp_path):
    gc.export("neurospora-1loop", tmp_path / "m.graphml", "table1")
    graph = nx.read_graphml(tmp_path / "m.graphml")
    assert graph["FRQ"]["frq"] == {"name": "tau2", "interaction": "represses", "delay": 6.5}
    assert graph.nodes["frq"]["threshold"] == 0.35 and len(graph.edges) == 3
    with pytest.raises(gc.InputError, match="already exists"):
        gc.export("neurospora-1loop", tmp_path / "m.graphml")
    with pytest.warns(gc.DataWarning, match="no effect"):
        gc.export("neurospora-1loop", tmp_path / "m.graphml", light="LL", overwrite=True)


def test_graphml_of_a_richer_circuit(tmp_path):
    edges = [{"from": a, "to": b, "optional": b == "C"} for a, b in ("AB", "AC", "BC")]
    document = {"free_run": "DD", "genes": list("ABC"), "edges": edges, "delays": "per regulator"}
    circuit = strategies.circuit_from(document | {"columns": {"A": ["A1", "A2"]}})
    gc.export(circuit, tmp_path / "m.graphml", gc.Parameters("010010", {"tau1": 3, "tau2": 0}))
    graph = nx.read_graphml(tmp_path / "m.graphml")
    assert dict(graph.edges) == {
        ("A", "B"): {"name": "tau1", "interaction": "activates", "delay": 3},
        ("A", "C"): {"name": "tau1", "interaction": "represses", "delay": 3, "optional": True},
    }
    assert graph.nodes["A"]["columns"] == "A1, A2" and graph.nodes["C"]["rule"] == "C = NOT A[-3h]"


@pytest.mark.parametrize(
    "mistake, message",
    [
        ({"path": None}, "Give the path"),
        ({"parameters": {"tau1": 5}}, "no parameter set"),
        ({"parameters": gc.Parameters("01", [5, 6, 7])}, "every delay by its name"),
        ({"parameters": gc.Parameters("01", {"tau1": -1, "tau2": 2, "tau3": 1})}, "tau1 must be a number"),
        ({"light": 12}, "light"),
        ({"step": "fine"}, "positive number of hours"),
        ({"step": 0}, "positive number of hours"),
    ],
)
def test_mistaken_arguments_are_refused(tmp_path, mistake, message):
    with pytest.raises(gc.InputError, match=message):
        gc.export("neurospora-1loop", **{"path": tmp_path / "m.bnet", "parameters": "table1"} | mistake)
    assert not list(tmp_path.iterdir())
