"""This process's share of its machine: the GPUs, cores and memory that it may use beside a node's other tasks.

Slurm and containers set their limits through environment variables and Linux control groups.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

from .._errors import InputError

_UNLIMITED_FROM = 1 << 60  # version 1 writes "no limit" as a huge number

ROOT = Path("/")
"""Where `/proc`, `/sys` and `/dev` are looked for."""


def _words_in(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except (OSError, ValueError):
        return []


def _folders(controller: str, root: Path) -> Iterator[Path]:
    """This process's group and all those above it, since the tightest limit may be set at any level.

    Inside a container only the top one may exist.
    """
    mount = root / "sys/fs/cgroup"
    for line in _words_in(root / "proc/self/cgroup"):
        if line.count(":") < 2:
            continue
        _, controllers, group = line.split(":", 2)
        is_version_2 = controllers == ""
        if is_version_2 or controller in controllers.split(","):
            top = mount if is_version_2 else mount / controller
            below_top = Path(group.lstrip("/"))
            for level in (below_top, *below_top.parents):
                yield top / level


def cgroup_memory(root: Path = Path("/")) -> int | None:
    """In bytes; None without a limit."""
    limits = []
    for folder in _folders("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += [int(word) for word in _words_in(folder / name) if word.isdecimal()]
    return min((limit for limit in limits if limit < _UNLIMITED_FROM), default=None)


def cgroup_cores(root: Path = Path("/")) -> float | None:
    """How many cores' worth of time may be used; None without a quota."""
    limits = []
    for folder in _folders("cpu", root):
        version_1 = _words_in(folder / "cpu.cfs_quota_us") + _words_in(folder / "cpu.cfs_period_us")
        words = _words_in(folder / "cpu.max") or version_1
        if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):
            quota, period = map(int, words)
            limits.append(quota / period)
    return min(limits, default=None)


def _number(variable: str, default: int) -> int:
    """Slurm may put a GPU's type first, as in `a100:2`."""
    last = os.environ.get(variable, "").rpartition(":")[2]
    return int(last) if last.isdecimal() else default


def _is_under_a_pty_shell() -> bool:
    """`srun --pty bash` starts several tasks, but all except the first end at once.

    An `srun` from that shell passes on its variables. Its tasks have no terminal, and descend from Slurm's daemon.
    """
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID", 0) > 0:
        return False
    process = psutil.Process()
    is_daemon = [parent.name().startswith("slurmstepd") for parent in process.parents()]
    return not any(is_daemon[:1] if process.terminal() else is_daemon)


def in_slurm_step() -> bool:
    """Whether this is one of several tasks started by `srun`. A batch script alone is not, nor a shell's command."""
    return _number("SLURM_STEP_NUM_TASKS", 1) > 1 and not _is_under_a_pty_shell()


def _tasks_on_node() -> int:
    if not in_slurm_step():
        return 1
    # "2(x3),1" is two tasks on each of three nodes, then one on the fourth.
    spread = os.environ.get("SLURM_STEP_TASKS_PER_NODE") or os.environ.get("SLURM_TASKS_PER_NODE", "")
    per_node = []
    for tasks, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", spread):
        per_node += [int(tasks)] * int(repeats or 1)
    node = _number("SLURM_NODEID", 0)
    if node < len(per_node):
        return max(per_node[node], 1)
    nodes = _number("SLURM_STEP_NUM_NODES", _number("SLURM_NNODES", 1))
    return math.ceil(_number("SLURM_STEP_NUM_TASKS", 1) / max(nodes, 1))


def _visible_gpus() -> int:
    """How many NVIDIA GPUs this process can see, found without starting a JAX back end."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is None:
        return len(list(ROOT.glob("dev/nvidia[0-9]*")))
    return sum(re.match(r"\d|GPU-|MIG-", entry.strip()) is not None for entry in listed.split(","))


def has_gpu() -> bool:
    """Whether a visible GPU exists. `CUDA_VISIBLE_DEVICES` alone may be left over from another machine."""
    return _visible_gpus() > 0 and any(ROOT.glob("dev/nvidia[0-9]*"))


def _sees_only_its_own(visible: int) -> bool:
    """Whether Slurm has already hidden the GPUs of the node's other tasks."""
    if visible == _number("SLURM_GPUS_PER_TASK", 0) or visible < _number("SLURM_GPUS_ON_NODE", 0):
        return True
    is_bound = {"SLURM_GPU_BIND", "SLURM_TRES_BIND"} & set(os.environ) or _number("SLURM_NTASKS_PER_GPU", 0) == 1
    if visible == 1 and (is_bound or os.environ.get("CUDA_VISIBLE_DEVICES", "").startswith(("GPU-", "MIG-"))):
        return _number("SLURM_GPUS_ON_NODE", 0) != 1 or _tasks_on_node() == 1
    per_task = re.search(r"gpu(?::\w+)?[:=](\d+)", os.environ.get("SLURM_TRES_PER_TASK", ""))
    return per_task is not None and visible == int(per_task[1])


def own_gpus() -> list[int]:
    """This task's positions among the GPUs that it can see; none if it sees none."""
    visible, tasks, task = _visible_gpus(), _tasks_on_node(), _number("SLURM_LOCALID", 0)
    if visible == 0 or _sees_only_its_own(visible):
        return list(range(visible))
    if visible < tasks:
        raise InputError(
            f"This node runs {tasks} tasks and has {visible} GPU{'s' * (visible > 1)} for them, and two tasks cannot "
            f"share one. Pass srun --ntasks-per-node={visible} or --gpus-per-task=1; or set JAX_PLATFORMS=cpu."
        )
    return list(range(task * visible // tasks, (task + 1) * visible // tasks))


def _allowed_cores() -> int:
    process = psutil.Process()
    if hasattr(process, "cpu_affinity"):
        return len(process.cpu_affinity() or [0])
    return os.cpu_count() or 1


def own_cores() -> int:
    allowed, tasks = _allowed_cores(), _tasks_on_node()
    shares = [allowed]
    if quota := cgroup_cores(ROOT):
        shares.append(math.ceil(quota / tasks))
    if tasks > 1:
        # If Slurm has bound each task to cores of its own, `allowed` is already a share.
        of_node = _number("SLURM_CPUS_ON_NODE", allowed)
        shares.append(_number("SLURM_CPUS_PER_TASK", of_node // tasks))
    return max(min(shares), 1)


def memory_limit() -> int | None:
    """This task's share, in bytes, of the memory past which it would be killed; None if nothing limits it."""
    limit = cgroup_memory(ROOT)
    return None if limit is None else limit // _tasks_on_node()


def own_memory() -> int:
    """In bytes."""
    of_machine = psutil.virtual_memory().total // _tasks_on_node()
    return min(of_machine, memory_limit() or of_machine)
