"""The study format, version 1: several experiments in one TOML file."""

from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import PathLike
from .._model.record import Record
from .._verbs.read import read
from .model_file import Model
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


def load_study(path: PathLike, model: Model | None = None) -> list[Record]:
    """The records of a study file. With `model`, only that circuit's genes are read.

    Each `[[experiment]]` takes the keywords of `read`. Keys above the first one apply to all.
    """
    root = Node.read(path)
    root.check_format(FORMAT)
    shared = root.table(["format", "experiment", *_READERS])
    records = []
    for entry in root.get("experiment").items():
        options = {
            key: _READERS[key](node) for key, node in (shared | entry.table(_READERS)).items() if key in _READERS
        }
        for key in ("file", "light"):
            if key not in options:
                entry.get(key)
        source = Path(path).parent / options.pop("file").replace("\\", "/")
        try:
            records.append(read(source, model=model, **options))
        except InputError as error:
            entry.fail(f"{error} (In a study file, an option such as --time-unit is the key time_unit.)")
    if not records:
        root.fail("there is no [[experiment]]. Add one.")
    return records
