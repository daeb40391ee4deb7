"""The smooth model apart from any fit: its equations, its logic and how it reads records."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import jax
import libsbml
import numpy as np
import pytest
import reference
import roadrunner
import strategies
from hypothesis import given, settings

import gpuclock as gc
from gpuclock import ode
from gpuclock._core.circuit import wiring_of
from gpuclock._core.light import Light
from gpuclock.ode._hybrid.descent import SETTLED, Fitter
from gpuclock.ode._hybrid.ensemble import in_units, run_members, transformed
from gpuclock.ode._hybrid.kernel import RunIn, logic_of
from gpuclock.ode._hybrid.measurements import Measurements
from gpuclock.ode._hybrid.posterior import Program, SmoothPosterior
from gpuclock.ode._hybrid.reactions import as_reactions
from gpuclock.ode._scales import group_records, scale_of

HOURS = np.arange(0, 48.1, 2)


def wave(light, name=None, *, size=1.0, late=0.0, genes=("frq", "FRQ"), hours=HOURS, **options):
    table = {gene: size * (1.2 + np.cos((hours - late - 5 * g) * np.pi / 12)) for g, gene in enumerate(genes)}
    return gc.read({"time": hours} | table, light, name=name or light, **options)


@settings(max_examples=15)
@given(strategies.circuits(strategies.FEATURES, genes=(3, 5), regulators=(2, 5)), strategies.generators())
def test_signs_and_tables_give_the_boolean_rule(circuit, rng):
    wiring = wiring_of(circuit)
    gates = "".join(str(rng.integers(2)) if gate == "x" else gate for gate in circuit.pattern)
    logic = logic_of(wiring, gates)
    for g, rule in enumerate(wiring.rules):
        if not logic.kept[list(rule.edges)].any():
            continue
        for levels in itertools.product((False, True), repeat=len(rule.edges)):
            on = [level == (logic.signs[edge] > 0) for level, edge in zip(levels, rule.edges, strict=True)]
            row = sum(bit << position for position, bit in enumerate(on))
            edges = [circuit.edges[edge] for edge in rule.edges]
            signed = [
                level != (gates[edge.gate] == "1") if reference.is_kept(edge, gates) else None
                for level, edge in zip(levels, edges, strict=True)
            ]
            assert logic.tables[row, g] == reference.combine(circuit, circuit.genes[g], gates, signed)


def test_roadrunner_agrees_with_the_fitting_kernel(tmp_path):
    """With "at least 2", pooling, a dropped edge, logarithms, mutants, and a gene whose name is one of ours."""
    edges = [{"from": source, "to": "A", "sign": "represses"} for source in ("A", "L", "C")]
    edges[0]["delay"] = [2, 10]
    edges += [{"from": "A", "to": "L"}, {"from": "A", "to": "C"}, {"from": "L", "to": "C", "optional": True}]
    document = {"format": 2, "genes": ["A", "L", "C"], "free_run": "LL", "edges": edges, "combine": {"A": "at least 2"}}
    circuit = strategies.circuit_from(document | {"lights": [{"to": "A"}, {"to": "C"}]})
    records = [wave("LD12:12", genes=circuit.genes, log=True), wave("LL", genes=("A", "L"), log=True, knockout="C")]
    fitter, gates = Fitter(wiring_of(circuit), Measurements(circuit, records, 24)), circuit.pattern.replace("x", "0")
    parameters = fitter.prior.scattered(fitter.prior.centre(gates), 0.5, np.random.default_rng(0))
    for name in ("lit_decay", "lit_turnover", "pooling"):
        parameters[fitter.prior.rows[name]] = 0.4
    members = fitter.members([gates], [parameters])
    experiments = [fitter.data.new_experiment(Light.parse("LD7:17"), held) for held in ({}, {2: 0.0}, {0: 0.4})]
    runs = run_members(fitter, members, experiments, 48, fineness=16)
    for i, lost in enumerate([{}, {"C": 0}, {"A": 0.4}]):
        state = jax.tree.map(lambda level, i=i: level[:, i, 0], runs.start)
        model = as_reactions(fitter, gates, parameters, state).knockdown(lost)
        ode.write_sbml(model, tmp_path / f"{i}.xml", "LD7:17")
        sbml = libsbml.readSBMLFromFile(str(tmp_path / f"{i}.xml"))
        sbml.checkConsistency()
        assert sbml.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
        states = roadrunner.RoadRunner(str(tmp_path / f"{i}.xml")).simulate(0, 48, 97, list(model.species))
        expected = in_units(fitter, transformed(fitter, members, runs.levels[:, :, i])[..., 0])
        assert np.ptp(expected, axis=0).min() > 0.3
        np.testing.assert_allclose(model.observe(np.asarray(states)), expected, atol=0.02)
    assert not any("protein1_2" in rate for equation, rate in model.reactions if equation == "-> C")


def test_records_share_units_unless_their_values_say_otherwise():
    records = [
        wave("DD", "mutant", size=5, knockout="frq"),
        wave("LD12:12"),
        wave("LD8:16", size=1.5),
        wave("LD16:8", size=1000),
        wave("DD", detrend="baseline"),
        wave("LL", "tied", size=1000, scale_as="LD12:12"),
    ]
    assert group_records(records) == ([1, 0, 2, 3, 4, 0], [0, 0, 0, 1, 2, 0])


@pytest.mark.parametrize("change", [lambda x: x, lambda x: 1e6 * x, lambda x: x - 1.2, lambda x: x + 50])
@pytest.mark.parametrize("log", [False, True])
def test_any_units_become_levels_that_peak_near_one(change, log):
    values = change(wave("DD").values["frq"])
    values = values if not log else np.clip(values, -20, 20) + np.cos(HOURS)
    scale = scale_of([gc.Record(HOURS, {"frq": values}, log=log)], "frq")
    levels = scale.level(values)
    assert levels.min() > 0 and np.percentile(levels, 95) == pytest.approx(1)
    np.testing.assert_allclose(scale.value(levels), values, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    "records, anchored",
    [
        ([("LD12:12", 0, 0), ("DD", 1, 0)], [False, False]),
        ([("LD12:12", 0, 0), ("DD", 12, 0)], [False, True]),  # released at dusk
        ([("LD12:12", 0, 0), ("DD", 0, 240)], [False, True]),  # released long before
        ([("DD", 0, 0)], [True]),
    ],
)
def test_a_free_run_follows_a_light_cycle_only_if_the_data_can_tell(records, anchored):
    made = [wave(light, late=late, hours=HOURS + start) for light, late, start in records]
    data = Measurements(gc.load_model("neurospora-1loop"), made, 22)
    assert [experiment.anchor is not None for experiment in data.experiments] == anchored


def test_every_replicate_is_fitted():
    hours = np.repeat(HOURS, 3)
    table = {gene: 2 + np.cos(hours / 4) + np.tile([0, 0.1, 0.2], HOURS.size) for gene in ("frq", "FRQ")}
    data = Measurements(gc.load_model("neurospora-1loop"), [gc.read({"time": hours} | table, "LD12:12")], 22)
    scale = data.scale(0, 0)
    fitted = scale.value(scale.knee * np.sinh(data.values[:, data.gene == 0]))
    np.testing.assert_allclose(np.sort(fitted.T, 1).ravel(), table["frq"], rtol=1e-5)


def test_a_record_of_months_is_refused():
    record = wave("DD", hours=np.arange(0, 2000, 2.0))
    result = gc.fit("neurospora-1loop", record, gates="01", thresholds=[0.5], progress=False)
    with pytest.raises(gc.InputError, match="--window"):
        gc.ode.refine(result)


def test_thresholds_are_expected_within_the_range_of_a_logged_regulator():
    circuit = gc.load_model("neurospora-1loop")
    fitter = Fitter(wiring_of(circuit), Measurements(circuit, [replace(wave("LD12:12", size=5), log=True)], 22))
    boolean = SimpleNamespace(
        gates="01", delays=dict.fromkeys(circuit.link_delays, 5), thresholds=dict.fromkeys(circuit.genes, 0.5)
    )
    for parameters in (fitter.prior.centre("01"), fitter.prior.imitating(circuit, boolean)):
        half = fitter.prior.value("half", parameters)[1]
        assert fitter.data.scale(0, fitter.wiring.sources[1]).value(half) == pytest.approx(5 * 1.2, abs=0.3)


def test_measurements_count_for_less_when_neighbours_err_alike():
    circuit, rng, hours = gc.load_model("neurospora-1loop"), np.random.default_rng(0), np.arange(0, 240.1, 2)

    def worth(drift):
        fitter = Fitter(wiring_of(circuit), Measurements(circuit, [wave("LD12:12", hours=hours)], 22))
        members, data = fitter.members(["01"], [fitter.prior.centre("01")]), fitter.data
        errors = rng.normal(size=data.gene.size) + drift * rng.normal(size=data.gene.size)[data.blocks]
        data.values[0] = fitter.fitted(members)[:, 0] + data.tolerance * errors
        return Fitter(fitter.wiring, data).sandwich_weighted(members, SETTLED).sample_weights.max()

    assert worth(0) > 0.8 and worth(2) < 0.3


def test_one_periodic_day_is_fitted_on_two_days_for_the_weight_of_one():
    circuit = gc.load_model("neurospora-1loop")
    once, twice = (Measurements(circuit, [wave("LD8:16", hours=HOURS[:12], periodic=p)], 22) for p in (False, True))
    assert (once.step.max(), twice.step.max()) == (44, 92)
    assert twice.weights.sum() == once.weights.sum() and twice.blocks.max() == once.blocks.max()


@pytest.mark.parametrize("most_days", [None, pytest.param(4, marks=pytest.mark.slow)])
def test_the_descents_jacobian_is_that_of_jax(most_days):
    """On a circuit with light, pooling and empty slots; with the loop of days that a CPU gets, and that of a GPU."""
    circuit = gc.load_model("neurospora-2loop")
    records = [wave("LD3:6:3:12", genes=circuit.genes), wave("DD", genes=circuit.genes[:2], knockdown={"FRQ2": 0.3})]
    fitter = Fitter(wiring_of(circuit), Measurements(circuit, records, 22))
    parameters = fitter.prior.scattered(fitter.prior.centre("00111"), 0.3, np.random.default_rng(0))
    member = jax.tree.map(lambda lanes: lanes[..., 0], fitter.lanes(fitter.members(["00111"], [parameters])))
    point = member.parameters[fitter.prior.free]

    def posterior(days):
        return SmoothPosterior.of(
            Program(fitter.wiring, fitter.prior.layout, days), fitter.study, member, RunIn(0.2, 2)
        )

    expected = jax.jit(jax.jacfwd(lambda x: posterior(2).rows(x[:, None])[:, 0]))(point)
    _, jacobian = jax.jit(lambda x: posterior(most_days).linearised(x))(point)
    assert (np.abs(expected).max(0) > 0).all()
    np.testing.assert_allclose(jacobian, expected, atol=1e-4 * np.abs(expected).max())
