"""From a file or a data frame to cells."""

import bz2
import gzip
import io
import lzma
import warnings
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

from ..._errors import DataWarning, InputError
from ..._files import PathLike, read_bytes
from .cells import Cells, to_cells
from .matlab import matlab_cells
from .text import text_cells
from .workbook import cell_text, workbook_cells

if TYPE_CHECKING:
    import pandas as pd

MAX_MEGABYTES = 200
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PACKERS = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")


def plain_name(path: PathLike) -> str:
    """The name of a file without its extensions, as `liver` for `liver.tsv.gz`."""
    path = Path(path)
    return Path(path.stem).stem if path.suffix.lower() in _PACKED_SUFFIXES else path.stem


def _unpacked(raw: bytes, source: str) -> bytes:
    unpack = next((opener for mark, opener in _PACKERS.items() if raw.startswith(mark)), None)
    if unpack is None:
        return raw
    limit = int(MAX_MEGABYTES * 1e6)
    try:
        with unpack(io.BytesIO(raw), "rb") as stream:
            content = bytes(stream.read(limit + 1))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot unpack {source}: {error}. Download or pack it again.") from None
    if len(content) > limit:
        raise InputError(f"{source} unpacks to over {MAX_MEGABYTES} MB, the limit. Keep only the part you need.")
    return content


def load_cells(
    path: PathLike, sheet: str | int | None = None, encoding: str | None = None, as_sheet: bool = False
) -> Cells:
    """The format is told from the content, since extensions often lie. `as_sheet` is for a sample sheet."""
    source = str(path)
    raw = _unpacked(read_bytes(path, MAX_MEGABYTES), source)
    is_workbook = raw.startswith(_WORKBOOKS)
    is_matlab = (raw.startswith(b"MATLAB ") and b"MAT-file" in raw[:30]) or Path(path).suffix.lower() == ".mat"
    if not is_workbook and not is_matlab:
        if sheet is not None:
            warnings.warn(f"--sheet has no effect, because {source} is text.", DataWarning, stacklevel=2)
        return text_cells(raw, source, encoding)
    if encoding is not None and not as_sheet:
        warnings.warn(f"--encoding has no effect, because {source} is not text.", DataWarning, stacklevel=2)
    return workbook_cells(raw, source, sheet, as_sheet) if is_workbook else matlab_cells(raw, source, sheet)


def frame_cells(frame: "pd.DataFrame", source: str) -> Cells:
    """A data frame as cells. Its index comes first, unless that only counts the rows."""
    import pandas as pd

    index = frame.index
    counts_rows = isinstance(index, pd.RangeIndex) and index.step == 1 and not index.name
    index_names = [] if counts_rows else [cell_text(name or "") for name in index.names]

    def texts(part: "pd.DataFrame") -> list[list[str]]:
        values = part.astype(object).where(part.notna(), "").to_numpy()
        return [list(map(cell_text, row)) for row in values]

    header = []
    for level, level_name in enumerate(frame.columns.names):
        corner = index_names if level == frame.columns.nlevels - 1 else [""] * len(index_names)
        if corner and not corner[-1] and level_name and frame.columns.nlevels > 1:
            corner = [*corner[:-1], str(level_name)]
        header.append(corner + list(map(cell_text, frame.columns.get_level_values(level))))
    body = texts(frame)
    if index_names:
        levels = pd.DataFrame({level: index.get_level_values(level) for level in range(index.nlevels)})
        body = [labels + row for labels, row in zip(texts(levels), body, strict=True)]
    return to_cells(enumerate(header + body, 1 - len(header)), source)
