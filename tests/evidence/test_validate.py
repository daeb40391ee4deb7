"""Held-out scores, the baseline and decoys."""

import json
from dataclasses import replace

import numpy as np
import pytest
from ring_data import PHASES, fit, problem_of, record, ring, study, true_fit, wave

import gpuclock as gc
from gpuclock._core.evidence import HeldOut, Skill
from gpuclock._evidence.held_out import make_folds
from gpuclock._evidence.level_data import LevelData
from gpuclock._evidence.skill import baseline_prediction, held_out_correlations, mean_correlation, nearest_wild_type
from gpuclock._evidence.validate import find_decoys, prediction_sentences
from gpuclock.ode._hybrid.measurements import Measurements


def test_the_baseline_repeats_the_wild_type_in_the_most_similar_light():
    def day(light, dawn=0, days=1, **options):
        times = np.arange(0.0, 24 * days, 2)
        return gc.read({"time": times, "A": np.cos((times - dawn) * np.pi / 12)}, light, dawn=dawn, **options)

    training = [day("LD12:12"), day("LD8:16", dawn=4), day("LD6:18", knockout=["B"])]
    target = day("LD6:18", days=3)
    source = nearest_wild_type(target, training)
    assert source is training[1] and nearest_wild_type(target, training[2:]) is None
    assert baseline_prediction(source, target)["A"] == pytest.approx(target.values["A"])
    assert mean_correlation(target, {"A": -target.values["A"]}) == pytest.approx(-1)


@pytest.mark.parametrize("same_units", [False, True])
def test_leaving_out_the_record_that_sets_the_scale_keeps_the_mutants_levels(same_units):
    rhythms = {gene: 7 + 50 * wave(phase) for gene, phase in PHASES.items()}
    second = record(rhythms, np.random.default_rng(0), "second")
    if same_units:
        second = replace(study()[0], name="second", scale_as="wild type")
    problem = problem_of([*study(), second])
    folds, notes = make_folds(problem)
    assert [fold.label for fold in folds] == [each.name for each in problem.records] and not notes
    without = problem_of(list(folds[0].training))
    for before, after in zip(problem.pieces[1:], without.pieces, strict=True):
        assert after.scaled == pytest.approx(before.scaled)


def test_blocks_of_one_record_are_predicted_from_what_came_before():
    folds, _ = make_folds(problem_of(study()[:1], max_delay=10, period=20))
    assert [fold.label for fold in folds] == ["32 to 50 h", "52 to 70 h"]
    assert [fold.training[0].times[-1] for fold in folds] == [30, 50]
    folds, (note,) = make_folds(problem_of([record(dict.fromkeys("ABC", 0), np.random.default_rng(0), window=(0, 14))]))
    assert not folds and "too short" in note


def test_a_loss_to_the_baseline_is_said_plainly():
    def sentence(*agreements):
        return prediction_sentences([HeldOut("", "", Skill(0.8, 0), Skill(each, 0)) for each in agreements])[0]

    assert "LOSES to the baseline" in sentence(0.7, 0.85) and "Do not rely" in sentence(0.7, 0.85)
    assert "does not clearly beat" in sentence(1.0, 0.79, 0.79)
    assert "model beats the baseline" in sentence(0.9, 0.85)


def test_a_true_circuit_predicts_its_knockouts_and_the_command_stores_that(cli, tmp_path):
    true_fit().save(tmp_path / "result.json")
    status, out, _ = cli("validate", tmp_path, "--no-ode", "--json")
    validation = gc.load_result(tmp_path).validation
    assert status == 0 and json.loads(out)["conclusions"] == list(validation.conclusions)
    assert [row.left_out for row in validation.held_out] == ["no A", "no B", "no C"]
    assert all(row.boolean.agreement > 0.9 > 0.65 > row.baseline.agreement for row in validation.held_out)
    assert all(test.beats_null for test in validation.nulls)
    assert [(decoy.decoy, decoy.as_good) for decoy in validation.decoys] == [("bystander", False)] * 3
    assert "The Boolean model beats the baseline" in (tmp_path / "report.html").read_text()
    assert "wild type was not left out" in str(validation)


