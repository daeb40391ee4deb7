"""Devices, hosts, checkpoints, compilation and the global search."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import psutil
import pytest
from conftest import ROOT, command, example_arguments, example_fit, quiet, synthetic

import gpuclock as gc

WORK = """
import json, sys
import numpy as np
import gpuclock as gc
writer = gc.join_cluster(*json.loads(sys.argv[1]))
import jax
model, data = "neurospora-1loop", gc.example("neurospora-1loop")
grid = dict(gates="xx", delays={"tau1": "0:10:1", "tau2": "0:10:1"}, grid=True)
small = dict(step=2, thresholds="0.3:0.6:0.05")
fit = gc.fit(model, data, candidates=2000, checkpoint=sys.argv[2], **small)
search = gc.fit(model, data, method="search", effort=0.05, **small)
sweep = gc.sweep(model, data, samples=50_000, **small)
out = [gc.score(model, data, "table1", **grid), gc.simulate(model, "table1", hours=96, **grid).period, sweep.histogram]
rng = np.random.default_rng(0)
many = dict(gates=jax.numpy.asarray(rng.integers(0, 2, (70_001, 2))), delays=rng.integers(0, 20, (70_001, 3)) / 2)
out.append(np.asarray(gc.score(model, data, "table1", on_device=True, **many)))
out.append(gc.simulate(model, gates=np.asarray(many["gates"]), delays=many["delays"], hours=96).transient)
out.append(gc.score(model, data, "table1", closed_loop=True, **many))
rich, wide = gc.load_model(sys.argv[3]), dict(step=2, thresholds="0.3:0.6:0.1")
clocks = gc.sweep(rich, data, samples=40_000, simulate=True, **wide)
whole = gc.sweep(rich, data, **wide)
out += [clocks.costs, clocks.period_counts, whole.costs, whole.histogram]
if writer:
    found = [fit.configurations, search.configurations, sweep.best, whole.best, [x.tolist() for x in out]]
    print("answer", json.dumps([jax.device_count(), str(found)]))
