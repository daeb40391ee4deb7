"""The open-loop cost of whole candidates."""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, UInt32

from ..._core.wiring import WORD, Wiring
from .bits import Batch, count, spread, take
from .cost import from_counts

_SUMS_AT_ONCE = 6
_FIELD = 10  # bits


class Packed(NamedTuple):
    """The scored samples of all records, end to end."""

    genes: tuple[UInt32[Array, "threshold delay word"], ...]
    lights: tuple[UInt32[Array, "option word"], ...]
    masks: UInt32[Array, "gene word"]  # the samples on which each gene is scored
    unit: Int[Array, ""]  # the integer that stands for a cost of 1


def widened(data: Packed) -> Packed:
    """Pad the rows to whole vectors, which `total_cost` needs for its speed but not for its answer."""

    def pad(words: Any) -> Any:
        size = words.shape[-1]
        return np.pad(words, [(0, 0)] * (words.ndim - 1) + [(0, -size % (8 if size <= 8 else 16))])

    return Packed(tuple(map(pad, data.genes)), tuple(map(pad, data.lights)), pad(data.masks), data.unit)


class _Counts(NamedTuple):
    """Of a gene's scored samples, those that are ON."""

    observed: Int[Array, "batch ..."]
    predicted: Int[Array, "batch ..."]
    both: Int[Array, "batch ..."]


def _counts_by_word(wiring: Wiring, data: Packed, batch: Batch, gene: int) -> _Counts:
    """Each is [batch, word]."""
    delays, options, levels = (field.astype(jnp.uint32) for field in (batch.delays, batch.lights, batch.thresholds))
    gates = lax.optimization_barrier(spread(batch.gates))
    rule, mask = wiring.rules[gene], data.masks[gene][None]

    def signal(source: int, delay: Int[Array, "batch"] | int) -> UInt32[Array, "batch word"]:
        table = data.genes[source]
        # Stored, the rows are worked out a vector at a time, instead of one by one between the look-ups.
        rows = lax.optimization_barrier(levels[wiring.carriers[source]] * table.shape[1] + delay)
        return take(table.reshape(-1, mask.size), rows)

    inputs = [signal(wiring.sources[e], delays[e]) for e in rule.edges]
    lights = [data.lights[k] if len(data.lights[k]) == 1 else take(data.lights[k], options[k]) for k in rule.lights]
    observed = signal(gene, 0) & mask
    predicted = wiring.output(gene, inputs, lights, gates[..., None]) & mask
    predicted = jnp.broadcast_to(predicted, observed.shape)
    return _Counts(count(observed), count(predicted), count(observed & predicted))


def _row_sums(terms: list[Int[Array, "batch word"]]) -> list[Int[Array, "batch"]]:
    """One loop with many outputs serves several terms; XLA would otherwise walk the batch once for each."""
    sums = []
    for first in range(0, len(terms), _SUMS_AT_ONCE):
        some = terms[first : first + _SUMS_AT_ONCE]
        sums += lax.reduce(some, [np.int32(0)] * len(some), lambda x, y: list(map(add, x, y)), (1,))
    return sums


def _summed(genes: list[_Counts], samples: int) -> list[_Counts]:
    """The counts over all words, which hold so many samples."""
    if samples < 1 << _FIELD:  # a gene's three counts can ride in one sum
        sums = _row_sums([g.observed | (g.predicted << _FIELD) | (g.both << 2 * _FIELD) for g in genes])
        low = (1 << _FIELD) - 1
        return [_Counts(total & low, (total >> _FIELD) & low, total >> 2 * _FIELD) for total in sums]
    sums = _row_sums([term for counts in genes for term in counts])
    return [_Counts(*sums[first : first + 3]) for first in range(0, len(sums), 3)]


def total_cost(wiring: Wiring, cost: str, data: Packed, batch: Batch) -> Int[Array, "batch"]:
    """Predict each gene from the data of its regulators, and add up the genes' costs and the charge for edges."""
    by_word = [_counts_by_word(wiring, data, batch, gene) for gene in wiring.predicted]
    samples = count(data.masks).sum(1, dtype=jnp.int32)
    genes = zip(wiring.predicted, _summed(by_word, WORD * data.masks.shape[1]), strict=True)
    costs = [from_counts(cost, samples[gene], *counts, data.unit) for gene, counts in genes]
    return reduce(add, costs) + wiring.charge(batch.gates)
