"""Unmeasured genes that are no relays."""

import json
import math

import numpy as np
import pytest
import reference
import strategies
from conftest import quiet, shared

import gpuclock as gc
from gpuclock.ode._scales import UNMEASURED

STEP, HISTORY = 2, 12


def plain_cost(circuit, records, hidden, gates, delays, thresholds):
    """Each record repeats its first day backwards, and the hidden genes start OFF two days before it."""
    slow = reference.Problem(circuit, records, STEP, HISTORY, "correlation")
    measured = [gene for gene in circuit.genes if gene not in hidden]
    pairs = {gene: ([], []) for gene in measured if gene in slow.scored}
    for record in records:
        times, _, light, held = record
        data, made = {gene: slow.bits(record, gene, thresholds) for gene in measured}, {}

        def value(gene, k, waiting=(), data=data, made=made, held=held):
            if gene in held:
                return held[gene]
            if gene in data:
                return data[gene][k if k >= 0 else k % 12]
            if k < -HISTORY:
                return False
            if (gene, k) in waiting:
                raise reference.Undefined
            if (gene, k) not in made:
                made[gene, k] = output(gene, k, (*waiting, (gene, k)))
            return made[gene, k]

        def output(gene, k, waiting=(), value=value, light=light, start=times[0]):
            def signal(source, delay):
                return value(source, k - round(delay / STEP), waiting)

            return reference.rule(circuit, gene, gates, delays, signal, light, start + STEP * k)

        try:
            for k in range(-HISTORY, len(times)):
                for gene in hidden:
                    value(gene, k)
        except reference.Undefined:
            return math.nan
        for gene in pairs.keys() - held.keys():
            pairs[gene][0].extend(data[gene][HISTORY:])
            pairs[gene][1].extend(output(gene, k) for k in range(HISTORY, len(times)))
    return np.mean([reference.bit_cost("correlation", *pair) for pair in pairs.values()])


def test_costs_against_plain_python(tmp_path):
    circuit = reference.write_circuit(tmp_path / "m.toml", "AB BC CB CD DA BA CC", "B")
    rng = np.random.default_rng(0)
    mutants = [{"B": False}, {"D": True}]
    plain, records = reference.random_records(circuit, rng, STEP, 40, ["LD8:16", "LD16:8"], mutants, relays="BC")
    gates, delays, thresholds = strategies.random_candidates(circuit, rng, 40, STEP, 24)
    delays[0, 1:3] = 0
    costs = gc.score(
        circuit, records, gates=gates, delays=delays, thresholds=thresholds, unmeasured=["B", "C"], step=STEP
    )
    levels = [dict(zip(circuit.genes, row, strict=True)) for row in thresholds]
    expected = [plain_cost(circuit, plain, "BC", *each) for each in zip(gates, delays, levels, strict=True)]
    np.testing.assert_allclose(costs, expected, atol=2e-6)
    assert np.isnan(costs[0]) and np.isfinite(costs).sum() > 30


def test_a_fit_finds_the_clock_behind_a_hidden_gene_and_its_knockout(tmp_path):
    circuit = reference.write_circuit(tmp_path / "m.toml", "HA AB BH", "H")
    truth = gc.Parameters("001", {"tau1": 4, "tau2": 4, "tau3": 4, "tau4": 0})
    rng, records = np.random.default_rng(0), []
    for lost in ([], ["H"]):
        run = gc.simulate(circuit, truth, light="DD", hours=120, step=2, knockout=lost, progress=False)
        levels = 0.1 + run.states[24:] + rng.normal(0, 0.03, run.states[24:].shape)
        table = {"time": run.times[24:], "A": levels[:, 0], "B": levels[:, 1]}
        records.append(
            gc.read(table, "DD", name="no H" if lost else "WT", knockout=lost, scale_as="WT" if lost else None)
        )
    options = {"unmeasured": ["H"], "thresholds": [0.5], "max_delay": 10}
    with pytest.warns(UserWarning, match="With no data for H, each candidate has to be simulated"):
        result = quiet(gc.fit, circuit, records, effort=0.05, **options)
    assert not result.exact and result[truth.gates].cost == 0 and result.described.gates[0] == "0"
    assert [call.verdict for call in result.confidence.gates] == ["decided", "undecided", "undecided"]
    assert result.confidence.described.fits["A"]["all records"] == pytest.approx(0)

    result.write(tmp_path / "out")
    assert json.loads((tmp_path / "out" / "result.json").read_text())["format"] == 3
    assert "H is unmeasured, and is simulated" in repr(gc.load_result(tmp_path / "out"))
    for method in ("exact", "paper"):
        with pytest.raises(gc.InputError, match="no search can be exact"):
            gc.fit(circuit, records, method=method, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With no data for")
def test_the_liver_clock_fits_without_two_of_its_genes():
    liver = shared("real/mouse_liver_zhang2014_DD.csv")
    result = quiet(gc.fit, "mammal-5gene", liver, light="DD", unmeasured=["Bmal1", "Per2"], max_delay=12)
    assert set(result.records[0].values) == {"Nr1d1", "Cry1", "Dbp"} and not result.exact
    assert result.best_clock.cost < 0.25  # half way to no relation


def test_an_unmeasured_gene_gives_the_smooth_model_a_finite_seed_on_a_log_scale():
    assert 0 < UNMEASURED._replace(log=True).level_at(0.5) < 1
