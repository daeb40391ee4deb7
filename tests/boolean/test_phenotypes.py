"""Phenotypes: stated in a study, tested in viability and in the smooth loss, and set beside the model's."""

import json
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import reference
import strategies
from conftest import quiet

import gpuclock as gc
from gpuclock._boolean.viability import REASONS, Viability
from gpuclock._core.phenotype import stated_phenotypes
from gpuclock._core.record import Phenotype
from gpuclock._verbs.inputs import open_problem
from gpuclock.ode._hybrid.phenotypes import SAMPLE_STEPS, PhenotypeTargets

TIMES = np.arange(0.0, 97, 2)
OPTIONS = {"thresholds": [0.5], "max_delay": 12}


@pytest.fixture
def circuit(tmp_path):
    """Two loops through A, so that a knockout of B or C may leave a rhythm."""
    return reference.write_circuit(tmp_path / "m.toml", "AB BA AC CA")


def rhythms(period=24, **options):
    noise = np.random.default_rng(0).normal(0, 0.05, (3, TIMES.size))
    values = {
        gene: 2 + np.cos(2 * np.pi * (TIMES - peak) / period) + own
        for gene, peak, own in zip("ABC", (0, 4, 6), noise, strict=True)
    }
    return gc.read({"time": TIMES, **values}, "DD", **options)


def study(folder, text):
    rhythms().to_frame().to_csv(folder / "WT.csv", index=False)
    (folder / "study.toml").write_text(f'[[experiment]]\nfile = "WT.csv"\nlight = "DD"\n[[phenotype]]\n{text}\n')
    return folder / "study.toml"


def test_viability_against_plain_python(circuit):
    plain = open_problem(circuit, [rhythms()], **OPTIONS)
    gates, delays, _ = strategies.random_candidates(circuit, np.random.default_rng(0), 3000, 2, 12)
    named = [dict(zip(circuit.delay_names, row, strict=True)) for row in delays]
    candidates = [
        gc.Parameters(bits, hours, dict.fromkeys("ABC", 0.5)) for bits, hours in zip(gates, named, strict=True)
    ]
    before = Viability(plain)(plain.batch(candidates))
    clocks = np.flatnonzero(before.viable)[:40]
    start = np.array([plain.bits(plain.pieces[0], gene, np.array([0.5]))[0, : plain.history] for gene in range(3)]).T
    start[:, 2] = False
    runs = (reference.simulate(circuit, gates[k], delays[k], "DD", 2, 200, start, held={"C": False}) for k in clocks)
    hours, wild = np.array([2 * reference.ending(run, 24)[0] for run in runs]), before.period[clocks]
    has_rhythm = (hours >= 12) & (hours <= 48)
    expected = {
        "short": has_rhythm & (hours < wild),
        "long": has_rhythm & (hours > wild),
        "rhythmic": has_rhythm,
        "arrhythmic": ~has_rhythm,
        (20, 24): (hours >= 20) & (hours <= 24),
    }
    for period, holds in expected.items():
        problem = open_problem(circuit, [replace(rhythms(), phenotypes=(Phenotype(period, ("C",)),))], **OPTIONS)
        after = Viability(problem)(problem.batch(candidates))
        assert holds.any() and np.array_equal(after.viable[clocks], holds), period
        assert {REASONS[reason] for reason in after.reason[clocks][~holds]} == {"lacks a stated phenotype"}
        assert np.array_equal(after.reason[~before.viable], before.reason[~before.viable])


def test_a_study_states_one_for_fit_and_sweep(circuit, tmp_path):
    path = study(tmp_path, 'knockout = "C"\nperiod = "short"')
    result, free = quiet(gc.fit, circuit, path, **OPTIONS), quiet(gc.fit, circuit, [rhythms()], **OPTIONS)
    assert [each.cost for each in result] == [each.cost for each in free]
    wild, stated = result.confidence.periods
    assert stated.stated and not stated.conflict and stated.model < wild.model == result.best_clock.period
    result.save(tmp_path / "result.json")
    assert gc.load_result(tmp_path).records[0].phenotypes == result.records[0].phenotypes
    assert json.loads((tmp_path / "result.json").read_text())["format"] == 3

    last = gc.sweep(circuit, path, simulate=True, best=1, progress=False, **OPTIONS)
    assert last.reasons["lacks a stated phenotype"] > 0 and last.costs[0] == pytest.approx(result.best_clock.cost)


