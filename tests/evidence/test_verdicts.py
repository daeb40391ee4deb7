"""Verdicts from end to end: what a fit decides, warns of and stores."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import strategies
from conftest import DATA, quiet, shared
from hypothesis import given, settings
from hypothesis import strategies as st
from ring_data import DELAY, GATES, OPTIONS, PHASES, SETTLED, TIMES, fit, record, ring, study, true_fit, wave

import gpuclock as gc
from gpuclock._boolean.ranking import Configuration, Fit, Ranking
from gpuclock._core.light import Light
from gpuclock._evidence.verdicts import Calls, weigh_evidence, with_evidence
from gpuclock._io.model_file import circuit_toml
from gpuclock._verbs.inputs import open_problem
from gpuclock._verbs.result import fit_of, result_of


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


def calls_on(records, circuit=None, seed=0, **options):
    """What the levels say, from an arbitrary Boolean model."""
    circuit = circuit or ring()
    model = gc.Parameters(
        circuit.pattern.replace("x", "1"), dict.fromkeys(circuit.delay_names, 8), dict.fromkeys(circuit.genes, 0.5)
    )
    return Calls(open_problem(circuit, records, max_delay=10, **options), model, seed)


def decided_signs(calls):
    return "".join(calls.decided.get(gate, "?") for gate in range(3))


def in_a_batch(original, factor, background=0.0, shift=0):
    """The same genotype grown again: each value times a factor, on a background, and some hours later."""
    table = {"time": original.samples("A").times + shift}
    for gene in original.values:
        values = original.samples(gene).values
        table[gene] = factor * (values + background * values.mean())
    return gc.read(table, "DD", name=original.name, knockout=original.knockout, scale_as=original.scale_as)


@pytest.mark.parametrize("batch", [(2, 0, 0), (3, 1 / 3, 1), (1 / 3, 0, -1), (1 / 3, 1 / 3, 1)])
def test_a_knockout_that_is_only_a_batch_decides_nothing(batch):
    wild_type, *mutants = study(knockouts_matter=False)
    calls = calls_on([wild_type, *(in_a_batch(mutant, *batch) for mutant in mutants)])
    assert all(call.verdict == "undecided" and "batch could" in call.reason for call in calls.gates.values())


def test_neither_sign_is_favoured():
    """Turning one gene upside down swaps the signs of its two edges."""
    rng, rhythms = np.random.default_rng(0), {gene: wave(phase) for gene, phase in PHASES.items()}
    settled = {"A": {"B": 1, "C": 0}, "B": {"C": 1, "A": 0}, "C": {"A": 1, "B": 0}}
    rhythms["B"] = 1 - rhythms["B"]
    mutants = [record(rhythms | settled[gene], rng, gene, knockout=[gene], scale_as="wild type") for gene in "ABC"]
    assert decided_signs(calls_on(study())) == GATES
    assert decided_signs(calls_on([record(rhythms, rng), *mutants])) == "111"


def test_an_edge_whose_source_was_never_perturbed_gets_a_sign_but_no_verdict():
    calls = calls_on(study()[:3])
    assert decided_signs(calls) == "00?" and "no mutant of C" in calls.gates[2].reason
    assert [(sign.sign, sign.basis) for sign in calls.signs[1:]] == [
        ("activates", "perturbation"),
        ("represses", "timing"),
    ]
    assert calls.signs[2].support <= 0.8 < calls.signs[1].support


def test_a_mutant_that_shows_no_more_than_a_batch_lends_a_sign_no_weight():
    rng, rhythms = np.random.default_rng(0), {gene: wave(phase) for gene, phase in PHASES.items()}
    unchanged = record(rhythms, rng, "no C", knockout=["C"], scale_as="wild type")
    calls = calls_on([*study()[:3], unchanged])
    assert [sign.basis for sign in calls.signs] == ["perturbation", "perturbation", "timing"]
    assert calls.signs[2].support <= 0.8 and "batch could" in calls.gates[2].reason


def test_a_level_that_goes_against_the_timing_decides_nothing():
    """B follows A, as if activated; but without A it stays high, as if repressed after half a period."""
    rng, rhythms = np.random.default_rng(0), {gene: wave(phase) for gene, phase in PHASES.items()}
    mutant = record(rhythms | {"B": 1, "C": 1}, rng, "no A", knockout=["A"], scale_as="wild type")
    assert calls_on([record(rhythms, rng), mutant]).decided.get(0) != "0"


def test_an_indirect_effect_is_not_taken_for_an_edge():
    edges = [{"from": source, "to": target} for source, target in ("AB", "AC", "CA")]
    calls = calls_on(study(), strategies.circuit_from({"free_run": "DD", "genes": list("ABC"), "edges": edges}))
    assert decided_signs(calls) == "0?1" and calls.gates[1].reason == "B explains C better than A does"


def test_an_overexpression_counts_the_other_way():
    rng, rhythms = np.random.default_rng(0), {gene: wave(phase) for gene, phase in PHASES.items()}
    raised = record(rhythms | SETTLED["C"], rng, "more A", overexpress=["A"], scale_as="wild type")
    assert calls_on([record(rhythms, rng), raised]).decided == {0: "0"}


def test_a_knockout_in_another_light_than_its_wild_type_is_no_evidence():
    wild_type, *mutants = study()
    assert calls_on([replace(wild_type, light=Light.parse("LD12:12")), *mutants]).decided == {}


def test_data_that_contradict_a_given_sign_draw_a_warning():
    calls = calls_on(study(), gates="100")
    assert [call.verdict for call in calls.edges] == ["undecided", "decided", "undecided"]
    assert calls.warnings[0].startswith("The data say that A activates B, against the sign that was given")


def test_verdicts_do_not_turn_on_the_order_the_seed_the_grid_or_strict():
    assert calls_on(study()[::-1]).gates == calls_on(study()).gates
    assert decided_signs(calls_on(study(), seed=1)) == GATES
    other = fit(study(), thresholds=[0.35, 0.8], strict=True)
    assert [(call.value, call.verdict) for call in other.confidence.gates] == [
        (call.value, call.verdict) for call in true_fit().confidence.gates
    ]


def test_a_cycle_with_no_delay_draws_a_warning():
    ranking = true_fit()
    instant = replace(ranking.best, viable=False, delays=dict.fromkeys(ranking.best.delays, 0.0))
    evidence, _ = weigh_evidence(fit_of(replace(ranking, configurations=(instant,))))
    assert evidence.instant_cycle and "no delay" in evidence.warnings[0]


@pytest.mark.parametrize("listed", ["every configuration", "only the wrong one"])
def test_the_model_shown_has_the_decided_signs_and_the_ranking_stays(listed, tmp_path):
    result = true_fit()
    stopped = [replace(each, viable=each.gates == "100", period=24, clock=None) for each in result.configurations]
    kept = tuple(each for each in stopped if listed == "every configuration" or each.viable)
    judged = result_of(with_evidence(fit_of(replace(result, configurations=kept, exact=False, clock_bound=None))))
    assert (judged.best_clock.gates, judged.described.gates, judged.configurations) == ("100", GATES, kept)
    assert judged.described.cost == result.best.cost and "goes against the levels" in " ".join(repr(judged).split())
    judged.save(tmp_path / "result.json")
    assert gc.load_result(tmp_path).described == judged.described
    assert json.loads((tmp_path / "result.json").read_text())["format"] == 3  # an older release would show the other


def test_an_optional_edge_that_is_not_needed_is_decided_to_be_dropped():
    """Only the knockout of B tells A from B. There C must fall further than a batch could take it."""
    deep = study(baseline=0.2)
    result = fit(deep, ring({"from": "A", "to": "C", "optional": True}), thresholds=[0.5])
    calls = {call.governs: call for call in result.confidence.gates}
    assert (calls["optional A -> C"].value, calls["optional A -> C"].verdict) == ("dropped", "decided")
    assert (calls["A -> C"].verdict, calls["B -> C"].verdict) == ("undecided", "decided")


def evidence_for_any_models(circuit, records, step, rng):
    """The verdicts on a few random candidates, which need no search."""
    problem = open_problem(circuit, records, step=step, max_delay=8, thresholds=[0.3, 0.5, 0.7])
    models = []
    for gates, delays, levels in zip(*strategies.random_candidates(circuit, rng, 4, step, 8), strict=True):
        named = dict(zip(circuit.delay_names, delays, strict=True)), dict(zip(circuit.genes, levels, strict=True))
        parameters = problem.parameters(problem.batch([gc.Parameters(gates, *named)]), 0)
        models.append(Configuration(**vars(parameters), cost=0.1, viable=True, period=24, reason="viable"))
    return weigh_evidence(
        Fit(Ranking(tuple(models), False, None, {}, (), {}, circuit, problem.records, 0), problem)
    ).evidence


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
    assert evidence.gates == () and [(test.p, test.beats_null) for test in evidence.nulls] == [(1, False)]


def test_a_result_reopens_with_its_verdicts_and_replicates(tmp_path):
    result = true_fit()
    result.save(tmp_path / "result.json")
    again = gc.load_result(tmp_path / "result.json")
    assert again.evidence == result.evidence == weigh_evidence(fit_of(again)).evidence and again.signs == result.signs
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


@pytest.mark.slow
def test_the_levels_of_real_mutants_decide_known_repressions():
    liver = shared("real/cho2012")
    confidence = quiet(gc.fit, liver / "circuit.toml", liver / "study.toml", thresholds=[0.5]).confidence
    decided = {(call.governs, call.value) for call in confidence.gates if call.verdict == "decided"}
    assert ("Nr1d1 -> Arntl", "represses") in decided and all(value == "represses" for _, value in decided)

    plant = shared("real/timet")
    calls = calls_on(plant / "textbook.toml", gc.load_model(plant / "textbook_circuit.toml"))
    assert len(calls.decided) >= 3 and set(calls.decided.values()) == {"1"}
