"""Circuits and their parameter sets, in names and hours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import networkx as nx

from .._errors import InputError, choices
from .._kernels.wiring import Rule, Wiring

MAX_GENES = 64
MAX_CYCLES = 2000


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    gate: int  # position of its NOT gate in the configuration
    min_delay: float = 0.0
    max_delay: float | None = None


@dataclass(frozen=True)
class LightInput:
    name: str
    target: str
    pulse: float | None = None  # hours from dawn; None lasts the photoperiod
    min_delay: float = 0.0
    max_delay: float | None = None  # None searches the whole day


@dataclass(frozen=True)
class Parameters:
    """One candidate: a logic configuration, delays in hours by name, and thresholds by gene."""

    gates: str
    delays: dict[str, float]
    thresholds: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Circuit:
    """A Boolean delay circuit. Get one from `load_model`."""

    name: str
    genes: tuple[str, ...]
    edges: tuple[Edge, ...]
    lights: tuple[LightInput, ...]
    joins: Mapping[str, tuple[int, ...]]  # per gene: positions of its AND/OR gates
    pattern: str  # per gate: 0 or 1 if the file fixes it, else x
    free_run: str
    period: float
    description: str = ""
    optional: tuple[str, ...] = ()
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    parameters: Mapping[str, Parameters] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Circuit {self.name}: {', '.join(self.genes)}; {len(self.pattern)} gates>"

    @property
    def delay_names(self) -> tuple[str, ...]:
        """tau1, tau2, ...: the edges, then the light inputs."""
        return tuple(f"tau{j + 1}" for j in range(len(self.edges) + len(self.lights)))

    @cached_property
    def cycles(self) -> tuple[tuple[int, ...], ...]:
        """Every simple cycle, as positions in `edges`."""
        graph = self._graph()
        found = list(islice(nx.simple_cycles(graph), MAX_CYCLES + 1))
        if len(found) > MAX_CYCLES:
            raise InputError(f"{self.name} has more than {MAX_CYCLES:,} cycles, the limit. Remove edges.")
        loops = [[graph[a][b]["edge"] for a, b in zip(c, c[1:] + c[:1], strict=True)] for c in found]
        return tuple(sorted(tuple(sorted(loop)) for loop in loops))

    def rules(self, gates: str | None = None, delays: Mapping[str, float] | None = None) -> list[str]:
        """Each gene's rule in words, such as `frq = NOT FRQ[-6.5h] OR L[-7.5h]`.

        Without `gates`, a free gate shows as its name; without `delays`, so does a delay.
        """
        gates = gates or self.pattern

        def late(name: str, j: int) -> str:
            return f"{name}[-{delays[f'tau{j + 1}']:g}h]" if delays else f"{name}[-tau{j + 1}]"

        def term(e: int) -> str:
            edge = self.edges[e]
            text = late(edge.source, e)
            return {"0": text, "1": f"NOT {text}"}.get(gates[edge.gate], f"g{edge.gate + 1}({text})")

        lines = []
        for gene, rule in zip(self.genes, self._wiring.rules, strict=True):
            parts = [term(e) for e in rule.edges]
            words = [{"0": "OR", "1": "AND"}.get(gates[g], f"<g{g + 1}>") for g in rule.joins]
            lit = " OR ".join(late(self.lights[k].name, len(self.edges) + k) for k in rule.lights)
            if lit:
                words += ["AND" if rule.light_and else "OR"] * bool(parts)
                parts.append(f"({lit})" if parts and len(rule.lights) > 1 else lit)
            text = parts[0] if parts else "(an input: nothing in the circuit drives it)"
            for i, (word, part) in enumerate(zip(words, parts[1:], strict=True)):
                text = f"({text}) {word} {part}" if i and word != words[i - 1] else f"{text} {word} {part}"
            lines.append(f"{gene} = {text}")
        return lines

    def _graph(self) -> nx.DiGraph:
        graph = nx.DiGraph()
        graph.add_nodes_from(range(len(self.genes)))
        for e, edge in enumerate(self.edges):
            graph.add_edge(self.genes.index(edge.source), self.genes.index(edge.target), edge=e)
        return graph

    @cached_property
    def _wiring(self) -> Wiring:
        rules = []
        for gene in self.genes:
            edges = tuple(e for e, edge in enumerate(self.edges) if edge.target == gene)
            lights = tuple(k for k, light in enumerate(self.lights) if light.target == gene)
            rules.append(Rule(edges, self.joins.get(gene, ()), lights, self.free_run == "LL" or not edges))
        sources = tuple(self.genes.index(edge.source) for edge in self.edges)
        graph, feedback = self._graph(), []
        uncut = [{sources[e] for e in cycle} for cycle in self.cycles]
        while uncut:
            feedback.append(max(graph, key=lambda g: sum(g in cycle for cycle in uncut)))
            graph.remove_node(feedback[-1])
            uncut = [cycle for cycle in uncut if feedback[-1] not in cycle]
        order = tuple(nx.lexicographical_topological_sort(graph))
        signs = tuple(edge.gate for edge in self.edges)
        return Wiring(tuple(rules), sources, signs, tuple(feedback), order, tuple(range(len(self.genes))))


def wiring_of(circuit: Circuit) -> Wiring:
    """The circuit as indices, which is all that a kernel knows of it."""
    return circuit._wiring


def gene_index(circuit: Circuit, name: str) -> int:
    """The position of a gene, given its name or one of its other names."""
    for g, gene in enumerate(circuit.genes):
        if name == gene or name in circuit.aliases.get(gene, ()):
            return g
    raise InputError(f"{circuit.name} has no gene '{name}'. {choices(str(name), circuit.genes)}")


def clamps(circuit: Circuit, knockout: Sequence[str] | str, overexpress: Sequence[str] | str) -> dict[int, bool]:
    """The value that each mutated gene is held at."""
    held: dict[int, bool] = {}
    for names, value in ((knockout, False), (overexpress, True)):
        for name in [names] if isinstance(names, str) else names:
            if held.setdefault(gene_index(circuit, name), value) != value:
                raise InputError(f"{name} is both knocked out and overexpressed. Choose one.")
    return held


def check_pattern(circuit: Circuit, pattern: str) -> str:
    """Validate a string of 0, 1 and x, and fill in the gates that the circuit fixes."""
    size = len(circuit.pattern)
    if not isinstance(pattern, str) or len(pattern) != size or set(pattern.lower()) - set("01x"):
        raise InputError(
            f"The gates '{pattern}' do not suit {circuit.name}. Write {size} characters, each 0, 1 or x (free)."
        )
    pairs = list(zip(circuit.pattern, pattern.lower(), strict=True))
    for g, (fixed, asked) in enumerate(pairs):
        if "x" not in (fixed, asked) and fixed != asked:
            raise InputError(f"{circuit.name} fixes g{g + 1} at {fixed}. Free it in the model file to use {asked}.")
    return "".join(fixed if asked == "x" else asked for fixed, asked in pairs)


def named_parameters(circuit: Circuit, parameters: "str | Parameters") -> Parameters:
    if isinstance(parameters, Parameters):
        return parameters
    if parameters not in circuit.parameters:
        raise InputError(
            f"{circuit.name} has no parameter set '{parameters}'. {choices(str(parameters), circuit.parameters)}"
        )
    return circuit.parameters[parameters]


def gate_meanings(circuit: Circuit) -> list[tuple[str, str, str]]:
    """Per gate: what it governs, and what 0 and 1 mean there."""
    meanings = {e.gate: (f"{e.source} -> {e.target}", "activates", "represses") for e in circuit.edges}
    for gene, joins in circuit.joins.items():
        for j, gate in enumerate(joins):
            meanings[gate] = (f"inputs of {gene}" + (f" (join {j + 1})" if len(joins) > 1 else ""), "OR", "AND")
    return [meanings[g] for g in range(len(meanings))]


def delay_meanings(circuit: Circuit) -> list[str]:
    edges = [f"{edge.source} -> {edge.target}" for edge in circuit.edges]
    return edges + [f"{light.name} -> {light.target}" for light in circuit.lights]
