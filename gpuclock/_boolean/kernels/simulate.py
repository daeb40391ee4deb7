"""Simulation, one word of time per gene at once.

A *block* is the 32 steps of a word. Within a block the rules are *swept*, one gene after another, until they reach
their fixed point. Causality makes that unique, so zero delays need no special order, and a block costs a few sweeps
instead of one per step.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add, or_
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree, UInt32

from ..._core.wiring import WORD, Wiring
from ..._runtime.tiles import Groups, Kernel
from .bits import Batch, count, fold, slide, spread, take
from .cost import INFEASIBLE, from_counts
from .loops import Count, in_groups, largest, repeat, with_enough

Traces = list[UInt32[Array, "word batch"]]
"""Per gene: the words of its history, then its blocks."""
Words = dict[int, UInt32[Array, "batch"]]
"""One block of some genes."""

_TRIAL_ROUNDS = 4
_RANK_LIMITS = (2, 3, 4, 5, 6, 8, 12, 16)  # candidates are grouped by which of these numbers of sweeps is enough


class Drive(NamedTuple):
    """What acts on the circuit from outside."""

    lights: tuple[UInt32[Array, "block option"], ...]
    free: UInt32[Array, "gene"]  # zero for a clamped gene
    forced: UInt32[Array, "gene"]  # ones for a gene clamped ON


class Replay(NamedTuple):
    """The records, padded to one length, for the closed-loop cost. Every leaf has them on its first axis."""

    genes: tuple[UInt32[Array, "record word threshold"], ...]  # history words, then the scored blocks
    masks: UInt32[Array, "record block"]
    drive: Drive


def sweeps_needed(wiring: Wiring, free: UInt32[Array, "gene"], batch: Batch) -> Int[Array, "batch"]:
    """Enough sweeps to settle a block; 0 if a cycle has no delay, since then no number is enough.

    It follows how many leading steps of each gene are right after each sweep: as many as are right in a regulator,
    plus the delay. If k sweeps make r steps right, every further k make at least r more, so a few sweeps tell enough.
    Counting ahead is cheaper than testing every sweep of every block for a change.
    """
    delays = wiring.live_delays(batch.gates, batch.delays.astype(jnp.int16))
    full, never = jnp.full(delays.shape[1:], WORD, jnp.int16), 1 << 14
    if not wiring.feedback:
        return jnp.ones(full.shape, jnp.int32)

    def sweep(done: Array, state: tuple[dict[int, Array], Array]) -> tuple[dict[int, Array], Array]:
        right, enough = dict(state[0]), state[1]
        for gene in wiring.order + wiring.feedback:
            reach = [right[wiring.sources[e]] + delays[e] for e in wiring.rules[gene].edges]
            right[gene] = jnp.where(free[gene] == 0, WORD, reduce(jnp.minimum, reach, full))
        right = {gene: right[gene] for gene in wiring.feedback}
        least = reduce(jnp.minimum, right.values())
        for repeats in (1, 2, 4, 8, 16, 32):
            enough = jnp.minimum(enough, jnp.where(least >= WORD // repeats, jnp.int16(done + 1) * repeats, never))
        return right, enough

    # Whoever has not gained one step after a sweep per feedback gene never will.
    start = dict.fromkeys(wiring.feedback, jnp.zeros_like(full)), jnp.full_like(full, never)
    _, enough = lax.fori_loop(0, _TRIAL_ROUNDS * len(wiring.feedback), sweep, start)
    return jnp.where(enough < never, enough, 0).astype(jnp.int32)


def by_sweeps(
    groups: Groups,
    kernel: Kernel,
    shared: PyTree,
    lanes: PyTree,
    sweeps: Int[Array, "batch"],
    wanted: Bool[Array, "batch"] | None = None,
) -> PyTree:
    """`in_groups` of candidates that need about as many sweeps."""
    ranks = sum((sweeps > limit).astype(jnp.int32) for limit in _RANK_LIMITS)
    return in_groups(groups, kernel, shared, lanes, wanted, ranks, len(_RANK_LIMITS) + 1)


class _Inputs(NamedTuple):
    """What a block takes from outside itself."""

    past: list[UInt32[Array, "batch"]]  # per edge: the part of the delayed signal that earlier blocks supply
    lights: list[UInt32[Array, "#batch"]]
    given: Words  # the genes that nothing drives


def _row(words: UInt32[Array, "row ..."], row: Int[Array, ""]) -> UInt32[Array, "..."]:
    return lax.dynamic_index_in_dim(words, row, keepdims=False, allow_negative_indices=False)


def _light_words(drive: Drive, batch: Batch, block: Int[Array, ""]) -> list[UInt32[Array, "#batch"]]:
    options = batch.lights.astype(jnp.int32)
    rows = [_row(table, block) for table in drive.lights]
    return [row if row.size == 1 else take(row, options[k]) for k, row in enumerate(rows)]


def _from_earlier_blocks(trace: Array, row: Int[Array, ""], delay: Int[Array, "batch"], depth: int) -> Array:
    """The bits that a delay carries into `row` of a trace from the `depth` rows before it."""
    return reduce(or_, [slide(_row(trace, row - back), delay - WORD * back) for back in range(1, depth + 1)])


def run(
    wiring: Wiring,
    drive: Drive,
    batch: Batch,
    history: UInt32[Array, "word gene #batch"],
    blocks: int,
    sweeps: Int[Array, "batch"],
    given: UInt32[Array, "block gene batch"] | None = None,
) -> Traces:
    """Each gene's history and its continuation. `sweeps` is from `sweeps_needed`; where it is 0 the result is noise.

    A gene that nothing drives follows `given`, or else keeps its last value.
    """
    size, depth = batch.gates.shape[1], history.shape[0]
    delays, gates = batch.delays.astype(jnp.int32), spread(batch.gates)
    shifts = [delay.astype(jnp.uint32) for delay in delays]
    # A NOT is applied once a block, to the part of a signal that comes from earlier blocks.
    unsigned = {**dict(enumerate(gates)), **dict.fromkeys(wiring.signs, jnp.uint32(0))}
    undriven = [gene for gene, rule in enumerate(wiring.rules) if rule.is_input]

    def update(genes: Sequence[int], inputs: _Inputs, words: Words) -> Words:
        words = dict(words)
        for gene in genes:
            rule = wiring.rules[gene]
            delayed = [inputs.past[e] ^ (words[wiring.sources[e]] << shifts[e]) for e in rule.edges]
            lights = [inputs.lights[k] for k in rule.lights]
            out = inputs.given[gene] if rule.is_input else wiring.output(gene, delayed, lights, unsigned)
            words[gene] = jnp.broadcast_to((out & drive.free[gene]) | drive.forced[gene], (size,))
        return words

    # These three are jitted only so that they are traced once, however many copies `with_enough` makes.
    @jax.jit
    def begin(block: Int[Array, ""], traces: Traces) -> _Inputs:
        past = [
            _from_earlier_blocks(traces[source], block + depth, delays[e], depth) ^ gates[wiring.signs[e]]
            for e, source in enumerate(wiring.sources)
        ]
        row = spread(history[-1] >> (WORD - 1)) if given is None else _row(given, block)
        return _Inputs(past, _light_words(drive, batch, block), {gene: row[gene] for gene in undriven})

    @jax.jit
    def sweep(inputs: _Inputs, feedback: Words) -> Words:
        words = update(wiring.order + wiring.feedback, inputs, feedback)
        return {gene: words[gene] for gene in wiring.feedback}

    @jax.jit
    def finish(block: Int[Array, ""], traces: Traces, inputs: _Inputs, feedback: Words) -> Traces:
        words = update(wiring.order, inputs, feedback)
        write = partial(lax.dynamic_update_index_in_dim, index=block + depth, axis=0, allow_negative_indices=False)
        return [write(trace, words[gene]) for gene, trace in enumerate(traces)]

    blank = dict.fromkeys(wiring.feedback, jnp.zeros(size, jnp.uint32))
    starts = [jnp.broadcast_to(history[:, gene], (depth, size)) for gene in range(len(wiring.rules))]
    unfilled = [jnp.pad(start, ((0, blocks), (0, 0))) for start in starts]

    def all_blocks(turns: Count) -> Traces:
        def one_block(block: Int[Array, ""], traces: Traces) -> Traces:
            inputs = begin(block, traces)
            return finish(block, traces, inputs, repeat(turns, partial(sweep, inputs), blank))

        return lax.fori_loop(0, blocks, one_block, unfilled)

    return with_enough(largest(sweeps), max(WORD * len(wiring.feedback), 1), all_blocks)


def last_words(traces: Traces, words: int) -> UInt32[Array, "word gene batch"]:
    return jnp.stack([trace[-words:] for trace in traces], 1)


def by_threshold(
    tables: Sequence[UInt32[Array, "word threshold"]], levels: Sequence[Int[Array, "batch"]] | Array
) -> UInt32[Array, "word gene batch"]:
    """Each candidate's own words, from a table and a row of thresholds per gene."""
    return jnp.stack([take(table, slice(None), levels[g].astype(jnp.int32)) for g, table in enumerate(tables)], 1)


