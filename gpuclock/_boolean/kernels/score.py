"""The open-loop cost of whole candidates, and of rows of a grid."""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, UInt32

from ..._core.wiring import WORD, Wiring
from ..._runtime.tiles import Groups
from .bits import Batch, count, spread, take
from .cost import INFEASIBLE, from_counts
from .loops import Passes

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


def _terms(wiring: Wiring, cost: str, data: Packed, batch: Batch) -> list[Int[Array, "batch"]]:
    """The cost of each predicted gene, from the data of its regulators."""
    by_word = [_counts_by_word(wiring, data, batch, gene) for gene in wiring.predicted]
    samples = count(data.masks).sum(1, dtype=jnp.int32)
    genes = zip(wiring.predicted, _summed(by_word, WORD * data.masks.shape[1]), strict=True)
    return [from_counts(cost, samples[gene], *counts, data.unit) for gene, counts in genes]


def total_cost(wiring: Wiring, cost: str, data: Packed, batch: Batch) -> Int[Array, "batch"]:
    """The genes' costs and the charge for edges."""
    return reduce(add, _terms(wiring, cost, data, batch)) + wiring.charge(batch.gates)


def _in_one_pass(by_gene: bool, wiring: Wiring, cost: str, data: Packed, batch: Batch) -> tuple[Array, Array]:
    costs = jnp.stack(_terms(wiring, cost, data, batch)) if by_gene else total_cost(wiring, cost, data, batch)
    return costs, jnp.ones(costs.shape[-1], bool)


def open_loop(_: Groups, wiring: Wiring, cost: str, by_gene: bool = False) -> Passes:
    """`total_cost`; or with `by_gene` its terms, [predicted gene, batch], without the charge."""
    return Passes(_in_one_pass, ((by_gene, wiring, cost),))


class OneTable(NamedTuple):
    """`Packed` for vector code, which looks every signal up in one table."""

    table: UInt32[Array, "row word"]
    firsts: Int[Array, "gene+light"]  # the row at which the table of each starts
    per_threshold: Int[Array, ""]  # rows
    masks: UInt32[Array, "word gene"]  # without padding
    unit: Int[Array, ""]


def suits_one_table(data: Packed) -> bool:
    """Vector code for very long records would be slow to compile, and a huge table slow to copy."""
    return data.masks.shape[1] <= 256 and sum(table.size for table in (*data.genes, *data.lights)) <= 1 << 23


def in_one_table(data: Packed) -> OneTable:
    tables = [np.reshape(table, (-1, table.shape[-1])) for table in (*data.genes, *data.lights)]
    firsts = np.cumsum([0, *map(len, tables[:-1])], dtype=np.int32)
    masks = np.ascontiguousarray(data.masks.T[: np.flatnonzero(data.masks.any(0))[-1] + 1])
    return OneTable(np.concatenate(tables), firsts, np.int32(data.genes[0].shape[1]), masks, data.unit)  # type: ignore[arg-type]


def lanewise_cost(wiring: Wiring, cost: str, data: OneTable, batch: Batch) -> tuple[Int[Array, "batch"], Array]:
    """`total_cost` as one of `Passes` for vector code, where a register holds the same word of many candidates.

    Under XLA it holds many words of one, since XLA would turn the rows of the table round a word at a time.
    """
    delays, options, levels = (field.astype(jnp.int32) for field in (batch.delays, batch.lights, batch.thresholds))
    genes, edges, gates = len(wiring.rules), len(wiring.sources), list(spread(batch.gates))
    undelayed = [data.firsts[g] + levels[carrier] * data.per_threshold for g, carrier in enumerate(wiring.carriers)]
    rows = [undelayed[source] + delays[e] for e, source in enumerate(wiring.sources)]
    rows += [undelayed[gene] for gene in wiring.predicted]
    rows += [data.firsts[genes + k] + option for k, option in enumerate(options)]
    signals = lax.map(lambda row: take(data.table, row).T, jnp.stack(rows))  # [signal, word, batch]

    def add_word(tallies: list[list[Array]], word: tuple[Array, Array]) -> tuple[list[list[Array]], None]:
        (masks, signal), first_light, counts = word, edges + len(wiring.predicted), []
        for place, gene in enumerate(wiring.predicted):
            rule, observed = wiring.rules[gene], signal[edges + place] & masks[gene]
            inputs, lights = [signal[e] for e in rule.edges], [signal[first_light + k] for k in rule.lights]
            predicted = wiring.output(gene, inputs, lights, gates) & masks[gene]
            counts.append(list(map(count, (masks[gene], observed, predicted, observed & predicted))))
        return jax.tree.map(add, tallies, counts), None

    zeros = jnp.zeros(batch.gates.shape[1], jnp.int32)
    start = [[jnp.int32(0), zeros, zeros, zeros] for _ in wiring.predicted]
    tallies, _ = lax.scan(add_word, start, (data.masks, signals.swapaxes(0, 1)[: len(data.masks)]))
    terms = [from_counts(cost, samples, on, predicted, both, data.unit) for samples, on, predicted, both in tallies]
    return reduce(add, terms) + wiring.charge(batch.gates), zeros == 0


class GridRows(NamedTuple):
    """Some rows of a grid, each of which is a sum of rows of small tables."""

    base: Int[Array, "row"]  # the terms that are the same in every column
    picks: Int[Array, "table row"]
    skipped: Int[Array, "row"]  # so many of the first columns are left out


def grid_costs(columns: int, tables: tuple[Int[Array, "pick column"], ...], rows: GridRows) -> Int[Array, "point"]:
    """Row after row; INFEASIBLE where any term is, and where a point is left out."""
    is_skipped = jnp.arange(columns, dtype=jnp.int32)[None] < rows.skipped[:, None]
    total = jnp.where(is_skipped, INFEASIBLE, rows.base[:, None])
    for table, picks in zip(tables, rows.picks, strict=True):
        total = jnp.minimum(total + take(table, picks), INFEASIBLE)
    return lax.optimization_barrier(total).reshape(-1)
