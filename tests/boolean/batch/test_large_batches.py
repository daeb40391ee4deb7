"""Batches that are checked and encoded on the device, against the same in pieces that NumPy encodes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import synthetic

import gpuclock as gc
from gpuclock._boolean.batch import chunks
from gpuclock._verbs.inputs import open_problem

MODEL, SIZE, PIECE = "neurospora-1loop", 300_001, 60_000
UNSAMPLED = 140_000  # a candidate that the host's sample does not hold, in a chunk that is read in place


@pytest.fixture(scope="module")
def records():
    return synthetic(MODEL)


@pytest.fixture
def batch():
    rng = np.random.default_rng(0)
    return {
        "gates": rng.integers(0, 2, (SIZE, 2)),
        "delays": rng.integers(0, 44, (SIZE, 3)) / 2,
        "thresholds": rng.integers(8, 33, (SIZE, 2)) / 40,
    }


def pieces(batch):
    return [{name: array[i : i + PIECE] for name, array in batch.items()} for i in range(0, SIZE, PIECE)]


def scored_in_pieces(records, batch):
    return np.concatenate([gc.score(MODEL, records, **piece) for piece in pieces(batch)])


@pytest.mark.parametrize("backend", ["", "xla"])
def test_any_memory_layout_gives_the_same_costs(records, batch, backend, monkeypatch):
    monkeypatch.setenv("GPUCLOCK_BACKEND", backend)
    expected = scored_in_pieces(records, batch)
    np.testing.assert_array_equal(gc.score(MODEL, records, **batch), expected)
    shifted = {name: array[1:] for name, array in batch.items()}
    np.testing.assert_array_equal(gc.score(MODEL, records, **shifted), expected[1:])
    by_column = {name: np.asfortranarray(array) for name, array in batch.items()}
    np.testing.assert_array_equal(gc.score(MODEL, records, memory=0.02, **by_column), expected)


def test_thresholds_next_to_samples_and_a_rare_light_delay_are_exact(records, batch):
    samples = open_problem(MODEL, records).pieces[0].scaled[0]
    rng = np.random.default_rng(1)
    beside = rng.choice(samples, SIZE) + 1e-9 + rng.integers(-2, 3, SIZE) * 1e-12
    batch["thresholds"][:, 0] = beside.clip(0, 1)
    batch["delays"][UNSAMPLED, 2] = 0.123
    costs = gc.score(MODEL, records, **batch)
    few = slice(UNSAMPLED - 30, UNSAMPLED + 30)  # so few thresholds are each compared with the data as they are
    expected = gc.score(MODEL, records, **{name: array[few] for name, array in batch.items()})
    np.testing.assert_array_equal(costs[few], expected)


@pytest.mark.parametrize(
    "name, value, message",
    [
        ("gates", 2, "g1 is 2"),
        ("delays", 5.2, "tau1 = 5.2 h is not a whole number"),
        ("delays", -0.5, "tau1 = -0.5 h"),
        ("delays", 22.5, "reaches past the 22 h of history"),
        ("delays", np.nan, "tau1 has a value that is not a finite number"),
        ("thresholds", 1.5, "Keep it from 0 to 1"),
        ("thresholds", np.inf, "not a finite number"),
    ],
)
@pytest.mark.parametrize("backend", ["", "xla"])
def test_one_bad_value_among_many_is_refused(records, batch, name, value, message, backend, monkeypatch):
    monkeypatch.setenv("GPUCLOCK_BACKEND", backend)
    batch[name][UNSAMPLED, 0] = value
    with pytest.raises(gc.InputError, match=message):
        gc.score(MODEL, records, **batch)


def test_jax_arrays_go_in_and_can_come_out(records, batch, monkeypatch):
    expected, arrays = gc.score(MODEL, records, **batch), jax.tree.map(jnp.asarray, batch)
    fetched = []

    def device_get(tree, original=jax.device_get):
        fetched.extend(leaf.size for leaf in jax.tree.leaves(tree))
        return original(tree)

    monkeypatch.setattr(jax, "device_get", device_get)
    with jax.transfer_guard("disallow"):
        costs = gc.score(MODEL, records, on_device=True, **arrays)
    assert isinstance(costs, jax.Array) and 0 < sum(fetched) < SIZE / 10
    np.testing.assert_array_equal(costs, expected.astype(np.float32))
    assert not jax.config.jax_enable_x64
    with pytest.raises(gc.InputError, match="use gpuclock.Scorer"):
        jax.jit(lambda delays: gc.score(MODEL, records, "table1", delays=delays))(arrays["delays"])


def test_a_grid_is_expanded_as_numpy_would(records):
    axes = [np.arange(44) / 2, np.arange(44) / 2, np.arange(44) / 2]
    grid = gc.score(MODEL, records, "table1", gates="x1", delays=np.stack(axes, 1), grid=True)
    listed = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    assert grid.shape == (2, 44, 44, 44)
    np.testing.assert_array_equal(grid[1, :20], gc.score(MODEL, records, "table1", gates="11", delays=listed[:20]))


def test_simulations_in_groups_end_as_they_do_alone(batch):
    del batch["thresholds"]
    batch["delays"][:, :2] = batch["delays"][:, :2].clip(0, 16)
    batch["delays"][UNSAMPLED, 0] = 40  # longer than any history that the sample calls for
    options = {"light": "LD3:21", "hours": 256}
    whole = gc.simulate(MODEL, on_device=True, **batch, **options)
    few = slice(UNSAMPLED - 500, UNSAMPLED + 500)
    alone = gc.simulate(MODEL, **{name: array[few] for name, array in batch.items()}, **options)
    assert np.nanmax(alone.period) > 48 and len(set(alone.status)) > 2
    for field in ("status", "period", "transient", "entrained"):
        np.testing.assert_array_equal(np.asarray(getattr(whole, field))[few], getattr(alone, field))


def test_a_device_with_no_room_for_a_chunk_gets_smaller_ones(records, batch, monkeypatch):
    expected, sent = gc.score(MODEL, records, **batch), []

    def distribute(tree, original=chunks.distribute):
        sent.append(sum(leaf.nbytes for leaf in jax.tree.leaves(tree)))
        if sent[-1] > 4e6:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return original(tree)

    monkeypatch.setattr(chunks, "distribute", distribute)
    monkeypatch.setenv("GPUCLOCK_BACKEND", "xla")  # vector code sends nothing
    np.testing.assert_array_equal(gc.score(MODEL, records, **batch), expected)
    assert max(sent) > 4e6


def test_masked_values_and_negative_light_delays_are_refused():
    delays = np.ma.array(np.full((3, 3), 5.0))
    assert (gc.simulate("neurospora-1loop", "table1", delays=delays).period == 20).all()
    delays[-1, 0] = np.ma.masked
    with pytest.raises(gc.InputError, match="masked"):
        gc.simulate("neurospora-1loop", "table1", delays=delays)
    with pytest.raises(gc.InputError, match="tau3.*negative"):
        gc.simulate("neurospora-1loop", "table1", delays={"tau3": -1})
