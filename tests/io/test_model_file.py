import re

import pytest
from conftest import shared
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuclock as gc
from gpuclock._core.circuit import clamps, count_configurations, delay_meanings, gene_index
from gpuclock._io.model_file import circuit_document, circuit_toml, model_toml, parse_circuit
from gpuclock._io.toml import Node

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
        ("genes", "format = 4\ngenes", "line 2.*Upgrade"),
        ("[combine]", '[parameters.p]\ngates = "0011"\ndelays = [1]\n[combine]', "line 10.*give 3 values"),
    ],
)
def test_faults_are_reported_with_their_place(write, old, new, message):
    with pytest.raises(gc.InputError, match=message):
        gc.load_model(write("m.toml", GOOD.replace(old, new)))


RICH = """free_run = "LL"
genes = ["A", "B", "C", "Rev erb"]
charge = 0.05
edges = [
  { from = "A", to = "B", optional = true, share = "slow", delay = [2, 9] },
  { from = "C", to = "B", share = "slow" },
  { from = "Rev erb", to = "B" },
  { from = "B", to = "A", sign = "represses" },
]
[combine]
B = "at least 2"
[rules]
A = "NOT B AND (C OR 'Rev erb')"
[columns]
C = ["C1", "C2"]
[aliases]
C1 = ["AT1G"]
"""


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("least 2", "least 4", "line 11, combine B: B has 3 regulators"),
        ("at least 2", "A AND C", r"goes under \[rules\]"),
        ("NOT B AND", "B AND", "line 8.*disagrees with the written rule. Write NOT B"),
        ("NOT B AND", "NOT B AND B AND", "both with NOT and without"),
        ("NOT B AND ", "", "line 13.*B has an edge to this gene but is not in its rule"),
        ("(C OR", "(c OR", "'c' is not a gene.*Did you mean 'C'"),
        ("(C OR", "(C XOR", "expected '\\)' but found 'XOR'"),
        ("(C OR", "(A OR", "A regulates itself"),
        ("NOT B AND", "NOT B AND/OR C AND", "brackets around AND/OR"),
        ("(C OR", "NOT (C AND/OR", "NOT cannot stand before a bracket that has free logic"),
        ("(C OR", "at least 3 of (C,", "from 1 to 2"),
        ("(C OR", "(" * 40 + "C OR", "nested more than 30"),
        ("[rules]", 'A = "or"\n[rules]', "A also has a written rule"),
        ('share = "slow" }', 'share = "slow", delay = 12 }', "nothing in common"),
        ('share = "slow" }', 'share = "slwo" }', "no other edge has share"),
        ("optional = true, ", "", "line 3.*only to optional edges"),
        ("optional = true", 'optional = "yes"', "true or false"),
        ("0.05", "2", "line 3.*from 0 up to"),
        ("0.05", "1" + "0" * 400, "too large"),
        ("0.05", "[" * 2000, "too deep"),
        ('"C1", "C2"', '"C1"', "two or more columns"),
        ('"C1", "C2"', '"C1", "C"', "a name of its own"),
        ('"C1", "C2"', '"C1", "A"', "only one gene"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_of_format_2_are_reported_with_their_place(write, old, new, message):
    with pytest.raises(gc.InputError, match=message):
        gc.load_model(write("m.toml", RICH.replace(old, new)))


def test_format_2_is_written_only_where_it_is_needed(write):
    formats = {name: circuit_document(gc.load_model(name))["format"] for name in gc.models()}
    assert [name for name, version in formats.items() if version == 2] == ["arabidopsis-4group", "mammal-5gene"]
    nothing_shared = write("m.toml", 'format = 2\ndelays = "per regulator"\n' + GOOD)
    assert circuit_document(gc.load_model(nothing_shared))["format"] == 1


def test_awkward_names_survive_being_written(write):
    genes = ["and", 'it\'s "x"', "Rev-erb\u03b1 \U0001f551", "a.b\\c\x7f", "2"]
    edges = [{"from": gene, "to": genes[-1], "delay": [1, 9]} for gene in genes]
    document = {"free_run": "DD", "genes": genes, "edges": edges, "combine": {genes[-1]: "at least 2"}}
    circuit = parse_circuit(Node(document | {"aliases": {gene: f"{gene}'" for gene in genes}}, "made"), "odd")
    text = circuit_toml(circuit)
    assert circuit_document(gc.load_model(write("m.toml", text))) == circuit_document(circuit)
    assert sum(line.count("from = ") == line.count("delay = ") == 1 for line in text.split("\n")) == len(edges)


def test_the_mammalian_circuit_is_korencics():
    circuit = gc.load_model("mammal-5gene")
    assert delay_meanings(circuit) == [
        "Bmal1 -> Nr1d1, Per2, Cry1, Dbp",
        "Nr1d1 -> Bmal1, Cry1",
        "Per2 -> Nr1d1, Per2, Cry1, Dbp",
        "Cry1 -> Nr1d1, Per2, Cry1, Dbp",
        "Dbp -> Nr1d1, Per2, Cry1",
    ]
    assert all(circuit.pattern[e.gate] == "01"[e.source in ("Nr1d1", "Per2", "Cry1")] for e in circuit.edges)
    assert count_configurations(circuit) == 4 * 4 * 5 * 3


def test_the_four_groups_are_wired_as_in_the_timet_study():
    ours, theirs = map(gc.load_model, ["arabidopsis-4group", shared("real/timet/four_groups_circuit.toml")])
    assert (ours.edges, ours.lights, ours.rules()) == (theirs.edges, theirs.lights, theirs.rules())


def test_a_gene_is_found_in_any_case_that_leaves_no_doubt():
    plant, fungus = gc.load_model("arabidopsis-small"), gc.load_model("neurospora-1loop")
    assert [gene_index(plant, name) for name in ("lhy", "At2g46790", "prr1")] == [0, 1, 2]
    assert [gene_index(fungus, name) for name in ("frq", "FRQ", "ncu02265")] == [0, 1, 0]
    with pytest.raises(gc.InputError, match="'Frq' could be frq or FRQ"):
        gene_index(fungus, "Frq")


def test_a_group_is_held_only_as_a_whole():
    circuit = gc.load_model("arabidopsis-4group")
    assert clamps(circuit, ["lhy", "AT2G46830"], "P51") == {0: False, 2: True}
    with pytest.raises(gc.InputError, match="P51 stands for PRR5 and TOC1.*Name PRR5 too"):
        clamps(circuit, "toc1", ())
    with pytest.raises(gc.InputError, match="TOC1 is only a part of P51"):
        gene_index(circuit, "TOC1")


@pytest.mark.parametrize(
    "model", [None, 3, ["neurospora-1loop"], b"m.toml", "", "a\0b", "x" * 5000], ids=lambda m: repr(m)[:9]
)
def test_what_is_no_model_is_refused(model):
    with pytest.raises(gc.InputError, match="Choose from: arabidopsis"):
        gc.load_model(model)


SAMPLES = [
    ("m.toml", GOOD),
    ("m.toml", RICH),
    ("m.toml", model_toml("arabidopsis-2loop")),
    ("m.bnet", "targets, factors\nA, !B[-3] & all(C, 1)\nB, not A or (C & A)\nC, C\n"),
    ("m.sif", "A\t1\tand1\nB\t-1\tand1\nand1\t1\tC\nC+!A 1 B\nC inhibits A B\nD\n"),
]
WORDS = [*'"[]{}(),=.!&|+-#\n\t\0é', "", " ", "A", "0", "-1", "1e999", "nan", "true", "[]", "{}", '""', '"A"', "[[1]]"]
WORDS += ["1979-05-27", "and1", "NOT", "at least k", "AND/OR", "9" * 30]


@pytest.mark.filterwarnings("ignore:.*the sign of .* is not known")
@settings(max_examples=600)
@given(
    st.sampled_from(SAMPLES), st.lists(st.tuples(st.integers(0, 999), st.sampled_from(WORDS)), min_size=1, max_size=3)
)
def test_a_damaged_file_loads_whole_or_is_refused(tmp_path_factory, sample, damage):
    name, text = sample
    tokens = re.findall(r'"\w+"|\[[\d., ]+\]|[\w.]+|\W', text)
    places = [place for place, token in enumerate(tokens) if token != " "]
    for place, word in damage:
        tokens[places[place % len(places)]] = word
    path = tmp_path_factory.getbasetemp() / name
    path.write_text("".join(tokens), encoding="utf-8")
    try:
        circuit = gc.load_model(path)
    except gc.InputError as error:
        assert name in str(error)
    else:
        assert parse_circuit(Node(circuit_document(circuit), "stored"), "other").rules() == circuit.rules()


def test_data_in_the_place_of_the_model_are_named_as_such(write):
    with pytest.raises(gc.InputError, match="Give the model first"):
        gc.fit(write("wt.csv", "time,frq\n0,1\n2,3\n"), "neurospora-1loop")
