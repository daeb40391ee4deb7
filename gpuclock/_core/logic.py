"""How one gene combines its regulators.

A rule is a tree with one kind of branch, "at least k of these": OR has k = 1, and AND has k = all. A gate on a
branch raises k by one, so the paper's AND/OR gate is the case of two parts and one gate.

Every string of gates has a meaning. A dropped regulator is skipped, and k never passes the number of parts that
are left. The arrays here may be NumPy's or JAX's; this module imports no JAX, so that circuits can use it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

Signal = Any
"""An array of packed words, or of booleans."""


@dataclass(frozen=True)
class Input:
    """A regulator, by its position among the edges into the gene."""

    position: int
    negated: bool = False


@dataclass(frozen=True)
class AtLeast:
    """ON when at least k parts are. k is `least`, plus one for each of `gates` before the first that is 0."""

    least: int
    parts: tuple["Term", ...]
    gates: tuple[int, ...] = ()  # positions among the gene's logic gates


Term = Input | AtLeast


def left_fold(regulators: int) -> Term:
    """The paper's rule, ((a, b), c), with an AND/OR gate for each pair."""
    tree: Term = Input(0)
    for position in range(1, regulators):
        tree = AtLeast(1, (tree, Input(position)), (position - 1,))
    return tree


def terms_in(term: Term) -> Iterator[Term]:
    """A term and everything inside it."""
    yield term
    if isinstance(term, AtLeast):
        for part in term.parts:
            yield from terms_in(part)


def _tally(signals: Sequence[Signal]) -> list[Signal]:
    """Where at least one of the signals is ON, at least two, and so on."""
    reached = list(signals[:1])
    for signal in signals[1:]:
        middle = [more | (fewer & signal) for fewer, more in pairwise(reached)]
        reached = [reached[0] | signal, *middle, reached[-1] & signal]
    return reached


def _both(first: Signal | None, second: Signal | None) -> Signal | None:
    """Here and below, None is a condition that always holds. It costs a kernel nothing."""
    if first is None or second is None:
        return second if first is None else first
    return first & second


class _Step(NamedTuple):
    """A gate in a chain of gates, each of which is read only if all before it are 1."""

    gate: int
    needs: Signal | None  # where enough regulators are kept for it to matter


