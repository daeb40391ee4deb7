"""Reading SBML: against known solutions, the SBML Test Suite and libRoadRunner."""

import json
import warnings
from functools import partial

import equinox as eqx
import jax
import libsbml
import numpy as np
import pytest
from conftest import ROOT, shared
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sbml_oracles import outcome, roadrunner_error, unpacked

import gpuclock as gc
from gpuclock import ode
from gpuclock._runtime.devices import double_precision

EXAMPLE = ROOT / "examples" / "neurospora.xml"


def mathml(formula):
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(formula))
    return text.partition("?>")[2]


def species(name, value, compartment="cell", amount=False, boundary=False):
    flags = f'hasOnlySubstanceUnits="{int(amount)}" boundaryCondition="{int(boundary)}" constant="false"'
    return f'<species id="{name}" compartment="{compartment}" initialConcentration="{value}" {flags}/>'


def reaction(name, reactants, products, rate):
    def members(kind, names):
        listed = "".join(f'<speciesReference species="{x}" stoichiometry="1" constant="true"/>' for x in names)
        return f"<listOf{kind}>{listed}</listOf{kind}>" if names else ""

    sides = members("Reactants", reactants) + members("Products", products)
    return f'<reaction id="{name}" reversible="true">{sides}<kineticLaw>{mathml(rate)}</kineticLaw></reaction>'


def event(trigger, variable, value, extra=""):
    return (
        f'<event useValuesFromTriggerTime="true"><trigger initialValue="false" persistent="true">{mathml(trigger)}'
        f'</trigger>{extra}<listOfEventAssignments><eventAssignment variable="{variable}">{mathml(value)}'
        "</eventAssignment></listOfEventAssignments></event>"
    )


def write_model(folder, parameters=(), sizes=None, attributes="", **lists):
    cells = [f'<compartment id="{x}" size="{size}" constant="true"/>' for x, size in (sizes or {"cell": 1}).items()]
    values = [f'<parameter id="{name}" value="{x}" constant="false"/>' for name, x in dict(parameters).items()]
    lists = {"Species": [species("A", 0)]} | lists | {"Compartments": cells, "Parameters": values}
    body = "".join(f"<listOf{kind}>{''.join(items)}</listOf{kind}>" for kind, items in lists.items() if items)
    root = '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">'
    (folder / "model.xml").write_text(f'{root}<model id="m" {attributes}>{body}</model></sbml>')
    return folder / "model.xml"


@pytest.fixture
def sbml(tmp_path):
    return partial(write_model, tmp_path)


def test_awkward_ids_volumes_and_amounts_agree_with_roadrunner_and_survive_both_formats(sbml, tmp_path):
    path = sbml(
        {"lambda": 0.3, "exp": 0.1, "total": 0},
        {"cell": 2e-15, "_cell": 6e-16},
        Species=[species("in", 3e-9), species("L", 0, "_cell", amount=True), species("sum", 0, boundary=True)],
        Reactions=[reaction("move", ["in"], ["L"], "cell * 0.3 * in - 0.1 * L * (1 + sin(time))")],
        Rules=[f'<assignmentRule variable="sum">{mathml("in + L / cell")}</assignmentRule>'],
    )
    model = ode.read_sbml(path, genes=["sum"])
    assert model.species == ("in", "L", "sum") and model.removed == (("in", "L"),) and "lambda" in model.constants
    assert roadrunner_error(path, model, 24) < 1e-5
    ode.save(model, tmp_path / "m.json")
    assert json.loads((tmp_path / "m.json").read_text())["format"] == 3
    assert eqx.tree_equal(ode.load(tmp_path / "m.json"), model)
    ode.write_sbml(model, tmp_path / "again.xml")
    assert roadrunner_error(tmp_path / "again.xml", model, 24) < 1e-5
    with pytest.raises(gc.InputError, match="part of a molecule"):
        ode.gillespie(model, [0, 1])


def test_a_short_pulse_is_not_stepped_over_and_time_can_be_rescaled(sbml):
    pulse = "piecewise(100, time > 6000 && time < 6000.06, 0)"
    path = sbml(attributes='timeUnits="second"', Reactions=[reaction("r", [], ["A"], pulse)])
    assert ode.trajectory(ode.read_sbml(path, time_unit="min"), [0, 99, 200])[:, 0] == pytest.approx(
        [0, 0, 6], rel=1e-4
    )
    with pytest.warns(gc.DataWarning, match="seconds.*taken as hours"):
        ode.read_sbml(path)


