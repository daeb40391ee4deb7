"""The study format, version 1: several experiments in one TOML file."""

from pathlib import Path
from typing import Any, NamedTuple

from .._files import PathLike
from .toml import Node

FORMAT = 1


def _label(node: Node) -> str:
    """A name, which may be a number."""
    return str(node.value) if type(node.value) in (int, float) else node.string()


def _labels(node: Node) -> list[str]:
    return [_label(item) for item in node.items()]


def _columns(node: Node) -> dict[str, str | list[str]] | list[str]:
    if not isinstance(node.value, dict):
        return _labels(node)
    return {
        gene: _labels(item) if isinstance(item.value, list) else _label(item) for gene, item in node.table().items()
    }


def _window(node: Node) -> str | list[float]:
    return node.value if isinstance(node.value, str) else [item.number() for item in node.items()]


_READERS = {
    **dict.fromkeys("file samples name light detrend scaling scale_as".split(), Node.string),
    **dict.fromkeys(["layout", "time_unit", "decimal", "encoding"], Node.string),
    **dict.fromkeys(["dawn", "max_gap"], Node.number),
    **dict.fromkeys(["knockout", "overexpress", "reference"], Node.strings),
    **dict.fromkeys(["log", "periodic", "ct"], Node.flag),
    **dict.fromkeys(["sheet", "time_column", "interval"], _label),
    **dict.fromkeys(["select", "pool"], _labels),
    "header_line": lambda node: int(node.number(1)),
    "window": _window,
    "columns": _columns,
}


class StudyEntry(NamedTuple):
    """One `[[experiment]]`."""

    source: Path
    options: dict[str, Any]  # keywords of `read`
    place: Node  # for reporting a fault with its line


def study_entries(path: PathLike) -> list[StudyEntry]:
    root = Node.read(path)
    root.check_format(FORMAT)
    shared = root.table(["format", "experiment", *_READERS])
    entries = []
    for entry in root.get("experiment").items():
        nodes = shared | entry.table(_READERS)
        options = {key: _READERS[key](node) for key, node in nodes.items() if key in _READERS}
        if "file" not in options:
            entry.get("file")
        for key in options.keys() & {"file", "samples"}:
            options[key] = Path(path).parent / options[key].replace("\\", "/")
        entries.append(StudyEntry(options.pop("file"), options, entry))
    if not entries:
        root.fail("there is no [[experiment]]. Add one.")
    return entries
