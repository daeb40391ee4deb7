"""The open-loop cost of whole candidates."""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, UInt32

from .bits import Batch, count, spread, take
from .cost import from_counts
from .wiring import WORD, Wiring

_SUMS_AT_ONCE = 6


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


def total_cost(wiring: Wiring, cost: str, data: Packed, batch: Batch) -> Int[Array, "batch"]:
    delays, options, levels = (field.astype(jnp.int32) for field in batch[1:])
    gates, words = spread(batch.gates)[..., None], data.masks.shape[1]
    lights = [table if table.shape[0] == 1 else take(table, options[k]) for k, table in enumerate(data.lights)]

    def signal(gene: int, delay: Array | int) -> Array:
        table = data.genes[gene]
        return take(table.reshape(-1, words), levels[wiring.carriers[gene]] * table.shape[1] + delay)

    # While each fits ten bits, a gene's three counts ride in one sum.
    shared, terms = WORD * words < 1024, []
    for g in wiring.predicted:
        rule, mask = wiring.rules[g], data.masks[g][None]
        inputs = [signal(wiring.sources[e], delays[e]) for e in rule.edges]
        observed = signal(g, 0) & mask
        predicted = jnp.broadcast_to(
            wiring.output(g, inputs, [lights[k] for k in rule.lights], gates) & mask, observed.shape
        )
        on, guessed, both = count(observed), count(predicted), count(observed & predicted)
        terms += [on | guessed << 10 | both << 20] if shared else [on, guessed, both]
    # One many-output loop serves several genes; XLA would otherwise walk the batch once for each sum.
    sums = [
        total
        for part in (terms[i : i + _SUMS_AT_ONCE] for i in range(0, len(terms), _SUMS_AT_ONCE))
        for total in lax.reduce(part, [np.int32(0)] * len(part), lambda x, y: list(map(add, x, y)), (1,))
    ]
    counts = [(s & 1023, s >> 10 & 1023, s >> 20) for s in sums] if shared else zip(*[iter(sums)] * 3, strict=True)
    samples = count(data.masks).sum(1, dtype=jnp.int32)
    return wiring.charge(batch.gates) + reduce(
        add,
        [from_counts(cost, samples[g], *three, data.unit) for g, three in zip(wiring.predicted, counts, strict=True)],
    )