class Replayed(NamedTuple):
    observed: UInt32[Array, "block gene batch"]
    simulated: UInt32[Array, "block gene batch"]
    undefined: Bool[Array, "batch"]


def replayed(wiring: Wiring, record: Replay, batch: Batch) -> Replayed:
    """One record's scored blocks, and their simulation from its history."""
    blocks = record.masks.shape[0]
    words = by_threshold(record.genes, [batch.thresholds[carrier] for carrier in wiring.carriers])
    history, observed = words[:-blocks], words[-blocks:]
    sweeps = sweeps_needed(wiring, record.drive.free, batch)
    traces = run(wiring, record.drive, batch, history, blocks, sweeps, observed)
    return Replayed(observed, last_words(traces, blocks), sweeps == 0)


def reconstructed(wiring: Wiring, record: Replay, batch: Batch) -> Replayed:
    """The same with every regulator that was measured read from the data. Only the unmeasured ones run freely."""
    blocks, genes = record.masks.shape[0], len(wiring.rules)
    originals = np.array([*range(genes), *wiring.predicted])
    words = by_threshold(record.genes, [batch.thresholds[carrier] for carrier in wiring.carriers])[:, originals]
    drive = record.drive._replace(free=record.drive.free[originals], forced=record.drive.forced[originals])
    sweeps = sweeps_needed(wiring.driven, drive.free, batch)
    traces = run(wiring.driven, drive, batch, words[:-blocks], blocks, sweeps, words[-blocks:])
    for gene, prediction in zip(wiring.predicted, traces[genes:], strict=True):
        traces[gene] = prediction
    return Replayed(words[-blocks:, :genes], last_words(traces[:genes], blocks), sweeps == 0)


