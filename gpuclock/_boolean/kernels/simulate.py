"""Simulation, one word of time per gene at once.

A *block* is the 32 steps of a word. Within a block the rules are *swept*, one gene after another, until they reach
their fixed point. Causality makes that unique, so zero delays need no special order, and a block costs a few sweeps
instead of one per step.

The kernels here are *lane-wise*: candidates meet only to decide when a loop may end. So XLA can run them on whole
arrays, and `_runtime.emit` can compile them to one function of a few lanes.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add, and_, or_
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, UInt32

from ..._core.wiring import WORD, Wiring
from ..._runtime.devices import on_cpu
from ..._runtime.tiles import Groups
from .bits import Batch, count, slide, spread, take
from .cost import INFEASIBLE, from_counts
from .loops import Passes

Words = list[UInt32[Array, "batch"]]
"""One block of every gene."""


class Sweeps(NamedTuple):
    """How a block is brought to its fixed point."""

    in_a_row: int
    are_repeated: bool  # until the last of them changes nothing; otherwise a lane may be left unsettled


ONE_BY_ONE, UNTIL_SETTLED, _FIXED = Sweeps(1, True), Sweeps(4, True), Sweeps(4, False)
_BLOCKS_AT_ONCE = 16


def sweeps_by_pass(groups: Groups) -> tuple[Sweeps, ...]:
    """Emitted code can afford to test every sweep. Under XLA a test costs a wait, and one slow lane holds up a tile."""
    if groups.backend != "xla":
        return (ONE_BY_ONE,)
    return (_FIXED, UNTIL_SETTLED) if groups.number > 1 else (UNTIL_SETTLED,)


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


class Run(NamedTuple):
    traces: list[UInt32[Array, "block batch"]]  # per gene; they mean nothing unless both of the following hold
    defined: Bool[Array, "batch"]  # every cycle has a delay, so there is a solution
    settled: Bool[Array, "batch"]  # the sweeps were enough, or there is no solution


def _is_defined(wiring: Wiring, free: UInt32[Array, "gene"], batch: Batch) -> Bool[Array, "batch"]:
    """A gene's first step is known once it is known in every regulator that acts without delay."""
    delays, everyone = wiring.live_delays(batch.gates, batch.delays), jnp.ones(batch.gates.shape[1], bool)

    def sweep(_: Array, known: dict[int, Array]) -> dict[int, Array]:
        known = dict(known)
        for gene in wiring.order + wiring.feedback:
            inputs = [known[wiring.sources[e]] | (delays[e] != 0) for e in wiring.rules[gene].edges]
            known[gene] = reduce(and_, inputs, everyone) | (free[gene] == 0)
        return {gene: known[gene] for gene in wiring.feedback}

    known = lax.fori_loop(0, len(wiring.feedback), sweep, dict.fromkeys(wiring.feedback, ~everyone), unroll=4)
    return reduce(and_, known.values(), everyone)


def _fixed_point(sweeps: Sweeps, sweep: Callable[[Words], tuple[Words, Array]], guess: Words) -> tuple[Words, Array]:
    """The words, and in which lanes the last sweep still changed them."""

    def several(state: tuple[Words, Array]) -> tuple[Words, Array]:
        # Written out on a CPU, XLA would work each sweep out again for every word that depends on it.
        earlier = lax.fori_loop(1, sweeps.in_a_row, lambda _, words: sweep(words)[0], state[0], unroll=not on_cpu())
        return sweep(earlier)

    start = guess, jnp.ones(guess[0].shape, bool)
    return lax.while_loop(lambda state: state[1].any(), several, start) if sweeps.are_repeated else several(start)


