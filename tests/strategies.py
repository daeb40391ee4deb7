"""Hypothesis strategies for small circuits, their records and their candidates.

Each new circuit compiles kernels of its own, so a test that runs kernels should take only a few examples. For that
reason even the simplest circuit drawn has feedback, and uses every feature that was asked for.
"""

from typing import NamedTuple

import numpy as np
import reference
from hypothesis import strategies as st

from gpuclock._io.model_parser import parse_circuit
from gpuclock._io.toml import Node

FEATURES = ("shared", "at least", "brackets", "optional")

_BRACKETS = {
    2: ["({0} AND NOT {1}) OR (NOT {0} AND {1})", "NOT ({0} OR {1})", "{0} AND/OR NOT {1}"],
    3: ["{0} AND NOT ({1} OR {2})", "({0} AND {1}) OR (NOT {0} AND {2})", "{0} AND/OR ({1} AND/OR NOT {2})"],
    4: ["({0} OR {1}) AND NOT ({2} AND {3})", "{0} AND at least k of ({1}, NOT {2}, {3})"],
    5: ["({0} AND {1}) OR at least 2 of ({2}, NOT {3}, {4})", "NOT {0} AND (({1} OR {2}) AND/OR ({3} OR {4}))"],
}


def _some(draw, members, least=0, most=None):
    return draw(st.lists(st.sampled_from(members), min_size=least, max_size=most, unique=True)) if members else []


def _pairs(draw, genes, regulators, extra_edges):
    """A ring through all the genes. The first gene gets `regulators` in all."""
    pairs = list(zip(genes, genes[1:] + genes[:1], strict=True))
    pairs += [(source, genes[0]) for source in _some(draw, genes[:-1], regulators - 1, regulators - 1)]
    spare = [(a, b) for a in genes for b in genes[1:] if (a, b) not in pairs]
    return draw(st.permutations(pairs + _some(draw, spare, 0, extra_edges)))


def _share(draw, document):
    edges = document["edges"]
    if len({edge["from"] for edge in edges}) < len(edges) and draw(st.booleans()):
        document["delays"] = "per regulator"
    else:
        for e in _some(draw, range(len(edges)), 2, 3):
            edges[e]["share"] = "one"


def _logic(draw, document, features):
    """Give the first gene the logic asked for. If both kinds are, "at least" goes in brackets."""
    hub = document["genes"][0]
    names = [edge["from"] for edge in document["edges"] if edge["to"] == hub]
    if "at least" in features:
        counted = names[1:] if "brackets" in features and len(names) > 2 else names
        words = f"at least {draw(st.sampled_from(['k', *range(len(counted), 0, -1)]))}"
        if "brackets" not in features:
            document["combine"] = {hub: words}
        else:
            document["rules"] = {
                hub: f"NOT {names[0]} AND " * (counted != names) + f"{words} of ({', '.join(counted)})"
            }
    elif "brackets" in features:
        document["rules"] = {hub: draw(st.sampled_from(_BRACKETS[len(names)])).format(*names)}


@st.composite
def documents(draw, features=(), *, genes=(3, 4), regulators=(2, 3), extra_edges=1, free_signs=3, lights=1, period=24):
    """The document of a model file.

    `features` are some of `FEATURES`. `genes`, and the `regulators` of the first gene, are ranges; a gene may regulate
    itself, from 4 h. `extra_edges`, `free_signs` and `lights` are upper limits.
    """
    most = draw(st.integers(*regulators))
    names = list("ABCDEFGH"[: draw(st.integers(max(genes[0], most), max(genes[1], most)))])
    edges = [{"from": a, "to": b} for a, b in _pairs(draw, names, most, extra_edges)]
    for edge in edges:
        if edge["from"] == edge["to"]:
            edge["delay"] = [4, 24]
    document = {"free_run": draw(st.sampled_from(["DD", "LL"])), "period": period, "genes": names, "edges": edges}
    lit = draw(st.lists(st.sampled_from(names), max_size=lights))
    document["lights"] = [{"to": g} | ({"pulse": 5, "delay": 1.5} if g in lit[:k] else {}) for k, g in enumerate(lit)]

    _logic(draw, document, features)
    unwritten = [e for e, edge in enumerate(edges) if edge["to"] not in document.get("rules", {})]
    free = _some(draw, unwritten, min(free_signs, 1), free_signs)
    for e in unwritten:
        edges[e]["sign"] = "free" if e in free else draw(st.sampled_from(["represses", "activates"]))
    if "shared" in features:
        _share(draw, document)
    if "optional" in features:
        into_hub = [e for e, edge in enumerate(edges) if edge["to"] == names[0]]
        for e in _some(draw, into_hub, 1, 2) + _some(draw, range(len(edges)), 0, 1):
            edges[e]["optional"] = True
        document["charge"] = draw(st.sampled_from([0.02, 0.1, 0]))
    return document


def circuit_from(document):
    return parse_circuit(Node(document, "drawn"), "drawn")


def circuits(features=(), **limits):
    """The circuits of `documents`."""
    return documents(features, **limits).map(circuit_from)


def generators():
    """Seeded NumPy generators, for noise that would gain nothing from being shrunk."""
    return st.integers(0, 2**32 - 1).map(np.random.default_rng)


class Records(NamedTuple):
    plain: list  # for `reference.Problem`
    read: list  # for the package


@st.composite
def records(draw, circuit, step, samples=24, mutants=1):
    """Noisy rhythms in a light cycle and in the free run, and up to `mutants` more with one gene held."""
    cycle = draw(st.sampled_from(["LD12:12", "LD8:16"]))
    held = st.dictionaries(st.sampled_from(circuit.genes), st.booleans(), min_size=1, max_size=1)
    clamps = draw(st.lists(held, max_size=mutants))
    rng = draw(generators())
    return Records(*reference.random_records(circuit, rng, step, samples, [cycle, circuit.free_run], clamps))


class Candidates(NamedTuple):
    gates: list[str]
    delays: np.ndarray  # [candidate, delay], in hours
    thresholds: np.ndarray  # [candidate, gene]


def random_candidates(circuit, rng, count, step, longest):
    """Any string of gates that the circuit allows, with delays in their ranges but heedless of the cycle bounds."""
    gates = ["".join(rng.choice(list(digit.replace("x", "01"))) for digit in circuit.pattern) for _ in range(count)]
    delays = np.array([rng.choice(grid, count) for grid in reference.delay_grids(circuit, step, longest)], float).T
    return Candidates(gates, delays, rng.choice([0.3, 0.5, 0.7], (count, len(circuit.genes))))
