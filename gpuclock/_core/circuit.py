"""Circuits and their parameter sets, in names and hours."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, pairwise

import networkx as nx
import numpy as np

from .._errors import InputError, choices
from .arguments import as_list
from .logic import AtLeast, Input, Term, terms_in
from .wiring import Rule, Wiring
from .wording import rule_in_words

MAX_CYCLES = 2000

Cycles = tuple[tuple[int, ...], ...]

MAX_GENES = 64
DEFAULT_CHARGE = 0.02

Activities = Mapping[int, float]
"""By mutated gene, the share of its activity that is left: 0 for a knockout, or else `OVEREXPRESSED`."""
OVEREXPRESSED = math.inf


@dataclass(frozen=True)
class Edge:
    """One gene regulating another."""

    source: str
    target: str
    gate: int  # position of its NOT gate in the configuration
    min_delay: float = 0.0
    max_delay: float | None = None
    keep: int | None = None  # if it is optional: position of the gate that keeps it
    share: str | None = None  # edges with the same label have one delay between them


@dataclass(frozen=True)
class LightInput:
    """Light acting on a gene."""

    name: str
    target: str
    pulse: float | None = None  # hours from dawn; None lasts the photoperiod
    min_delay: float = 0.0
    max_delay: float | None = None  # None searches the whole day
    acute: bool = False  # a response to dawn that adds to the regulators, and is absent in constant light


def _delay_leads(edges: Sequence[Edge]) -> tuple[int, ...]:
    """Per edge, the first edge that has the same delay."""
    first: dict[str, int] = {}
    return tuple(e if edge.share is None else first.setdefault(edge.share, e) for e, edge in enumerate(edges))


def _graph(genes: Sequence[str], edges: Sequence[Edge]) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(genes)))
    for e, edge in enumerate(edges):
        graph.add_edge(genes.index(edge.source), genes.index(edge.target), edge=e)
    return graph


def _simple_cycles(name: str, genes: Sequence[str], edges: Sequence[Edge]) -> Cycles:
    """Every simple cycle of the circuit called `name`, as positions in `edges`."""
    graph = _graph(genes, edges)
    found = list(islice(nx.simple_cycles(graph), MAX_CYCLES + 1))
    if len(found) > MAX_CYCLES:
        raise InputError(f"{name} has more than {MAX_CYCLES:,} cycles, the limit. Remove edges.")
    loops = [[graph[a][b]["edge"] for a, b in nx.utils.pairwise(ring, cyclic=True)] for ring in found]
    return tuple(sorted(tuple(sorted(loop)) for loop in loops))


def _sweep_order(
    genes: Sequence[str], edges: Sequence[Edge], cycles: Cycles
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """A few genes that cut every cycle, chosen greedily, and then the others with regulators first."""
    graph, feedback = _graph(genes, edges), []
    uncut = [{genes.index(edges[e].source) for e in cycle} for cycle in cycles]
    while uncut:
        busiest = max(graph, key=lambda gene: sum(gene in cycle for cycle in uncut))
        feedback.append(busiest)
        graph.remove_node(busiest)
        uncut = [cycle for cycle in uncut if busiest not in cycle]
    return tuple(feedback), tuple(nx.lexicographical_topological_sort(graph))


@dataclass(frozen=True)
class Parameters:
    """One candidate for a circuit.

    Attributes:
        gates: The logic configuration, a 0 or 1 for each gate.
        delays: Hours, by the names in `Circuit.delay_names`.
        thresholds: By gene, as fractions of its range.
    """

    gates: str
    delays: dict[str, float]
    thresholds: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Circuit:
    """A Boolean delay circuit. Get one from `load_model`.

    Attributes:
        name: What reports call it.
        genes: The genes, in the order of the thresholds.
        edges: Who regulates whom.
        lights: The light inputs.
        joins: Per gene, the positions of its logic gates in a configuration.
        pattern: Per gate, 0 or 1 if the file fixes it, else x.
        free_run: The constant light in which it runs freely, DD or LL.
        period: The period bound, in hours.
        description: A line about it.
        optional: Genes that may be missing from the data.
        aliases: Other names of genes, and of the columns that they stand for.
        parameters: Named parameter sets.
        trees: The rules of genes that do not just fold their regulators together from the left.
        charge: What each optional edge that is kept adds to the cost of its target.
        columns: For a gene that stands for several measured ones, their names.
    """

    name: str
    genes: tuple[str, ...]
    edges: tuple[Edge, ...]
    lights: tuple[LightInput, ...]
    joins: Mapping[str, tuple[int, ...]]
    pattern: str
    free_run: str
    period: float
    description: str = ""
    optional: tuple[str, ...] = ()
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    parameters: Mapping[str, Parameters] = field(default_factory=dict)
    trees: Mapping[str, Term] = field(default_factory=dict)
    charge: float = DEFAULT_CHARGE
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Circuit {self.name}: {', '.join(self.genes)}; {len(self.pattern)} gates>"

    @cached_property
    def delay_names(self) -> tuple[str, ...]:
        """tau1, tau2, ...: the delays of the edges, a shared one counting once, then those of the light inputs."""
        return tuple(dict.fromkeys(self.link_delays))

    @cached_property
    def link_delays(self) -> tuple[str, ...]:
        """The name of the delay of each edge, and then of each light input. A shared delay is repeated."""
        owners = [*_delay_leads(self.edges), *range(len(self.edges), len(self.edges) + len(self.lights))]
        numbers = {owner: number for number, owner in enumerate(dict.fromkeys(owners), 1)}
        return tuple(f"tau{numbers[owner]}" for owner in owners)

    @cached_property
    def cycles(self) -> tuple[tuple[int, ...], ...]:
        """Every simple cycle, as positions in `edges`."""
        return _simple_cycles(self.name, self.genes, self.edges)

    def rules(self, gates: str | None = None, delays: Mapping[str, float] | None = None) -> list[str]:
        """Each gene's rule in words, such as `frq = NOT FRQ[-6.5h] OR L[-7.5h]`.

        Args:
            gates: A configuration. Without one, a free gate shows as its name.
            delays: Hours by name. Without them, a delay shows as its name.
        """
        names = [edge.source for edge in self.edges] + [light.name for light in self.lights]
        lags = [f"{delays[name]:g}h" if delays else name for name in self.link_delays]
        links = [f"{name}[-{lag}]" for name, lag in zip(names, lags, strict=True)]
        texts = [rule_in_words(self._wiring, gene, gates or self.pattern, links) for gene in range(len(self.genes))]
        return [f"{gene} = {text}" for gene, text in zip(self.genes, texts, strict=True)]

    @cached_property
    def _wiring(self) -> Wiring:
        feedback, order = _sweep_order(self.genes, self.edges, self.cycles)
        return Wiring(
            rules=tuple(_rule(self, gene) for gene in self.genes),
            sources=tuple(self.genes.index(edge.source) for edge in self.edges),
            signs=tuple(edge.gate for edge in self.edges),
            feedback=feedback,
            order=order,
            carriers=tuple(range(len(self.genes))),
            keeps=tuple(edge.keep for edge in self.edges),
            leads=_delay_leads(self.edges),
        )


def _rule(circuit: Circuit, gene: str) -> Rule:
    edges = tuple(e for e, edge in enumerate(circuit.edges) if edge.target == gene)
    lights = tuple(k for k, light in enumerate(circuit.lights) if light.target == gene)
    light_and = not edges or (circuit.free_run == "LL" and not any(circuit.lights[k].acute for k in lights))
    return Rule(edges, circuit.joins.get(gene, ()), lights, light_and, circuit.trees.get(gene))


def wiring_of(circuit: Circuit) -> Wiring:
    """The circuit as indices, which is all that a kernel knows of it."""
    return circuit._wiring


def _owners(circuit: Circuit, name: str) -> list[str]:
    """The genes, or the columns that they stand for, that a name may mean. Its exact case is tried first."""
    members = [member for group in circuit.columns.values() for member in group]
    known = {owner: (owner, *circuit.aliases.get(owner, ())) for owner in (*circuit.genes, *members)}
    exact = [owner for owner, names in known.items() if name in names]
    return exact or [owner for owner, names in known.items() if name.casefold() in map(str.casefold, names)]


def _owner(circuit: Circuit, name: str) -> str:
    owners = _owners(circuit, name) if isinstance(name, str) else []
    if len(owners) > 1:
        raise InputError(f"In {circuit.name}, '{name}' could be {' or '.join(owners)}. Write it in the exact case.")
    if not owners:
        raise InputError(f"{circuit.name} has no gene '{name}'. {choices(str(name), circuit.genes)}")
    return owners[0]


def _group_of(circuit: Circuit, member: str) -> str:
    return next(gene for gene, members in circuit.columns.items() if member in members)


def gene_index(circuit: Circuit, name: str) -> int:
    """The position of a gene, given its name or one of its other names, in any case that leaves no doubt."""
    owner = _owner(circuit, name)
    if owner not in circuit.genes:
        group = _group_of(circuit, owner)
        members = " and ".join(circuit.columns[group])
        raise InputError(f"In {circuit.name}, {name} is only a part of {group}, which is {members}. Write {group}.")
    return circuit.genes.index(owner)


def _whole_genes(circuit: Circuit, names: Sequence[str] | str) -> list[int]:
    """The genes named. One that stands for several columns may be named by all of those, but not by some."""
    names = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    owners = [_owner(circuit, name) for name in names]
    for group, members in circuit.columns.items():
        missing = [member for member in members if member not in owners]
        if 0 < len(missing) < len(members) and group not in owners:
            raise InputError(
                f"{group} stands for {' and '.join(members)}, and can only be held ON or OFF as a whole. "
                f"Name {' and '.join(missing)} too, or {group} itself, if the mutant comes close to that."
            )
    return [circuit.genes.index(owner if owner in circuit.genes else _group_of(circuit, owner)) for owner in owners]


def clamps(circuit: Circuit, knockout: Sequence[str] | str, overexpress: Sequence[str] | str) -> dict[int, bool]:
    """The value that each mutated gene is held at."""
    held = dict.fromkeys(_whole_genes(circuit, knockout), False)
    for gene in _whole_genes(circuit, overexpress):
        if not held.setdefault(gene, True):
            raise InputError(f"{circuit.genes[gene]} is both knocked out and overexpressed. Choose one.")
    return held


def activities(
    circuit: Circuit, knockout: Sequence[str] | str, overexpress: Sequence[str] | str, knockdown: Mapping[str, float]
) -> dict[int, float]:
    """The `Activities` of a genotype. A gene that is knocked down may also be listed as knocked out."""
    held = clamps(circuit, [*as_list(knockout), *knockdown], overexpress)
    shares = {gene: share for name, share in knockdown.items() for gene in _whole_genes(circuit, name)}
    return {gene: OVEREXPRESSED if is_on else shares.get(gene, 0.0) for gene, is_on in held.items()}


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
    if not isinstance(parameters, str) or parameters not in circuit.parameters:
        raise InputError(
            f"{circuit.name} has no parameter set '{parameters}'. {choices(str(parameters), circuit.parameters)}"
        )
    return circuit.parameters[parameters]


def count_configurations(circuit: Circuit, pattern: str | None = None) -> int:
    """How many distinct configurations suit a pattern; by default the circuit's own."""
    wiring = wiring_of(circuit)
    return math.prod(wiring.count_settings(gene, pattern or circuit.pattern) for gene in range(len(circuit.genes)))


