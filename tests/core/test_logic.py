"""Rules, from their text to their value, against the plain reference and against Python's own logic."""

import itertools

import numpy as np
import reference
import strategies
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuclock as gc
from gpuclock._core.circuit import (
    count_configurations,
    delay_meanings,
    edge_signs,
    gate_kinds,
    gate_meanings,
    relevant_gates,
    wiring_of,
)
from gpuclock._io.model_file import circuit_document, circuit_toml

RICH = st.sets(st.sampled_from(strategies.FEATURES)).flatmap(
    lambda features: strategies.circuits(features, regulators=(2, 5), extra_edges=2, lights=2)
)


def truth_rows(count):
    """Booleans [input, row]."""
    return np.array(list(itertools.product([False, True], repeat=count))).T


def as_strings(gates):
    return ["".join(map(str, column)) for column in gates.T]


@settings(max_examples=80)
@given(RICH, strategies.generators())
def test_every_form_of_a_rule_has_the_references_truth_table(circuit, rng):
    wiring = wiring_of(circuit)
    for gates in strategies.random_candidates(circuit, rng, 4, 4, 8).gates:
        flags = np.array([digit == "1" for digit in gates])
        for g, (gene, rule) in enumerate(zip(circuit.genes, wiring.rules, strict=True)):
            vacant = bool(rule.lights) and circuit.free_run == "LL"
            table = reference.meaning(circuit, gene, gates)[1]
            expected = [vacant if value is None else value for value in table]
            rows = truth_rows(len(rule.edges))
            assert wiring.regulate(g, list(rows), flags).tolist() == expected
            tree = wiring.resolve(g, gates)
            assert tuple(tree and reference.tree_value(tree, row.tolist(), "") for row in rows.T) == table


@settings(max_examples=60)
@given(RICH, strategies.generators())
def test_each_meaning_is_listed_once(circuit, rng):
    wiring = wiring_of(circuit)
    pattern = "".join(rng.choice(list("xxxx01")) if digit == "x" else digit for digit in circuit.pattern)
    every = np.array(list(itertools.product(*(digit.replace("x", "01") for digit in pattern))), np.uint8).T
    expected = reference.configurations(circuit, pattern)
    canonical = wiring.canonical(every, pattern)
    assert sorted(set(as_strings(canonical))) == expected and count_configurations(circuit, pattern) == len(expected)
    for g, gene in enumerate(circuit.genes):
        own = {tuple(int(gates[gate]) for gate in wiring.gates_of(g)) for gates in expected}
        assert wiring.settings(g, pattern) == tuple(sorted(own))
        column = rng.integers(every.shape[1], size=1)
        (before,), (after,) = as_strings(every[:, column]), as_strings(canonical[:, column])
        assert reference.meaning(circuit, gene, before) == reference.meaning(circuit, gene, after)


@settings(max_examples=60)
@given(RICH)
def test_a_circuit_survives_being_stored_and_written(tmp_path_factory, circuit):
    path = tmp_path_factory.getbasetemp() / "drawn.toml"
    path.write_text(circuit_toml(circuit))
    for again in (strategies.circuit_from(circuit_document(circuit)), gc.load_model(path)):
        assert all(getattr(again, field) == getattr(circuit, field) for field in circuit.__dataclass_fields__)


def _expressions(inner):
    """Pairs of a rule's text and the same in Python."""
    parts = st.lists(inner, min_size=2, max_size=3)

    def joined(pairs, spelling, python):
        return spelling.join(text for text, _ in pairs), python.join(code for _, code in pairs)

    def counted(pairs, least):
        text, code = joined(pairs, ", ", ", ")
        return f"at least {least} of ({text})", f"(sum([{code}]) >= {least})"

    return st.one_of(
        st.builds(joined, parts, st.sampled_from([" AND ", " and ", "&", " && "]), st.just(" and ")),
        st.builds(joined, parts, st.sampled_from([" OR ", " Or ", "|"]), st.just(" or ")),
        st.builds(lambda pair, word: (word + pair[0], f"not {pair[1]}"), inner, st.sampled_from(["NOT ", "!", "~"])),
        inner.map(lambda pair: (f"({pair[0]})", f"({pair[1]})")),
        st.builds(counted, parts, st.integers(1, 2)),
    )


@settings(max_examples=150)
@given(st.recursive(st.sampled_from("ABCD").map(lambda name: (name, name)), _expressions, max_leaves=8))
def test_a_written_rule_means_what_python_makes_of_it(pair):
    text, code = pair
    circuit = strategies.circuit_from({"free_run": "DD", "genes": list("ABCDY"), "rules": {"Y": text}})
    names = [edge.source for edge in circuit.edges]
    rows, flags = truth_rows(len(names)), np.array([digit == "1" for digit in circuit.pattern])
    expected = [eval(code, dict(zip(names, row.tolist(), strict=True))) for row in rows.T]
    assert "x" not in circuit.pattern and wiring_of(circuit).regulate(4, list(rows), flags).tolist() == expected


WORDED = """free_run = "DD"
genes = ["A", "B", "C"]
delays = "per regulator"
edges = [
  { from = "A", to = "C", optional = true },
  { from = "B", to = "C", sign = "represses" },
  { from = "C", to = "C", sign = "represses", delay = [2, 9] },
]
lights = [{ name = "L", to = "A" }]
combine = { C = "at least k" }
rules = { A = "B AND NOT C OR NOT B AND C" }
"""


def test_every_gate_and_delay_is_put_in_words(write):
    circuit = gc.load_model(write("m.toml", WORDED))
    assert circuit.pattern == "x1100xxx" and count_configurations(circuit) == 2 * 3 + 2
    assert circuit.link_delays == ("tau1", "tau2", "tau3", "tau2", "tau3", "tau4")
    assert delay_meanings(circuit) == ["A -> C", "B -> C, A", "C -> C, A", "L -> A"]
    assert (circuit.edges[4].min_delay, circuit.edges[4].max_delay) == (2, 9)
    assert gate_kinds(circuit) == ["sign"] * 5 + ["count", "count", "keep"]
    assert gate_meanings(circuit)[6:] == [
        ("inputs of C (at least 3?)", "needs under 3", "needs 3 or more"),
        ("optional A -> C", "dropped", "kept"),
    ]
    assert circuit.rules() == [
        "A = (B[-tau2] AND NOT C[-tau3]) OR (NOT B[-tau2] AND C[-tau3]) OR L[-tau4]",
        "B = (an input: nothing in the circuit drives it)",
        "C = at least <1+g6+g7> of ({g1(A[-tau1]) if g8}, NOT B[-tau2], NOT C[-tau3])",
    ]
    assert circuit.rules("11100101")[2] == "C = at least 2 of (NOT A[-tau1], NOT B[-tau2], NOT C[-tau3])"
    assert circuit.rules("01100100")[2] == "C = NOT B[-tau2] AND NOT C[-tau3]"
    assert edge_signs(circuit) == ["free", "represses", "represses", "both", "both"]
    assert edge_signs(circuit, "01100100")[0] == "dropped"
    assert [g for g, matters in enumerate(relevant_gates(circuit, "01100100")) if not matters] == [0, 6]
