"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import partial
from xml.etree import ElementTree

from ..._errors import InputError, choices
from .cells import HEAD, Cells, to_cells
from .numbers import is_number

_MAX_UNPACKED_MEGABYTES = 1500  # the XML of as many cells as a table may have


def cell_text(value: object) -> str:
    """A typed cell as the text that says the same."""
    if isinstance(value, timedelta):
        return f"{value.total_seconds() / 3600:.9f}h"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(float(value))
    return str(value)


def _workbook_text(value: object) -> str:
    """Excel holds a time past 24:00 as a date just after the start of its calendar, in 1900 or 1904."""
    if isinstance(value, date) and value.year <= 1904:
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        start = datetime(1904, 1, 1) if value.year == 1904 else datetime(1899, 12, 31)
        minutes, seconds = divmod(round((moment - start).total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return cell_text(value)


def _check_size(raw: bytes, source: str) -> None:
    with suppress(zipfile.BadZipFile, NotImplementedError, UnicodeError), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_MEGABYTES * 1e6:
            raise InputError(
                f"{source} unpacks to over {_MAX_UNPACKED_MEGABYTES:,} MB, the limit. Keep only the part you need."
            )


def _named_sheet(names: list[str], sheet: str | int, source: str) -> str:
    if str(sheet) in names:
        return str(sheet)
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f"{source} has no sheet '{sheet}'. {choices(str(sheet), names)}")


def _has_numbers(rows: Iterable[Sequence[object]]) -> bool:
    """Whether a sheet could hold a table, unlike one of notes."""
    return sum(any(is_number(cell_text(value)) for value in row) for row in rows) > 1


def _sheet_values(raw: bytes, source: str, sheet: str | int | None, as_sheet: bool) -> tuple[str, list[list[object]]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    open_sheet = partial(book.get_sheet_by_name, load_merged_cells=False)
    names = book.sheet_names
    if sheet is not None:
        names = [_named_sheet(names, sheet, source)]
    elif len(names) > 1:
        filled = [name for name in names if open_sheet(name).height > 1] or names[:1]
        numeric = [name for name in filled if _has_numbers(open_sheet(name).to_python(nrows=HEAD))]
        names = filled if as_sheet else numeric or filled
    if as_sheet:
        names = [name for name in names if re.match("sample|meta|layout|design", name.lower())] or names
    if len(names) > 1:
        remedy = "Call the one to use 'samples'." if as_sheet else "Choose one with --sheet."
        raise InputError(f"{source} has several sheets: {', '.join(names)}. {remedy}")
    rows = open_sheet(names[0]).to_python(skip_empty_area=False)
    return names[0], [list(row) for row in rows]


def _error_cells(raw: bytes, sheet: str) -> dict[tuple[int, int], str]:
    """Errors such as #DIV/0! by row and column, from 0. The workbook library returns them as blanks."""
    errors = {}
    with suppress(zipfile.BadZipFile, KeyError, ElementTree.ParseError), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        keys = {value for entry in listed if entry.get("name") == sheet for value in entry.attrib.values()}
        for link in links:
            if link.get("Id") not in keys:
                continue
            content = archive.read("xl/" + link.attrib["Target"].removeprefix("/xl/"))
            if b't="e"' not in content:
                continue
            for cell in ElementTree.fromstring(content).iterfind(".//{*}c[@t='e']"):
                if place := re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "")):
                    column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(place[1][::-1]))
                    errors[int(place[2]) - 1, column - 1] = cell.findtext("{*}v") or "#VALUE!"
    return errors


def workbook_cells(raw: bytes, source: str, sheet: str | int | None, as_sheet: bool) -> Cells:
    _check_size(raw, source)
    try:
        name, rows = _sheet_values(raw, source, sheet, as_sheet)
        errors = _error_cells(raw, name)
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a damaged file can make the library panic, which is not an Exception
        raise InputError(f"{source} is not a readable workbook: {error}. Save it as .xlsx or CSV.") from None
    for (row, column), error_text in errors.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = error_text
    numbered = ((number, list(map(_workbook_text, row))) for number, row in enumerate(rows, 1))
    return to_cells(numbered, f"{source} [{name}]")
