"""The cycle that a simulation ends in: its least period, the transient, and who switches.

The state of a candidate is the last `max(delays)` steps of every gene, with the phase of the light.
When the final state has occurred before, the trajectory is periodic for ever, so a period is proven.
"""

from functools import reduce
from operator import or_
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, UInt32

from .bits import Batch, last_bits, slide
from .simulate import Drive, run
from .wiring import WORD, Wiring


class Horizon(NamedTuple):
    """All in steps."""

    steps: Int[Array, ""]
    longest: Int[Array, ""]  # the longest period looked for
    day: Int[Array, ""]  # the period of the light; 1 when it is constant
    factors: Int[Array, "16"]  # the prime factors of `day`, with repeats, padded with ones


class Cycle(NamedTuple):
    period: Int[Array, "batch"]  # 0 when no cycle was reached; 1 at a steady state
    transient: Int[Array, "batch"]
    switching: Bool[Array, "batch"]  # every regulated, unclamped gene switches in the cycle
    undefined: Bool[Array, "batch"]
    kept: UInt32[Array, "word gene batch"] | None


def _union(words: Array, axis: int) -> Array:
    return reduce(or_, [lax.index_in_dim(words, i, axis, False) for i in range(words.shape[axis])])


def _recurrence(trace: Array, masks: Array, horizon: Horizon, skip: Array) -> Array:
    """The least multiple of the day after which the masked end of the trace repeats, or 0."""
    depth = masks.shape[0]

    def look(state: tuple[Array, Array]) -> tuple[Array, Array]:
        lag, found = state
        older = lax.dynamic_slice_in_dim(trace, trace.shape[0] - depth - 1 - lag // WORD, depth + 1)
        part = (lag % WORD).astype(jnp.uint32)
        change = trace[-depth:] ^ (older[1:] << part | older[:-1] >> (WORD - part))
        same = _union(_union(change, 1) & masks, 0) == 0
        return lag + horizon.day, jnp.where((found == 0) & same, lag, found)

    def unfinished(state: tuple[Array, Array]) -> Array:
        return (state[0] <= horizon.longest) & jnp.any(state[1] == 0)

    return jnp.maximum(lax.while_loop(unfinished, look, (horizon.day, -skip.astype(jnp.int32)))[1], 0)


def _changes(trace: Array, lag: Array) -> UInt32[Array, "word batch"]:
    """Where any gene differs from itself `lag` steps earlier. Before the trace, its first word repeats."""
    words = trace.shape[0]

    def move(bit: Array, moved: Array) -> Array:
        rows = jnp.maximum(jnp.arange(words) - (1 << bit), 0)
        return jnp.where((lag // WORD >> bit & 1 == 1)[None, None], moved[rows], moved)

    moved = lax.fori_loop(0, 32 - lax.clz(lag.max() // WORD), move, trace)
    part = (lag % WORD).astype(jnp.uint32)[None, None]
    before = jnp.concatenate([moved[:1], moved[:-1]])
    return _union(trace ^ (moved << part | before >> (WORD - part)), 1)


def _tail(words: int, steps: Array) -> UInt32[Array, "word batch"]:
    """A mask of each candidate's last `steps` steps."""
    return last_bits(steps[None] - WORD * jnp.arange(words - 1, -1, -1, dtype=jnp.int32)[:, None])


def _any_word(words: Array) -> Array:
    return lax.reduce(words, jnp.uint32(0), lax.bitwise_or, (0,)) != 0


def settle(
    wiring: Wiring,
    blocks: int,
    keep: Literal["nothing", "end", "all"],
    shared: tuple[Drive, Horizon],
    lanes: tuple[Batch, UInt32[Array, "word gene #batch"]],
) -> Cycle:
    """Simulate `horizon.steps`, which `blocks` words must just hold, and describe the ending.

    The `end` that can be kept is a history to continue from; `all` is the trajectory.
    """
    (drive, horizon), (batch, history) = shared, lanes
    words, invalid = run(wiring, drive, batch, history, blocks)
    depth = history.shape[0]
    history = jnp.broadcast_to(history, (depth, *words.shape[1:]))
    trace = jnp.concatenate([history[:1], history[:1], history, words])
    spare = WORD * blocks - horizon.steps
    trace = lax.optimization_barrier(slide(trace[1:], spare) | slide(trace[:-1], spare - WORD))
    length = trace.shape[0]

    memory = reduce(jnp.maximum, list(batch.delays.astype(jnp.int32)), jnp.ones(invalid.shape, jnp.int32))
    recurs = _recurrence(trace, _tail(depth, memory), horizon, invalid)

    # In a light cycle the genes may repeat sooner than the state does, by a factor that divides the day.
    def shorten(i: Array, period: Array) -> Array:
        trial = period // horizon.factors[i]
        differs = _any_word(_changes(trace, trial) & _tail(length, recurs - trial))
        return jnp.where((trial * horizon.factors[i] == period) & ~differs, trial, period)

    period = lax.fori_loop(0, (horizon.factors > 1).sum(), shorten, recurs)

    changes = _changes(trace, period)
    ends = WORD * (jnp.arange(length, dtype=jnp.int32)[:, None] + 1) - lax.clz(changes).astype(jnp.int32)
    unsettled = jnp.where(changes != 0, ends, 0).max(0) - (WORD * length - horizon.steps)
    transient = jnp.maximum(unsettled - period, 0)

    switches = _any_word((trace ^ -(trace[-1:] >> (WORD - 1))) & _tail(length, period)[:, None])
    switching = period > 1
    for g, rule in enumerate(wiring.rules):
        if rule.edges:
            switching &= switches[g] | (drive.free[g] == 0)
    return Cycle(period, transient, switching, invalid, {"end": trace[-depth:], "all": words}.get(keep))
