"""One round of population annealing, with moves that suit delay circuits."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .bits import take
from .cost import INFEASIBLE
from .space import Objective, Space, decode, excess
from .wiring import Wiring


class Moves(NamedTuple):
    free: Int[Array, "choice"]  # the variables with more than one option
    genes: Int[Array, "variable"]  # the gene whose cost each variable belongs to
    signs: Int[Array, "variable"]  # for a delay, the variable of its NOT gate; else -1
    half_turns: Int[Array, "variable"]  # for a delay, the options in half a period
    penalty: Int[Array, ""]  # per step past a cycle bound


class Island(NamedTuple):
    """Chains that breed among themselves."""

    choices: Int[Array, "variable chain"]
    energy: Int[Array, "chain"]  # cost and penalty
    best: Int[Array, "variable chain"]  # the best choices within the bounds that each chain met this round
    best_cost: Int[Array, "chain"]


def _scramble(x: Array) -> Array:
    """Spread one random word per chain over all its variables, for much less than drawing each."""
    x = (x ^ x >> 16) * jnp.uint32(0x7FEB352D)
    x = (x ^ x >> 15) * jnp.uint32(0x846CA68B)
    return x ^ x >> 16


def _below(word: Array, limit: Array | int) -> Array:
    return ((word >> 16) * jnp.asarray(limit).astype(jnp.uint32) >> 16).astype(jnp.int32)


def _propose(space: Space, moves: Moves, x: Array, words: Array) -> Array:
    """One of eight moves per chain, aimed at a random variable or at its gene."""
    rows, sizes = jnp.arange(x.shape[0], dtype=jnp.int32)[:, None], space.sizes[:, None]
    kind = (words[0] & 7)[None]
    first, second = (take(moves.free, _below(w, moves.free.size))[None] for w in words[:2])
    noise = _scramble(words[2][None] + rows.astype(jnp.uint32) * jnp.uint32(0x9E3779B9))
    jitter = _below(noise << 16, 5) - 2
    nudged = x + jnp.where(jitter == 0, (noise & 2).astype(jnp.int32) - 1, jitter)
    anew = _below(noise, sizes)
    gene: Bool[Array, "variable chain"] = moves.genes[:, None] == take(moves.genes, first)
    half = moves.half_turns[:, None]
    # A repression looks like an activation half a period later, so one move swaps the two.
    swapped = jnp.where(rows == first, jnp.where(x >= half, x - half, x + half) + jitter, 1 - x)
    sign = take(moves.signs, first)
    options = [
        ((kind == 0) & (rows == first), anew),
        ((kind == 1) & (rows == first), nudged),
        ((kind == 2) & ((rows == first) | (rows == second)), nudged),
        ((kind == 3) & gene & (noise & 1 == 1) & (sizes > 2), nudged),
        ((kind == 4) & gene & (noise & 1 == 1), anew),
        ((kind == 5) & ((rows == first) | (rows == sign)), swapped),
        ((kind >= 6) & gene & ((kind == 6) | (noise & 1 == 1)), jnp.roll(x, _below(words[3, 0], x.shape[1]), 1)),
    ]
    for where, value in options:
        x = jnp.where(where, value, x)
    return jnp.clip(x, 0, sizes - 1)


def anneal_round(
    wiring: Wiring,
    cost: str,
    objective: Objective,
    shared: tuple[Any, Space, Moves],
    job: tuple[Int[Array, "variable chain 1"], Int[Array, "4 1"], Float[Array, "1"]],
) -> Island:
    """Metropolis steps for one island. `job` is its chains, (seed, round, island, steps) and the temperature."""
    data, space, moves = shared
    start, (seed, turn, island, steps), temperature = (x[..., 0] for x in job)
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), turn), island)

    def step(i: Array, state: Island) -> Island:
        words = jax.random.bits(jax.random.fold_in(key, i), (5, start.shape[1]), jnp.uint32)
        # Step 0 proposes no change, and so scores the chains as they arrive.
        trial = lax.optimization_barrier(jnp.where(i == 0, state.choices, _propose(space, moves, state.choices, words)))
        batch = lax.optimization_barrier(decode(wiring, space, trial))
        value, over = lax.optimization_barrier((objective(wiring, cost, data, batch), excess(space, batch.delays)))
        energy = value + jnp.minimum(over, INFEASIBLE // moves.penalty) * moves.penalty
        slack = -temperature * jnp.log(((words[4] >> 8) + 1).astype(jnp.float32) / (1 << 24))
        accept = (energy - state.energy).astype(jnp.float32) <= slack
        record = (over == 0) & (value < state.best_cost)
        return Island(
            jnp.where(accept[None], trial, state.choices),
            jnp.where(accept, energy, state.energy),
            jnp.where(record[None], trial, state.best),
            jnp.where(record, value, state.best_cost),
        )

    worst = jnp.full(start.shape[1], INFEASIBLE, jnp.int32)
    return lax.fori_loop(0, steps, step, Island(start, 3 * worst, start, worst))