class _Tally(NamedTuple):
    """Counts of scored samples, over the records so far."""

    observed: Int[Array, "gene batch"]
    predicted: Int[Array, "gene batch"]
    both: Int[Array, "gene batch"]
    undefined: Bool[Array, "batch"]


def _replay_cost(
    simulate: Callable[[Wiring, Replay, Batch], Replayed],
    wiring: Wiring,
    cost: str,
    data: tuple[Replay, Int[Array, ""]],
    batch: Batch,
) -> Int[Array, "batch"]:
    replay, unit = data
    size = batch.gates.shape[1]

    def add_record(tally: _Tally, record: Replay) -> tuple[_Tally, Int[Array, "gene"]]:
        observed, predicted, undefined = simulate(wiring, record, batch)
        scored = record.masks[:, None] & record.drive.free[None]  # [block, gene]

        def ones(words: UInt32[Array, "block gene batch"]) -> Int[Array, "gene batch"]:
            return fold(add, count(words & scored[..., None]))

        tally = _Tally(
            tally.observed + ones(observed),
            tally.predicted + ones(predicted),
            tally.both + ones(observed & predicted),
            tally.undefined | undefined,
        )
        return tally, count(scored).sum(0, dtype=jnp.int32)

    zeros = jnp.zeros((len(wiring.rules), size), jnp.int32)
    tally, samples = lax.scan(add_record, _Tally(zeros, zeros, zeros, jnp.zeros(size, bool)), replay)
    samples = samples.sum(0, dtype=jnp.int32)
    terms = [
        from_counts(cost, samples[gene], tally.observed[gene], tally.predicted[gene], tally.both[gene], unit)
        for gene in wiring.predicted
    ]
    return jnp.where(tally.undefined, INFEASIBLE, reduce(add, terms) + wiring.charge(batch.gates))


def closed_loop(wiring: Wiring, cost: str, data: tuple[Replay, Int[Array, ""]], batch: Batch) -> Int[Array, "batch"]:
    """The cost when each record is simulated onward from its own history; INFEASIBLE where undefined."""
    return _replay_cost(replayed, wiring, cost, data, batch)


def hidden_loop(wiring: Wiring, cost: str, data: tuple[Replay, Int[Array, ""]], batch: Batch) -> Int[Array, "batch"]:
    """The open-loop cost where some regulators are hidden; INFEASIBLE if a cycle of those has no delay."""
    return _replay_cost(reconstructed, wiring, cost, data, batch)
