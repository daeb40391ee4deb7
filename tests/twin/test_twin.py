"""Boolean twins of ODE models."""

import json
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT

import gpuclock as gc
from gpuclock import ode
from gpuclock._boolean.kernels.bits import make_batch
from gpuclock._boolean.kernels.cycles import threshold_costs
from gpuclock._core.circuit import wiring_of
from gpuclock._core.light import Light
from gpuclock._report.twin import twin_html
from gpuclock._runtime.runner import Runner
from gpuclock._runtime.tiles import Groups
from gpuclock._twin import tuning
from gpuclock._twin.comparison import BooleanRun, timing_error
from gpuclock._twin.target import OdeCycle
from gpuclock._twin.wiring import influences
from gpuclock._verbs.digitise import comparison_of

EXAMPLE, ONE = ROOT / "examples" / "neurospora.xml", "neurospora-1loop"
TIMES = np.linspace(0, 24, 241)


def waves(peaks, light="LD12:12"):
    levels = 1.1 + np.cos(2 * np.pi * (TIMES[:, None] - np.array(peaks)) / 24)
    return OdeCycle(Light.parse(light), TIMES, levels, levels)


def test_the_wiring_of_a_paper_clock_is_derived_from_its_equations():
    model, circuit = ode.load("arabidopsis-3loop"), gc.load_model("arabidopsis-3loop")
    found = influences(model, [waves(np.arange(len(model.species)))])
    gates = circuit.parameters["table1"].gates
    expected = {(e.source, e.target, ("activates", "represses")[int(gates[e.gate])]) for e in circuit.edges}
    assert {(edge.source, edge.target, edge.sign) for edge in found.edges} == expected
    assert {light.target for light in circuit.lights} <= {light.target for light in found.light if light.share > 0.02}


def test_a_lone_gene_regulates_itself_through_its_protein_and_transport_is_no_feedback():
    def edges(genes):
        model = ode.read_sbml(EXAMPLE, genes, {"L": "L"})
        return [edge[:2] + edge[3:4] for edge in influences(model, [waves([6, 10, 14])]).edges]

    assert edges(["M"]) == [("M", "M", "represses")]
    assert edges(["M", "FC"]) == [("FC", "M", "represses"), ("M", "FC", "activates")]


@pytest.mark.parametrize("backend", ["xla", "llvm"])
def test_the_kernels_costs_are_those_of_plain_simulations(backend):
    circuit, day, rng = gc.load_model(ONE), waves([9, 16]), np.random.default_rng(0)
    options, levels = [tuning.LightOption(None, k / 2) for k in range(48)], np.array([0.3, 0.5, 0.7])
    choices = tuning.Choices(
        circuit, "01", 0.5, [np.arange(1, 23)] * 2, [options], levels, lambda _, x: 0 * x, np.zeros(2)
    )
    costs, targets = tuning._targets(choices, tuning.Aim(None, [day], {None: np.zeros_like}, 30, 0, 0.25, 1, 2))
    steps = rng.integers([[6], [6], [0]], [[16], [16], [48]], (3, 40))
    batch = make_batch([np.repeat([[0], [1]], 40, 1), steps[:2], steps[2:], np.zeros((2, 40))], 40)
    found = Runner(threshold_costs, (Groups(1, backend), wiring_of(circuit), costs), targets, 64, brief=True)(batch)

    run = gc.simulate(
        circuit, gates="01", delays=steps.T / 2, light="LD12:12", hours=16 * costs.limits.blocks, trajectories=True
    )
    for candidate, gene, level in np.ndindex(40, 2, 3):
        bits, wanted = run.states[candidate, -48:, gene], day.scaled[:-1:5, gene] >= levels[level]
        offs, (true_off,) = np.flatnonzero(np.roll(bits, 1) & ~bits) / 2, day.switch_offs(gene, levels[level])
        phi = np.corrcoef(bits, wanted)[0, 1] if bits.std() else 0
        cost = 0.25 * 12 * (1 - phi) + np.abs((offs - true_off + 12) % 24 - 12).sum() + 2 * abs(offs.size - 1)
        assert found[gene, level, candidate] == pytest.approx(cost / 2 + 2 * (not 1 <= offs.size <= 3), abs=1e-3)


