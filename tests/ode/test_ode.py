import json
import zlib

import equinox as eqx
import jax
import libsbml
import numpy as np
import pandas as pd
import pytest
import roadrunner
from conftest import DATA, ROOT

import gpuclock as gc
from gpuclock import ode

PERIODS = {"neurospora-1loop": 21.51, "neurospora-2loop": 22.77, "arabidopsis-2loop": 24.96, "arabidopsis-3loop": 23.81}
ONE = "neurospora-1loop"
enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # it moved after JAX 0.7


def reference_run(name, regime):
    table, model = pd.read_csv(DATA / "ode" / f"{name}_{regime}.csv"), ode.load(name)
    states = table[list(model.species)].to_numpy()
    return model.with_initial(states[0]), table.time.to_numpy(), states


def worst_error(states, expected):
    return (np.abs(states - expected).max(0) / np.ptp(expected, axis=0)).max()


@pytest.mark.parametrize("name, double", [(name, False) for name in PERIODS] + [("arabidopsis-3loop", True)])
@pytest.mark.slow
def test_trajectories_match_the_sbml_originals(name, double):
    with enable_x64(double):
        for regime, light in (("LD", "LD12:12"), (ode.load(name).free_run, None)):
            model, times, expected = reference_run(name, regime)
            states = ode.trajectory(model, times, light)
            assert states.dtype == ("float64" if double else "float32")
            assert worst_error(np.asarray(states), expected) < (1e-4 if double else 1e-3)


@pytest.mark.parametrize("name", PERIODS)
def test_periods_and_entrained_cycles(name):
    assert ode.period(name) == pytest.approx(PERIODS[name], abs=0.006)
    cycle, expected = ode.entrain(name), reference_run(name, "LD")[2]
    assert cycle.entrained and worst_error(cycle.states[::10], expected[:49]) < 2e-3


def test_no_rhythm_and_no_entrainment_are_reported():
    assert np.isnan(ode.period(ode.load(ONE).with_constants(n=1, vs=0.4)))
    assert not ode.entrain(ONE, "LD2:22").entrained
    assert len(ode.entrain("arabidopsis-2loop").phases({"Y": 0.325})["Y"]) == 2


@pytest.mark.slow
def test_gradients_match_finite_differences_under_jit_and_vmap():
    model, times, _ = reference_run(ONE, "LD")

    def loss(values):
        changed = model.with_constants(**dict(zip(model.constants, values, strict=True)))
        return (model.observe(ode.trajectory(changed, times[:97], "LD8:16")) ** 2).mean()

    values = np.array(list(model.constants.values()))
    with enable_x64():
        slope = np.asarray(jax.jit(jax.grad(loss))(values))
        nudges = 1e-4 * np.eye(values.size)
        above, below = np.split(np.asarray(jax.jit(jax.vmap(loss))(values + np.vstack([nudges, -nudges]))), 2)
    np.testing.assert_allclose(slope, (above - below) / 2e-4, rtol=1e-3)


def test_a_users_own_model_has_the_known_solution_and_poisson_noise():
    model = ode.Model({"A": 0}, {"make": 4, "lose": 0.5}, [("-> A", "make * L"), ("A ->", "lose * A")], size=5)
    times = np.array([0, 3, 6, 8.0])
    exact = 8 * (1 - np.exp(-0.5 * np.minimum(times, 4))) * np.exp(-0.5 * np.maximum(times - 4, 0))
    np.testing.assert_allclose(ode.trajectory(model, times, "LD4:20")[:, 0], exact, rtol=1e-4)
    assert eqx.filter_grad(lambda m: ode.trajectory(m, times, "LD4:20")[1, 0])(model).constants[
        "make"
    ] == pytest.approx(exact[1] / 4, rel=1e-3)
    counts = 5 * ode.gillespie(model, times, "LD4:20", runs=2000)[:, 1:, 0]
    np.testing.assert_allclose(counts.mean(0), 5 * exact[1:], rtol=0.04)
    np.testing.assert_allclose(counts.var(0), 5 * exact[1:], rtol=0.13)


@pytest.mark.parametrize(
    "rate, message", [("__import__('os')", "not allowed"), ("k * B", "'B'.*not defined"), ("k *", "Cannot read")]
)
def test_bad_formulas_are_refused(rate, message):
    with pytest.raises(gc.InputError, match=message):
        ode.Model({"A": 1}, {"k": 1}, [("A ->", rate)])


