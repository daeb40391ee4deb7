"""A task's share of its node, on made-up environments and control-group files."""

import os
import threading
import warnings
from types import SimpleNamespace

import jax
import pytest

import gpuclock as gc
from gpuclock._runtime import devices, node

GB = 10**9


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lay out a node of 16 cores from files and environment variables."""

    def forget():
        for cached in (devices._allowance, devices.cores, devices.warn_once_of_an_idle_gpu):
            cached.cache_clear()

    def lay_out(files=(), **variables):
        for name, text in dict(files).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        os.environ.update({name: str(value) for name, value in variables.items()})
        forget()
        return tmp_path

    jax.devices()  # the back end must not start under a made-up environment
    hidden = ("SLURM_", "CUDA_", "JAX_PLATFORMS")
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if not k.startswith(hidden)})
    monkeypatch.setattr(node, "ROOT", tmp_path)
    monkeypatch.setattr(node, "_allowed_cores", lambda: 16)
    yield lay_out
    forget()


def step(spread, **more):
    return {"SLURM_STEP_NUM_TASKS": 8, "SLURM_STEP_TASKS_PER_NODE": spread, "SLURM_NODEID": 1} | more


@pytest.mark.parametrize(
    "variables, expected",
    [
        (step("1(x8)", CUDA_VISIBLE_DEVICES="0,1,2,3"), [[0, 1, 2, 3]]),
        (step("4(x2)", CUDA_VISIBLE_DEVICES="0,1,2,3"), [[0], [1], [2], [3]]),
        (step("6,2", CUDA_VISIBLE_DEVICES="4,5,6,7"), [[0, 1], [2, 3]]),
        (step("4(x2)", CUDA_VISIBLE_DEVICES="3", SLURM_GPUS_PER_TASK=1), [[0]] * 4),
        (step("4(x2)", CUDA_VISIBLE_DEVICES="GPU-8f6a"), [[0]] * 4),
        (step("2(x4)", CUDA_VISIBLE_DEVICES="0,1", SLURM_GPUS_PER_TASK="a100:2"), [[0, 1]] * 2),
        (step("2(x4)", CUDA_VISIBLE_DEVICES="0,1", SLURM_TRES_PER_TASK="cpu=4,gres/gpu=2"), [[0, 1]] * 2),
        (step("2(x4)", CUDA_VISIBLE_DEVICES="0,1", SLURM_GPUS_ON_NODE=4), [[0, 1]] * 2),
        (step("2(x4)", CUDA_VISIBLE_DEVICES="0,1", SLURM_GPUS_PER_TASK=1), [[0], [1]]),
        (step("4(x2)", CUDA_VISIBLE_DEVICES="0", SLURM_TRES_BIND="gres/gpu:single:1"), [[0]] * 4),
        (step("4(x2)", CUDA_VISIBLE_DEVICES="0,1", JAX_PLATFORMS="cpu"), [None] * 4),
        (step("2(x4)", CUDA_VISIBLE_DEVICES="NoDevFiles"), [None, None]),
        (step("2(x4)", CUDA_VISIBLE_DEVICES="0,1", JAX_LOCAL_DEVICE_IDS=1), [None, None]),
    ],
)
def test_each_task_asks_jax_for_its_share_of_the_visible_gpus(machine, monkeypatch, variables, expected):
    asked = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda **options: asked.append(options.get("local_device_ids")))
    for task in range(len(expected)):
        machine(**variables, SLURM_LOCALID=task)
        gc.join_cluster()
    assert asked == expected


@pytest.mark.parametrize("visible", ["0,1", "0"])
def test_more_tasks_than_gpus_are_refused(machine, visible):
    machine(**step("4(x2)", CUDA_VISIBLE_DEVICES=visible))
    with pytest.raises(gc.InputError, match="runs 4 tasks and has . GPU.*--ntasks-per-node"):
        gc.join_cluster()


@pytest.mark.parametrize(
    "rank, terminal, parents, joins",
    [
        (0, "/dev/pts/0", ["bash", "slurmstepd"], False),  # a command typed into `srun --pty bash`
        (0, None, ["bash", "init"], False),
        (0, "/dev/pts/0", ["slurmstepd"], True),  # `srun --pty gpuclock ...`, whose other tasks run too
        (0, None, ["bash", "slurmstepd"], True),  # a script under an `srun` that was typed into that shell
        (1, None, ["slurmstepd"], True),
    ],
)
def test_a_shell_under_srun_waits_for_nobody(machine, monkeypatch, rank, terminal, parents, joins):
    calls = []
    ancestors = [SimpleNamespace(name=lambda name=name: name) for name in parents]
    monkeypatch.setattr(jax.distributed, "initialize", lambda **options: calls.append(options))
    monkeypatch.setattr(node.psutil.Process, "terminal", lambda _: terminal)
    monkeypatch.setattr(node.psutil.Process, "parents", lambda _: ancestors)
    machine(**step("4(x2)"), SLURM_PTY_PORT=40_000, SLURM_PROCID=rank)
    gc.join_cluster()
    assert bool(calls) == joins and devices.cores() == (4 if joins else 16)


def test_a_long_wait_for_other_tasks_is_not_silent(machine, monkeypatch, capsys):
    machine(**step("4(x2)"))
    monkeypatch.setattr(devices, "_PATIENCE", 0)
    waiting = threading.enumerate()

    def initialize(**_):
        for thread in set(threading.enumerate()) - set(waiting):
            thread.join()

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    gc.join_cluster()
    assert "Waiting up to five minutes" in capsys.readouterr().err


VERSION_2 = {
    "proc/self/cgroup": "0::/slurm/job_7/step_0/task_1\n",
    "sys/fs/cgroup/slurm/job_7/memory.max": f"{4 * GB}\n",
    "sys/fs/cgroup/slurm/job_7/cpu.max": "350000 100000\n",
    "sys/fs/cgroup/slurm/job_7/step_0/memory.max": f"{6 * GB}\n",
    "sys/fs/cgroup/slurm/job_7/step_0/task_1/memory.max": "max\n",
    "sys/fs/cgroup/slurm/job_7/step_0/task_1/cpu.max": "max 100000\n",
}
VERSION_1_IN_A_CONTAINER = {
    "proc/self/cgroup": "5:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{4 * GB}\n",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "350000\n",
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
}


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1_IN_A_CONTAINER])
def test_the_tightest_limit_is_shared_between_the_tasks_of_a_node(machine, monkeypatch, files):
    monkeypatch.setattr(node.psutil, "virtual_memory", lambda: type("Memory", (), {"total": 64 * GB}))
    machine(files)
    assert (devices.memory_budget(None), devices.cores()) == (2 * GB, 4)
    machine(**step("2(x4)"))
    assert (devices.memory_budget(None), devices.cores()) == (GB, 2)
    assert devices.memory_budget(1.5) == 1.5 * GB
    with pytest.warns(UserWarning, match="allows this process 2 GB"):
        assert devices.memory_budget(8) == 2 * GB


def test_without_limits_the_machine_is_shared(machine):
    unlimited = {
        "sys/fs/cgroup/memory/memory.limit_in_bytes": str(2**63 - 4096),
        "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1",
    }
    root = machine(VERSION_1_IN_A_CONTAINER | unlimited)
    assert node.cgroup_memory(root) is node.cgroup_cores(root) is node.cgroup_memory(root / "absent") is None
    alone = devices.memory_budget(None)
    machine(**step("4(x2)"))
    assert devices.memory_budget(None) == pytest.approx(alone / 4) and devices.cores() == 4
    machine(SLURM_CPUS_PER_TASK=3)
    assert devices.cores() == 3


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="JAX is using the GPU")
def test_a_gpu_that_jax_does_not_use_is_mentioned_once(machine):
    machine()
    assert "GPU" not in devices.describe_devices()
    machine({"dev/nvidia0": "", "dev/nvidiactl": ""})
    with pytest.warns(UserWarning, match="JAX is running on the CPU") as caught:
        assert "a GPU is present but unused" in devices.describe_devices()
    assert len(caught) == 1
    for choice in ({"JAX_PLATFORMS": "cpu"}, {"JAX_PLATFORMS": "", "CUDA_VISIBLE_DEVICES": ""}):
        machine(**choice)
        with warnings.catch_warnings(action="error"):
            assert devices.on_cpu()
