"""Phase responses, entrainment, mutants and jet lag of ODE models."""

import json

import numpy as np
import pytest
import roadrunner

import gpuclock as gc
from gpuclock import analysis, ode

ONE = "neurospora-1loop"


class Outside:
    """A clock in libRoadRunner, whose light is set by hand."""

    def __init__(self, model, folder):
        ode.write_sbml(model, folder / "m.xml")
        self.model, self.runner = model, roadrunner.RoadRunner(str(folder / "m.xml"))
        self.runner.integrator.relative_tolerance, self.runner.integrator.maximum_num_steps = 1e-9, 10**6

    def run(self, state, lit, hours, points=2):
        for name, level in zip(self.model.species, state, strict=True):
            self.runner[f"[{name}]"] = level
        for source in self.model.lights:
            self.runner[source.name] = float(lit)
        return np.array(self.runner.simulate(0, hours, points, [f"[{name}]" for name in self.model.species]))

    def falls(self, state, lit, level=None):
        """When the first gene falls through a level in the next 60 h, and that level."""
        gene = self.model.observe(self.run(state, lit, 60, 6001))[:, 0]
        level = (gene.min() + gene.max()) / 2 if level is None else level
        before = np.flatnonzero((gene[:-1] >= level) & (gene[1:] < level))
        return (before + (gene[before] - level) / (gene[before] - gene[before + 1])) / 100, level


@pytest.mark.slow
@pytest.mark.parametrize("name", [ONE, "arabidopsis-2loop"])
def test_phase_responses_agree_with_roadrunner(name, tmp_path):
    model = ode.load(name)
    table, outside, lit = (
        analysis.phase_response(model, pulse=3).table,
        Outside(model, tmp_path),
        model.free_run == "LL",
    )
    settled = outside.run(model.initial, lit, 2400)[-1]
    falls, level = outside.falls(settled, lit)
    zero, period = outside.run(settled, lit, falls[0])[-1], falls[1] - falls[0]
    assert len(table) == np.ceil(2 * period) and np.ptp(table["shift"]) > 1
    unmoved = outside.falls(outside.run(zero, lit, 900)[-1], lit, level)[0][0]
    for phase, shift in table[["phase", "shift"]].to_numpy()[1::4]:
        pulsed = outside.run(outside.run(zero, lit, phase)[-1], not lit, 3)[-1]
        moved = outside.falls(outside.run(pulsed, lit, 900 - phase - 3)[-1], lit, level)[0][0]
        assert shift == pytest.approx((unmoved - moved + period / 2) % period - period / 2, abs=0.02)


def test_jet_lag_agrees_with_roadrunner(tmp_path):
    model = ode.load(ONE)
    found, outside = analysis.jet_lag(model, shifts=[-6, 0, 6], tolerance=0.5).table, Outside(model, tmp_path)

    def live(state, light=12, dark=12):
        day = np.vstack([lit := outside.run(state, 1, light, 49)[1:], outside.run(lit[-1], 0, dark, 49)[1:]])
        return day[-1], np.fft.rfft(model.observe(day), axis=0)[1]

    dawn = model.initial
    for _ in range(100):
        dawn, usual = live(dawn)
    expected = []
    for state in (outside.run(dawn, 1, 6)[-1], dawn, live(dawn, dark=6)[0]):
        errors = []
        for _ in range(40):
            state, harmonics = live(state)
            errors.append(np.abs(np.angle(harmonics / usual)).max() / np.pi * 12)
        expected.append(np.flatnonzero(np.array(errors) > 0.5).max(initial=-1) + 1)
    assert found.days.tolist() == expected and expected[1] == 0 and min(expected[::2]) > 1


def test_the_range_of_entrainment_is_that_of_single_runs():
    found = analysis.entrainment(ode=ONE, days=[18, 22, 24, 27], fractions=[0.5])
    expected = [ode.entrain(ONE, f"LD{day / 2}:{day / 2}").entrained for day in (18, 22, 24, 27)]
    assert found.table.entrained.tolist() == expected == [False, True, True, False]
    assert found.summary == {"ODE": (22, 24)}


def test_mutants_stand_beside_the_boolean_ones():
    found = analysis.mutants("neurospora-2loop", "table1", ode="neurospora-2loop")
    own = found.table.query("source == 'ODE'").set_index("genotype")
    assert own.index.tolist() == found.table.query("source == 'table1'").genotype.tolist()
    for gene in ("FRQ1", "FRQ2"):
        alone = ode.rhythm(ode.load("neurospora-2loop").knockout(gene))
        assert (own.status[f"{gene} knockout"] == "oscillates") == (alone.verdict == "sustained")
        assert own.period[f"{gene} knockout"] == pytest.approx(alone.period, abs=0.05, nan_ok=True)
    assert own.period["wild type"] == pytest.approx(22.77, abs=0.01)
    assert own.status["frq overexpressed"] == own.status["frq knockout"] == "steady"
    assert found.plot().axes


def test_a_boolean_clock_that_light_resets_has_next_to_no_jet_lag():
    found = analysis.jet_lag(ONE, "table1", shifts=[-8, 0, 8])
    assert found.table.days[1] == 0 and found.table.days.max() <= 2 and found.plot().axes


def test_the_command_takes_an_ode_models_file(cli, tmp_path):
    ode.save(ONE, tmp_path / "m.json")
    status, out, err = cli("analyse", "jet-lag", tmp_path / "m.json", "--shifts", "-6,0,6", "--step", "1", "--json")
    assert status == 0 and json.loads(out)["table"][1] == {"source": "ODE", "shift": 0, "days": 0} and "--step" in err
    assert "needs a Boolean MODEL" in cli("analyse", "period-law", tmp_path / "m.json")[2]


@pytest.mark.parametrize(
    "call, remedy",
    [
        (lambda: analysis.mutants(), "Give a Boolean model"),
        (lambda: analysis.mutants(ode=ONE, light="LD12:12,DD@24"), "steady regime"),
        (lambda: analysis.jet_lag(ode=ONE, light="DD"), "steady light cycle"),
        (lambda: analysis.jet_lag(ode=ONE, light="LD2:22"), "does not follow"),
        (lambda: analysis.jet_lag(ONE, "table1", shifts=[0.2]), "whole number of steps"),
        (lambda: analysis.phase_response(ode=ONE, knockout="FRQ"), "sustained rhythm"),
        (lambda: analysis.phase_response(ode.load(ONE).with_constants(amp=0)), "no effect"),
    ],
)
def test_a_mistake_names_its_remedy(call, remedy):
    with pytest.raises(gc.InputError, match=remedy):
        call()