def test_stochastic_runs_approach_the_ode_and_are_seeded():
    model, times, expected = reference_run(ONE, "LD")
    runs = [ode.gillespie(model, times[:97], "LD12:12", runs=16, size=size) for size in (10, 300, 9000)]
    errors = [worst_error(batch.mean(0), expected[:97]) for batch in runs]
    assert errors[0] > 2 * errors[1] > 4 * errors[2] and errors[2] < 0.03
    np.testing.assert_array_equal(ode.gillespie(model, times[:97], "LD12:12", runs=2, size=10), runs[0][:2])
    assert (ode.gillespie(model, times[:97], "LD12:12", size=10, seed=1) != runs[0][:1]).any()


def test_a_gpus_bursts_of_reactions_give_the_same_runs_as_the_release(monkeypatch):
    from gpuclock._runtime import runner
    from gpuclock.ode import _stochastic

    def checksum():
        runs = ode.gillespie(ONE, np.arange(0, 48.1, 0.5), "LD8:16", runs=3, seed=5)
        return zlib.crc32(runs.tobytes())

    assert checksum() == 3056667272  # from release 0.1.0, which fired one reaction at a time
    for module in (runner, _stochastic):
        monkeypatch.setattr(module, "on_cpu", lambda: False)
    assert _stochastic._burst(50) > 1 and checksum() == 3056667272


def test_generate_writes_a_study_with_knockouts_and_the_bundled_example(cli, tmp_path):
    assert cli("generate", ONE, "--out", tmp_path, "--knockout", "all")[0] == 0
    records = gc.load_study(tmp_path / f"{ONE}_study.toml")
    assert [r.knockout for r in records] == [(), (), ("frq",), ("FRQ",)] and not records[3].values["FRQ"].any()
    assert (tmp_path / f"{ONE}_DD.csv").read_text() == (ROOT / "examples" / f"{ONE}_DD.csv").read_text()
    assert cli("fit", ONE, tmp_path / f"{ONE}_study.toml", "--step", "2")[0] == 0
    assert cli("generate", ONE, "--out", tmp_path)[0] == 2


@pytest.mark.slow
def test_constants_started_30_percent_off_are_recovered_despite_diverging_starts():
    truth, times, expected = reference_run(ONE, "LD")
    rng = np.random.default_rng(0)
    wrong = truth.with_constants(
        **{name: value * rng.uniform(0.7, 1.3) for name, value in truth.constants.items() if name != "n"}
    )
    record = gc.read({"time": times} | dict(zip(truth.genes, truth.observe(expected).T, strict=True)), "LD12:12")
    options = {"frozen": ["n"], "starts": 2, "steps": 200, "progress": False}
    fit = ode.fit_constants(wrong, record, spread=300, **options)  # so wide that the second start overflows
    assert (
        worst_error(truth.observe(np.asarray(ode.trajectory(fit.model, times, "LD12:12"))), truth.observe(expected))
        < 0.01
    )
    assert fit.losses[1] == np.inf and fit.model.constants["n"] == 4


def run_sbml(path, model, times):
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance = 1e-9
    return np.asarray(runner.simulate(times[0], times[-1], len(times), [f"[{name}]" for name in model.species]))


def test_roadrunner_runs_an_exported_clock(tmp_path):
    model, times, expected = reference_run("arabidopsis-3loop", "LD")
    ode.write_sbml(model, tmp_path / "m.xml", "LD12:12")
    assert worst_error(run_sbml(tmp_path / "m.xml", model, times), expected) < 1e-4