@pytest.mark.parametrize(
    "text, message",
    [
        ('knockout = "C"', "'period' is missing"),
        ('knockout = "C"\nperiod = "fast"', "'fast' is not known"),
        ('knockout = "Z"\nperiod = 20', "no gene 'Z'"),
        ('period = "short"', "Name a knockout"),
        ("period = [22, 20]", "the least and the most"),
        ('period = 20\nlight = "LD12:12"', "not known"),
    ],
)
def test_a_mistaken_one_is_refused_with_its_line(circuit, tmp_path, text, message):
    with pytest.raises(gc.InputError, match=f"line .*{message}"):
        gc.load_study(study(tmp_path, text), circuit)


def test_the_summary_says_where_the_model_conflicts_with_a_measured_period(tmp_path):
    ring = reference.write_circuit(tmp_path / "ring.toml", "AB BC CA")
    records = [rhythms(name="WT"), rhythms(20, name="fast", knockout="C", scale_as="WT")]
    result = quiet(gc.fit, ring, records, **OPTIONS)
    table = pd.DataFrame(result.confidence.periods).set_index("record")
    assert list(table["period"]) == pytest.approx([24, 20], abs=0.3) and table.at["fast", "phenotype"] == "short"
    assert list(table["conflict"]) == ["", "the model loses a rhythm that the data keep"]
    assert "gets the rhythm of fast wrong" in repr(result)


@pytest.mark.parametrize(
    "period, mutant, misses",
    [
        ("short", 21, (0, 0)),
        ("short", 26, (3, 0)),
        ("long", 21, (4, 0)),
        ((19, 20), 22, (2, 0)),
        ("arrhythmic", 24, (0, 0.95)),
    ],
)
def test_the_smooth_rows_are_the_hours_and_amplitude_by_which_it_is_missed(circuit, period, mutant, misses):
    stated = stated_phenotypes(circuit, [replace(rhythms(), phenotypes=(Phenotype(period, ("C",)),))])
    hours = SAMPLE_STEPS[:, None] / 2 - np.array([0, 4, 6])
    levels = np.array([2 + np.cos(2 * np.pi * hours / each) for each in (mutant, 24)], np.float32)
    rows = PhenotypeTargets.of(stated, np.ones(3, bool), 24).rows(levels.reshape(-1, 1))
    assert tuple(rows[:, 0]) == pytest.approx(misses, abs=0.1)


@pytest.mark.slow
def test_a_phenotype_is_a_term_of_the_hybrid_loss(circuit, tmp_path):
    fits = [quiet(gc.fit, circuit, data, **OPTIONS) for data in (study(tmp_path, "period = [20, 21]"), [rhythms()])]
    stated, free = (gc.ode.objective(replace(each, configurations=fits[1].configurations)) for each in fits)
    extra, gradient = jax.value_and_grad(lambda parameters: stated(parameters) - free(parameters))(free.start)
    assert extra > 1 and 0 < sum(np.abs(leaf).sum() for leaf in jax.tree.leaves(gradient)) < np.inf


@pytest.mark.parametrize("pair", [('"short"', '"long"'), ('"arrhythmic"', "[20, 22]"), ("[18, 19]", "[20, 22]")])
def test_phenotypes_that_contradict_each_other_are_refused(circuit, tmp_path, pair):
    text = "\n[[phenotype]]\n".join(f'knockout = ["C"]\nperiod = {period}' for period in pair)
    with pytest.raises(gc.InputError, match="Keep one"):
        gc.fit(circuit, study(tmp_path, text), **OPTIONS)
