"""The static structure that every kernel is specialised to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any

import numpy as np

from .logic import Logic, Signal, Term, left_fold

WORD = 32
"""Time steps per machine word. Bit k of a word is the k-th step, oldest first."""

Rows = Any
"""A NumPy or JAX array of integers, [gate or edge, *batch]."""


@dataclass(frozen=True)
class Rule:
    """The inputs of one gene."""

    edges: tuple[int, ...]
    joins: tuple[int, ...]  # its logic gates
    lights: tuple[int, ...]
    light_and: bool
    tree: Term | None = None  # how the edges combine; by default they are folded from the left, a gate to each pair

    @property
    def is_input(self) -> bool:
        """Nothing in the circuit drives this gene."""
        return not self.edges and not self.lights

    def __repr__(self) -> str:
        names = ["edges", "joins", "lights", "light_and"] + ["tree"] * (self.tree is not None)
        return _described(self, names)


@dataclass(frozen=True)
class Wiring:
    """A circuit as indices."""

    rules: tuple[Rule, ...]
    sources: tuple[int, ...]  # per edge: the regulator
    signs: tuple[int, ...]  # per edge: its NOT gate
    feedback: tuple[int, ...]  # genes that between them cut every cycle
    order: tuple[int, ...]  # the other genes, regulators first
    carriers: tuple[int, ...]  # per gene: whose threshold it uses; not itself if it is an unmeasured relay
    keeps: tuple[int | None, ...] = ()  # per edge: the gate that keeps it, if it is optional
    leads: tuple[int, ...] = ()  # per edge: the first edge that has the same delay
    edge_charge: int = 0  # the integer cost of keeping an optional edge
    hidden: tuple[int, ...] = ()  # unmeasured genes that are no relays, and so must be simulated

    def __post_init__(self) -> None:
        edges = len(self.signs)
        object.__setattr__(self, "keeps", self.keeps or (None,) * edges)
        object.__setattr__(self, "leads", self.leads or tuple(range(edges)))

    def __repr__(self) -> str:
        names = ["rules", "sources", "signs", "feedback", "order", "carriers"]
        if self.has_optional_edges or self.has_shared_delays:
            names += ["keeps", "leads", "edge_charge"]
        return _described(self, names + ["hidden"] * bool(self.hidden))

    @property
    def measured(self) -> tuple[int, ...]:
        """The genes that have data, and so a threshold."""
        return tuple(g for g, carrier in enumerate(self.carriers) if carrier == g and g not in self.hidden)

    @property
    def predicted(self) -> tuple[int, ...]:
        """The genes that have a term in the cost."""
        return tuple(g for g in self.measured if not self.rules[g].is_input)

    @property
    def has_optional_edges(self) -> bool:
        return any(keep is not None for keep in self.keeps)

    @property
    def has_shared_delays(self) -> bool:
        return any(lead != edge for edge, lead in enumerate(self.leads))

    @cached_property
    def driven(self) -> "Wiring":
        """The circuit with its measured genes read from the data, and with their rules moved to copies at its end.

        Simulating it gives the unmeasured genes, and in the copies the open-loop predictions.
        """
        genes = range(len(self.rules))
        given = [Rule((), (), (), False) if gene in self.measured else self.rules[gene] for gene in genes]
        copies = range(len(genes), len(genes) + len(self.predicted))
        return replace(
            self,
            rules=(*given, *(self.rules[gene] for gene in self.predicted)),
            feedback=tuple(gene for gene in self.feedback if gene not in self.measured),
            order=(*self.measured, *(gene for gene in self.order if gene not in self.measured), *copies),
            carriers=(*self.carriers, *copies),
        )

    def gates_of(self, gene: int) -> tuple[int, ...]:
        """A gene's gates, in the order that its `Logic` takes them."""
        rule = self.rules[gene]
        keeps = tuple(keep for e in rule.edges if (keep := self.keeps[e]) is not None)
        return tuple(self.signs[e] for e in rule.edges) + rule.joins + keeps

    def logic(self, gene: int) -> Logic:
        return self._logics[gene]

    @cached_property
    def _logics(self) -> tuple[Logic, ...]:
        logics = []
        for gene, rule in enumerate(self.rules):
            gates = self.gates_of(gene)
            keeps = tuple(None if (keep := self.keeps[e]) is None else gates.index(keep) for e in rule.edges)
            # With every regulator dropped, a gene follows its light; without a light it is OFF.
            vacant = bool(keeps) and None not in keeps and bool(rule.lights) and rule.light_and
            logics.append(Logic(rule.tree or left_fold(len(rule.edges)), keeps, vacant))
        return tuple(logics)

    def _own(self, gene: int, gates: Any) -> list[Any]:
        return [gates[gate] for gate in self.gates_of(gene)]

    def regulate(self, gene: int, inputs: Sequence[Signal], gates: Any) -> Signal:
        """Combine delayed regulators into one signal. Every bit of `gates[k]` equals gate k."""
        return self.logic(gene).evaluate(inputs, self._own(gene, gates))

    def output(self, gene: int, inputs: Sequence[Signal], lights: Sequence[Signal], gates: Any) -> Signal:
        """The whole rule of a gene, given its own delayed regulators and light inputs."""
        if not lights:
            return self.regulate(gene, inputs, gates)
        light = reduce(or_, lights)
        if not inputs:
            return light
        regulated = self.regulate(gene, inputs, gates)
        return regulated & light if self.rules[gene].light_and else regulated | light

    def resolve(self, gene: int, pattern: str) -> Term | None:
        """A gene's rule with the signs and all else that `pattern` settles written in; None without regulators."""
        return self.logic(gene).resolve("".join(self._own(gene, pattern))) if self.rules[gene].edges else None

    def settings(self, gene: int, pattern: str) -> tuple[tuple[int, ...], ...]:
        """The values of `gates_of(gene)` that suit the circuit's `pattern`, one for each distinct rule."""
        return self.logic(gene).settings("".join(self._own(gene, pattern)))

    def count_settings(self, gene: int, pattern: str) -> int:
        """`len(self.settings(gene, pattern))`, which is quick even where they are too many to list."""
        return self.logic(gene).count("".join(self._own(gene, pattern)))

    def canonical(self, gates: Rows, pattern: str | Sequence[Any]) -> Rows:
        """Set to 0 each free gate that has no effect, so that gates which mean the same become equal.

        `pattern` has an x for each free gate; or it holds, per gate, whether it is free.
        """
        free = [digit == "x" for digit in pattern] if isinstance(pattern, str) else pattern
        arrays, changed = gates.__array_namespace__(), {}
        for gene in range(len(self.rules)):
            own = self.gates_of(gene)
            for position, read in self.logic(gene).read([gates[gate] != 0 for gate in own]).items():
                gate = own[position]
                changed[gate] = arrays.where(~read & free[gate], arrays.zeros_like(gates[gate]), gates[gate])
        return arrays.stack([changed.get(gate, row) for gate, row in enumerate(gates)]) if changed else gates

    def charge(self, gates: Rows) -> Any:
        """What each candidate's optional edges add to its cost; a plain 0 if the circuit has none."""
        return sum(gates[keep] * np.int32(self.edge_charge) for keep in self.keeps if keep is not None)

    def live_delays(self, gates: Rows, delays: Rows) -> Rows:
        """The delays, with a whole word for a dropped edge: nothing in a block has to wait for it."""
        if not self.has_optional_edges:
            return delays
        arrays = delays.__array_namespace__()
        rows = zip(self.keeps, delays, strict=True)
        return arrays.stack([row if keep is None else arrays.where(gates[keep] != 0, row, WORD) for keep, row in rows])


def _described(record: Rule | Wiring, names: Sequence[str]) -> str:
    """A checkpoint is recognised by the wiring's `repr`, so fields that format 1 lacks show only when in use."""
    return f"{type(record).__name__}({', '.join(f'{name}={getattr(record, name)!r}' for name in names)})"
