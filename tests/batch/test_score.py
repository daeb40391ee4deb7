import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference
from conftest import DATA, example_fit, synthetic

import gpuclock as gc

MODEL = "neurospora-2loop"


def random_candidates(circuit, size, step, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "gates": rng.integers(0, 2, (size, len(circuit.pattern))),
        "delays": rng.integers(0, int(22 / step), (size, len(circuit.delay_names))) * step,
        "thresholds": rng.integers(8, 33, (size, len(circuit.genes))) / 40,
    }


@pytest.mark.parametrize("cost, free_run", [("correlation", "DD"), ("mismatch", "LL")])
def test_both_loops_against_plain_python(tmp_path, cost, free_run):
    circuit, rng = (
        reference.write_circuit(tmp_path / "m.toml", "AB BC CA BA DA CC", "BBC", free_run),
        np.random.default_rng(1),
    )
    plain, records = reference.random_records(circuit, rng, 0.5, 110, ["LD16:8", free_run], [{"B": False}])
    slow, batch = reference.Problem(circuit, plain, 0.5, 48, cost), random_candidates(circuit, 90, 0.5)
    batch["thresholds"] = rng.uniform(0, 1, (90, 4))
    batch["delays"][:2, :3] = 0
    members = [
        ("".join(map(str, g)), d, dict(zip(circuit.genes, t, strict=True)))
        for g, d, t in zip(*batch.values(), strict=True)
    ]
    np.testing.assert_allclose(
        gc.score(circuit, records, cost=cost, **batch), [slow.cost(*m) for m in members], atol=2e-6
    )
    closed = gc.simulate(circuit, data=records, cost=cost, hours=48, **batch).cost
    np.testing.assert_allclose(closed, [slow.closed_loop(*m) for m in members], atol=2e-6)
    assert np.isnan(closed[:2]).all()


def test_long_records_stay_exact(tmp_path):
    circuit = reference.write_circuit(tmp_path / "m.toml", "AB BA", "A")
    plain, records = reference.random_records(circuit, np.random.default_rng(2), 4, 9000, ["LD12:12"])
    best = gc.fit(circuit, records, step=4, thresholds=[0.4, 0.5], candidates=0, progress=False).best
    expected = reference.Problem(circuit, plain, 4, 6, "correlation").cost(
        best.gates, list(best.delays.values()), best.thresholds
    )
    assert best.cost == pytest.approx(expected, abs=2e-6) and best.cost == gc.score(circuit, records, best, step=4)


def test_chunking_changes_nothing():
    batch = random_candidates(gc.load_model(MODEL), 150_001, 0.5)
    whole = gc.score(MODEL, synthetic(MODEL), **batch)
    np.testing.assert_array_equal(gc.score(MODEL, synthetic(MODEL), memory=0.005, **batch), whole)
    np.testing.assert_array_equal(
        gc.score(MODEL, synthetic(MODEL), **{k: v[-7:] for k, v in batch.items()}), whole[-7:]
    )


def test_a_grid_holds_the_optimum():
    result = example_fit("neurospora-1loop")
    delays = {"tau1": "0:11:0.5", "tau2": "0:11:0.5"}
    costs = gc.score(
        result.model,
        result.records,
        result.best,
        gates="xx",
        delays=delays,
        thresholds={"FRQ": "0.2:0.8:0.025"},
        grid=True,
    )
    assert costs.shape == (4, 23, 23, 25) and costs.min() == costs[1].min() == result.best.cost


def test_paths_frames_and_arrays_agree():
    path = DATA / "synthetic" / f"{MODEL}_DD.csv"
    frame = pd.read_csv(path)
    forms = [
        path,
        frame,
        frame.set_index("time"),
        frame.to_numpy(),
        frame.iloc[:, ::-1],
        frame.melt("time"),
        frame.set_index("time").T,
    ]
    assert len({float(gc.score(MODEL, form, "table1", light="DD")) for form in forms}) == 1


@pytest.mark.parametrize("closed_loop", [False, True])
def test_the_scorer_composes_with_jit_and_vmap(closed_loop):
    batch = random_candidates(gc.load_model(MODEL), 50, 0.5)
    expected = gc.score(MODEL, synthetic(MODEL), closed_loop=closed_loop, **batch)
    scorer = gc.Scorer(MODEL, synthetic(MODEL), closed_loop=closed_loop)
    gates, delays, thresholds = map(jnp.asarray, batch.values())
    np.testing.assert_allclose(jax.jit(jax.vmap(scorer))(gates, delays, thresholds), expected, atol=1e-7)
    compiled = jax.jit(scorer)
    np.testing.assert_allclose(compiled(gates, delays, thresholds), expected, atol=1e-7)
    assert (
        np.isnan(compiled(gates, delays + 0.2, thresholds)).all()
        and np.isnan(compiled(gates, delays, thresholds + 0.01)).all()
    )


def test_the_simulator_composes_with_jit_and_vmap():
    batch = random_candidates(gc.load_model(MODEL), 20, 0.5)
    del batch["thresholds"]
    batch["delays"][0] = 0
    states, valid = jax.jit(jax.vmap(gc.Simulator(MODEL, hours=100, light="LD12:12")))(*batch.values())
    expected = gc.simulate(MODEL, hours=100, light="LD12:12", trajectories=True, **batch)
    np.testing.assert_array_equal(valid, expected.status != gc.Status.UNDEFINED)
    np.testing.assert_array_equal(states[valid], expected.states[np.asarray(valid)])


def test_a_sweep_of_a_whole_grid_equals_scoring_it():
    model, options = "neurospora-1loop", {"step": 1, "thresholds": "0.3:0.5:0.1"}
    swept = gc.sweep(model, synthetic(model), best=25, bins=20, **options)
    hours = np.arange(23)
    costs = gc.score(
        model,
        synthetic(model),
        gates="xx",
        delays={"tau1": hours, "tau2": hours, "tau3": np.arange(24)},
        thresholds=dict.fromkeys(["frq", "FRQ"], [0.3, 0.4, 0.5]),
        grid=True,
        step=1,
    )
    assert swept.visited == swept.total == costs.size
    costs = costs[:, hours[:, None] + hours <= 22]
    np.testing.assert_array_equal(swept.costs, np.sort(costs, None)[:25])
    np.testing.assert_array_equal(swept.histogram, np.histogram(costs + 1e-12, 20, (0, 1))[0])
    np.testing.assert_array_equal(gc.score(model, synthetic(model), swept.best, step=1), swept.costs)


def test_a_sampled_sweep_is_seeded_and_resumes(tmp_path):
    def sweep(**options):
        return gc.sweep(MODEL, synthetic(MODEL), **({"samples": 60_000, "seed": 3} | options))

    def interrupt(state):
        if state.visited > 20_000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(checkpoint=tmp_path, callback=interrupt)
    seen = []
    resumed, whole = sweep(checkpoint=tmp_path, callback=lambda state: seen.append(state.visited)), sweep()
    assert seen[0] > 20_000 and resumed.best == whole.best != sweep(seed=4).best
    np.testing.assert_array_equal(resumed.histogram, whole.histogram)
    with pytest.raises(gc.InputError, match="other data or settings"):
        sweep(checkpoint=tmp_path, seed=4)
