"""The rules that compete to explain a gene: each regulator activates, represses or is absent, under any logic."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._boolean.problem import Problem
from .._core.logic import Logic, all_strings
from .level_model import Regulation

MOST_REGULATORS = 6
_MOST_LISTED = 70  # which is every rule of three regulators


@dataclass(frozen=True)
class LevelRule:
    gates: tuple[int, ...]  # a sign for each regulator, the logic gates, and then whether each regulator is present
    sources: tuple[int, ...]  # the series that each regulator is read from


class RuleSpace:
    """The rules of one gene. Signs are always free, so that data can contradict one that was given.

    A gene's own past predicts it whether or not it regulates itself, so an edge from itself is always absent.
    """

    def __init__(self, problem: Problem, gene: int, sources: tuple[int, ...]) -> None:
        wiring = problem.wiring
        self.gene, self.edges, self.joins = gene, wiring.rules[gene].edges, wiring.rules[gene].joins
        self._wiring, self._sources, self.size = wiring, sources, len(self.edges)
        first_keep = self.size + len(self.joins)
        self._logic = Logic(wiring.logic(gene).tree, tuple(range(first_keep, first_keep + self.size)), vacant=True)
        self.is_own = [wiring.carriers[wiring.sources[edge]] == gene for edge in self.edges]
        joins = "".join(problem.settings.gates[gate] for gate in self.joins)
        self._pattern = "x" * self.size + joins + "".join("0" if is_own else "x" for is_own in self.is_own)

    def _rule(self, gates: list[int]) -> LevelRule:
        """Gates that have no effect are set to 0, so that rules which mean the same are equal."""
        read = self._logic.read([np.bool_(gate) for gate in gates])
        idle = [place for place, is_read in read.items() if not is_read and self._pattern[place] == "x"]
        return LevelRule(tuple(0 if place in idle else gate for place, gate in enumerate(gates)), self._sources)

    def of_model(self, gates: str) -> LevelRule:
        """The gene's rule in a configuration of the circuit."""
        own = [int(gates[self._wiring.signs[edge]]) for edge in self.edges] + [int(gates[gate]) for gate in self.joins]
        keeps = [self._wiring.keeps[edge] for edge in self.edges]
        present = [
            not is_own and (keep is None or gates[keep] == "1") for keep, is_own in zip(keeps, self.is_own, strict=True)
        ]
        return self._rule(own + list(map(int, present)))

    @cached_property
    def unregulated(self) -> LevelRule:
        return self._rule([int(digit == "1") for digit in self._pattern])

    def neighbours(self, rule: LevelRule) -> Iterator[LevelRule]:
        """One gate away. A regulator that joins the rule does so with either sign."""
        for place in (place for place, digit in enumerate(self._pattern) if digit == "x"):
            gates = list(rule.gates)
            gates[place] ^= 1
            yield self._rule(gates)
            if (regulator := place - len(gates) + self.size) >= 0:
                gates[regulator] ^= 1
                yield self._rule(gates)

    def first_rules(self, seed: LevelRule) -> list[LevelRule]:
        """All of them, if they are few; or else those near the seed, and those with one regulator or none."""
        if self._logic.count(self._pattern) <= _MOST_LISTED:
            return [self._rule(list(gates)) for gates in self._logic.settings(self._pattern)]
        return list(dict.fromkeys([seed, *self.neighbours(seed), self.unregulated, *self.neighbours(self.unregulated)]))

    def has(self, rule: LevelRule, place: int) -> bool:
        return bool(rule.gates[place - self.size])

    def state(self, rule: LevelRule, place: int) -> int | None:
        """A regulator's sign gate, or None if it is absent."""
        return rule.gates[place] if self.has(rule, place) else None

    def direction(self, rule: LevelRule, place: int) -> int:
        """1 if a regulator only raises the gene, -1 if it only lowers it, and else 0."""
        changes = np.diff(self.regulation(rule, self.size).table.reshape([2] * self.size), axis=place)
        return int(changes.max() > 0) - int(changes.min() < 0)

    def with_stand_in(self, rule: LevelRule, place: int, source: int, sign: int) -> LevelRule:
        """The rule with another series in a regulator's place."""
        gates, sources = list(rule.gates), list(rule.sources)
        gates[place], gates[place - self.size], sources[place] = sign, 1, source
        return replace(rule, gates=tuple(gates), sources=tuple(sources))

    def regulation(self, rule: LevelRule, inputs: int) -> Regulation:
        """The rule as the kernel takes it, with idle inputs added to make up their number."""
        states = all_strings("x" * inputs)
        table = self._logic.evaluate(list(states[: self.size]), [np.bool_(gate) for gate in rule.gates])
        table = np.broadcast_to(table, states.shape[1]).astype(np.float32)
        sources = np.array([*rule.sources, *[0] * (inputs - self.size)], np.int32)
        return Regulation(sources, table)
