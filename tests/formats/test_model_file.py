import networkx as nx
import pytest

import gpuclock as gc
from gpuclock._formats.model_file import circuit_document, model_toml, parse_circuit
from gpuclock._formats.toml import Node

GOOD = """free_run = "DD"
genes = ["A", "B", "C"]
edges = [
  { from = "A", to = "B", sign = "activates" },
  { from = "B", to = "A", delay = [2, 8] },
  { from = "C", to = "A", sign = "represses", delay = 3 },
]
[combine]
A = "AND"
"""


def test_the_cycles_are_the_papers_inequalities():
    assert gc.load_model("arabidopsis-3loop").cycles == ((0, 1, 2), (1, 2, 3, 5), (4, 5), (6, 7))
    assert gc.load_model("neurospora-2loop").cycles == ((0, 2), (1, 3))


def test_rules_follow_the_papers_numbering():
    assert gc.load_model("arabidopsis-3loop").rules() == [
        "LHY = (g3(X[-tau3]) <g11> g10(PRR[-tau8])) AND L1[-tau9]",
        "TOC1 = g1(LHY[-tau1]) <g8> g6(Y[-tau6])",
        "X = g2(TOC1[-tau2])",
        "Y = (g4(LHY[-tau4]) <g7> g5(TOC1[-tau5])) AND (L2[-tau10] OR L3[-tau11])",
        "PRR = g9(LHY[-tau7]) AND L4[-tau12]",
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_fixed_gates_and_ranges(write, encoding):
    circuit = gc.load_model(write("m.toml", GOOD.replace("\n", "\r\n"), encoding))
    assert circuit.pattern == "0x11" and [(e.min_delay, e.max_delay) for e in circuit.edges] == [
        (0, None),
        (2, 8),
        (3, 3),
    ]


@pytest.mark.parametrize("name", gc.models())
def test_models_survive_being_stored(name):
    circuit = gc.load_model(name)
    again = parse_circuit(Node(circuit_document(circuit), "stored"), "other")
    assert all(getattr(again, field) == getattr(circuit, field) for field in circuit.__dataclass_fields__)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('to = "B"', 'to = "b"', "line 4, edges #1 to: 'b' is not known here. Did you mean 'B'"),
        ("delay = 3", "dealy = 3", "line 6, edges #3 dealy: .*Did you mean 'delay'"),
        ("[2, 8]", "[8, 2]", "line 5, edges #2 delay"),
        ('from = "C"', 'from = "B"', "line 6.*listed twice"),
        ('to = "B"', 'to = "A"', "line 4.*regulates itself"),
        ('A = "AND"', 'B = "AND"', "line 9.*nothing to combine"),
        ('"DD"', "DD", "not valid TOML.*line 1"),
        ('free_run = "DD"', "", "'free_run' is missing"),
        ("genes", "format = 3\ngenes", "line 2.*Upgrade"),
        ("[combine]", '[parameters.p]\ngates = "0011"\ndelays = [1]\n[combine]', "line 10.*give 3 values"),
    ],
)
def test_faults_are_reported_with_their_place(write, old, new, message):
    with pytest.raises(gc.InputError, match=message):
        gc.load_model(write("m.toml", GOOD.replace(old, new)))


@pytest.mark.parametrize(
    "name, text, pattern",
    [
        ("m.bnet", "targets, factors\n# note\nA, !B[-3] & all(C, 1)\nB, A\nC, C\n", "xxxx"),
        ("m.sif", "B\tinhibits\tA\nC pp A\nA activates B\n", "1x0x"),
    ],
)
def test_topologies_are_imported(write, name, text, pattern):
    for circuit in (gc.load_model(write(name, text)), gc.load_model(write("m.toml", model_toml(write(name, text))))):
        assert [e.source + e.target for e in circuit.edges] == ["BA", "CA", "AB"] and circuit.pattern == pattern


def test_graphml(tmp_path):
    gc.export("neurospora-1loop", tmp_path / "m.graphml", "table1")
    graph = nx.read_graphml(tmp_path / "m.graphml")
    assert graph["FRQ"]["frq"] == {"name": "tau2", "interaction": "represses", "delay": 6.5}
    assert graph.nodes["frq"]["threshold"] == 0.35 and len(graph.edges) == 3
    with pytest.raises(gc.InputError, match="already exists"):
        gc.export("neurospora-1loop", tmp_path / "m.graphml")
