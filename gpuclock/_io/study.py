"""The study format, version 1: several experiments in one TOML file."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .._core import cutoffs
from .._core.circuit import Circuit, clamps
from .._core.columns import as_mapping
from .._core.phenotype import PERIOD_WORDS
from .._core.record import Phenotype
from .._errors import InputError
from .._files import PathLike
from .read_options import ReadOptions, is_path
from .read_table import Explained, read_table
from .tables.sources import plain_name
from .toml import Node

FORMAT = 1
MOST_PHENOTYPES = 16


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
    **dict.fromkeys(["sheet", "time_column", "interval", "logged", "value_column", "non_detects", "block"], _label),
    **dict.fromkeys(["select", "pool", "days"], _labels),
    "header_line": lambda node: int(node.number(1)),
    "knockdown": lambda node: {gene: item.number() for gene, item in node.table().items()},
    "window": _window,
    "columns": _columns,
}


class StudyEntry(NamedTuple):
    """One `[[experiment]]`."""

    source: Path
    options: dict[str, Any]  # keywords of `read`
    place: Node  # for reporting a fault with its line


def _stated_period(node: Node) -> str | tuple[float, float]:
    if isinstance(node.value, str):
        return node.string(PERIOD_WORDS)
    hours = [item.number(cutoffs.STATED_PERIOD_SLACK + 1) for item in node.items()]
    if not isinstance(node.value, list):
        return hours[0] - cutoffs.STATED_PERIOD_SLACK, hours[0] + cutoffs.STATED_PERIOD_SLACK
    if len(hours) != 2 or hours[0] > hours[1]:
        node.fail("expected the least and the most hours, as in [20, 22].")
    return hours[0], hours[1]


def _phenotype(entry: Node, circuit: Circuit | None) -> Phenotype:
    nodes = entry.table(["period", "knockout", "overexpress", "light"])
    period = _stated_period(entry.get("period", remedy=f"Give hours, or one of {', '.join(PERIOD_WORDS)}."))
    knockout, overexpress = (nodes[key].strings() if key in nodes else () for key in ("knockout", "overexpress"))
    if period in ("short", "long") and not (knockout or overexpress):
        entry.fail(f"a period is {period} beside the wild type's. Name a knockout or an overexpression, or give hours.")
    try:
        if circuit:
            clamps(circuit, knockout, overexpress)
    except InputError as error:
        entry.fail(str(error))
    return Phenotype(period, knockout, overexpress, nodes["light"].string(("DD", "LL")) if "light" in nodes else None)


def _study_entries(root: Node, path: PathLike) -> list[StudyEntry]:
    shared = root.table(["format", "experiment", "phenotype", *_READERS])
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


def _names(entries: list[StudyEntry]) -> list[str]:
    """Experiments that share a file and have no name are told apart by the group or the block that they select."""
    names = [entry.options.get("name") or plain_name(entry.source) for entry in entries]
    referred_to = {entry.options.get("scale_as") for entry in entries}
    shared = {name for name, count in Counter(names).items() if count > 1} - referred_to

    def told_apart(name: str, options: Mapping[str, Any]) -> str:
        block = ["block", options["block"]] if options.get("block", "all") != "all" else []
        return " ".join([name, *options.get("select", ()), *block])

    return [
        told_apart(name, entry.options) if name in shared and "name" not in entry.options else name
        for name, entry in zip(names, entries, strict=True)
    ]


def _merged(own: Mapping[str, Any], overrides: Mapping[str, Any], circuit: Circuit | None) -> dict[str, Any]:
    """An experiment's options, overridden. A gene that is only listed keeps the column that the study gives it."""
    options = dict(own) | {key: value for key, value in overrides.items() if value is not None}
    mapped, wanted = as_mapping(own.get("columns")), as_mapping(overrides.get("columns"))
    chosen = {gene: mapped.get(gene, gene) if column == gene else column for gene, column in wanted.items()}
    return options | {"columns": chosen if chosen and circuit is None else mapped | chosen}


def read_study(path: PathLike, circuit: Circuit | None, overrides: Mapping[str, Any]) -> list[Explained]:
    """Each experiment of a study, with `overrides` in place of its own keywords of `read`."""
    if not is_path(path):
        raise InputError(f"Cannot use {path!r:.80} as a study. Give the path of a .toml file.")
    root = Node.read(path)
    root.check_format(FORMAT)
    entries = _study_entries(root, path)
    stated = root.get("phenotype", []).items()
    if len(stated) > MOST_PHENOTYPES:
        stated[-1].fail(f"a study may state up to {MOST_PHENOTYPES} phenotypes. Remove some.")
    phenotypes = tuple(_phenotype(entry, circuit) for entry in stated)
    readings = []
    for entry, name in zip(entries, _names(entries), strict=True):
        keywords = _merged(entry.options | {"name": name}, overrides, circuit)
        try:
            readings += read_table(entry.source, circuit, ReadOptions(**keywords))
        except InputError as error:
            entry.place.fail(f"{error} (In a study file, an option such as --time-unit is the key time_unit.)")
    return [each._replace(record=replace(each.record, phenotypes=phenotypes)) for each in readings]