def test_switch_offs_are_compared_round_the_day_and_both_ways():
    assert timing_error(np.array([23.5]), np.array([0.5])) == 1
    assert timing_error(np.array([2.0, 14.0]), np.array([2.0])) == 4
    assert timing_error(np.array([2.0]), np.empty(0)) == 6


@pytest.fixture(scope="module")
def twin():
    return gc.digitise(
        ode.read_sbml(EXAMPLE, {"frq": "M", "<b>FRQ": "FC + FN"}, {"L": "L"}), effort=0.25, progress=False
    )


@pytest.mark.slow
def test_a_twin_keeps_the_period_and_the_phases_of_its_ode(twin, tmp_path):
    assert twin.viable and not twin.doubts and abs(twin.period - 21.5) <= 1 and twin.error < 0.5
    twin.write(tmp_path)
    stored = gc.load_model(tmp_path / "twin.toml")
    assert gc.simulate(stored, "twin").period == gc.simulate(twin.circuit, twin.parameters).period == twin.period
    model = comparison_of(twin).observed.model
    table = gc.analysis.photoperiods(stored, "twin", ode=model, hours=[10, 14]).table
    phases = table.pivot(index=["photoperiod", "gene"], columns="source", values="phase")
    own = twin.phases.set_index(["photoperiod", "gene"]).loc[phases.index]
    assert not own.tuned_on.any()
    np.testing.assert_allclose(np.abs((phases["twin"] - phases["ODE"] + 12) % 24 - 12), own.error, atol=0.05)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;FRQ" in page and "<b>FRQ" not in page and 'warning">' not in page
    with pytest.raises(gc.InputError, match="already exists"):
        twin.write(tmp_path)


@pytest.mark.slow
def test_a_twin_that_is_no_clock_or_is_poor_says_so_first(twin):
    found = comparison_of(twin)
    stopped = replace(found, free=BooleanRun("steady", np.nan, np.zeros((48, 2), bool)))
    assert repr(gc.Twin(stopped)).startswith("No viable twin") and not gc.Twin(stopped).viable
    assert twin_html(stopped).index("No viable twin") < twin_html(stopped).index("parameters, and the ODE")
    late = {hours: run._replace(cycle=np.roll(run.cycle, 8, 0)) for hours, run in found.driven.items()}
    assert repr(gc.Twin(replace(found, driven=late))).startswith("The twin is poor: its switch-offs")


@pytest.mark.slow
def test_the_command_recovers_freed_signs(cli, tmp_path):
    options = "--gene M,FN --light-id L=L --free-signs --effort 0.25 --json --out"
    status, out, _ = cli("digitise", EXAMPLE, *options.split(), tmp_path)
    found = json.loads(out)
    assert status == 0 and found["viable"] and (tmp_path / "report.html").exists()
    assert "NOT FN" in found["rules"][0] and "NOT" not in found["rules"][1]


@pytest.mark.slow
def test_one_gene_is_enough():
    twin = gc.digitise(ode.read_sbml(EXAMPLE, ["M"], {"L": "L"}), effort=0.1, progress=False)
    assert twin.viable and twin.circuit.rules()[0].startswith("M = NOT M[")


def goodwin(n, k=0.15):
    losses = [(f"{x} ->", f"{k} * {x}") for x in "MPR"]
    reactions = [("-> M", f"rep(R, 1, {n})"), ("-> P", f"{k} * M"), ("-> R", f"{k} * P"), *losses]
    return ode.Model(dict.fromkeys("MPR", 0.5), {}, reactions, lights={})


@pytest.mark.parametrize(
    "model, reason",
    [
        (lambda: EXAMPLE, "timetable of its own.*--light-id"),
        (
            lambda: ode.Model({f"S{k}": 1 for k in range(11)}, {}, [(f"S{k} ->", f"S{k}") for k in range(11)]),
            "at most 10",
        ),
        pytest.param(lambda: goodwin(0.5), "nothing for a twin to match", marks=pytest.mark.slow),
        pytest.param(lambda: goodwin(12, 0.02), "not in hours", marks=pytest.mark.slow),
    ],
)
def test_a_model_that_has_no_twin_is_refused(model, reason):
    with pytest.raises(gc.InputError, match=reason):
        gc.digitise(model(), progress=False)