def test_unrelated_rhythms_lose_to_the_baseline_and_to_a_decoy():
    result = fit(study(knockouts_matter=False, others={"bystander": wave(1)}))
    validation = gc.validate(result, ode=False, progress=False)
    assert "LOSES to the baseline" in validation.conclusions[0]
    assert [decoy.as_good for decoy in validation.decoys] == [True] * 3
    assert not any(test.beats_null for test in validation.nulls)


@pytest.mark.parametrize("arguments", [{"result": None}, {"result": "missing.json"}, {"result": "x", "seed": -1}])
def test_mistakes_are_refused(arguments):
    with pytest.raises(gc.InputError):
        gc.validate(**arguments)


def test_a_decoy_is_scaled_as_a_gene_is():
    times = np.arange(0.0, 47, 4) + 0.3 * (np.arange(12) % 2)
    table = {gene: 2 + np.cos((times - phase) * np.pi / 12) for gene, phase in PHASES.items()}
    wild_type = gc.read({"time": times, **table, "copy": table["A"]}, "DD", name="wild type")
    doubled = {gene: 2 * values for gene, values in wild_type.values.items()}
    problem = problem_of([wild_type, replace(wild_type, name="other", values=doubled, scale_as="wild type")])
    data = LevelData(problem)
    assert find_decoys(problem) == ["copy"] and data.decoy_activity("copy") == pytest.approx(data.activity(0, 0))


@pytest.mark.parametrize("light", ["LL", "LD12:12,LL@24"])
def test_the_baseline_repeats_a_free_run_at_its_own_period(light):
    def free_run(hours):
        times = np.arange(0.0, hours, 2)
        cycles = times / 20 if light == "LL" else np.minimum(times, 24) / 24 + np.maximum(times - 24, 0) / 20
        return gc.read({"time": times, "A": np.cos(2 * np.pi * cycles)}, light)

    target = free_run(144)
    assert baseline_prediction(free_run(72), target)["A"] == pytest.approx(target.values["A"], abs=0.1)


def test_predictions_are_scored_on_the_same_times_and_only_on_genes_that_move():
    wild_type, flat, *_ = study()
    partly = record({"A": wave(0), "B": 0.5, "C": 0.5}, np.random.default_rng(1), "partly")
    data = Measurements(ring(), problem_of([wild_type, flat, partly]).records, 24)
    late = {gene: np.where(partly.times < 24, np.nan, values) for gene, values in partly.values.items()}
    wrong_elsewhere = {gene: -values for gene, values in partly.values.items()}
    wrong_elsewhere["A"] = np.nan_to_num(late["A"], nan=9)
    assert held_out_correlations(data, 2, [late, wrong_elsewhere]) == pytest.approx([1, 1])
    assert held_out_correlations(data, 1, [flat.values]) is None


def test_a_gene_that_moves_only_where_it_is_not_scored_counts_as_flat():
    wild_type, flat, *_ = study()
    early = flat.times < 12
    fading = replace(flat, values={gene: values + 5 * early for gene, values in flat.values.items()}, replicates={})
    data = Measurements(ring(), problem_of([wild_type, fading]).records, 24)
    late = {gene: np.where(early, np.nan, values) for gene, values in fading.values.items()}
    assert held_out_correlations(data, 1, [fading.values]) == pytest.approx([1])
    assert held_out_correlations(data, 1, [late]) is None


def test_a_record_in_which_nothing_moves_neither_helps_nor_harms_the_ode_model():
    flat = HeldOut("", "", Skill(0.5, 0), Skill(1, 0), Skill(1, 0))
    won = HeldOut("", "", Skill(0.5, 0.6), Skill(1, 0), Skill(1, 0.9))
    assert "is 0.90, against 0.60. It wins 1 of 1 test." in prediction_sentences([flat, won, flat])[1]
    assert "could not be tested" in prediction_sentences([flat])[1]
