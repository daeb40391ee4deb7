"""Checked access to a TOML document, so that every fault is reported with its place; and writing one."""

import json
import math
import re
import tomllib
from bisect import bisect_left
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

from .._errors import InputError, choices
from .._files import PathLike, read_text

_MISSING: Any = object()
_LONGEST_SEARCH = 100_000  # characters in which the line of a fault is looked for
_LONGEST_VALUE = 30  # lines
_HINTS = {
    "[\u2018\u2019\u201c\u201d]": 'Use straight quotes (").',
    "\u00a0": "The file has no-break spaces, as text copied from a page does. Replace them with plain ones.",
    "(?m)^```": "Remove the lines that start with ```.",
}


def _holds(document: Any, trail: tuple[str | int, ...]) -> bool:
    try:
        for key in trail:
            document = document[key]
    except (KeyError, IndexError, TypeError):
        return False
    return True


def _parsed_through(lines: list[str], count: int) -> tuple[int, Any] | None:
    """The first line from `count` on at which the text can be cut off, and the document up to there."""
    for end in range(count, min(count + _LONGEST_VALUE, len(lines)) + 1):
        for closing in ("", "\n]"):
            with suppress(tomllib.TOMLDecodeError):
                return end, tomllib.loads("\n".join(lines[:end]) + closing)
    return None


def _line_of(text: str, trail: tuple[str | int, ...]) -> int | None:
    """The first line by which the document holds `trail`, found by bisection. `tomllib` keeps no positions."""
    lines = text[:_LONGEST_SEARCH].split("\n")

    def reached(count: int) -> bool:
        found = _parsed_through(lines, count)
        return found is not None and _holds(found[1], trail)

    found = _parsed_through(lines, bisect_left(range(len(lines) + 1), True, key=reached))
    return found[0] if found else None


@dataclass(frozen=True)
class Node:
    """A value, and where it came from."""

    value: Any
    source: str
    text: str = ""
    trail: tuple[str | int, ...] = ()

    @classmethod
    def read(cls, path: PathLike) -> "Node":
        text = read_text(path, megabytes=1)
        try:
            return cls(tomllib.loads(text), str(path), text)
        except tomllib.TOMLDecodeError as error:
            hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, text)]
            hint = hints[0] if hints else "Names need quotes, and decimals a point."
            raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{path} has a number too long, or lists too deep, to be read. Check the file.") from None

    def fail(self, problem: str) -> NoReturn:
        line = _line_of(self.text, self.trail) if self.trail else None
        keys = " ".join(f"#{key + 1}" if isinstance(key, int) else key for key in self.trail)
        place = ", ".join(filter(None, [self.source, f"line {line}" if line else "", keys]))
        raise InputError(f"{place}: {problem}")

    def _child(self, key: str | int, value: Any) -> "Node":
        return Node(value, self.source, self.text, (*self.trail, key))

    def get(self, key: str, default: Any = _MISSING, remedy: str = "Add it.") -> "Node":
        if key not in self.table() and default is _MISSING:
            self.fail(f"'{key}' is missing. {remedy}")
        return self._child(key, self.value.get(key, default))

    def table(self, allowed: Collection[str] | None = None) -> dict[str, "Node"]:
        if not isinstance(self.value, dict):
            self.fail(f"expected a table of key = value, not {self.value!r}.")
        children = {key: self._child(key, value) for key, value in self.value.items()}
        for key, child in children.items():
            if allowed is not None and key not in allowed:
                child.fail(f"'{key}' is not known here. {choices(key, allowed, 30)}")
        return children

    def items(self) -> list["Node"]:
        """The members of a list. A single value counts as a list of one."""
        if not isinstance(self.value, list):
            return [self]
        return [self._child(i, value) for i, value in enumerate(self.value)]

    def string(self, allowed: Collection[str] | None = None) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            self.fail(f"expected text in quotes, not {self.value!r}.")
        text = self.value.strip()
        if allowed is not None and text not in allowed:
            self.fail(f"'{text}' is not known here. {choices(text, allowed)}")
        return text

    def strings(self, allowed: Collection[str] | None = None) -> tuple[str, ...]:
        return tuple(item.string(allowed) for item in self.items())

    def number(self, least: float = -math.inf) -> float:
        if isinstance(self.value, bool) or not isinstance(self.value, int | float):
            self.fail(f"expected a number without quotes, not {self.value!r}.")
        if isinstance(self.value, int) and self.value.bit_length() > 64:
            self.fail("this number is too large. Check it.")
        if not (math.isfinite(self.value) and self.value >= least):
            self.fail(f"expected a finite number of at least {least:g}, not {self.value}.")
        return float(self.value)

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            self.fail(f"expected true or false, not {self.value!r}.")
        return self.value

    def check_format(self, newest: int) -> None:
        version = self.get("format", newest)
        if version.number(1) > newest:
            version.fail(f"this gpuclock reads formats up to {newest}. Upgrade gpuclock.")


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _inline(key)} = {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(*item) for item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    # TOML spells single values as JSON does, except that it must escape the DEL character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_text(document: dict[str, Any]) -> str:
    """A document with each table of a list on one line. TOML libraries would spread an edge over several."""
    lines, tables = [], []
    for key, value in document.items():
        if isinstance(value, dict):
            tables += ["", f"[{key}]", *(_pair(*item) for item in value.items())]
        elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
            lines += [f"{key} = [", *(f"  {_inline(item)}," for item in value), "]"]
        else:
            lines.append(_pair(key, value))
    return "\n".join([*lines, *tables, ""])
