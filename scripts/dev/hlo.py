"""Counting what a program that XLA has compiled for a GPU will do, from its text."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) \(.*?\{$(.*?)^\}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"^\s*(?:ROOT )?%(\S+) = (.*?)\s([a-z][\w-]*)\((.*?)\)(.*)$", re.MULTILINE)
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]")
_LAUNCHES = {"fusion", "custom-call", "sort", "copy"}
_APPROXIMATE = re.compile(r" = f32\S* (sqrt|rsqrt|divide)\(")


class Structure(NamedTuple):
    """A branch counts as its costliest arm."""

    uncounted: int = 0  # loops of unknown length, each of which waits for the host at every turn
    waits: int = 0  # for the host to read a condition
    launches: int = 0
    traffic: int = 0  # bytes that the launches read and write
    approximate: bool = False  # it takes a root or a quotient in single precision


class _Instruction(NamedTuple):
    size: int  # of the result, in bytes
    operation: str
    operands: list[str]
    attributes: str

    def named(self, attribute: str) -> list[str]:
        found = re.search(rf"\b{attribute}=(\{{.*?\}}|\S+)", self.attributes)
        return re.findall(r"%([\w.-]+)", found[1]) if found else []


Computation = dict[str, _Instruction]


def _bytes_of(shape: str) -> int:
    arrays = _ARRAY.findall(shape)
    return sum(int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", sizes))) for bits, sizes in arrays)


def _parsed(body: str) -> Computation:
    return {
        name: _Instruction(_bytes_of(shape), operation, re.findall(r"%([\w.-]+)", operands), attributes)
        for name, shape, operation, operands, attributes in _INSTRUCTION.findall(body)
    }


def _bytes_read(fusion: Computation, name: str) -> int:
    """Of an array of which only parts are taken, only those are read. One that is updated in place is not read."""
    parts = {}
    for user, instruction in fusion.items():
        if name not in instruction.operands:
            continue
        is_first = instruction.operands[0] == name
        if instruction.operation in ("bitcast", "reshape"):
            parts[user] = _bytes_read(fusion, user)
        elif instruction.operation == "slice":
            parts[instruction.attributes.partition("}")[0]] = instruction.size
        elif instruction.operation in ("dynamic-slice", "gather") and is_first:
            parts[user] = instruction.size
        elif not (instruction.operation == "dynamic-update-slice" and is_first):
            return fusion[name].size
    return min(sum(parts.values()), fusion[name].size)


def _fusion_traffic(fusion: Computation) -> int:
    read = sum(_bytes_read(fusion, name) for name, each in fusion.items() if each.operation == "parameter")
    updates = [each for each in fusion.values() if each.operation == "dynamic-update-slice"]
    untouched = sum(each.size - fusion[each.operands[1]].size for each in updates)
    return read + max(list(fusion.values())[-1].size - untouched, 0)


def _total(parts: Iterable[Structure]) -> Structure:
    uncounted, waits, launches, traffic, _ = map(sum, zip(Structure(), *parts, strict=True))
    return Structure(uncounted, waits, launches, traffic)


def _repeated(body: Structure, turns: int) -> Structure:
    return Structure(body.uncounted, turns * body.waits, turns * body.launches, turns * body.traffic)


def structure_of(text: str, turns: Sequence[int] = ()) -> Structure:
    """`turns` is how often the loops of unknown length are taken to run, from the outermost in; by default once."""
    found = _COMPUTATION.findall(text)
    computations = {name: _parsed(body) for _, name, body in found}

    @cache
    def of_computation(name: str, depth: int) -> Structure:
        own = computations[name]
        return _total(of_instruction(instruction, own, depth) for instruction in own.values())

    def of_loop(loop: _Instruction, depth: int) -> Structure:
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.attributes):
            return _repeated(of_computation(loop.named("body")[0], depth), int(known[1]))
        body, condition = (of_computation(loop.named(part)[0], depth + 1) for part in ("body", "condition"))
        turn = _total([body, condition, Structure(uncounted=1, waits=1)])
        return _repeated(turn, turns[depth] if depth < len(turns) else 1)

    def of_instruction(instruction: _Instruction, beside: Computation, depth: int) -> Structure:
        operation, named = instruction.operation, instruction.named
        if operation == "while":
            return of_loop(instruction, depth)
        if operation == "conditional":
            attributes = "branch_computations", "true_computation", "false_computation"
            arms = [of_computation(name, depth) for attribute in attributes for name in named(attribute)]
            uncounted, waits, launches, traffic, _ = zip(*arms, strict=True)
            return Structure(sum(uncounted), max(waits) + 1, max(launches), max(traffic))
        if operation in ("call", "async-start"):
            return _total(of_computation(name, depth) for name in named("to_apply") + named("calls"))
        if operation == "fusion":
            return Structure(launches=1, traffic=_fusion_traffic(computations[named("calls")[0]]))
        if operation in _LAUNCHES:
            return Structure(launches=1, traffic=instruction.size + sum(beside[x].size for x in instruction.operands))
        return Structure()

    entry = next(name for is_entry, name, _ in found if is_entry)
    return of_computation(entry, 0)._replace(approximate=bool(_APPROXIMATE.search(text)))
