"""What the importers of BoolNet and SIF files have in common.

Neither format has light inputs, a free-run regime or a period, so the circuit gets none, DD and 24 h.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from .._errors import InputError
from .._files import read_text

_SELF_DELAY = [4, 24]

Document = dict[str, Any]


class FileLine(NamedTuple):
    path: Path
    number: int
    text: str

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.number}: {problem}")


def read_lines(path: Path) -> list[FileLine]:
    """The lines that hold more than a comment, or the empty cells that a spreadsheet leaves."""
    texts = (text.split("#")[0].strip() for text in read_text(path, megabytes=1).split("\n"))
    lines = [FileLine(path, number, text) for number, text in enumerate(texts, 1) if text.strip(",; \t")]
    if not lines:
        raise InputError(f"{path} is empty, or holds only comments. Check that it is the right file.")
    return lines


def wiring_document(genes: Iterable[str], signs: Mapping[tuple[str, str], str | None]) -> Document:
    """`signs` is by regulator and target. None leaves the sign to a written rule."""
    edges = []
    for (source, target), sign in signs.items():
        edge: Document = {"from": source, "to": target} | ({"sign": sign} if sign else {})
        edges.append(edge | ({"delay": _SELF_DELAY} if source == target else {}))
    return {"free_run": "DD", "period": 24, "genes": list(dict.fromkeys(genes)), "edges": edges}
