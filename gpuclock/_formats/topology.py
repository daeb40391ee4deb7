"""Importing who regulates whom from BoolNet and SIF files.

Neither format has light inputs, a free-run regime or a period, so the circuit gets none, DD and 24 h.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import read_text

_SELF_DELAY = [4, 24]
_SIGNS = {"activates": r"activat\w*|stimulat\w*|\+1?|1|->", "represses": r"(inhibit|repress)\w*|-1?|-\|"}


def _lines(path: Path) -> list[tuple[int, str]]:
    lines = (line.split("#")[0].strip() for line in read_text(path, megabytes=1).split("\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def _document(genes: list[str], signs: dict[tuple[str, str], str]) -> dict[str, Any]:
    edges = [
        {"from": a, "to": b, "sign": sign} | ({"delay": _SELF_DELAY} if a == b else {})
        for (a, b), sign in signs.items()
    ]
    return {"free_run": "DD", "period": 24, "genes": list(dict.fromkeys(genes)), "edges": edges}


def _read_bnet(path: Path) -> dict[str, Any]:
    """Every gate is left free. A gene that merely copies itself is an input."""
    genes, signs = [], {}
    for number, line in _lines(path):
        if re.match(r"targets\s*,\s*(factors|functions)", line, re.IGNORECASE):
            continue
        match = re.fullmatch(r"([^\W\d][\w.]*)\s*,\s*([\w\s.!&|()\[\],+-]+)", line)
        if not match or line.count("(") != line.count(")"):
            raise InputError(f"{path}, line {number}: expected 'gene, rule', such as 'A, B & !C'.")
        target, rule = match[1], re.sub(r"\[[^]]*\]", "", match[2])
        genes.append(target)
        if rule.strip() != target:
            names = re.findall(r"(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()", rule)
            signs |= {(name, target): "free" for name in names if name.lower() not in ("true", "false")}
    return _document(genes + [source for source, _ in signs], signs)


def _read_sif(path: Path) -> dict[str, Any]:
    """A relation that says activation or inhibition fixes the sign; any other leaves it free."""
    genes, signs = [], {}
    for number, line in _lines(path):
        cells = [cell.strip() for cell in line.split("\t" if "\t" in line else None) if cell.strip()]
        if len(cells) == 2 or re.search("[,;]", line):
            raise InputError(
                f"{path}, line {number}: expected 'regulator relation target' with spaces or tabs between, "
                "such as 'A inhibits B'."
            )
        genes += cells[:1] + cells[2:]
        for target in cells[2:]:
            sign = next((s for s, words in _SIGNS.items() if re.fullmatch(words, cells[1].lower())), "free")
            signs[cells[0], target] = sign if signs.get((cells[0], target), sign) == sign else "free"
    return _document(genes, signs)


TOPOLOGY_READERS: dict[str, Callable[[Path], dict[str, Any]]] = {".bnet": _read_bnet, ".sif": _read_sif}