def test_a_knockdown_of_a_rate_rule_lowers_its_production_alone(sbml):
    path = sbml({"k": 2}, Rules=[f'<rateRule variable="A">{mathml("k - 0.5 * A")}</rateRule>'])
    assert ode.trajectory(ode.load(path).knockdown({"A": 0.25}), [0, 60])[1, 0] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("light", ["LD8:16", None])
def test_our_own_exports_come_back(tmp_path, light):
    original, times = ode.load("arabidopsis-2loop"), np.arange(0, 100.0)
    ode.write_sbml(original, tmp_path / "m.xml", light)
    back = ode.load(tmp_path / "m.xml")
    assert (back.genes, back.free_run, back.lights) == (original.genes, "LL", () if light else original.lights)
    assert np.allclose(ode.trajectory(back, times), ode.trajectory(original, times, light), rtol=1e-3, atol=1e-3)


def test_light_is_mapped_or_else_a_regime_is_warned_of():
    original, times = ode.load("neurospora-1loop"), np.arange(0, 100.0)
    mapped = ode.read_sbml(EXAMPLE, light={"L": "L"})
    assert not mapped.timetable.events
    assert np.allclose(ode.trajectory(mapped, times, "LD6:18"), ode.trajectory(original, times, "LD6:18"), atol=2e-3)
    with pytest.warns(UserWarning, match="LD6:18 has no effect.*--light-id"):
        own = ode.trajectory(ode.load(EXAMPLE), times, "LD6:18")
    assert np.allclose(own, ode.trajectory(original, times, "LD12:12"), atol=2e-3)


def test_light_is_followed_through_an_initial_assignment_and_may_scale_a_constant(sbml):
    path = sbml(
        {"lamp": 1, "k": 0, "spare": 2},
        InitialAssignments=[f'<initialAssignment symbol="k">{mathml("3 * lamp")}</initialAssignment>'],
        Reactions=[reaction("r", [], ["A"], "k")],
    )
    model = ode.read_sbml(path, light={"lamp": "lamp * (1 + L)"})
    assert [model.rates([0.0], [level])[0] for level in (0.0, 1.0)] == [3, 6]
    with pytest.raises(gc.InputError, match="light would have no effect"):
        ode.read_sbml(path, light={"spare": "L"})


def test_a_rule_is_not_frozen_by_an_initial_value_that_an_event_reads(sbml):
    path = sbml(
        {"clock": 0, "due": 0, "on": 0},
        InitialAssignments=[f'<initialAssignment symbol="due">{mathml("clock + 1")}</initialAssignment>'],
        Rules=[f'<assignmentRule variable="clock">{mathml("time")}</assignmentRule>'],
        Reactions=[reaction("r", [], ["A"], "on * clock")],
        Events=[event("time > due", "on", "1")],
    )
    assert ode.trajectory(path, [0, 3])[1, 0] == pytest.approx(4, rel=1e-5)


FORMULAS = st.recursive(
    st.sampled_from(["A", "B", "k", "2", "0.5", "time"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            ["({} + {})", "({} - {})", "({} * {})", "({} / (3 + {}^2))", "(-({} + {}))", "({} > {})", "(-({}^2) * {})"]
            + ["xor({} < 1, {} > 1)", "piecewise({}, A > B, {})"]
        ),
        inner,
        inner,
    ),
    max_leaves=8,
)


@settings(max_examples=150)
@example("(2 + (A < B))")
@given(FORMULAS)
def test_any_rate_law_has_libsbmls_value_after_it_is_split_into_directions(tmp_path_factory, formula):
    path = write_model(
        tmp_path_factory.getbasetemp(),
        {"k": 1.7},
        Species=[species("A", 0.7), species("B", 1.3)],
        Reactions=[reaction("r", ["A"], ["B"], formula)],
    )
    model, document = ode.read_sbml(path), libsbml.readSBMLFromFile(str(path))
    libsbml.SBMLTransforms.clearComponentValues()
    expected = libsbml.SBMLTransforms.evaluateASTNode(libsbml.parseL3Formula(formula), document.getModel())
    assert np.dot(model.rates(model.initial, []), model.changes)[1] == pytest.approx(expected, abs=1e-9)


def test_a_long_run_keeps_the_files_own_time(sbml):
    path = sbml(Rules=[f'<rateRule variable="A">{mathml("2 + sin(2 * pi * time / 17) - A")}</rateRule>'])
    assert ode.period(path, days=20) == pytest.approx(17, abs=0.01)