def test_a_knockout_can_stop_the_protein_alone_and_survives_saving(tmp_path):
    reactions = [("-> M", "rep(P, 1, 2)"), ("M ->", "M"), ("-> P", "2 * M"), ("P ->", "P")]
    model = ode.Model({"M": 0.5, "P": 1}, {}, reactions, genes={"m": "log2(4 * M)"}, knockouts={"m": ["P"]})
    ode.save(model, tmp_path / "m.json")
    assert json.loads((tmp_path / "m.json").read_text())["format"] == 2
    mutant, times = ode.load(tmp_path / "m.json").knockout("m"), np.linspace(0, 8, 4)
    states = np.asarray(ode.trajectory(mutant, times))
    exact = np.log2(4 - 2 * np.exp(-times))
    assert not states[:, 1].any() and mutant.observe(states)[:, 0] == pytest.approx(exact, rel=1e-4)
    ode.write_sbml(mutant, tmp_path / "m.xml")
    runner = roadrunner.RoadRunner(str(tmp_path / "m.xml"))
    assert runner.simulate(0, 8, 4, ["m"])[:, 0] == pytest.approx(exact, rel=1e-4)


def test_a_stored_model_of_format_1_opens_whole_and_is_written_the_same(tmp_path):
    stored, built = ode.load(DATA / "ode-format1.json"), ode.load(ONE)
    ode.save(built, tmp_path / "m.json")
    assert eqx.tree_equal(stored, built)
    assert (tmp_path / "m.json").read_text() == (DATA / "ode-format1.json").read_text()


def test_a_stochastic_model_may_hold_constants_without_effect():
    model = ode.Model(
        species={"M": 0.0}, constants={"k": 2.0, "z": 3.0, "spare": 1.0}, reactions=[("-> M", "k * z**0")]
    )
    assert ode.gillespie(model, [0, 50], size=100)[0, -1, 0] == pytest.approx(100, rel=0.05)


TIMES = np.arange(5.0)


@pytest.mark.parametrize(
    "mistake, remedy",
    [
        (lambda: ode.trajectory(ONE, TIMES, 12), "LD12:12"),
        (lambda: ode.trajectory(ONE, TIMES, ["DD"]), "Write DD"),
        (lambda: ode.trajectory(ONE, TIMES, "LD0.0000001:0.0000001"), "days"),
        (lambda: ode.trajectory(ONE, "0:96:1"), "increasing times"),
        (lambda: ode.trajectory(ONE, TIMES, dawn="6"), "Dawn"),
        (lambda: ode.trajectory(ONE, TIMES, tolerance="low"), "tolerance"),
        (lambda: ode.load(None), "a name or a path"),
        (lambda: ode.period(gc.load_model(ONE)), "not a Circuit"),
        (lambda: ode.period(ONE, days="10"), "days"),
        (lambda: ode.rhythm(ONE, "LD12:12,DD@48"), "steady"),
        (lambda: ode.entrain(ONE, 8), "LD8:16"),
        (lambda: ode.entrain(ONE).phases(0.5), "threshold for each gene"),
        (lambda: ode.gillespie(ONE, TIMES, runs=2.5), "whole number"),
        (lambda: ode.gillespie(ONE, TIMES, size="big"), "size"),
        (lambda: ode.gillespie(ONE, TIMES, seed=None), "seed"),
        (lambda: ode.generate(ONE, 12), "LD12:12"),
        (lambda: ode.generate(ONE, knockouts=[1]), "no gene"),
        (lambda: ode.generate(ONE, hours="120"), "hours"),
        (lambda: ode.save("m.json", ode.load(ONE)), "Unknown ODE model"),
        (lambda: ode.write_sbml(ONE, None), "path"),
        (lambda: ode.load(ONE).with_constants(vs="high"), "numbers"),
        (lambda: ode.load(ONE).with_initial({"M": 1}), "numbers"),
        (lambda: ode.load(ONE).observe(np.ones((3, 7))), "last axis"),
        (lambda: ode.Model(["A"], {}, [("A ->", "A")]), "dictionary"),
        (lambda: ode.Model({"A": 1}, {}, ["A -> B"]), "pairs"),
        (lambda: ode.Model({"A": 1}, {}, [("A ->", "A")], lights={"L": 12}), "pulse, delay"),
        (lambda: ode.Model({"A": 1}, {}, [("A ->", "+".join("A" * 2400))]), "formula|terms"),
        (lambda: ode.fit_constants(ONE, "data.csv"), "from `read`"),
        (lambda: ode.fit_constants(ONE, None), "from `read`"),
        (lambda: ode.fit_constants(ONE, gc.example(ONE), starts="8"), "starts"),
    ],
)
def test_a_mistake_names_its_remedy(mistake, remedy):
    with pytest.raises(gc.InputError, match=remedy):
        mistake()
