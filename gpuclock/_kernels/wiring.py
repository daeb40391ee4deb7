"""The static structure that every kernel is specialised to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

WORD = 32
"""Time steps per machine word. Bit k of a word is the k-th step, oldest first."""


@dataclass(frozen=True)
class Rule:
    """The inputs of one gene."""

    edges: tuple[int, ...]
    joins: tuple[int, ...]  # the AND/OR gates that fold the edges together from the left
    lights: tuple[int, ...]
    light_and: bool

    @property
    def is_input(self) -> bool:
        """Nothing in the circuit drives this gene."""
        return not self.edges and not self.lights


@dataclass(frozen=True)
class Wiring:
    """A circuit as indices."""

    rules: tuple[Rule, ...]
    sources: tuple[int, ...]  # per edge: the regulator
    signs: tuple[int, ...]  # per edge: its NOT gate
    feedback: tuple[int, ...]  # genes that between them cut every cycle
    order: tuple[int, ...]  # the other genes, regulators first
    carriers: tuple[int, ...]  # per gene: whose threshold it uses; not itself if it is an unmeasured relay

    @property
    def predicted(self) -> tuple[int, ...]:
        """The genes that have a term in the cost."""
        return tuple(g for g, rule in enumerate(self.rules) if self.carriers[g] == g and not rule.is_input)

    def gates_of(self, gene: int) -> tuple[int, ...]:
        rule = self.rules[gene]
        return tuple(self.signs[e] for e in rule.edges) + rule.joins

    def regulate(self, gene: int, inputs: Sequence[Any], gates: Any) -> Any:
        """Fold delayed regulators into one signal. Every bit of `gates[k]` equals gate k."""
        rule = self.rules[gene]
        out, *rest = (x ^ gates[self.signs[e]] for x, e in zip(inputs, rule.edges, strict=True))
        for x, join in zip(rest, rule.joins, strict=True):
            out = (out & x) | (~gates[join] & (out | x))
        return out

    def output(self, gene: int, inputs: Sequence[Any], lights: Sequence[Any], gates: Any) -> Any:
        """The whole rule of a gene, given its own delayed regulators and light inputs."""
        if not lights:
            return self.regulate(gene, inputs, gates)
        light = reduce(or_, lights)
        if not inputs:
            return light
        regulated = self.regulate(gene, inputs, gates)
        return regulated & light if self.rules[gene].light_and else regulated | light