@pytest.mark.slow
def test_a_clock_in_molar_units_has_its_period(sbml):
    rates = {"M": "1e-9 / (1 + (R / 1e-9)^12) - 0.15 * M", "P": "0.15 * (M - P)", "R": "0.15 * (P - R)"}
    rules = [f'<rateRule variable="{name}">{mathml(rate)}</rateRule>' for name, rate in rates.items()]
    path = sbml(Species=[species(name, 5e-10) for name in rates], Rules=rules)
    assert ode.period(path) == pytest.approx(24.97, abs=0.01)
    assert np.ptp(ode.generate(path, noise=False)[0].values["M"]) > 1e-10


@pytest.mark.slow
def test_fast_binding_agrees_with_roadrunner(sbml):
    rates = [("make", [], ["A"], "1 + sin(time)"), ("lose", ["C"], [], "C"), ("feed", [], ["B"], "1 - B")]
    binding = reaction("bind", ["A", "B"], ["C"], "1e6 * (A * B - 0.1 * C)")
    path = sbml(Species=[species(name, 0.5) for name in "ABC"], Reactions=[binding, *(reaction(*x) for x in rates)])
    assert roadrunner_error(path, hours=24) < 1e-4


def test_a_stochastic_run_follows_a_formula_of_time(sbml):
    path = sbml(Reactions=[reaction("r", [], ["A"], "time / 10")])
    assert ode.gillespie(path, [0, 10], size=2000)[0, 1, 0] == pytest.approx(5, rel=0.04)


DECAY = [reaction("r", ["A"], [], "A")]
BODIES = ["x", *(f"f{k}(f{k}(x))" for k in range(39))]
DOUBLING = [
    f'<functionDefinition id="f{k}">{mathml(f"lambda(x, {body})")}</functionDefinition>'
    for k, body in enumerate(BODIES)
]