def _counts(circuit: Circuit) -> list[dict[int, int]]:
    """For each "at least k" of three or more parts: its gates in order, with the k that each stands for."""
    return [
        {circuit.joins[gene][gate]: number for number, gate in enumerate(term.gates, term.least + 1)}
        for gene, tree in circuit.trees.items()
        for term in terms_in(tree)
        if isinstance(term, AtLeast) and len(term.parts) > 2
    ]


def _counted_gates(circuit: Circuit) -> dict[int, int]:
    return {gate: number for count in _counts(circuit) for gate, number in count.items()}


def with_implied_counts(circuit: Circuit, pattern: str) -> str:
    """To ask a search for k of 3 or more is to ask for 2 or more, so a 1 fixes the digits of k before it."""
    digits = list(pattern)
    for count in _counts(circuit):
        for earlier, later in reversed(list(pairwise(count))):
            if digits[later] == "1":
                if digits[earlier] == "0":
                    raise InputError(
                        f"g{earlier + 1} = 0 asks for k under {count[earlier]}, and a later gate for more than that. "
                        "Write the digits of k as ones and then zeros, such as 110 for k = 3."
                    )
                digits[earlier] = "1"
    return "".join(digits)


def gate_kinds(circuit: Circuit) -> list[str]:
    """Per gate: "sign", "join" (AND or OR), "count" (a digit of k) or "keep" (of an optional edge)."""
    kinds = {edge.gate: "sign" for edge in circuit.edges}
    kinds |= {edge.keep: "keep" for edge in circuit.edges if edge.keep is not None}
    kinds |= dict.fromkeys(_counted_gates(circuit), "count")
    return [kinds.get(gate, "join") for gate in range(len(circuit.pattern))]


