"""Simulation, one word of time per gene at once.

Within a block the rules are swept until nothing changes. Causality makes that fixed point unique, so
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


def undefined(wiring: Wiring, delays: Array, free: Array) -> Bool[Array, "batch"]:
    """Whether some cycle of unclamped genes has no delay at all."""

    def peel(_: Array, stuck: list[Array]) -> list[Array]:
        stuck = list(stuck)
        for g in wiring.order + wiring.feedback:
            waits = [stuck[wiring.sources[e]] & (delays[e] == 0) for e in wiring.rules[g].edges]
            stuck[g] = reduce(or_, waits, jnp.zeros_like(stuck[g])) & (free[g] != 0)
        return stuck

    start = [jnp.ones(delays.shape[1:], bool)] * len(wiring.rules)
    return reduce(or_, lax.fori_loop(0, len(wiring.feedback) + 1, peel, start))


def run(
    wiring: Wiring,
    drive: Drive,
    batch: Batch,
    history: UInt32[Array, "word gene #batch"],
    blocks: int,
    inputs: UInt32[Array, "block gene batch"] | None = None,
) -> tuple[UInt32[Array, "block gene batch"], Bool[Array, "batch"]]:
    """Continue `history`, and say which candidates have no defined solution.

    A gene that nothing drives follows `inputs`, or else keeps its last value.
    """
    size, depth = batch.gates.shape[1], history.shape[0]
    history = jnp.broadcast_to(history, (*history.shape[:2], size))
    invalid = undefined(wiring, batch.delays, drive.free)
    delays = jnp.where(invalid[None], WORD, batch.delays.astype(jnp.int32))
    gates, options = spread(batch.gates), batch.lights.astype(jnp.int32)

    def block(window: Array, now: tuple[tuple[Array, ...], Array | None]) -> tuple[Array, Array]:
        lights = [row if row.size == 1 else take(row, options[k]) for k, row in enumerate(now[0])]
        past = [
            reduce(or_, [slide(window[depth - h, s], delays[e] - WORD * h) for h in range(1, depth + 1)])
            for e, s in enumerate(wiring.sources)
        ]
        held = spread(window[-1] >> (WORD - 1)) if now[1] is None else now[1]

        def update(x: dict[int, Array], genes: tuple[int, ...]) -> dict[int, Array]:
            for g in genes:
                rule = wiring.rules[g]
                delayed = [past[e] | x[wiring.sources[e]] << delays[e].astype(jnp.uint32) for e in rule.edges]
                lit = [lights[k] for k in rule.lights]
                out = held[g] if rule.is_input else wiring.output(g, delayed, lit, gates)
                x = {**x, g: jnp.broadcast_to(out & drive.free[g] | drive.forced[g], (size,))}
            return x

        def sweep(state: tuple[dict[int, Array], Array]) -> tuple[dict[int, Array], Array]:
            old = state[0]
            new = update(old, wiring.order + wiring.feedback)
            new = lax.optimization_barrier({g: new[g] for g in old})
            change = reduce(or_, [new[g] ^ old[g] for g in old])
            return new, lax.reduce(change, jnp.uint32(0), lax.bitwise_or, (0,)) != 0

        x = {g: held[g] for g in wiring.feedback}
        if x:
            x = lax.while_loop(lambda state: state[1], sweep, (x, jnp.array(True)))[0]
        x = update(x, wiring.order)
        words = jnp.stack([x[g] for g in range(len(wiring.rules))])
        return jnp.concatenate([window[1:], words[None]]), words

    return lax.scan(block, history, (drive.lights, inputs), length=blocks)[1], invalid


def trajectories(
    wiring: Wiring, blocks: int, drive: Drive, lanes: tuple[Batch, UInt32[Array, "word gene #batch"]]
) -> UInt32[Array, "block gene batch"]:
    return run(wiring, drive, *lanes, blocks)[0]


def replayed(wiring: Wiring, one: Replay, batch: Batch) -> tuple[Array, Array, Array]:
    """For one record: its scored blocks, their simulation from its history, and where that is undefined."""
    blocks, index = one.masks.shape[0], batch.thresholds.astype(jnp.int32)
    seen = jnp.stack([take(t, slice(None), index[wiring.carriers[g]]) for g, t in enumerate(one.genes)], 1)
    return seen[-blocks:], *run(wiring, one.drive, batch, seen[:-blocks], blocks, seen[-blocks:])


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
    terms = [from_counts(cost, samples[g], *(counts[j, g] for j in range(3)), unit) for g in wiring.predicted]
    return jnp.where(invalid, INFEASIBLE, reduce(add, terms))
