"""`load_study`: several experiments at once."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from .._core.circuit import Circuit
from .._core.columns import as_mapping
from .._core.record import Record
from .._errors import InputError
from .._files import PathLike
from .._io.model_file import Model, load_model
from .._io.read_options import ReadOptions, is_path
from .._io.read_table import Explained, read_table
from .._io.study_file import StudyEntry, study_entries
from .._io.tables.sources import plain_name


def _names(entries: list[StudyEntry]) -> list[str]:
    """Experiments that share a file and have no name are told apart by the group that they select."""
    names = [entry.options.get("name") or plain_name(entry.source) for entry in entries]
    referred_to = {entry.options.get("scale_as") for entry in entries}
    shared = {name for name, count in Counter(names).items() if count > 1} - referred_to
    return [
        " ".join([name, *entry.options.get("select", ())]) if name in shared and "name" not in entry.options else name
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
    entries = study_entries(path)
    readings = []
    for entry, name in zip(entries, _names(entries), strict=True):
        keywords = _merged(entry.options | {"name": name}, overrides, circuit)
        try:
            readings.append(read_table(entry.source, circuit, ReadOptions(**keywords)))
        except InputError as error:
            entry.place.fail(f"{error} (In a study file, an option such as --time-unit is the key time_unit.)")
    return readings


def load_study(path: PathLike, model: Model | None = None) -> list[Record]:
    """The records of a study file.

    Each `[[experiment]]` takes the keywords of `read`. Keys above the first one apply to all.

    Args:
        path: The study, a TOML file.
        model: Read only this circuit's genes.

    Returns:
        A record for each experiment.
    """
    circuit = None if model is None else load_model(model)
    return [reading.record for reading in read_study(path, circuit, {})]
