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

from .bits import Batch, count, last_bits
from .simulate import Drive, last_words, run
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
    rises: Int[Array, "gene batch"] | None  # with the end: how often each gene switches ON in the cycle
    undefined: Bool[Array, "batch"]
    kept: UInt32[Array, "word gene batch"] | None


def _earlier(trace: Array, words: int, back: Array, part: Array) -> Array:
    """The last `words` words as they were `back` words and `part` steps before."""
    first = trace.shape[0] - words - back
    now, before = (lax.dynamic_slice_in_dim(trace, first - i, words, allow_negative_indices=False) for i in (0, 1))
    return now << part | before >> (WORD - part)


def _recurrence(traces: list[Array], masks: Array, horizon: Horizon, skip: Array) -> Array:
    """The least multiple of the day after which the masked end of the traces repeats, or 0.

    A word's worth of lags is tried at once.
    """
    depth, never = masks.shape[0], jnp.int32(2**30)
    parts = jnp.arange(WORD, dtype=jnp.uint32)

    def look(state: tuple[Array, Array]) -> tuple[Array, Array]:
        first, found = state
        changes = [
            t[-depth:, :, None] ^ _earlier(t[..., None], depth, first // WORD, parts[None, None]) for t in traces
        ]
        change = reduce(or_, list(reduce(or_, changes) & masks[..., None]))
        lags = first // WORD * WORD + parts.astype(jnp.int32)
        lags = jnp.where((lags >= first) & (lags % horizon.day == 0) & (lags <= horizon.longest), lags, never)
        found = jnp.minimum(found, jnp.where(change == 0, lax.optimization_barrier(lags)[None], never).min(1))
        return -(-(first // WORD + 1) * WORD // horizon.day) * horizon.day, found

    def unfinished(state: tuple[Array, Array]) -> Array:
        return (state[0] <= horizon.longest) & (state[1].max() == never)

    return lax.while_loop(unfinished, look, (horizon.day, jnp.where(skip, 0, never)))[1] % never


def _changes(traces: list[Array], words: int, lag: Array) -> UInt32[Array, "word batch"]:
    """Where, in the last `words` words, any gene differs from itself `lag` steps earlier; nowhere for lag 0.

    Each pass serves the candidates whose lag has the same number of whole words.
    """
    never = jnp.int32(2**30)
    back, part = jnp.where(lag > 0, lag >> 5, never), (lag & (WORD - 1)).astype(jnp.uint32)[None]

    def serve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        now, out = state
        change = reduce(or_, [t[-words:] ^ _earlier(t, words, now, part) for t in traces])
        return jnp.where(back > now, back, never).min(), jnp.where((back == now)[None], change, out)

    return lax.while_loop(lambda s: s[0] < never, serve, (back.min(), jnp.zeros((words, lag.size), jnp.uint32)))[1]


def _tail(words: int, steps: Array) -> UInt32[Array, "word batch"]:
    """A mask of each candidate's last `steps` steps."""
    return last_bits(steps[None] - WORD * jnp.arange(words - 1, -1, -1, dtype=jnp.int32)[:, None])


def _any_word(words: Array) -> Array:
    return words.max(0) != 0


def _rises(trace: UInt32[Array, "word batch"], words: int, period: Int[Array, "batch"]) -> Int[Array, "batch"]:
    """How often a gene switches ON in its last `period` steps, which `words` words must hold."""
    step_before = _earlier(trace, words, jnp.int32(0), jnp.uint32(1))
    return count(trace[-words:] & ~step_before & _tail(words, period)).sum(0, dtype=jnp.int32)


def settle(
    wiring: Wiring,
    blocks: int,
    reach: int,
    keep: Literal["nothing", "end", "all"],
    shared: tuple[Drive, Horizon],
    lanes: tuple[Batch, UInt32[Array, "word gene #batch"]],
) -> Cycle:
    """Simulate `horizon.steps` and describe the ending.

    `blocks` words must just hold those steps, and `reach` words the longest period. The `end` that can be
    kept is a history to continue from; `all` is the trajectory.
    """
    (drive, horizon), (batch, history) = shared, lanes
    whole, invalid = run(wiring, drive, batch, history, blocks)
    depth, spare = history.shape[0], WORD * blocks - horizon.steps
    # Move the last step to the last bit, and leave room to look back by a period from anywhere.
    padded = [jnp.concatenate([jnp.zeros((reach + 2, trace.shape[1]), jnp.uint32), trace]) for trace in whole]
    traces = [_earlier(t, reach + 1 + depth + blocks, jnp.int32(0), spare.astype(jnp.uint32)) for t in padded]

    memory = reduce(jnp.maximum, list(batch.delays.astype(jnp.int32)), jnp.ones(invalid.shape, jnp.int32))
    recurs = _recurrence(traces, _tail(depth, memory), horizon, invalid)

    # In a light cycle the genes may repeat sooner than the state does, by a factor that divides the day.
    def shorten(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        period, failed = state
        factor = horizon.factors[i]
        trial = jnp.rint(period.astype(jnp.float32) / factor.astype(jnp.float32)).astype(jnp.int32)
        trial = jnp.where((trial * factor == period) & (trial != failed), trial, 0)
        holds = (trial > 0) & ~_any_word(_changes(traces, reach, trial) & _tail(reach, recurs - trial))
        return jnp.where(holds, trial, period), jnp.where(holds | (trial == 0), failed, trial)

    period = lax.fori_loop(0, (horizon.factors > 1).sum(), shorten, (recurs, 0 * recurs))[0]

    changes = _changes(traces, blocks, period)
    ends = WORD * (jnp.arange(blocks, dtype=jnp.int32)[:, None] + 1) - lax.clz(changes).astype(jnp.int32)
    transient = jnp.maximum(jnp.where(changes != 0, ends, 0).max(0) - spare - period, 0)

    rises = jnp.stack([_rises(trace, reach, period) for trace in traces]) if keep == "end" else None
    kept = last_words(traces, depth) if keep == "end" else last_words(whole, blocks) if keep == "all" else None
    return Cycle(period, transient, rises, invalid, kept)