"""


RICH = """
genes = ["frq", "FRQ"]
free_run = "DD"
period = 22
edges = [
  { from = "frq", to = "FRQ", share = "one", delay = [2, 22] },
  { from = "FRQ", to = "frq" },
  { from = "frq", to = "frq", optional = true, delay = [4, 22] },
  { from = "FRQ", to = "FRQ", optional = true, share = "one", delay = [2, 22] },
]
lights = [{ to = "frq" }]
combine = { frq = "at least k" }
"""


def start(folder, cluster=(), devices=1, backend=""):
    (model := folder.with_suffix(f".{cluster[2] if cluster else 0}.toml")).write_text(RICH)
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    environment |= {"GPUCLOCK_BACKEND": backend}
    arguments = [sys.executable, "-c", WORK, json.dumps(cluster), folder, model]
    return subprocess.Popen(arguments, env=environment, stdout=subprocess.PIPE, text=True)


def answer(process):
    try:
        lines = process.communicate(timeout=900)[0].splitlines()
    finally:
        process.kill()
    assert process.returncode == 0
    assert len(lines) <= 1, "nothing but the answer may be printed"
    return json.loads(lines[0].removeprefix("answer")) if lines else None


@pytest.mark.slow
def test_one_device_four_devices_and_two_processes_agree(tmp_path):
    count, expected = answer(start(tmp_path / "one"))
    assert count == 1 and answer(start(tmp_path / "four", devices=4)) == [4, expected]
    assert answer(start(tmp_path / "xla", devices=4, backend="xla")) == [4, expected]

    if socket.gethostbyname(socket.gethostname()) != "127.0.0.1":
        pytest.skip("JAX's CPU collectives listen on the host name's address, which is not 127.0.0.1 here")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    pair, listening = [start(tmp_path / "two", (address, 2, rank)) for rank in range(2)], set()
    try:
        for _ in range(1500):
            if not (tmp_path / "two" / "manifest.json").exists() and pair[0].poll() is None:
                time.sleep(0.1)
        for process in pair:
            listening |= {c.laddr.ip for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN"}
        assert [answer(process) for process in pair] == [[2, expected], None]
    finally:
        for process in pair:
            process.kill()
    assert listening and listening <= {"127.0.0.1", "::ffff:127.0.0.1"}


def test_slurm_is_detected_only_within_a_step(monkeypatch):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda **options: calls.append(options))
    monkeypatch.setenv("SLURM_NTASKS", "8")
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS", raising=False)
    assert gc.join_cluster() and not calls
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    assert gc.join_cluster() and calls == [{"cluster_detection_method": "slurm"}]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_stopped_fit_resumes_to_the_same_result(tmp_path, stop):
    model = "arabidopsis-2loop"
    arguments = command("fit", *example_arguments(model), "--checkpoint", tmp_path)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a child would inherit an ignored signal
    process = subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True)
    while len(list(tmp_path.glob("*.npz"))) < 12 and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(stop)
    errors = process.communicate()[1]
    assert process.returncode == {signal.SIGKILL: -9, signal.SIGINT: 130}[stop] and "Traceback" not in errors
    damaged, *intact = sorted(tmp_path.glob("*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    written = [path.stat().st_mtime_ns for path in intact]
    assert (
        quiet(gc.fit, model, synthetic(model), checkpoint=tmp_path).configurations == example_fit(model).configurations
    )
    assert [path.stat().st_mtime_ns for path in intact] == written and len(list(tmp_path.glob("*.npz"))) > len(
        intact
    ) + 1
    for data, options in ((synthetic(model)[:1], {}), (synthetic(model), {"cost": "mismatch"})):
        with pytest.raises(gc.InputError, match="other data or settings"):
            quiet(gc.fit, model, data, checkpoint=tmp_path, **options)


def test_a_folder_of_other_files_is_not_taken_for_a_checkpoint(write, tmp_path):
    write("thesis.tex", "precious")
    with pytest.raises(gc.InputError, match="holds other files"):
        quiet(gc.fit, "neurospora-1loop", synthetic("neurospora-1loop"), checkpoint=tmp_path)


def test_new_candidates_data_and_batch_sizes_do_not_recompile():
    model, rng, compilations = "neurospora-1loop", np.random.default_rng(0), []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compilations.append("backend_compile" in event)
    )

    def work(size):
        frames = [record.to_frame() for record in synthetic(model)]
        data = [frame.assign(frq=frame.frq + rng.normal(0, 0.1, len(frame))) for frame in frames]
        delays = {"tau1": rng.integers(1, 16, size), "tau2": rng.integers(1, 16, size)}
        before = sum(compilations)
        gc.score(model, data, "table1", delays=delays, light=["LD12:12", "DD"], step=1)
        gc.simulate(model, "table1", delays=delays, step=1, hours=300)
        quiet(gc.fit, model, data, light=["LD12:12", "DD"], step=1, thresholds="0.3:0.6:0.1")
        return sum(compilations) - before

    assert 1 <= work(10) <= 8
    assert [work(size) for size in (3, 200, 1000)] == [0, 0, 0]


def test_the_global_search_is_a_marked_fallback_and_finds_the_optimum():
    model = "neurospora-1loop"
    with pytest.warns(UserWarning, match="Falling back to the global search"):
        result = gc.fit(model, synthetic(model), max_cells=1000, effort=0.3, progress=False)
    assert not result.exact and not result.clock_proven and "not proven optima" in repr(result)
    assert result.best.cost == example_fit(model).best.cost
    assert all(np.nanmin(profile.costs) == result.best.cost for profile in result.confidence.profiles.values())


def test_the_closed_loop_search_is_seeded_resumes_and_matches_a_full_sweep(tmp_path, monkeypatch):
    from gpuclock._runtime.checkpoint import Checkpoint

    model, options = "neurospora-1loop", {"step": 2, "thresholds": "0.3:0.6:0.1", "closed_loop": True}

    def save(self, name, original=Checkpoint.save, **arrays):
        original(self, name, **arrays)
        if arrays["round"] == 7:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save)
        quiet(gc.fit, model, synthetic(model), effort=0.1, checkpoint=tmp_path, **options)
    resumed, whole = (
        quiet(gc.fit, model, synthetic(model), effort=0.1, checkpoint=c, **options) for c in (tmp_path, None)
    )
    assert resumed.configurations == whole.configurations
    assert whole.best.cost == gc.sweep(model, synthetic(model), **options).costs[0]


def test_the_sweep_script_streams_json():
    arguments = [sys.executable, ROOT / "scripts" / "sweep.py", *example_arguments("neurospora-1loop")]
    done = subprocess.run(
        [*arguments, "--samples", "1e5", "--best", "3", "--every", "0"], capture_output=True, check=True
    )
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(lines) > 2 and lines[-1]["visited"] == 100_000 and len(lines[-1]["best"]) == 3
    assert lines[-1]["best"][0]["cost"] <= lines[0]["best"][0]["cost"]
