"""The study format, version 1: several experiments in one TOML file."""

from pathlib import Path
from typing import Any, NamedTuple

from .._files import PathLike
from .toml import Node

FORMAT = 1


def _columns(node: Node) -> Any:
    return {gene: _label(n) for gene, n in node.table().items()} if isinstance(node.value, dict) else node.strings()


def _label(node: Node) -> str:
    return str(node.value) if type(node.value) is int else node.string()


_READERS = {
    **dict.fromkeys(
        "file name light detrend scaling scale_as select layout time_unit decimal encoding".split(), Node.string
    ),
    **dict.fromkeys(["dawn", "max_gap"], Node.number),
    **dict.fromkeys(["knockout", "overexpress"], Node.strings),
    **dict.fromkeys(["log", "periodic"], Node.flag),
    **dict.fromkeys(["sheet", "time_column"], _label),
    "header_line": lambda node: int(node.number(1)),
    "window": lambda node: [item.number() for item in node.items()],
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
        for required in ("file", "light"):
            if required not in options:
                entry.get(required)
        source = Path(path).parent / options.pop("file").replace("\\", "/")
        entries.append(StudyEntry(source, options, entry))
    if not entries:
        root.fail("there is no [[experiment]]. Add one.")
    return entries
