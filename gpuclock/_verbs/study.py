"""`load_study`: several experiments at once."""

from .._errors import InputError
from .._files import PathLike
from .._formats.model_file import Model
from .._formats.study_file import study_entries
from .._model.record import Record
from .read import read


def load_study(path: PathLike, model: Model | None = None) -> list[Record]:
    """The records of a study file. With `model`, only that circuit's genes are read.

    Each `[[experiment]]` takes the keywords of `read`. Keys above the first one apply to all.
    """
    records = []
    for entry in study_entries(path):
        try:
            records.append(read(entry.source, model=model, **entry.options))
        except InputError as error:
            entry.place.fail(f"{error} (In a study file, an option such as --time-unit is the key time_unit.)")
    return records
