"""Simulation, one word of time per gene at once.

Within a block the rules are swept to their fixed point. Causality makes that unique, so
zero delays need no special order, and a block costs a few sweeps instead of one per step.
"""

from functools import reduce
from operator import add, and_, or_
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, UInt32

from .bits import Batch, count, slide, spread, take
from .cost import INFEASIBLE, from_counts
from .wiring import WORD, Wiring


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


def sweeps_needed(wiring: Wiring, delays: Array, free: Array) -> tuple[Int[Array, ""], Bool[Array, "batch"]]:
    """How many sweeps settle a block for the whole batch, and who has a cycle with no delay at all.

    It follows how many leading steps of each gene are right after each sweep: as many as are right in
    a regulator, plus the delay. Counting ahead is cheaper than testing every sweep for a change.
    """

    def sweep(state: tuple[Array, dict[int, Array]]) -> tuple[Array, dict[int, Array]]:
        done, right = state[0] + 1, dict(state[1])
        for g in wiring.order + wiring.feedback:
            reach = [right[wiring.sources[e]] + delays[e] for e in wiring.rules[g].edges]
            right[g] = jnp.where(free[g] == 0, WORD, reduce(jnp.minimum, reach, full))
        return done, {g: right[g] for g in wiring.feedback}

    def least(right: dict[int, Array]) -> Array:
        return reduce(jnp.minimum, right.values(), full)

    def unsettled(state: tuple[Array, dict[int, Array]]) -> Array:
        # Whoever has not gained one step after a sweep per feedback gene never will.
        return jnp.any((least(state[1]) < WORD) & ((least(state[1]) > 0) | (state[0] < len(wiring.feedback))))

    full = jnp.full(delays.shape[1:], WORD, jnp.int32)
    done, right = lax.while_loop(unsettled, sweep, (jnp.int32(0), dict.fromkeys(wiring.feedback, 0 * full)))
    return done, least(right) == 0


def run(
    wiring: Wiring,
    drive: Drive,
    batch: Batch,
    history: UInt32[Array, "word gene #batch"],
    blocks: int,
    inputs: UInt32[Array, "block gene batch"] | None = None,
) -> tuple[list[UInt32[Array, "word+block batch"]], Bool[Array, "batch"]]:
    """Each gene's history and its continuation, and which candidates have no defined solution.

    A gene that nothing drives follows `inputs`, or else keeps its last value.
    """
    size, depth = batch.gates.shape[1], history.shape[0]
    delays, gates, options = batch.delays.astype(jnp.int32), spread(batch.gates), batch.lights.astype(jnp.int32)
    sweeps, invalid = sweeps_needed(wiring, wiring.live_delays(batch.gates, delays), drive.free)
    shifts = [row.astype(jnp.uint32) for row in delays]
    # A NOT is applied once a block, to the part of a signal that comes from earlier blocks.
    joins = {**dict(enumerate(gates)), **dict.fromkeys(wiring.signs, jnp.uint32(0))}

    def row(words: Array, i: Array) -> Array:
        return lax.dynamic_index_in_dim(words, i, keepdims=False, allow_negative_indices=False)

    def block(i: Array, traces: list[Array]) -> list[Array]:
        lights = [row(t, i) if t.shape[1] == 1 else take(row(t, i), options[k]) for k, t in enumerate(drive.lights)]
        past = [
            reduce(or_, [slide(row(traces[s], i + depth - h), delays[e] - WORD * h) for h in range(1, depth + 1)])
            ^ gates[wiring.signs[e]]
            for e, s in enumerate(wiring.sources)
        ]

        def update(x: dict[int, Array], genes: tuple[int, ...]) -> dict[int, Array]:
            for g in genes:
                rule = wiring.rules[g]
                if rule.is_input:
                    out = spread(history[-1, g] >> (WORD - 1)) if inputs is None else row(inputs[:, g], i)
                else:
                    delayed = [past[e] ^ x[wiring.sources[e]] << shifts[e] for e in rule.edges]
                    out = wiring.output(g, delayed, [lights[k] for k in rule.lights], joins)
                x = {**x, g: jnp.broadcast_to(out & drive.free[g] | drive.forced[g], (size,))}
            return x

        def sweep(_: Array, old: dict[int, Array]) -> dict[int, Array]:
            new = update(old, wiring.order + wiring.feedback)
            return {g: new[g] for g in old}

        x = lax.fori_loop(0, sweeps, sweep, dict.fromkeys(wiring.feedback, jnp.zeros(size, jnp.uint32)))
        x = update(x, wiring.order)
        return [
            lax.dynamic_update_index_in_dim(trace, x[g], i + depth, 0, allow_negative_indices=False)
            for g, trace in enumerate(traces)
        ]

    starts = [jnp.broadcast_to(history[:, g], (depth, size)) for g in range(len(wiring.rules))]
    empty = jnp.zeros((blocks, size), jnp.uint32)
    return lax.fori_loop(0, blocks, block, [jnp.concatenate([start, empty]) for start in starts]), invalid


def trajectories(
    wiring: Wiring, blocks: int, drive: Drive, lanes: tuple[Batch, UInt32[Array, "word gene #batch"]]
) -> list[UInt32[Array, "block batch"]]:
    return [trace[-blocks:] for trace in run(wiring, drive, *lanes, blocks)[0]]


def last_words(traces: list[Array], count: int) -> UInt32[Array, "word gene batch"]:
    return jnp.stack([trace[-count:] for trace in traces], 1)


def replayed(wiring: Wiring, one: Replay, batch: Batch) -> tuple[Array, Array, Array]:
    """For one record: its scored blocks, their simulation from its history, and where that is undefined."""
    blocks, index = one.masks.shape[0], batch.thresholds.astype(jnp.int32)
    seen = jnp.stack([take(t, slice(None), index[wiring.carriers[g]]) for g, t in enumerate(one.genes)], 1)
    traces, invalid = run(wiring, one.drive, batch, seen[:-blocks], blocks, seen[-blocks:])
    return seen[-blocks:], last_words(traces, blocks), invalid


def closed_loop(wiring: Wiring, cost: str, data: tuple[Replay, Array], batch: Batch) -> Int[Array, "batch"]:
    """The cost when each record is simulated onward from its own history; INFEASIBLE where undefined."""
    replay, unit = data
    size = batch.gates.shape[1]

    def record(totals: tuple[Array, Array], one: Replay) -> tuple[tuple[Array, Array], Array]:
        observed, predicted, invalid = replayed(wiring, one, batch)
        mask = one.masks[:, None] & one.drive.free[None]
        terms = [[observed], [predicted], [observed, predicted]]
        counts = jnp.stack([count(reduce(and_, t, mask[..., None])).sum(0, dtype=jnp.int32) for t in terms])
        return (totals[0] + counts, totals[1] | invalid), count(mask).sum(0, dtype=jnp.int32)

    start = jnp.zeros((3, len(wiring.rules), size), jnp.int32), jnp.zeros(size, bool)
    (counts, invalid), samples = lax.scan(record, start, replay)
    samples = samples.sum(0, dtype=jnp.int32)
    terms = [from_counts(cost, samples[g], counts[0, g], counts[1, g], counts[2, g], unit) for g in wiring.predicted]
    return jnp.where(invalid, INFEASIBLE, reduce(add, terms) + wiring.charge(batch.gates))