@partial(jax.jit, static_argnums=(0, 1, 5))  # so that two looks for a period trace it once
def run(
    wiring: Wiring,
    sweeps: Sweeps,
    drive: Drive,
    batch: Batch,
    history: UInt32[Array, "word gene #batch"],
    blocks: int,
    given: UInt32[Array, "block gene batch"] | None = None,
) -> Run:
    """Continue a history for so many blocks. A gene that nothing drives follows `given`, or keeps its last value."""
    size, depth = batch.gates.shape[1], history.shape[0]
    delays, gates, options = list(batch.delays), list(batch.gates), list(batch.lights)
    free, forced = list(drive.free), list(drive.forced)
    defined = _is_defined(wiring, drive.free, batch)

    def next_block(state: tuple[list[Words], Array], outside: tuple[Sequence[Array], Array | None]) -> tuple:
        (recent, settled), (light_rows, given_row) = state, outside
        # Widened here and not before the loop, so that a GPU reads the narrow numbers from its memory.
        steps, masks = [delay.astype(jnp.int32) for delay in delays], [spread(gate) for gate in gates]
        lights = [
            row if row.size == 1 else take(row, k.astype(jnp.int32)) for row, k in zip(light_rows, options, strict=True)
        ]
        # The part of each delayed signal that earlier blocks supply. Its NOT is applied here, once a block.
        past = []
        for source, sign, delay in zip(wiring.sources, wiring.signs, steps, strict=True):
            parts = [slide(recent[-back][source], delay - WORD * back) for back in range(1, depth)]
            oldest = recent[0][source] >> (WORD * depth - delay).astype(jnp.uint32)  # no delay reaches past it
            past.append(reduce(or_, parts, oldest) ^ masks[sign])
        unsigned = dict(enumerate(masks)) | dict.fromkeys(wiring.signs, jnp.uint32(0))
        unchanged = [spread(word >> (WORD - 1)) for word in recent[-1]]
        undriven = unchanged if given_row is None else list(given_row)

        @jax.jit  # so that it is traced once
        def sweep(old: Words) -> tuple[Words, Array]:
            words = list(old)
            for gene in wiring.order + wiring.feedback:
                rule = wiring.rules[gene]
                delayed = [past[e] ^ (words[wiring.sources[e]] << steps[e].astype(jnp.uint32)) for e in rule.edges]
                lit = [lights[k] for k in rule.lights]
                out = undriven[gene] if rule.is_input else wiring.output(gene, delayed, lit, unsigned)
                words[gene] = jnp.broadcast_to((out & free[gene]) | forced[gene], (size,))
            changes = reduce(or_, [words[gene] ^ old[gene] for gene in wiring.feedback], jnp.uint32(0))
            return words, defined & (changes != 0)

        words, changed = _fixed_point(sweeps, sweep, unchanged)
        return ([*recent[1:], words], settled & ~changed), words

    start = [[jnp.broadcast_to(word, (size,)) for word in row] for row in history], jnp.ones(size, bool)
    unroll = 1 if sweeps.are_repeated or on_cpu() else _BLOCKS_AT_ONCE
    (_, settled), traces = lax.scan(next_block, start, (drive.lights, given), blocks, unroll=unroll)
    return Run(traces, defined, settled)


def by_threshold(
    tables: Sequence[UInt32[Array, "word threshold"]], levels: Sequence[Int[Array, "batch"]] | Array
) -> UInt32[Array, "word gene batch"]:
    """Each candidate's own words, from a table and a row of thresholds per gene."""
    return jnp.stack([take(table, slice(None), levels[g].astype(jnp.int32)) for g, table in enumerate(tables)], 1)


class Replayed(NamedTuple):
    observed: UInt32[Array, "block gene batch"]
    simulated: UInt32[Array, "block gene batch"]
    defined: Bool[Array, "batch"]
    settled: Bool[Array, "batch"]


def replayed(wiring: Wiring, sweeps: Sweeps, record: Replay, batch: Batch) -> Replayed:
    """One record's scored blocks, and their simulation from its history."""
    blocks = record.masks.shape[0]
    words = by_threshold(record.genes, [batch.thresholds[carrier] for carrier in wiring.carriers])
    history, observed = words[:-blocks], words[-blocks:]
    traces, defined, settled = run(wiring, sweeps, record.drive, batch, history, blocks, observed)
    return Replayed(observed, jnp.stack(traces, 1), defined, settled)


