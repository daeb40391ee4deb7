"""Circuits from .bnet and .sif files: read as a person would read them, or refused by name."""

import re

import pytest

import gpuclock as gc
from gpuclock._io.model_file import model_toml


def links(circuit):
    return " ".join(f"{edge.source}>{edge.target}" for edge in circuit.edges)


def plain_rules(circuit):
    return [re.sub(r"\[-tau\d+\]", "", rule) for rule in circuit.rules() if "an input" not in rule]


@pytest.mark.parametrize(
    "text, genes, edges",
    [
        ("A, not B\nB, A and C\nC, A or B\n", "ABC", "B>A A>B C>B A>C B>C"),
        ("Targets,Factors\nA, NOT(B)\nB, A And Not C\nC, (A)OR(B)\n", "ABC", "B>A A>B C>B A>C B>C"),
        ("target, rule\nA, B XOR ~C\nB, nand(A, C) # note\n", "ABC", "B>A C>A A>B C>B"),
        ("targets, factors\nA, !B[-3] & all(C, 1)\nB, A\nC, C\n", "ABC", "B>A C>A A>B"),
        ("A, all[i=1..3](B[-i]) | timeis(2)\nB, sumgt(A, C, TRUE, 1)\nC, 0\n", "ABC", "B>A A>B C>B"),
        ("targets, factors, probabilities\nA, B && !C, 1.0\nB, A, 1\n", "ABC", "B>A C>A A>B"),
        ("NOR, RIN nor A\nRIN, NOR\n", ["NOR", "RIN", "A"], "RIN>NOR A>NOR NOR>RIN"),
        ("NOT1, ORC & !4EBP\nRev-erb, NOT1\nORC, Rev-erb", ["NOT1", "Rev-erb", "ORC", "4EBP"], None),
    ],
)
def test_a_bnet_file_gives_its_wiring_with_every_gate_free(write, text, genes, edges):
    path = write("m.bnet", text)
    for circuit in (gc.load_model(path), gc.load_model(write("m.toml", model_toml(path)))):
        assert circuit.genes == tuple(genes) and set(circuit.pattern) == {"x"}
        assert links(circuit) == (edges or "ORC>NOT1 4EBP>NOT1 NOT1>Rev-erb Rev-erb>ORC")


@pytest.mark.parametrize(
    "text, message",
    [
        ("targets, factors\nA, !B\nB, A\nA, C\nC, B\n", "line 4: A has two rules, here and on line 2"),
        ("targets, factors, probabilities\nA, B, 0.5\nA, !B, 0.5\nB, A, 1\n", "A has two rules"),
        ("A, B\nNot, A\n", "line 2: 'Not' is an operator"),
        ("A, B und C\n", "'und' is out of place"),
        ("A, B (C)\n", r"'\(' is out of place"),
        ("A, B & or\n", "'or' is out of place"),
        ("A, B) & (C\n", r"'\)' is out of place"),
        ("A, B and\n", "unfinished"),
        ("A, !Rev-erb\n", "'Rev-erb' may be one gene or two"),
        ("A* = B and C\n", "expected 'gene, rule'"),
    ],
)
def test_a_doubtful_bnet_file_is_refused(write, text, message):
    with pytest.raises(gc.InputError, match=message):
        gc.load_model(write("m.bnet", text))


AND_NODE = "A\t1\tand1\nB\t-1\tand1\nand1\t1\tC\nC\t1\tB\nC\t-1\tA\n"


@pytest.mark.parametrize(
    "text, rules, version",
    [
        (AND_NODE, ["A = NOT C", "B = C", "C = A AND NOT B"], 1),
        (AND_NODE.replace("and1", "AND_12"), ["A = NOT C", "B = C", "C = A AND NOT B"], 1),
        ("A+!B 1 C\nC 1 B\nC -1 A\n", ["A = NOT C", "B = C", "C = A AND NOT B"], 1),
        ("A and not B\tactivates\tC\n!C\tactivates\tA\n", ["A = NOT C", "C = A AND NOT B"], 1),
        ("A&B -1 C\n", ["C = NOT A OR NOT B"], 1),
        ("A 1 and1\nB 1 and1\nand1 1 C D\nD -1 C\n", ["C = (A AND B) OR NOT D", "D = A AND B"], 2),
        ("A+!B 1 C\n!A+B 1 C\nC+A 1 C\n", ["C = (A AND NOT B) OR (NOT A AND B) OR (C AND A)"], 2),
        ("B\tinhibits\tA\nC pp A\nA activates B\n", ["B = A", "A = NOT B <g4> g2(C)"], 1),
        (
            'source\tinteraction\ttarget\n"Ca2+"\t"1"\t"NOT1"\nNOT1\t-1\tRepressor\n',
            ["NOT1 = Ca2+", "Repressor = NOT NOT1"],
            1,
        ),
    ],
)
def test_a_sif_file_gives_its_signs_and_logic(write, text, rules, version):
    path = write("m.sif", text)
    assert model_toml(path).startswith(f"format = {version}\n")
    for circuit in (gc.load_model(path), gc.load_model(write("m.toml", model_toml(path)))):
        assert plain_rules(circuit) == rules


@pytest.mark.parametrize(
    "text, message",
    [
        ("A 1 and1\nand1 1 C\n", "line 1: 'and1' is named like an AND node"),
        ("A pp and1\nB 1 and1\nand1 1 C\n", "AND node 'and1' must be one gene with a sign"),
        ("A 1 and1\nB 1 and1\nand1 1 and2\nC 1 and2\nand2 1 D\n", "'and1' looks like logic"),
        ("A+B 1 C\nD pp C\n", r"line 2: C has the AND 'A\+B'"),
        ("A 1 A+B\nB 1 A+B\nA+B 1 C\n", r"'A\+B' looks like logic"),
        ("A 1 or1\nB 1 or1\nor1 1 C\n", "'or1' looks like logic"),
        ("A 1 NOT\nNOT 1 C\n", "'NOT' looks like logic"),
        ("A or B\t1\tC\n", "'A or B' looks like logic"),
        ("A|B 1 C\nC 1 A B\n", r"'A\|B' looks like logic"),
        ("A and B 1 C\n", "as A\\+B, with no spaces"),
        ("A + B 1 C\n", "'1' stands where a target should"),
        ("A B -1\n", "'-1' stands where a target should"),
        ("A activates B 0.8\n", "'0.8' stands where a target should"),
    ],
)
def test_a_doubtful_sif_file_is_refused(write, text, message):
    with pytest.raises(gc.InputError, match=message):
        gc.load_model(write("m.sif", text))