@dataclass(frozen=True)
class Logic:
    """The rule of one gene, apart from its light. Genes of the same shape have equal ones.

    The gene's gates come in this order: a sign for each regulator, the logic gates, and one for each optional edge.
    """

    tree: Term
    keeps: tuple[int | None, ...]  # per regulator: the gate that keeps it, if it is optional
    vacant: bool  # the output when every regulator is dropped

    def evaluate(self, inputs: Sequence[Signal], gates: Sequence[Signal]) -> Signal:
        """Combine delayed regulators, as words or booleans. Every bit of `gates[k]` equals gate k."""
        signed = [signal ^ gates[position] for position, signal in enumerate(inputs)]
        value, present = self._value(self.tree, signed, gates), self._present(self.tree, gates)
        return value | ~present if self.vacant and present is not None else value

    def matters(self, gates: Sequence[Signal]) -> dict[int, Signal]:
        """For each gate that dropping edges can make idle, where it is not. The gates are booleans."""
        return {step.gate: step.needs for chain in self._chains(gates) for step in chain if step.needs is not None}

    def read(self, gates: Sequence[Signal]) -> dict[int, Signal]:
        """For each gate that can be changed to no effect, where it cannot. The gates are booleans."""
        read = {}
        for chain in self._chains(gates):
            reached = None
            for step in chain:
                reached = _both(reached, step.needs)
                if reached is not None:
                    read[step.gate] = reached
                reached = _both(reached, gates[step.gate])
        return read

    def settings(self, pattern: str) -> tuple[tuple[int, ...], ...]:
        """One string of gates for each distinct rule that suits a pattern of 0, 1 and x."""
        gates = all_strings(pattern)
        distinct = np.ones(gates.shape[1], bool)
        for gate, read in self.read(list(gates)).items():
            if pattern[gate] == "x":
                distinct &= read | ~gates[gate]
        return tuple(map(tuple, gates[:, distinct].T.astype(int).tolist()))

    def count(self, pattern: str) -> int:
        """`len(self.settings(pattern))`, listing only the ways to drop edges."""
        gates = all_strings("".join(digit if g in self.keeps else "0" for g, digit in enumerate(pattern)))
        total = np.ones(gates.shape[1], object)  # Python's integers do not overflow
        for chain in self._chains(list(gates)):
            ways = 1
            for step in reversed(chain):
                ways = {"0": 1, "1": ways, "x": 1 + ways}[pattern[step.gate]]
                ways = ways if step.needs is None else np.where(step.needs, ways, 1)
            total = total * ways
        return int(total.sum())

    def resolve(self, pattern: str) -> Term | None:
        """The tree with all that a pattern of 0, 1 and x settles written in; None if no regulator is left."""
        return self._resolve(self.tree, pattern)

    def _logic_gate(self, position: int) -> int:
        return len(self.keeps) + position

    def _present(self, term: Term, gates: Sequence[Signal]) -> Signal | None:
        """Where some regulator of a term is kept."""
        if isinstance(term, AtLeast):
            return self._parts_present(term, gates)[0]
        keep = self.keeps[term.position]
        return None if keep is None else gates[keep]

    def _parts_present(self, term: AtLeast, gates: Sequence[Signal]) -> list[Signal | None]:
        """Where at least one part of a term is present, at least two, and so on."""
        present = [self._present(part, gates) for part in term.parts]
        uncertain = [signal for signal in present if signal is not None]
        return [None] * (len(present) - len(uncertain)) + _tally(uncertain)

    def _value(self, term: Term, signed: Sequence[Signal], gates: Sequence[Signal]) -> Signal:
        """The output of a term, which is OFF where it is not present."""
        if isinstance(term, Input):
            signal = ~signed[term.position] if term.negated else signed[term.position]
            return _both(signal, self._present(term, gates))
        reached = _tally([self._value(part, signed, gates) for part in term.parts])
        present = self._parts_present(term, gates)
        # Start from "at least one", and ask for one more wherever it is wanted and enough parts are present.
        value, wanted = reached[0], None
        for level in range(1, term.least + len(term.gates)):
            if level >= term.least:
                wanted = _both(wanted, gates[self._logic_gate(term.gates[level - term.least])])
            asked = _both(wanted, present[level])
            value = reached[level] if asked is None else reached[level] | (~asked & value)
        return value

    def _chains(self, gates: Sequence[Signal]) -> Iterator[list[_Step]]:
        """The signs, each a chain of one, and the gates of each branch."""
        for position in range(len(self.keeps)):
            yield [_Step(position, self._present(Input(position), gates))]
        for term in terms_in(self.tree):
            if isinstance(term, AtLeast):
                present = self._parts_present(term, gates)[term.least :]
                yield [_Step(self._logic_gate(gate), needs) for gate, needs in zip(term.gates, present, strict=False)]

    def _resolve(self, term: Term, pattern: str) -> Term | None:
        if isinstance(term, Input):
            keep = self.keeps[term.position]
            if keep is not None and pattern[keep] == "0":
                return None
            return Input(term.position, term.negated != (pattern[term.position] == "1"))
        parts = tuple(kept for part in term.parts if (kept := self._resolve(part, pattern)) is not None)
        if len(parts) < 2:
            return parts[0] if parts else None
        digits = "".join(pattern[self._logic_gate(gate)] for gate in term.gates).split("0")[0]
        ones = len(digits) - len(digits.lstrip("1"))
        least = min(term.least + ones, len(parts))
        return AtLeast(least, parts, term.gates[ones : len(digits)][: len(parts) - least])


def all_strings(pattern: str) -> np.ndarray:
    """Booleans [gate, string]: every way to fill in the x of a pattern, in rising order."""
    free = [gate for gate, digit in enumerate(pattern) if digit == "x"]
    numbers = np.arange(1 << len(free))
    gates = np.zeros((len(pattern), numbers.size), bool)
    gates[[gate for gate, digit in enumerate(pattern) if digit == "1"]] = True
    for place, gate in enumerate(reversed(free)):
        gates[gate] = numbers >> place & 1
    return gates
