"""The limits on memory and cores that Slurm and containers set through Linux control groups."""

from collections.abc import Iterator
from pathlib import Path

_UNLIMITED_FROM = 1 << 60  # version 1 writes "no limit" as a huge number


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


def memory_limit(root: Path = Path("/")) -> int | None:
    """In bytes; None without a limit."""
    limits = []
    for folder in _folders("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += [int(word) for word in _words_in(folder / name) if word.isdecimal()]
    return min((limit for limit in limits if limit < _UNLIMITED_FROM), default=None)


def core_limit(root: Path = Path("/")) -> float | None:
    """How many cores' worth of time may be used; None without a quota."""
    limits = []
    for folder in _folders("cpu", root):
        version_1 = _words_in(folder / "cpu.cfs_quota_us") + _words_in(folder / "cpu.cfs_period_us")
        words = _words_in(folder / "cpu.max") or version_1
        if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):
            quota, period = map(int, words)
            limits.append(quota / period)
    return min(limits, default=None)
