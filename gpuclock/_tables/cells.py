"""From a text, Excel or MATLAB file to rows of text cells."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, choices
from .._files import PathLike, decode, read_bytes

MAX_MEGABYTES = 200
MAX_CELLS = 30_000_000
_NUMERIC = re.compile(r"[-+\u2212]?(\d+(\.\d*|,\d+)?|[.,]\d+|\d{1,3}([.,' \xa0\u202f]\d{3})+([.,]\d+)?)([eE][-+]?\d+)?")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Cells:
    rows: list[list[str]]  # no blank rows, and no blank cells at the end of a row
    lines: list[int]  # where each row stands in the file
    source: str
    delimiter: str | None = None  # None for a binary file

    def place(self, row: int) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {self.lines[row]}"


def _tidy(numbered: Any, source: str, delimiter: str | None = None) -> Cells:
    rows, lines, size = [], [], 0
    for line, row in numbered:
        row = [cell.strip().strip("\u200b\ufeff") for cell in row]
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
        if (size := size + len(row)) > MAX_CELLS:
            raise InputError(f"{source} has over {MAX_CELLS:,} cells, the limit. Keep only the genes you need.")
    if len(rows) < 2:
        raise InputError(f"{source} holds no table. It needs times and at least one series.")
    return Cells(rows, lines, source, delimiter)


def _split(text: str, delimiter: str) -> Any:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    return ((reader.line_num, row) for row in reader)


def _from_text(raw: bytes, path: PathLike, encoding: str | None) -> Cells:
    text = decode(raw, path, encoding)
    try:
        if declared := re.match(r'"?sep=(.)"?\n', text):
            delimiter, text = declared[1], text[declared.end() - 1 :]
        else:
            sample = "\n".join(text.split("\n", 200)[:200])[:300_000]

            def numbers(delimiter: str) -> int:
                rows = (row for _, row in _split(sample, delimiter) if len(row) > 1)
                return sum(bool(_NUMERIC.fullmatch(cell.strip())) for row in rows for cell in row)

            # Spaces also occur inside cells, so they separate only when nothing else does.
            delimiter = max("\t;,|", key=numbers)
            delimiter = " " if numbers(" ") > 2 * numbers(delimiter) else delimiter
        return _tidy(_split(text, delimiter), str(path), delimiter)
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table: {error}. Look for an unclosed quote.") from None


def _cell_text(value: Any) -> str:
    if hasattr(value, "total_seconds"):
        return f"{value.total_seconds() / 3600!r}h"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(float(value))
    return str(value)


def _from_workbook(raw: bytes, path: PathLike, sheet: str | int | None) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = book.sheet_names
        if sheet is None:
            filled = [name for name in names if book.get_sheet_by_name(name).height > 1] if names[1:] else names
            if len(filled) > 1:
                raise InputError(f"{path} has several sheets: {', '.join(filled)}. Choose one with --sheet.")
            name = (filled or names)[0]
        elif str(sheet) in names:
            name = str(sheet)
        elif str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            name = names[int(sheet) - 1]
        else:
            raise InputError(f"{path} has no sheet '{sheet}'. {choices(str(sheet), names)}")
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(f"{path} is not a readable workbook: {error}. Save it as .xlsx or CSV.") from None
    return _tidy(((i, map(_cell_text, row)) for i, row in enumerate(rows, 1)), f"{path} [{name}]")


def _from_matlab(raw: bytes, path: PathLike, variable: str | int | None) -> Cells:
    """Vectors become columns. A matrix does too, named by a list of as many names if there is one."""
    from scipy.io import loadmat

    try:
        found = {k: v for k, v in loadmat(io.BytesIO(raw), simplify_cells=True).items() if k[:2] != "__"}
    except Exception as error:
        raise InputError(f"Cannot read {path} ({error}). In MATLAB, save it again with save(..., '-v7').") from None
    if variable is not None:
        if variable not in found:
            raise InputError(f"{path} has no variable '{variable}'. {choices(str(variable), found)}")
        others = {k: v for k, v in found.items() if not isinstance(v, dict) and np.ndim(v) == 1}
        found = {str(variable): found[variable]} | ({} if isinstance(found[variable], dict) else others)
    if len(found) == 1 and isinstance(inner := next(iter(found.values())), dict):
        found = inner
    arrays = {k: v for k, v in found.items() if isinstance(v, np.ndarray) and not v.dtype.names}
    matrices = {k: v for k, v in arrays.items() if v.ndim == 2}
    columns = [(k, v) for k, v in arrays.items() if v.ndim == 1 and v.dtype.kind in "fiu"]
    lists = [v for v in arrays.values() if v.ndim == 1 and v.dtype.kind in "OU"]
    if len(matrices) > 1 or not (matrices or columns):
        raise InputError(
            f"{path} holds {', '.join(found) or 'no plain arrays'}. Choose a matrix or struct with --sheet. "
            "MATLAB tables cannot be read: export them with writetable."
        )
    for matrix in matrices.values():
        if not columns and not lists:
            return _tidy(((i, map(_cell_text, row)) for i, row in enumerate(matrix, 1)), str(path))
        along = [m for m in (matrix.T, matrix) if not columns or m.shape[1] == columns[0][1].size] or [matrix.T]
        named = [(names, m) for m in along for names in lists if len(names) == len(m)]
        names, series = named[0] if named else (range(1, len(along[0]) + 1), along[0])
        columns += zip(map(str, names), series, strict=True)
    if len({len(values) for _, values in columns}) > 1:
        sizes = ", ".join(f"{name} ({len(values)})" for name, values in columns[:12])
        raise InputError(f"{path}: the series differ in length: {sizes}. Save only the time and the genes.")
    body = [list(map(_cell_text, row)) for row in zip(*(values for _, values in columns), strict=True)]
    return _tidy(enumerate([[name for name, _ in columns], *body]), str(path))


def load_cells(path: PathLike, sheet: str | int | None, encoding: str | None) -> Cells:
    """The format is told from the content, since extensions often lie."""
    raw = read_bytes(path, MAX_MEGABYTES)
    if raw.startswith(_WORKBOOKS):
        return _from_workbook(raw, path, sheet)
    if raw.startswith(b"MATLAB ") and b"MAT-file" in raw[:30] or Path(path).suffix.lower() == ".mat":
        return _from_matlab(raw, path, sheet)
    return _from_text(raw, path, encoding)


def frame_cells(frame: Any, source: str) -> Cells:
    """A data frame as cells. An index that is named, or is not a plain count, becomes the first column."""
    import pandas as pd

    if any(frame.index.names) or not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), "").to_numpy()
    return _tidy(enumerate(map(_cell_text, row) for row in [frame.columns, *body]), source)