@pytest.mark.parametrize(
    "parts, reason",
    [
        ({"Reactions": [reaction("r", ["A"], [], "delay(A, 1)")]}, "a delay"),
        ({"Rules": [f"<algebraicRule>{mathml('A - 1')}</algebraicRule>"]}, "an algebraic rule"),
        ({"Rules": [f'<rateRule variable="cell">{mathml("1")}</rateRule>']}, "a changing compartment"),
        ({"Reactions": DECAY, "Events": [event("time > 1", "A", "2")]}, "an event that sets A"),
        ({"Reactions": DECAY, "Events": [event("A > 1", "k", "2")]}, "an event that depends on A"),
        ({"Events": [event("time == 1", "k", "2")]}, "equality"),
        ({"Events": [event("time > 1", "k", "2", f"<delay>{mathml('1')}</delay>")]}, "an event with a delay"),
        ({"Reactions": [reaction("r", ["A"], [], "nope")]}, "'nope', which it does not define"),
        ({"Rules": [f'<assignmentRule variable="k">{mathml("k + 1")}</assignmentRule>']}, "defined by each other"),
        ({"Reactions": [reaction("r", ["A"], [], "exp(" * 160 + "A" + ")" * 160)]}, "nested over 150"),
        ({"FunctionDefinitions": DOUBLING, "Reactions": [reaction("r", ["A"], [], "f39(A)")]}, "when written out"),
        ({"Species": [species(f"S{k}", 0) for k in range(501)]}, "501 species"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_run_is_refused_by_name(sbml, parts, reason):
    with pytest.raises(gc.InputError, match=f"model.xml.*{reason}"):
        ode.load(sbml({"k": 1}, **parts))


@pytest.mark.parametrize(
    "change, reason",
    [
        (lambda text: text[:2000], "not complete XML"),
        (lambda text: "<html></html>", "not SBML"),
        (lambda text: '<!DOCTYPE sbml [<!ENTITY a "b">]>' + text.partition("?>")[2], "entities"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, reason):
    (tmp_path / "m.xml").write_text(change(EXAMPLE.read_text()))
    with pytest.raises(gc.InputError, match=reason):
        ode.load(tmp_path / "m.xml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_encoding_does_not_matter(tmp_path, encoding):
    (tmp_path / "m.sbml").write_bytes(EXAMPLE.read_text().replace("\n", "\r\n").encode(encoding))
    assert eqx.tree_equal(ode.load(tmp_path / "m.sbml"), ode.load(EXAMPLE))


@pytest.mark.parametrize(
    "mistake, remedy",
    [
        (lambda: ode.read_sbml(EXAMPLE, light="LD12:12"), "given when the model is run"),
        (lambda: ode.read_sbml(EXAMPLE, light={"light": "L"}), "no parameter, rule or function 'light'"),
        (lambda: ode.read_sbml(EXAMPLE, light={"L": "1"}), "reads L"),
        (lambda: ode.read_sbml(EXAMPLE, genes={"g": "__import__('os')"}), "not allowed"),
        (lambda: ode.read_sbml(EXAMPLE, genes=["m"]), "no 'm' among"),
        (lambda: ode.read_sbml(EXAMPLE, time_unit="weeks"), "unit of time"),
        (lambda: gc.fit(EXAMPLE, gc.example("neurospora-1loop")), "digitise"),
    ],
)
def test_a_mistake_names_its_remedy(mistake, remedy):
    with pytest.raises(gc.InputError, match=remedy):
        mistake()


def test_models_describes_a_file(cli):
    status, out, _ = cli("models", EXAMPLE)
    assert status == 0 and "3 species" in out and "period 24 h" in out and "is set by events" in out
    facts = json.loads(cli("models", EXAMPLE, "--light-id", "L=L", "--json")[1])
    assert facts["period"] == pytest.approx(21.5, abs=0.05) and not facts["own_timetable"]


@pytest.mark.slow
def test_a_file_is_refitted_from_the_command_line(cli, tmp_path):
    truth = ode.read_sbml(EXAMPLE, {"frq": "M"}, {"L": "L"}).with_constants(vm=0.48)
    hours = np.arange(0, 49.0, 2)
    levels = 300 * truth.observe(np.asarray(ode.trajectory(truth, np.append(-240, hours), "LD12:12")))[1:, 0]
    np.savetxt(tmp_path / "lab.csv", np.column_stack([hours, levels]), delimiter=",", header="time,qPCR", comments="")
    options = "--gene frq=M --gene FRQ=FC+FN --light-id L=L --map frq=qPCR --light LD12:12 --free vm --entrain 10"
    status, out, errors = cli(
        "fit-constants", EXAMPLE, tmp_path / "lab.csv", *options.split(), "--starts", 1, "--out", tmp_path, "--json"
    )
    assert status == 0, errors
    assert json.loads(out)["constants"][0]["value"] == pytest.approx(0.48, rel=0.01)
    assert ode.load(tmp_path / "model.xml").constants["vm"] == pytest.approx(0.48, rel=0.01)


@pytest.mark.slow
def test_a_sample_of_the_test_suite_passes_or_is_refused(tmp_path):
    cases = list(unpacked(shared("sbml/test-suite.tar.xz"), tmp_path).items())
    sample = [*(case for case in cases if not case[1]), *[case for case in cases if case[1]][::8]]
    for number, (case, is_core) in enumerate(sample):
        paths = sorted((tmp_path / case).glob("*.xml"))
        found = outcome(paths[number % len(paths)])
        assert found == "passes" or not is_core and found.startswith("It uses"), case


@pytest.mark.slow
def test_published_clocks_agree_with_roadrunner():
    paths = sorted(shared("sbml/clocks").glob("*.xml"))
    paths = [path for path in paths if "scheper" not in path.name and "tseng" not in path.name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gc.DataWarning)
        assert len(paths) == 10 and max(map(roadrunner_error, paths)) < 1e-4


@pytest.mark.slow
def test_a_gradient_of_a_published_clock_agrees_with_differences():
    model = ode.read_sbml(shared("sbml/clocks/BIOMD0000000171_leloup1998.xml"), {"PER": "Pt"})  # under its own light
    names, times = ["v_dT_fac", "v_dT_dark", *list(model.constants)[-3:]], np.arange(0, 49.0)

    def loss(values):
        changed = model.with_constants(**dict(zip(names, values, strict=True)))
        return (changed.observe(ode.trajectory(changed, times)) ** 2).mean()

    values = np.array([model.constants[name] for name in names])
    with double_precision():
        slopes = np.asarray(jax.jit(jax.grad(loss))(values))
        differences = [(loss(values + nudge) - loss(values - nudge)) / 2e-4 for nudge in 1e-4 * np.eye(values.size)]
    np.testing.assert_allclose(slopes, differences, rtol=1e-3)
