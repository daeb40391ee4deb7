from dataclasses import replace

import numpy as np
import pytest
import reference
import strategies
from conftest import example_fit, quiet
from ring_data import PHASES, problem_of, record, ring, study, wave

import gpuclock as gc
from gpuclock._core.light import Light
from gpuclock._evidence.confidence import untried
from gpuclock._io.model_file import circuit_document


def rhythms(**phases):
    times = np.arange(0, 120.0, 2)
    return {"time": times} | {gene: np.cos((times - phase) * np.pi / 12) for gene, phase in phases.items()}


def test_margins_and_gene_fits():
    result = example_fit("neurospora-2loop")
    for g, call in enumerate(result.confidence.gates):
        flipped = min(c.cost for c in result.configurations if c.gates[g] != result.best.gates[g])
        assert call.margin == flipped - result.best.cost > 0
    assert np.mean([fits["all records"] for fits in result.confidence.fits.values()]) == pytest.approx(
        result.best.cost, abs=2e-6
    )


def test_a_pure_rhythm_leaves_signs_open_and_a_knockout_would_settle_them(tmp_path):
    circuit = reference.write_circuit(tmp_path / "m.toml", "AB BA")
    result = quiet(gc.fit, circuit, rhythms(A=1, B=7), light="DD", thresholds=[0.5])
    confidence = result.confidence
    assert [call.verdict for call in confidence.gates] == ["undecided"] * 2 and result.ties == 3
    assert confidence.rivals and all(rival.margin == 0 for rival in confidence.rivals)
    assert confidence.experiments[0].knockout and confidence.experiments[0].disagreement > 0.3


def test_idle_edges_and_bounds_are_flagged(tmp_path):
    circuit = reference.write_circuit(tmp_path / "m.toml", "AC BC")
    data = rhythms(A=1, B=1, C=7)
    result = quiet(
        gc.fit,
        circuit,
        data,
        light="DD",
        gates="001",
        max_delay=6,
        thresholds={"A": [0.5], "B": [0.1], "C": [0.5, 0.9]},
    )
    assert result.best.cost == 0 and result.confidence.idle_edges == ["B -> C"]
    assert "tau1 (A -> C) = 6 h is the highest value searched" in result.confidence.at_bounds
    assert {call.verdict for call in result.confidence.gates} == {"fixed"}


def test_cycles_that_share_their_delays_reach_the_bound_once(tmp_path):
    edges = ", ".join(f'{{ from = "{a}", to = "{b}", delay = [8, 8] }}' for a in "ABC" for b in "ABC" if a != b)
    header = 'format = 2\nfree_run = "DD"\nperiod = 24\ndelays = "per regulator"\ngenes = ["A", "B", "C"]'
    (tmp_path / "m.toml").write_text(f"{header}\nedges = [{edges}]\n")
    result = quiet(gc.fit, tmp_path / "m.toml", rhythms(A=1, B=9, C=17), light="DD", thresholds=[0.5])
    assert len([flag for flag in result.confidence.at_bounds if "period bound" in flag]) == 1


def test_the_strict_recipe_asks_more_of_a_clock(tmp_path):
    circuit = reference.write_circuit(tmp_path / "m.toml", "AB BA")
    options = {"light": "DD", "thresholds": [0.5]}
    unregulated, strict = (
        quiet(gc.fit, circuit, rhythms(A=1, B=7), strict=flag, max_delay=24, **options) for flag in (False, True)
    )
    # Mutual activation replays the data for ever, but stays OFF if it starts OFF.
    assert unregulated["00"].viable and strict["00"].reason == "does not start by itself" and strict["01"].viable
    assert quiet(gc.fit, circuit, rhythms(A=1, B=7), strict=True, **options).options["max_delay"] == 10


def test_an_overexpression_does_not_stand_for_a_wild_type():
    rhythms = {gene: wave(phase) for gene, phase in PHASES.items()}
    raised = record(rhythms, np.random.default_rng(0), "more A", overexpress=["A"])
    short_days = replace(raised, light=Light.parse("LD6:18"))
    lit = strategies.circuit_from(circuit_document(ring()) | {"lights": [{"to": "A"}]})
    assert ("LD6:18", None) in untried(problem_of([study()[0], short_days], lit))
    assert ("LD6:18", None) not in untried(problem_of([study()[0], replace(short_days, overexpress=())], lit))
