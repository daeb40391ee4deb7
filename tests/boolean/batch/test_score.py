import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference
import strategies
from conftest import DATA, example_fit, synthetic
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import gpuclock as gc

MODEL = "neurospora-2loop"


def random_candidates(circuit, size, step, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "gates": rng.integers(0, 2, (size, len(circuit.pattern))),
        "delays": rng.integers(0, int(22 / step), (size, len(circuit.delay_names))) * step,
        "thresholds": rng.integers(8, 33, (size, len(circuit.genes))) / 40,
    }


def check_against_plain_python(circuit, records, step, cost, gates, delays, thresholds):
    """Both loops. Returns the closed-loop costs."""
    slow = reference.Problem(circuit, records.plain, step, round(24 / step), cost)
    levels = [dict(zip(circuit.genes, row, strict=True)) for row in thresholds]
    members = list(zip(gates, delays, levels, strict=True))
    batch = {"gates": gates, "delays": delays, "thresholds": thresholds, "cost": cost, "step": step}
    open_loop = gc.score(circuit, records.read, **batch)
    np.testing.assert_allclose(open_loop, [slow.cost(*member) for member in members], atol=2e-6)
    closed = gc.score(circuit, records.read, closed_loop=True, **batch)
    np.testing.assert_allclose(closed, [slow.closed_loop(*member) for member in members], atol=2e-6)
    return closed


@pytest.mark.parametrize("cost, features", [("correlation", strategies.FEATURES), ("mismatch", ("optional",))])
@settings(max_examples=1, phases=[Phase.generate])  # shrinking would compile every circuit that it tries
@given(data=st.data())
def test_random_circuits_against_plain_python(cost, features, data):
    circuit = data.draw(strategies.circuits(features, regulators=(5, 5) if "shared" in features else (2, 3)))
    records = data.draw(strategies.records(circuit, 2))
    gates, delays, thresholds = strategies.random_candidates(circuit, data.draw(strategies.generators()), 60, 2, 24)
    check_against_plain_python(circuit, records, 2, cost, gates, delays, thresholds)
    traced = jax.jit(gc.Scorer(circuit, records.read, cost=cost, step=2))
    expected = gc.score(circuit, records.read, gates=gates, delays=delays, thresholds=thresholds, cost=cost, step=2)
    bits = np.array([list(map(int, string)) for string in gates])
    np.testing.assert_allclose(traced(bits, delays, thresholds), expected, atol=1e-7)


def test_an_input_gene_a_pulse_a_mutant_and_any_threshold_against_plain_python(tmp_path):
    circuit = reference.write_circuit(tmp_path / "m.toml", "AB BC CA BA DA CC", "BBC", "LL")
    rng = np.random.default_rng(1)
    records = strategies.Records(*reference.random_records(circuit, rng, 0.5, 110, ["LD16:8", "LL"], [{"B": False}]))
    gates, delays, _ = strategies.random_candidates(circuit, rng, 90, 0.5, 22)
    delays[:2, :3] = 0
    closed = check_against_plain_python(circuit, records, 0.5, "correlation", gates, delays, rng.uniform(0, 1, (90, 4)))
    assert np.isnan(closed[:2]).all()


def test_long_records_stay_exact(tmp_path):
    circuit = reference.write_circuit(tmp_path / "m.toml", "AB BA", "A")
    plain, records = reference.random_records(circuit, np.random.default_rng(2), 4, 9000, ["LD12:12"])
    best = gc.fit(circuit, records, step=4, thresholds=[0.4, 0.5], candidates=0, progress=False).best
    expected = reference.Problem(circuit, plain, 4, 6, "correlation").cost(
        best.gates, list(best.delays.values()), best.thresholds
    )
    assert best.cost == pytest.approx(expected, abs=2e-6) and best.cost == gc.score(circuit, records, best, step=4)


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


def test_the_scorer_takes_an_uneven_grid_and_refuses_what_score_would():
    model, levels = "arabidopsis-2loop", [0.2, 1 / 3, 0.35, 0.8]
    options = {"unmeasured": ["X"], "step": 1 / 3}
    scorer = jax.jit(gc.Scorer(model, synthetic(model), thresholds=levels, **options))
    gates, delays = np.array([1, 0, 0, 1, 1, 0, 1, 1.0]), np.array([4, 0, 68, 1, 7, 2, 0, 71, 3]) / 3
    thresholds = np.array([np.roll(levels, shift) for shift in range(4)])
    expected = gc.score(model, synthetic(model), gates=gates, delays=delays, thresholds=thresholds, **options)
    np.testing.assert_allclose(scorer(gates, delays, thresholds), expected, atol=1e-7)
    mistakes = [(0, 0, 0.5), (0, 1, 1), (1, 1, 1), (1, 0, -1), (1, 0, 26), (2, 0, 0.34), (2, 1, np.nan)]
    for array, place, wrong in mistakes:
        arguments = [gates.copy(), delays.copy(), thresholds[0].copy()]
        arguments[array][place] = wrong
        assert np.isnan(scorer(*arguments))
