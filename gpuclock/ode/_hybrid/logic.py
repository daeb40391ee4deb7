"""A configuration's gates as the signs and truth tables that the smooth model takes."""

from collections.abc import Sequence
from functools import lru_cache

import jax
import numpy as np

from ..._core.wiring import Wiring
from .kernel import TruthTables, as_input


def _truth_table(wiring: Wiring, gene: int, gates: str) -> np.ndarray:
    """The gene's regulation for each setting of its edges, with an axis for each edge."""
    count = len(wiring.rules[gene].edges)
    if not count:
        return np.ones(())
    inputs = list(np.indices((2,) * count))
    words = -np.array([int(gate) for gate in gates])  # every bit of a word equals its gate
    return np.broadcast_to(wiring.regulate(gene, inputs, words) & 1, (2,) * count)


@lru_cache(1024)
def logic_of(wiring: Wiring, gates: str) -> TruthTables:
    """One configuration, without the axis of lanes. An edge represses if raising it can only turn the gene off."""
    signs, tables = np.ones(len(wiring.sources), np.float32), []
    for gene, rule in enumerate(wiring.rules):
        table = _truth_table(wiring, gene, gates)
        for axis, edge in enumerate(rule.edges):
            change = np.diff(table, axis=axis)
            if change.max() <= 0 and change.min() < 0:
                signs[edge], table = -1, np.flip(table, axis)
        tables.append(table.ravel("F").astype(np.float32))
    kept = np.array([keep is None or gates[keep] == "1" for keep in wiring.keeps], np.float32)
    return TruthTables(as_input(signs), as_input(kept), tuple(tables))


def stacked_logic(wiring: Wiring, configurations: Sequence[str]) -> TruthTables:
    """Several configurations, one in each lane."""
    each = [logic_of(wiring, gates) for gates in configurations]
    return jax.tree.map(lambda *parts: np.stack(parts, -1), *each)


def setting_of(wiring: Wiring, gene: int, gates: str) -> str:
    """The gates of one gene."""
    return "".join(gates[gate] for gate in wiring.gates_of(gene))


def from_settings(wiring: Wiring, settings: Sequence[str]) -> str:
    """The configuration in which each gene has its setting."""
    gates = {}
    for gene, setting in enumerate(settings):
        gates |= dict(zip(wiring.gates_of(gene), setting, strict=True))
    return "".join(gates[gate] for gate in sorted(gates))