def reconstructed(wiring: Wiring, sweeps: Sweeps, record: Replay, batch: Batch) -> Replayed:
    """The same with every regulator that was measured read from the data. Only the unmeasured ones run freely."""
    blocks, genes = record.masks.shape[0], len(wiring.rules)
    originals = [*range(genes), *wiring.predicted]
    levels = [batch.thresholds[wiring.carriers[gene]] for gene in originals]
    words = by_threshold([record.genes[gene] for gene in originals], levels)
    free, forced = (jnp.stack([clamp[gene] for gene in originals]) for clamp in record.drive[1:])
    drive = Drive(record.drive.lights, free, forced)
    traces, defined, settled = run(wiring.driven, sweeps, drive, batch, words[:-blocks], blocks, words[-blocks:])
    for gene, prediction in zip(wiring.predicted, traces[genes:], strict=True):
        traces[gene] = prediction
    return Replayed(words[-blocks:, :genes], jnp.stack(traces[:genes], 1), defined, settled)


class _Tally(NamedTuple):
    """Counts of the samples that are scored, and of those that are ON."""

    samples: Int[Array, "gene"]
    observed: Int[Array, "gene batch"]
    predicted: Int[Array, "gene batch"]
    both: Int[Array, "gene batch"]


def _add_block(tally: _Tally, block: tuple[Array, Array, Array], free: UInt32[Array, "gene"]) -> tuple[_Tally, None]:
    mask, observed, predicted = block
    scored = mask & free
    observed, predicted = observed & scored[:, None], predicted & scored[:, None]
    return _Tally(*map(add, tally, map(count, (scored, observed, predicted, observed & predicted)))), None


def _replay_cost(
    simulate: Callable[[Wiring, Sweeps, Replay, Batch], Replayed],
    by_gene: bool,
    wiring: Wiring,
    cost: str,
    sweeps: Sweeps,
    data: tuple[Replay, Int[Array, ""]],
    batch: Batch,
) -> tuple[Int[Array, "*gene batch"], Bool[Array, "batch"]]:
    """The costs as `open_loop` gives them, INFEASIBLE where undefined; and whether the sweeps were enough."""
    (replay, unit), size = data, batch.gates.shape[1]

    def add_record(state: tuple[_Tally, Array, Array], record: Replay) -> tuple[tuple[_Tally, Array, Array], None]:
        tally, defined, settled = state
        own = simulate(wiring, sweeps, record, batch)
        blocks = record.masks, own.observed, own.simulated
        tally, _ = lax.scan(partial(_add_block, free=record.drive.free), tally, blocks, unroll=_BLOCKS_AT_ONCE)
        return (tally, defined & own.defined, settled & own.settled), None

    zeros, everyone = jnp.zeros((len(wiring.rules), size), jnp.int32), jnp.ones(size, bool)
    nothing = _Tally(jnp.zeros(len(wiring.rules), jnp.int32), zeros, zeros, zeros)
    (tally, defined, settled), _ = lax.scan(add_record, (nothing, everyone, everyone), replay)
    samples, observed, predicted, both = tally
    terms = [from_counts(cost, samples[g], observed[g], predicted[g], both[g], unit) for g in wiring.predicted]
    if by_gene:
        return jnp.stack([jnp.where(defined, term, INFEASIBLE) for term in terms]), settled
    return jnp.where(defined, reduce(add, terms) + wiring.charge(batch.gates), INFEASIBLE), settled


def closed_loop(groups: Groups, wiring: Wiring, cost: str) -> Passes:
    """The cost when each record is simulated onward from its own history."""
    return Passes(_replay_cost, tuple((replayed, False, wiring, cost, sweeps) for sweeps in sweeps_by_pass(groups)))


def hidden_loop(groups: Groups, wiring: Wiring, cost: str, by_gene: bool = False) -> Passes:
    """The open-loop cost where some regulators are hidden. It is undefined if a cycle of those has no delay."""
    statics = ((reconstructed, by_gene, wiring, cost, sweeps) for sweeps in sweeps_by_pass(groups))
    return Passes(_replay_cost, tuple(statics))
