"""The checks on the data alone, and the warnings that they draw."""

from dataclasses import replace

import numpy as np
import pytest
from ring_data import PHASES, TIMES, problem_of, record, study, wave

from gpuclock._evidence.checks import check_data, data_warnings


def verdicts(make_series, noise):
    rng = np.random.default_rng(1)
    records = [record({gene: make_series(rng) for gene in "ABC"}, rng, str(n), noise) for n in range(60)]
    return np.array([check.verdict for check in check_data(problem_of(records))])


def warnings_for(records, **options):
    problem = problem_of(records, **options)
    return data_warnings(problem, check_data(problem))


def test_noise_is_seldom_called_rhythmic_and_a_noisy_rhythm_nearly_always_is():
    assert np.mean(verdicts(lambda rng: 0, 1) == "flat") > 0.85
    wandering = verdicts(lambda rng: rng.normal(size=TIMES.size).cumsum(), 0.1)
    assert np.mean(wandering == "changing") > 0.85
    assert np.mean(verdicts(lambda rng: wave(rng.uniform(0, 24)), 0.3) == "rhythmic") > 0.95


def test_a_check_counts_what_is_scored_after_the_history():
    check = check_data(problem_of(study()))[0]
    assert (check.gene, check.record, check.mutant, check.verdict) == ("A", "wild type", False, "rhythmic")
    assert check.samples == 31 and check.cycles == pytest.approx(62 / 24, abs=0.01)
    assert check.period == pytest.approx(24, abs=0.7)


def test_a_flat_knockout_on_the_wild_types_scale_is_no_fault():
    assert warnings_for(study()) == []


def test_each_weakness_of_the_data_is_named():
    rng = np.random.default_rng(0)
    rhythms = {gene: wave(phase) for gene, phase in PHASES.items()}
    (flat,) = warnings_for([record(rhythms | {"B": 0}, rng)])
    assert flat.startswith("No rhythm or change beyond noise is found in B,")
    (short,) = warnings_for([record(rhythms, rng, window=(0, 46))], max_delay=24)
    assert short.startswith("Only 1.0 cycles and 12 measured times")

    wild_type, knockout, *_ = study()
    stretched, no_control = warnings_for([wild_type, replace(knockout, scale_as=None)])
    assert stretched.startswith("no A: no change beyond noise") and "levels in no A do not count" in no_control
