import functools
import gc as garbage

import jax
import numpy as np
import pytest

import gpuclock as gc
from gpuclock._cli.options import start_jax
from gpuclock._runtime import compiling, runner


@pytest.fixture
def small_device(monkeypatch):
    """Make every program fail, as XLA does, when its tile has more than so many lanes. Returns the tiles tried."""

    def limit(most, error=jax.errors.JaxRuntimeError):
        tried = []

        def compiled(kernel, static, hints, pieces, original=runner.compiled):
            def call(shared, tiles):
                tried.append(jax.tree.leaves(tiles)[0].shape[-1] // pieces)
                if tried[-1] > most:
                    raise error("RESOURCE_EXHAUSTED: Out of memory allocating 8589934592 bytes.")
                return original(kernel, static, hints, pieces)(shared, tiles)

            return call

        monkeypatch.setattr(runner, "compiled", compiled)
        return tried

    return limit


def scaled(factor, lanes):
    return factor * lanes


@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])
def test_a_tile_is_halved_until_it_fits(small_device, error):
    tried, lanes = small_device(10, error), np.arange(600, dtype=np.int32).reshape(2, 300)
    np.testing.assert_array_equal(runner.Runner(scaled, (), np.int32(3), 40, 2)(lanes), 3 * lanes)
    assert tried[:3] == [40, 20, 10] and set(tried[3:]) == {10}


def test_a_device_with_no_room_for_one_lane_is_reported(small_device):
    small_device(0)
    with pytest.raises(gc.InputError, match="ran out of memory"):
        runner.Runner(scaled, (), np.int32(3), 6)(np.arange(6))


def test_results_can_feed_the_next_kernel_without_leaving_the_devices():
    first = runner.Runner(scaled, (), np.int32(3), 4).launch(np.arange(4, dtype=np.int32))
    with jax.transfer_guard("disallow"):
        total = runner.on_every_device(jax.numpy.sum)(first)
        second = runner.Runner(scaled, (), total, 4).run(first)
    assert second.ravel().tolist()[:4] == [0, 54, 108, 162]


def test_a_kernel_compiled_ahead_is_not_compiled_again():
    compilations = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compilations.append("backend_compile" in event)
    )
    ready, lanes = runner.Runner(scaled, (), np.int32(3), 7), np.arange(7, dtype=np.int32)
    ready.compile(lanes)
    assert sum(compilations) == 1
    assert ready(lanes)[-1] == 18 and sum(compilations) == 1


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="the hints are for a CPU")
def test_one_refused_hint_leaves_the_others(monkeypatch):
    known = {"xla_backend_optimization_level": 1}
    monkeypatch.setattr(compiling.CompilerHints, "options", lambda _: {"xla_no_such_option": True} | known)
    assert compiling.CompilerHints().accepted() == known
    assert runner.Runner(scaled, (), np.int32(3), 11)(np.arange(11))[-1] == 30


def test_only_so_many_programs_are_kept(monkeypatch):
    monkeypatch.setattr(compiling, "_jitted", functools.lru_cache(3)(compiling._jitted.__wrapped__))
    client, counts = jax.devices()[0].client, []
    for tile in range(1, 10):
        runner.Runner(scaled, (), np.int32(3), tile)(np.arange(tile))
        garbage.collect()
        counts.append(len(client.live_executables()))
    assert counts[2] > counts[0] and max(counts[3:]) <= counts[2]


def test_cache_entries_that_a_full_disk_cut_short_are_removed(tmp_path, monkeypatch):
    for name, size in {"empty-cache": 0, "cut-cache": 8192, "whole-cache": 5000, "notes.txt": 0}.items():
        (tmp_path / name).write_bytes(b"x" * size)
    monkeypatch.setenv("GPUCLOCK_CACHE", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    start_jax()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "whole-cache"]
