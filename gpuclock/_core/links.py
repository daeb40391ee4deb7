"""The edges and light inputs of a circuit, and what follows from its graph alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import networkx as nx

from .._errors import InputError

MAX_CYCLES = 2000

Cycles = tuple[tuple[int, ...], ...]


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


def delay_leads(edges: Sequence[Edge]) -> tuple[int, ...]:
    """Per edge, the first edge that has the same delay."""
    first: dict[str, int] = {}
    return tuple(e if edge.share is None else first.setdefault(edge.share, e) for e, edge in enumerate(edges))


def _graph(genes: Sequence[str], edges: Sequence[Edge]) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(genes)))
    for e, edge in enumerate(edges):
        graph.add_edge(genes.index(edge.source), genes.index(edge.target), edge=e)
    return graph


def simple_cycles(name: str, genes: Sequence[str], edges: Sequence[Edge]) -> Cycles:
    """Every simple cycle of the circuit called `name`, as positions in `edges`."""
    graph = _graph(genes, edges)
    found = list(islice(nx.simple_cycles(graph), MAX_CYCLES + 1))
    if len(found) > MAX_CYCLES:
        raise InputError(f"{name} has more than {MAX_CYCLES:,} cycles, the limit. Remove edges.")
    loops = [[graph[a][b]["edge"] for a, b in nx.utils.pairwise(ring, cyclic=True)] for ring in found]
    return tuple(sorted(tuple(sorted(loop)) for loop in loops))


def sweep_order(genes: Sequence[str], edges: Sequence[Edge], cycles: Cycles) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """A few genes that cut every cycle, chosen greedily, and then the others with regulators first."""
    graph, feedback = _graph(genes, edges), []
    uncut = [{genes.index(edges[e].source) for e in cycle} for cycle in cycles]
    while uncut:
        busiest = max(graph, key=lambda gene: sum(gene in cycle for cycle in uncut))
        feedback.append(busiest)
        graph.remove_node(busiest)
        uncut = [cycle for cycle in uncut if busiest not in cycle]
    return tuple(feedback), tuple(nx.lexicographical_topological_sort(graph))
