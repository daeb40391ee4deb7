"""One round of population annealing, with moves that suit delay circuits."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from ..._core.wiring import Wiring
from ..._runtime.tiles import Groups
from .bits import Batch, take
from .cost import INFEASIBLE
from .draws import Key, fold_in, make_key, random_word
from .loops import in_passes
from .space import Objective, Space, decode, excess


class Moves(NamedTuple):
    free: Int[Array, "choice"]  # the variables with more than one option
    genes: Int[Array, "variable"]  # the gene whose cost each variable belongs to
    signs: Int[Array, "variable"]  # for a delay, the variable of its NOT gate; else -1
    half_turns: Int[Array, "variable"]  # for a delay, the options in half a period
    penalty: Int[Array, ""]  # per step past a cycle bound


class Islands(NamedTuple):
    """The work of a round. The chains of an island breed among themselves."""

    chains: Int[Array, "variable chain island"]
    labels: Int[Array, "3 island"]  # the seed, the round and the island's number
    temperatures: Float[Array, "island"]


class Chains(NamedTuple):
    choices: Int[Array, "island variable chain"]
    energy: Int[Array, "island chain"]  # cost and penalty
    best: Int[Array, "island variable chain"]  # the best choices within the bounds that each met this round
    best_cost: Int[Array, "island chain"]


class DataCosts(NamedTuple):
    """What a fit anneals."""

    objective: Objective
    cost: str

    def __call__(self, groups: Groups, wiring: Wiring, data: Any, batch: Batch) -> Int[Array, "batch"]:
        return in_passes(groups, self.objective(groups, wiring, self.cost), data, batch)


class _Dice(NamedTuple):
    """The random words of one step."""

    first: UInt32[Array, "*island chain"]  # chooses the kind of move, and the variable that it aims at
    second: UInt32[Array, "*island chain"]  # chooses another variable
    noise: UInt32[Array, "*island chain"]
    partner: UInt32[Array, "*island chain"]  # the first chain's word says from whom all of them copy
    acceptance: UInt32[Array, "*island chain"]


def _scramble(words: UInt32[Array, "..."]) -> UInt32[Array, "..."]:
    """Spread one random word per chain over all its variables, for much less than drawing each."""
    words = (words ^ (words >> 16)) * jnp.uint32(0x7FEB352D)
    words = (words ^ (words >> 15)) * jnp.uint32(0x846CA68B)
    return words ^ (words >> 16)


def _below(word: UInt32[Array, "..."], limit: Array | int) -> Int[Array, "..."]:
    """A number under the limit, from the upper half of a random word."""
    return (((word >> 16) * jnp.asarray(limit).astype(jnp.uint32)) >> 16).astype(jnp.int32)


def _propose(space: Space, moves: Moves, choices: Int[Array, "variable chain"], dice: _Dice) -> Array:
    """One of eight moves for each chain of an island, aimed at a random variable or at its gene."""
    rows, sizes = jnp.arange(choices.shape[0], dtype=jnp.int32)[:, None], space.sizes[:, None]
    kind = (dice.first & 7)[None]
    first = take(moves.free, _below(dice.first, moves.free.size))[None]
    second = take(moves.free, _below(dice.second, moves.free.size))[None]
    noise = _scramble(dice.noise[None] + rows.astype(jnp.uint32) * jnp.uint32(0x9E3779B9))

    # What a variable can become.
    jitter = _below(noise << 16, 5) - 2
    nudged = choices + jnp.where(jitter == 0, (noise & 2).astype(jnp.int32) - 1, jitter)
    anew = _below(noise, sizes)
    copied = jnp.roll(choices, _below(dice.partner[0], choices.shape[1]), 1)
    # A repression looks like an activation half a period later, so one move swaps the two.
    half = moves.half_turns[:, None]
    turned = jnp.where(choices >= half, choices - half, choices + half) + jitter
    swapped = jnp.where(rows == first, turned, 1 - choices)

    # Which variables do.
    aimed_at = rows == first
    its_gene = moves.genes[:, None] == take(moves.genes, first)
    half_its_gene = its_gene & (noise & 1 == 1)
    changes = [
        (aimed_at, anew),
        (aimed_at, nudged),
        (aimed_at | (rows == second), nudged),
        (half_its_gene & (sizes > 2), nudged),
        (half_its_gene, anew),
        (aimed_at | (rows == take(moves.signs, first)), swapped),
        (its_gene, copied),
        (half_its_gene, copied),
    ]
    for number, (changed, value) in enumerate(changes):
        choices = jnp.where((kind == number) & changed, value, choices)
    return jnp.clip(choices, 0, sizes - 1)


def _throw(key: Key, chains: int) -> _Dice:
    places = jnp.arange(len(_Dice._fields) * chains, dtype=jnp.int32).reshape(-1, 1, chains)
    words = random_word(Key(key.high[None, :, None], key.low[None, :, None]), places)
    return _Dice(*lax.optimization_barrier(words))


def anneal_round(
    groups: Groups,
    wiring: Wiring,
    costs: Callable[[Groups, Wiring, Any, Batch], Int[Array, "batch"]],
    steps: int,
    shared: tuple[Any, Space, Moves],
    islands: Islands,
) -> Chains:
    """Metropolis steps for some islands, whose chains are all scored as one batch."""
    data, space, moves = shared
    start = jnp.moveaxis(islands.chains, -1, 0)
    count, variables, chains = start.shape
    key = make_key(*islands.labels)

    def energy_of(trial: Int[Array, "island variable chain"]) -> tuple[Array, Array]:
        """The cost, and the steps past a cycle bound."""
        batch = lax.optimization_barrier(decode(wiring, space, trial.swapaxes(0, 1).reshape(variables, -1)))
        value = costs(groups, wiring, data, batch)
        value, over = lax.optimization_barrier((value, excess(space, batch.delays)))
        return value.reshape(count, chains), over.reshape(count, chains)

    def step(number: Int[Array, ""], state: Chains) -> Chains:
        dice = _throw(lax.optimization_barrier(fold_in(key, number)), chains)
        proposed = jax.vmap(partial(_propose, space, moves))(state.choices, dice)
        # Step 0 proposes no change, and so scores the chains as they arrive.
        trial = lax.optimization_barrier(jnp.where(number == 0, state.choices, proposed))
        value, over = energy_of(trial)
        energy = value + jnp.minimum(over, INFEASIBLE // moves.penalty) * moves.penalty
        chance = ((dice.acceptance >> 8) + 1).astype(jnp.float32) * 2.0**-24
        accepted = (energy - state.energy).astype(jnp.float32) <= -islands.temperatures[:, None] * jnp.log(chance)
        is_record = (over == 0) & (value < state.best_cost)
        return Chains(
            jnp.where(accepted[:, None], trial, state.choices),
            jnp.where(accepted, energy, state.energy),
            jnp.where(is_record[:, None], trial, state.best),
            jnp.where(is_record, value, state.best_cost),
        )

    worst = jnp.full((count, chains), INFEASIBLE, jnp.int32)
    return lax.fori_loop(0, steps, step, Chains(start, 3 * worst, start, worst))
