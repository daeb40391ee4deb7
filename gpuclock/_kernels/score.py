"""The open-loop cost of whole candidates."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int, UInt32

from .bits import Batch, count, spread, take
from .cost import from_counts
from .wiring import Wiring


class Packed(NamedTuple):
    """The scored samples of all records, end to end."""

    genes: tuple[UInt32[Array, "threshold delay word"], ...]
    lights: tuple[UInt32[Array, "option word"], ...]
    masks: UInt32[Array, "gene word"]  # the samples on which each gene is scored
    unit: Int[Array, ""]  # the integer that stands for a cost of 1


def _rows(table: Array, index: Array) -> Array:
    return table if table.shape[0] == 1 else take(table, index.astype(jnp.int32))


def _gene_cost(wiring: Wiring, cost: str, data: Packed, batch: Batch, gene: int) -> Array:
    def signal(source: int, delay: Array | int) -> Array:
        table = data.genes[source]
        row = batch.thresholds[wiring.carriers[source]].astype(jnp.int32) * table.shape[1] + delay
        return take(table.reshape(-1, table.shape[-1]), row)

    rule, mask = wiring.rules[gene], data.masks[gene]
    inputs = [signal(wiring.sources[e], batch.delays[e].astype(jnp.int32)) for e in rule.edges]
    lights = [_rows(data.lights[k], batch.lights[k]) for k in rule.lights]
    predicted = wiring.output(gene, inputs, lights, spread(batch.gates)[..., None]) & mask[None]
    # Two counts ride in one sum, which halves the reductions. Neither can pass 16 bits.
    counts = (count(predicted) + (count(predicted & signal(gene, 0)) << 16)).sum(-1, dtype=jnp.uint32)
    on = count(data.genes[gene][:, 0] & mask[None]).sum(-1, dtype=jnp.int32)
    observed = take(on, batch.thresholds[gene].astype(jnp.int32))
    low, high = (counts & 0xFFFF).astype(jnp.int32), (counts >> 16).astype(jnp.int32)
    return from_counts(cost, count(mask).sum(dtype=jnp.int32), observed, low, high, data.unit)


def gene_costs(wiring: Wiring, cost: str, data: Packed, batch: Batch) -> Int[Array, "predicted batch"]:
    return jnp.stack([_gene_cost(wiring, cost, data, batch, gene) for gene in wiring.predicted])


def total_cost(wiring: Wiring, cost: str, data: Packed, batch: Batch) -> Int[Array, "batch"]:
    first, *rest = (_gene_cost(wiring, cost, data, batch, gene) for gene in wiring.predicted)
    return sum(rest, first)
