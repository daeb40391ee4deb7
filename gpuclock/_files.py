"""Reading text however it was saved, and writing without ever leaving half a file."""

import codecs
import csv
import io
import json
import os
import tempfile
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ._errors import DataWarning, InputError

PathLike = str | os.PathLike[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_claims: dict[Path, tuple[int, int, int] | None] = {}


def bundled(kind: str) -> Path:
    """The folder of built-in `models` or `examples`: inside a wheel, or beside the package in a checkout."""
    package = Path(__file__).resolve().parent
    return package / "_data" / kind if (package / "_data").is_dir() else package.parent / kind


def read_bytes(path: PathLike, megabytes: int) -> bytes:
    try:
        if os.path.getsize(path) > megabytes * 1e6:
            raise InputError(f"{path} is larger than {megabytes} MB, the limit. Keep only the part you need.")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def decode(raw: bytes, path: PathLike, encoding: str | None = None) -> str:
    """The text, with plain newlines. Unmarked non-UTF-8 is taken as Windows-1252."""
    head = raw[:400]
    guesses = [encoding] if encoding else [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not guesses and head.count(0) > len(head) // 4:
        guesses = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for name in guesses or ["utf-8", "cp1252"]:
        try:
            text = raw.decode(name)
        except LookupError:
            raise InputError(f"There is no encoding '{name}'. Try utf-8, cp1252 or shift_jis.") from None
        except UnicodeError:
            continue
        text = text.lstrip("\ufeff").rstrip("\x00\x1a")
        if "\x00" not in text:
            if name == "cp1252" and not guesses:
                advice = "If names come out wrong, save it as UTF-8, or for a table give --encoding."
                warnings.warn(
                    f"{path} is not UTF-8, so it is read as Windows-1252. {advice}", DataWarning, stacklevel=2
                )
            return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8, or for a table give --encoding.")


def read_text(path: PathLike, megabytes: int) -> str:
    return decode(read_bytes(path, megabytes), path)


def is_xml(path: PathLike) -> bool:
    """Whether a file is named as XML, or starts as XML does in any encoding. It is False if it cannot be read."""
    try:
        with open(path, "rb") as file:
            start = file.read(1000).lstrip(b"\xef\xbb\xbf\xfe\xff\x00 \t\r\n")
        return start.startswith(b"<") or Path(path).suffix.lower() in (".xml", ".sbml")
    except (OSError, ValueError):
        return False


def read_document(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """A JSON file of ours, after checking what it is and that this release can read it."""
    try:
        document = json.loads(read_text(path, megabytes=500))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not a {kind} file: {error}. Give a JSON file that gpuclock wrote.") from None
    if not isinstance(document, dict) or document.get("kind") != kind or not isinstance(document.get("format"), int):
        is_ode = isinstance(document, dict) and document.get("kind") == "gpuclock-ode"
        advice = "To simulate an ODE model, use generate --no-noise." if is_ode else "Give one that gpuclock wrote."
        raise InputError(f"{path} is not a {kind} file. {advice}")
    if document["format"] > newest:
        raise InputError(
            f"{path} has format {document['format']}; this gpuclock reads up to {newest}. Upgrade gpuclock."
        )
    return document


def refuse_existing(paths: list[Path], overwrite: bool) -> None:
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} already exists. Choose another place, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def claim(paths: Iterable[Path]) -> None:
    """Remember these files as they are now. If anything else writes one meanwhile, `replacing` leaves it alone."""
    for path in paths:
        _claims.setdefault(path.resolve(), _stamp(path))


def drop_claims() -> None:
    _claims.clear()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is completely written."""
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial-") as folder:
            scratch = Path(folder) / path.name
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if _stamp(path) not in (None, _claims.get(path.resolve(), _stamp(path))):
                raise InputError(f"{path} was written while this command ran, and is kept. Run again, or give --out.")
            os.replace(scratch, path)
            _claims.pop(path.resolve(), None)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def write_text(path: PathLike, text: str, overwrite: bool = True) -> None:
    refuse_existing([Path(path)], overwrite)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell for cell in row]
        for row in rows
    )
    return out.getvalue()
