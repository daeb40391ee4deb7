"""What must beat the null, and what must not."""

from dataclasses import replace

import numpy as np
import pytest
from ring_data import PHASES, TIMES, problem_of, record, ring, study, wave

from gpuclock._core.light import Light
from gpuclock._evidence.checks import check_data, signal_of
from gpuclock._evidence.nulls import QUICK, null_models, null_test
from gpuclock._evidence.timeline import Timeline


def beating(records, circuit=None):
    """The genes that beat their nulls."""
    problem = problem_of(records, circuit)
    timeline, checks = Timeline(problem), check_data(problem)
    unregulated = null_models(timeline, checks)
    tests = [
        null_test(timeline, gene, unregulated, signal_of(checks, name), QUICK, 0) for gene, name in enumerate("ABC")
    ]
    return "".join(test.gene for test in tests if test.beats_null)


def test_knockouts_are_evidence_only_if_they_change_something():
    assert beating(study()) == "ABC"
    assert sum(bool(beating(study(seed, knockouts_matter=False))) for seed in range(20)) <= 1


def test_a_knockout_in_another_light_than_its_wild_type_is_no_evidence():
    wild_type, *mutants = study()
    assert beating([replace(wild_type, light=Light.parse("LD12:12")), *mutants]) == ""


def test_fluctuations_count_if_they_are_passed_on_but_not_if_a_sample_shares_them():
    rng = np.random.default_rng(0)

    def wild_type(name, lag):
        jolts = rng.normal(0, 0.6, TIMES.size + lag)
        return record({"A": wave(0) + jolts[lag:], "B": wave(2 * lag) + jolts[: TIMES.size], "C": wave(8)}, rng, name)

    assert beating([wild_type(name, lag=2) for name in "123"]) == "B"
    assert beating([wild_type(name, lag=0) for name in "123"]) == ""


def test_a_gene_gains_nothing_from_its_own_past():
    rng = np.random.default_rng(0)
    mutants = [record({"A": wave(0), "B": wave(4), "C": 1.5}, rng, "no A", knockout=["A"], scale_as="wild type")]
    circuit = ring({"from": "C", "to": "C", "delay": [2, 10]})
    assert "C" not in beating([study()[0], *mutants], circuit)


def test_surrogates_keep_the_phase_and_the_noise_but_undo_a_knockout():
    rng = np.random.default_rng(0)
    shifted = record({gene: wave(phase + 7) for gene, phase in PHASES.items()}, rng, "shifted")
    problem = problem_of([*study()[:2], shifted])
    timeline = Timeline(problem)
    unregulated, positions = null_models(timeline, check_data(problem))[1], timeline.samples(1)
    real, surrogates = timeline.levels[1, positions], unregulated.surrogates(positions, 50, rng)

    wild_type, knockout, late = (timeline.record[positions] == index for index in range(3))
    for kept in (wild_type, late):
        assert min(np.corrcoef(real[kept], surrogate[kept])[0, 1] for surrogate in surrogates) > 0.9
        noise = (real - unregulated.rhythm[positions])[kept].std()
        assert surrogates[:, kept].std(0).mean() == pytest.approx(noise, rel=0.3)
    assert real[knockout].std() < 0.1 < 0.25 < surrogates[0, knockout].std()
