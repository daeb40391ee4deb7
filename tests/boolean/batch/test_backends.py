"""Every back end gives the same results, and XLA takes over from one that fails."""

import sys
import warnings

import jax
import numpy as np
import pytest
import strategies
from backends import NAMES, launch_on_the_host, using
from conftest import synthetic
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import gpuclock as gc
from gpuclock._boolean.batch import one_pass
from gpuclock._runtime import backends
from gpuclock._runtime.emit import cpu, llvm, ptx

STEP = 2


def everything(circuit, records, rng, size):
    """Simulations and costs, for a batch of this size."""
    some = strategies.random_candidates(circuit, rng, 400, STEP, 24)
    picks = rng.integers(0, 400, (2, size))
    gates = np.array([list(map(int, string)) for string in some.gates]).reshape(400, -1)[picks[0]]
    batch = {"gates": gates, "delays": some.delays[picks[1]], "thresholds": some.thresholds[picks[0]], "step": STEP}
    run = gc.simulate(circuit, data=records, history="data", light="LD8:16", hours=300, **batch)
    hidden = gc.score(circuit, records, unmeasured=circuit.genes[:1], cost="mismatch", **batch)
    return [run.status, run.period, run.transient, run.entrained, run.cost, hidden, gc.score(circuit, records, **batch)]


def compare(data, features, names, size):
    circuit = data.draw(strategies.circuits(features, genes=(3, 3), regulators=(3, 3), lights=2))
    records, seed = data.draw(strategies.records(circuit, STEP, samples=60)).read, data.draw(st.integers(0, 99))
    results = {}
    for name in names:
        with using(name), warnings.catch_warnings():
            warnings.filterwarnings("error", "XLA takes over")
            results[name] = everything(circuit, records, np.random.default_rng(seed), size)
            if size < 10_000:
                swept = gc.sweep(circuit, records, samples=9000, simulate=True, step=STEP)
                results[name] += [swept.costs, swept.period_counts, list(swept.reasons.values())]
    assert len(set(results["xla"][0])) > 1
    for name in names:
        for found, expected in zip(results[name], results["xla"], strict=True):
            np.testing.assert_array_equal(found, expected, name)


@settings(max_examples=1, phases=[Phase.generate])  # shrinking would compile every circuit that it tries
@given(data=st.data())
def test_one_pass_over_large_arrays_equals_xla(data):
    compare(data, strategies.FEATURES, ("xla", "llvm"), 70_001)


@pytest.mark.slow
@pytest.mark.parametrize("features", [strategies.FEATURES, ("shared", "optional")])
@settings(max_examples=2, phases=[Phase.generate])
@given(data=st.data())
def test_all_back_ends_agree_on_random_circuits(features, data):
    compare(data, features, NAMES, 3000)


def periods():
    return gc.simulate("neurospora-1loop", gates="01", delays={"tau1": [3, 5], "tau2": 6, "tau3": 0}).period.tolist()


@pytest.fixture
def fresh(monkeypatch):
    """As if no back end had been tried yet."""
    if jax.default_backend() != "cpu":
        pytest.skip("LLVM is the back end of a CPU")
    monkeypatch.delenv("GPUCLOCK_BACKEND", raising=False)
    monkeypatch.setattr(backends, "_failures", {})
    caches = backends._obstacle, llvm.binding, cpu._compiled
    for cache in caches:
        cache.cache_clear()
    yield monkeypatch
    for cache in caches:
        cache.cache_clear()


def test_llvm_is_the_default_on_a_cpu_and_the_plan_line_says_so(fresh, capsys):
    gc.fit("neurospora-1loop", synthetic("neurospora-1loop"), step=2, thresholds=[0.5])
    assert "simulating with LLVM vector code" in capsys.readouterr().err


def test_without_a_fit_llvmlite_xla_runs_and_says_why(fresh):
    fresh.setattr("llvmlite.__version__", "0.43.0")
    assert backends.describe_backend() == "XLA, since llvmlite 0.43.0 is older than 0.44"
    backends._obstacle.cache_clear()
    fresh.setitem(sys.modules, "llvmlite", None)
    assert backends.describe_backend().startswith("XLA, since llvmlite is not installed")
    assert periods() == [18, 22]
    fresh.setenv("GPUCLOCK_BACKEND", "llvm")
    with pytest.warns(UserWarning, match="XLA takes over from LLVM"):
        assert periods() == [18, 22]


@pytest.mark.parametrize("size", [2, 70_000])
def test_xla_takes_over_when_llvm_fails_on_a_kernel(fresh, size):
    def fail(text):
        raise RuntimeError("LLVM IR parsing error")

    with using("llvm") as patch:
        assert backends.backend() == "llvm"
        patch.setattr(cpu, "machine_code", fail)
        with pytest.warns(UserWarning, match="XLA takes over from LLVM"):
            run = gc.simulate("neurospora-1loop", gates="01", delays=np.resize([[3, 6, 0], [5, 6, 0]], (size, 3)))
        assert run.period[-2:].tolist() == [18, 22] and backends.backend() == "xla"


@pytest.mark.parametrize("name, message", [("cuda", "Set it to xla, llvm or ptx"), ("ptx", "needs an NVIDIA GPU")])
def test_a_back_end_that_cannot_be_had_is_refused(fresh, name, message):
    fresh.setenv("GPUCLOCK_BACKEND", name)
    with pytest.raises(gc.InputError, match=message):
        periods()


def test_ptx_is_kept_if_it_equals_xla_and_dropped_on_any_difference():
    def one_bit_wrong(*arguments):
        status, period, *others = launch_on_the_host(*arguments)
        return [status, period.at[1].set(jax.numpy.nextafter(period[1], 99)), *others]

    with using("ptx"):
        assert periods() == [18, 22] and backends.backend() == "ptx"
    with using("ptx") as patch, pytest.warns(UserWarning, match="results differ from XLA's"):
        patch.setattr(ptx, "_launch", one_bit_wrong)
        assert periods() == [18, 22] and backends.backend() == "xla"


@pytest.mark.parametrize("dtype", [np.bool_, np.uint8, np.int64, np.float32])
def test_one_pass_reads_any_type_and_broadcasts(dtype):
    rng, size = np.random.default_rng(0), one_pass._CHUNK + 5  # the remainder is less than a vector
    gates, first = rng.integers(0, 2, (size, 2)).astype(dtype), rng.integers(0, 20, size).astype(np.int16)
    options = {"light": "LD12:12", "hours": 100, "step": 1}
    whole = gc.simulate("neurospora-1loop", gates=gates, delays={"tau1": first, "tau2": 6, "tau3": 2}, **options)
    last = {"gates": gates[-900:], "delays": {"tau1": first[-900:], "tau2": 6, "tau3": 2}}
    np.testing.assert_array_equal(whole.transient[-900:], gc.simulate("neurospora-1loop", **last, **options).transient)
