"""Verdicts from end to end: what a fit decides, warns of and stores."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import strategies
from conftest import DATA
from hypothesis import given, settings
from hypothesis import strategies as st
from ring_data import DELAY, GATES, OPTIONS, TIMES, fit, record, ring, study, true_fit

import gpuclock as gc
from gpuclock._boolean.ranking import Configuration, Fit, Ranking
from gpuclock._evidence.contests import model_costs
from gpuclock._evidence.verdicts import weigh_evidence
from gpuclock._io.model_file import circuit_toml
from gpuclock._verbs.inputs import open_problem
from gpuclock._verbs.result import fit_of


def verdicts(result):
    return [call.verdict for call in result.confidence.gates]


def noise_study(seed):
    rng = np.random.default_rng(seed)
    return [record(dict.fromkeys("ABC", 0), rng, name) for name in "1234"]


def test_knockouts_decide_the_true_gates_and_bracket_the_true_delays():
    result = true_fit()
    assert result.described.gates == GATES and verdicts(result) == ["decided"] * 3 and result.warnings == ()
    assert [edge.verdict for edge in result.confidence.edges] == ["decided"] * 3
    assert all(2 <= each.low <= DELAY <= each.high <= 6 for each in result.confidence.delays)
    gate, governs, value, margin, verdict = call = result.confidence.gates[2]
    assert (gate, governs, value, verdict) == ("g3", "C -> A", "represses", "decided") and margin > 0.05
    assert pickle.loads(pickle.dumps(call)).support == call.support >= 0.95


def test_a_sign_that_rests_on_phase_and_a_cap_is_not_decided():
    result = fit(study(knockouts_matter=False))
    assert max(call.margin for call in result.confidence.gates) > 0.01  # which once decided it
    assert verdicts(result) == ["undecided"] * 3 and not any(test.beats_null for test in result.confidence.nulls)


def test_white_noise_draws_a_warning_and_decides_nothing():
    with pytest.warns(gc.DataWarning, match="cannot support a fit"):
        result = gc.fit(ring(), noise_study(0), progress=False, **OPTIONS)
    assert "cannot support a fit" in result.warnings[0] and verdicts(result) == ["undecided"] * 3


def test_a_cycle_with_no_delay_decides_nothing():
    ranking = true_fit()
    instant = replace(ranking.best, viable=False, delays=dict.fromkeys(ranking.best.delays, 0.0))
    evidence = weigh_evidence(fit_of(replace(ranking, configurations=(instant,))))
    assert all(test.beats_null for test in evidence.nulls) and evidence.instant_cycle
    assert {call.verdict for call in evidence.gates} == {"undecided"} and "no delay" in evidence.warnings[0]


def test_verdicts_describe_the_best_clock_and_yield_to_a_better_fit_that_is_none():
    result = true_fit()
    stopped = [replace(each, viable=each.gates == "100", clock=None) for each in result.configurations]
    evidence = weigh_evidence(fit_of(replace(result, configurations=tuple(stopped))))
    assert [call.value for call in evidence.gates] == ["represses", "activates", "activates"]
    assert [call.verdict for call in evidence.gates[::2]] == ["undecided"] * 2


def test_a_search_that_lists_one_configuration_still_meets_its_rivals():
    for result, verdict in ((true_fit(), "decided"), (fit(study(knockouts_matter=False)), "undecided")):
        evidence = weigh_evidence(fit_of(replace(result, configurations=(result.best,), exact=False)))
        assert {(call.verdict, call.margin) for call in evidence.gates} == {(verdict, None)}


def test_an_optional_edge_that_is_not_needed_is_decided_to_be_dropped():
    result = fit(study(), ring({"from": "A", "to": "C", "optional": True}), thresholds=[0.5])
    calls = {call.governs: call for call in result.confidence.gates}
    assert (calls["optional A -> C"].value, calls["optional A -> C"].verdict) == ("dropped", "decided")
    assert calls["A -> C"].reason == "it has no effect in this model" and calls["B -> C"].verdict == "decided"
    ones = np.ones((1, 4 * (TIMES.size - 5)), np.float32)
    costs = model_costs(fit_of(result).problem, result.configurations, ones)[:, 0]
    assert costs == pytest.approx([each.cost for each in result.configurations], abs=1e-5)


def evidence_for_any_models(circuit, records, step, rng):
    """The verdicts on a few random candidates, which need no search."""
    problem = open_problem(circuit, records, step=step, max_delay=8, thresholds=[0.3, 0.5, 0.7])
    models = []
    for gates, delays, levels in zip(*strategies.random_candidates(circuit, rng, 4, step, 8), strict=True):
        named = dict(zip(circuit.delay_names, delays, strict=True)), dict(zip(circuit.genes, levels, strict=True))
        parameters = problem.parameters(problem.batch([gc.Parameters(gates, *named)]), 0)
        models.append(Configuration(**vars(parameters), cost=0.1, viable=True, period=24, reason="viable"))
    return weigh_evidence(Fit(Ranking(tuple(models), False, None, {}, (), {}, circuit, problem.records, 0), problem))


@settings(max_examples=10)
@given(st.data())
def test_every_kind_of_circuit_gets_its_verdicts_and_unrelated_rhythms_decide_none(data):
    circuit = data.draw(strategies.circuits(data.draw(st.sampled_from([(), strategies.FEATURES])), regulators=(2, 3)))
    step, samples = data.draw(st.sampled_from([(2, 30), (4, 5), (1, 12)]))
    records = data.draw(strategies.records(circuit, step, samples)).read
    evidence = evidence_for_any_models(circuit, records, step, data.draw(strategies.generators()))
    assert len(evidence.gates) == len(circuit.pattern) and len(evidence.edges) == len(circuit.edges)
    assert all(each.low <= each.hours <= each.high for each in evidence.delays)
    assert all(call.verdict != "decided" for call in (*evidence.gates, *evidence.edges))


def test_a_circuit_of_light_alone_has_nothing_to_decide():
    circuit = strategies.circuit_from({"free_run": "DD", "genes": ["A"], "edges": [], "lights": [{"to": "A"}]})
    lit = gc.read({"time": TIMES, "A": 1.0 * (TIMES % 24 < 12)}, "LD12:12")
    evidence = evidence_for_any_models(circuit, [lit], 2, np.random.default_rng(0))
    assert evidence.gates == () and [(test.cost, test.beats_null) for test in evidence.nulls] == [(0, False)]


def test_a_result_reopens_with_its_verdicts_and_replicates(tmp_path):
    result = true_fit()
    result.save(tmp_path / "result.json")
    again = gc.load_result(tmp_path / "result.json")
    assert again.evidence == result.evidence == weigh_evidence(fit_of(again))
    assert [(c.support, c.reason) for c in again.confidence.gates] == [
        (c.support, c.reason) for c in result.confidence.gates
    ]
    assert np.array_equal(again.records[1].samples("B"), result.records[1].samples("B"))

    # The first release hands every key of a record to its `Record`.
    old, new = (json.loads(path.read_text()) for path in (DATA / "result-format1.json", tmp_path / "result.json"))
    assert new["format"] == 1 and set(new["records"][0]) == set(old["records"][0])


def test_a_result_stored_without_verdicts_gets_them(tmp_path):
    fit(noise_study(0)).save(tmp_path / "new.json")
    document = json.loads((tmp_path / "new.json").read_text()) | {"warnings": []}
    del document["evidence"], document["measurements"], document["validation"]
    (tmp_path / "old.json").write_text(json.dumps(document))
    old = gc.load_result(tmp_path / "old.json")
    assert old.warnings == () and "cannot support a fit" in old.confidence.warnings[0]
    assert verdicts(old) == ["undecided"] * 3


def test_the_command_puts_warnings_in_its_json_and_names_idle_options(cli, tmp_path):
    (tmp_path / "ring.toml").write_text(circuit_toml(ring()))
    files = [tmp_path / f"{each.name}.csv" for each in noise_study(0)]
    for each, path in zip(noise_study(0), files, strict=True):
        each.to_frame().to_csv(path, index=False)
    options = ["--light", "DD", "--thresholds", "0.3,0.5,0.7", "--max-delay", 10, "--effort", 2, "--json"]
    status, out, err = cli("fit", tmp_path / "ring.toml", *files, *options)
    assert status == 0 and "cannot support a fit" in json.loads(out)["warnings"][0]
    assert "cannot support a fit" in err and "--effort has no effect" in err


@pytest.mark.parametrize("knockouts_matter, verdict", [(True, "decided"), (False, "undecided")])
def test_an_optional_edge_is_decided_to_be_kept_only_on_evidence(knockouts_matter, verdict):
    edges = [{"from": "A", "to": "B"}, {"from": "B", "to": "C", "optional": True}, {"from": "C", "to": "A"}]
    circuit = strategies.circuit_from({"format": 2, "free_run": "DD", "genes": list("ABC"), "edges": edges})
    calls = {call.governs: call for call in fit(study(knockouts_matter=knockouts_matter), circuit).confidence.gates}
    assert (calls["optional B -> C"].value, calls["optional B -> C"].verdict) == ("kept", verdict)