def gate_meanings(circuit: Circuit) -> list[tuple[str, str, str]]:
    """Per gate: what it governs, and what 0 and 1 mean there."""
    meanings, counted = {}, _counted_gates(circuit)
    for edge in circuit.edges:
        meanings[edge.gate] = (f"{edge.source} -> {edge.target}", "activates", "represses")
        if edge.keep is not None:
            meanings[edge.keep] = (f"optional {edge.source} -> {edge.target}", "dropped", "kept")
    for gene, joins in circuit.joins.items():
        for place, gate in enumerate(joins, 1):
            if number := counted.get(gate):
                governs = f"inputs of {gene} (at least {number}?)"
                meanings[gate] = (governs, f"needs under {number}", f"needs {number} or more")
            else:
                meanings[gate] = (f"inputs of {gene}" + f" (join {place})" * (len(joins) > 1), "OR", "AND")
    return [meanings[gate] for gate in range(len(meanings))]


def relevant_gates(circuit: Circuit, gates: str) -> list[bool]:
    """Per gate, whether it says something about this configuration. The sign of a dropped edge does not."""
    wiring, relevant = wiring_of(circuit), [True] * len(gates)
    for gene in range(len(circuit.genes)):
        own = wiring.gates_of(gene)
        for position, matters in wiring.logic(gene).matters([np.bool_(gates[g] != "0") for g in own]).items():
            relevant[own[position]] = bool(matters)
    return relevant


