"""Counting what a program that XLA has compiled for a GPU will do, from its text."""

import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) \(.*?\{$(.*?)^\}", re.MULTILINE | re.DOTALL)
_OPERATION = re.compile(r" = .*?\s([a-z][\w-]*)\(")
_LAUNCHES = {"fusion", "custom-call", "sort", "copy"}
_APPROXIMATE = re.compile(r" = f32\S* (sqrt|rsqrt|divide)\(")


class Structure(NamedTuple):
    """A branch counts as its costliest arm, and a loop of unknown length as one turn."""

    uncounted: int = 0  # loops of unknown length, each of which waits for the host at every turn
    waits: int = 0  # for the host to read a condition
    launches: int = 0
    approximate: bool = False  # it takes a root or a quotient in single precision


def _named(attribute: str, line: str) -> list[str]:
    found = re.search(rf"\b{attribute}=(\{{.*?\}}|\S+)", line)
    return re.findall(r"%([\w.-]+)", found[1]) if found else []


def _total(parts: Iterable[Structure]) -> Structure:
    columns = zip(Structure(), *parts, strict=True)
    uncounted, waits, launches, _ = map(sum, columns)
    return Structure(uncounted, waits, launches)


def structure_of(text: str) -> Structure:
    computations = {name: (bool(entry), body) for entry, name, body in _COMPUTATION.findall(text)}

    @cache
    def of_computation(name: str) -> Structure:
        return _total(map(of_instruction, computations[name][1].splitlines()))

    def of_instruction(line: str) -> Structure:
        operation = found[1] if (found := _OPERATION.search(line)) else ""
        if operation == "while":
            body = of_computation(_named("body", line)[0])
            if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
                return Structure(body.uncounted, int(known[1]) * body.waits, int(known[1]) * body.launches)
            return _total([body, of_computation(_named("condition", line)[0]), Structure(uncounted=1, waits=1)])
        if operation == "conditional":
            attributes = "branch_computations", "true_computation", "false_computation"
            arms = [of_computation(name) for attribute in attributes for name in _named(attribute, line)]
            uncounted, waits, launches, _ = zip(*arms, strict=True)
            return Structure(sum(uncounted), max(waits) + 1, max(launches))
        if operation in ("call", "async-start"):
            return _total(map(of_computation, _named("to_apply", line) + _named("calls", line)))
        return Structure(launches=operation in _LAUNCHES)

    entry = next(name for name, (is_entry, _) in computations.items() if is_entry)
    return of_computation(entry)._replace(approximate=bool(_APPROXIMATE.search(text)))
