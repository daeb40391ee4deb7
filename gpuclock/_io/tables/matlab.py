"""MATLAB files. Vectors become columns; a matrix does too, named by a list of as many names if there is one."""

import io

import numpy as np

from ..._errors import InputError, choices
from .cells import Cells, to_cells
from .workbook import cell_text

Column = tuple[str, np.ndarray]


def _variables(raw: bytes, source: str, chosen: str | int | None) -> dict[str, object]:
    """The variables to use: all, the fields of a struct, or a chosen matrix with the vectors beside it."""
    from scipy.io import loadmat

    try:
        loaded = loadmat(io.BytesIO(raw), simplify_cells=True)
    except Exception as error:
        raise InputError(f"Cannot read {source} ({error}). In MATLAB, save it again with save(..., '-v7').") from None
    found: dict[str, object] = {name: value for name, value in loaded.items() if not name.startswith("__")}
    if chosen is not None:
        if chosen not in found:
            raise InputError(f"{source} has no variable '{chosen}'. {choices(str(chosen), found)}")
        vectors = {name: value for name, value in found.items() if isinstance(value, np.ndarray) and value.ndim == 1}
        found = {str(chosen): found[chosen]} | ({} if isinstance(found[chosen], dict) else vectors)
    only = next(iter(found.values())) if len(found) == 1 else None
    return only if isinstance(only, dict) else found


def _matrix_columns(matrix: np.ndarray, length: int | None, name_lists: list[np.ndarray]) -> list[Column]:
    """The series of a matrix, turned so that they are `length` long and as many as some list of names."""
    turns = [turn for turn in (matrix.T, matrix) if length in (None, turn.shape[1])] or [matrix.T]
    for series in turns:
        for names in name_lists:
            if len(names) == len(series):
                return list(zip(map(str, names), series, strict=True))
    return [(str(number), values) for number, values in enumerate(turns[0], 1)]


def matlab_cells(raw: bytes, source: str, variable: str | int | None) -> Cells:
    found = _variables(raw, source, variable)
    arrays = {name: value for name, value in found.items() if isinstance(value, np.ndarray) and not value.dtype.names}
    matrices = [array for array in arrays.values() if array.ndim == 2]
    vectors = {name: array for name, array in arrays.items() if array.ndim == 1}
    columns = [(name, vector) for name, vector in vectors.items() if vector.dtype.kind in "fiu"]
    name_lists = [vector for vector in vectors.values() if vector.dtype.kind in "OU"]
    if len(matrices) > 1 or not (matrices or columns):
        raise InputError(
            f"{source} holds {', '.join(found) or 'no plain arrays'}. Choose a matrix or struct with --sheet. "
            "MATLAB tables cannot be read: export them with writetable."
        )
    if matrices and not columns and not name_lists:
        return to_cells(enumerate((list(map(cell_text, row)) for row in matrices[0]), 1), source)
    if matrices:
        columns += _matrix_columns(matrices[0], columns[0][1].size if columns else None, name_lists)
    if len({len(values) for _, values in columns}) > 1:
        sizes = ", ".join(f"{name} ({len(values)})" for name, values in columns[:12])
        raise InputError(f"{source}: the series differ in length: {sizes}. Save only the time and the genes.")
    body = [list(map(cell_text, row)) for row in zip(*(values for _, values in columns), strict=True)]
    return to_cells(enumerate([[name for name, _ in columns], *body]), source)