def has_instant_cycle(circuit: Circuit, parameters: Parameters) -> bool:
    """Whether some cycle has all of its edges kept and no delay, so that a simulation has no solution."""
    is_instant = [
        parameters.delays[delay] == 0 and (edge.keep is None or parameters.gates[edge.keep] == "1")
        for edge, delay in zip(circuit.edges, circuit.link_delays, strict=False)
    ]
    return any(all(is_instant[edge] for edge in cycle) for cycle in circuit.cycles)


def edge_signs(circuit: Circuit, gates: str | None = None) -> list[str]:
    """Per edge: "activates", "represses", "free", "dropped", or "both" if a written rule uses it both ways."""
    gates, wiring = gates or circuit.pattern, wiring_of(circuit)
    signs = ["dropped"] * len(circuit.edges)
    for gene, rule in enumerate(wiring.rules):
        tree = wiring.resolve(gene, gates)
        for term in terms_in(tree) if tree else ():
            if isinstance(term, Input):
                e = rule.edges[term.position]
                sign = "free" if gates[wiring.signs[e]] == "x" else "represses" if term.negated else "activates"
                signs[e] = sign if signs[e] in ("dropped", sign) else "both"
    return signs


def delay_meanings(circuit: Circuit) -> list[str]:
    """Per name in `delay_names`, the links that it delays, such as `Nr1d1 -> Bmal1, Cry1`."""
    links = [(edge.source, edge.target) for edge in circuit.edges]
    links += [(light.name, light.target) for light in circuit.lights]
    targets: dict[str, dict[str, list[str]]] = {name: {} for name in circuit.delay_names}
    for name, (source, target) in zip(circuit.link_delays, links, strict=True):
        targets[name].setdefault(source, []).append(target)
    return ["; ".join(f"{source} -> {', '.join(ends)}" for source, ends in own.items()) for own in targets.values()]
